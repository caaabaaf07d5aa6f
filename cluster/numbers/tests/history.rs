//! The history at sizes that the model in the replication crate does not reach.

use enumd_config::{Entity, EntityKind, Number};
use enumd_numbers::{
    Cause, Change, Database, History, HistoryLimits, HistoryTransaction, Moment, Origin,
    Provenance, Record, Staged, Target, Work,
};

const LARGE_BOUNDS: HistoryLimits = HistoryLimits { days: 400, rows: 50_000_000 };

fn number(serial: u64) -> Number {
    (12_000_000_000 + serial * 7_919 % 7_999_999_999).to_string().parse().unwrap()
}

fn port(serial: u64, rn: Option<u64>) -> Change {
    let entity =
        |rn: u64| Some(Entity { kind: EntityKind::Rn, id: rn.to_string().parse().unwrap() });
    Change {
        target: Target::Number(number(serial)),
        record: rn.map(|rn| Record { entity: entity(rn), label_set: None }),
    }
}

#[derive(Default)]
struct Store {
    database: Database,
    history: History,
    level: u64,
}

impl Store {
    fn commit(&mut self, work: &Work, cause: Option<Cause>) -> u64 {
        self.level += 1;
        let moment = Moment { level: self.level, at_ms: 1_800_000_000_000 + 20 * self.level };
        let (new, summary) = work.apply(&self.database);
        let transaction = HistoryTransaction {
            moment,
            origin: Origin::new("porting@10.0.0.1", "numbers set"),
            cause,
        };
        self.history.record(transaction, [&self.database, &new], None, summary, LARGE_BOUNDS);
        self.database = new;
        self.level
    }

    fn load(&mut self, changes: impl Iterator<Item = Change>) -> u64 {
        self.commit(&Work::Merge(Staged::of(&Vec::from_iter(changes))), None)
    }

    /// Reverts `level`, and returns the targets that were left unchanged.
    fn undo(&mut self, level: u64) -> Vec<Target> {
        let reversal = self.history.reversal(&self.database, level, self.level).unwrap();
        self.commit(&Work::Merge(reversal.changes), Some(Cause::Undoes(level)));
        reversal.listed.into_iter().map(|(target, _)| target).collect()
    }

    /// Encodes the history and reads it back. Returns its encoded size.
    fn restart(&mut self) -> usize {
        let mut bytes = Vec::new();
        self.history.write_to(&mut bytes).unwrap();
        self.history = History::read_from(&mut &bytes[..], Provenance::Unknown).unwrap();
        bytes.len()
    }

    /// The levels that changed a number's route.
    fn levels(&self, serial: u64) -> Vec<u64> {
        let changes = self.history.changes(&self.database, number(serial).into(), 0, usize::MAX);
        changes.iter().map(|change| change.transaction.moment.level).collect()
    }
}

#[test]
fn a_first_load_takes_no_room_and_is_undone_like_any_other() {
    let mut store = Store::default();
    let first = store.load((0..140_000).map(|serial| port(serial, Some(serial % 200))));
    assert!(store.restart() < 100 && store.history.rows() == 140_000);
    store.load([port(5, Some(999)), port(70_000, None), port(200_000, Some(1))].into_iter());
    let mistake = store.load([port(6, Some(999)), port(200_001, Some(1))].into_iter());
    store.undo(mistake);
    assert_eq!(
        [5, 7, 70_000, 200_000, 300_000].map(|serial| store.levels(serial)),
        [vec![1, 2], vec![1], vec![1, 2], vec![2], vec![]]
    );

    assert_eq!(store.undo(first), [5, 70_000].map(|serial| Target::Number(number(serial))));
    let left = store.database.iter().map(|row| row.target);
    assert!(left.eq([5, 200_000].map(|serial| Target::Number(number(serial)))));
}

#[test]
fn a_loaded_row_takes_a_few_bytes_and_a_large_load_is_undone_exactly() {
    let mut store = Store::default();
    store.load((0..100_000).map(|serial| port(serial, Some(serial % 5000))));
    let digest = store.database.digest();
    let rows = (50_000..150_000).map(|serial| port(serial, Some(1 + serial % 5000)));
    let wrong = store.commit(&Work::Replace(Staged::of(&Vec::from_iter(rows))), None);
    let size = store.restart();
    assert!(size < 6 * 150_000, "{size} bytes");
    assert_eq!((store.undo(wrong), store.database.digest()), (vec![], digest));
}

#[test]
fn single_ports_are_packed_to_a_few_bytes_each() {
    const PORTS: u64 = 2 * 16_384 + 1;
    let mut store = Store::default();
    for nth in 0..PORTS {
        store.commit(&Work::Ports(vec![port(nth % 300 * 100_003, Some(nth % 199))]), None);
    }
    let size = store.restart();
    assert!(size < 6 * PORTS as usize, "{size} bytes");
    assert_eq!(store.levels(100_003), Vec::from_iter((2..=PORTS).step_by(300)));
    assert_eq!(store.history.level_at(1_800_000_000_000 + 20 * 20_000 + 19), 20_000);
}
