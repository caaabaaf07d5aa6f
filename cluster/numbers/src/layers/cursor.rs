//! Walks through the numbers in order, and says how one database routes them.

use enumd_config::{Digits, Number};

use crate::index::{Entry, PrefixMap, TargetKind, prefix_map};
use crate::palette::Code;
use crate::{Database, Record};

/// Numbers that one row routes, or none.
#[derive(Clone, Copy, Default)]
pub(super) struct Run {
    pub row: Option<(TargetKind, Code)>,
    pub last: u64,
}

/// It must be asked for keys in ascending order.
pub(super) struct Cursor<'a, Seeker> {
    database: &'a Database,
    /// For the single numbers and the blocks: a seeker, and the entry that it last gave.
    indexes: [(Seeker, Option<Entry>); 2],
    run: Run,
    of_prefixes: Run,
}

const KINDS: [TargetKind; 2] = [TargetKind::Singles, TargetKind::Blocks];

pub(super) fn cursor(database: &Database) -> Cursor<'_, impl FnMut(u64) -> Option<Entry>> {
    let indexes = KINDS.map(|kind| {
        let mut seeker = database.index(kind).seeker();
        let first = seeker(0);
        (seeker, first)
    });
    Cursor { database, indexes, run: Run::default(), of_prefixes: Run::default() }
}

impl<Seeker: FnMut(u64) -> Option<Entry>> Cursor<'_, Seeker> {
    /// The first single number and the first block that end at or after `key`.
    #[inline]
    fn entries_from(&mut self, key: u64) -> [Option<Entry>; 2] {
        self.indexes.each_mut().map(|(seeker, entry)| {
            if entry.is_some_and(|entry| entry.end < key) {
                *entry = seeker(key);
            }
            *entry
        })
    }

    /// The first key from `key` on that a single number or a block covers.
    #[inline]
    pub(super) fn next_covered(&mut self, key: u64) -> Option<u64> {
        self.entries_from(key).into_iter().flatten().map(|entry| entry.start.max(key)).min()
    }

    /// The run that has `number`, from there on.
    #[inline]
    pub(super) fn run_at(&mut self, number: Number) -> Run {
        if self.run.last < number.bits() {
            self.run = self.find_run(number);
        }
        self.run
    }

    /// The kind and the record of the last run's row.
    pub(super) fn row(&self) -> Option<(TargetKind, Record)> {
        let (kind, code) = self.run.row?;
        Some((kind, self.database.palette.record(code)?))
    }

    fn find_run(&mut self, number: Number) -> Run {
        let key = number.bits();
        let mut last = u64::MAX;
        for (kind, entry) in KINDS.into_iter().zip(self.entries_from(key)) {
            match entry {
                Some(entry) if entry.start <= key => {
                    return Run { row: Some((kind, entry.code)), last: last.min(entry.end) };
                }
                Some(entry) => last = last.min(entry.start - 1),
                None => {}
            }
        }
        if self.of_prefixes.last < key {
            self.of_prefixes = run_of_prefixes(self.database, number);
        }
        Run { last: last.min(self.of_prefixes.last), ..self.of_prefixes }
    }
}

/// The same, were there only the prefixes. It ends with the last number of this length.
fn run_of_prefixes(database: &Database, number: Number) -> Run {
    let digits = Digits::from(number);
    let key = prefix_map::key(digits);
    let (row, last_key) = match database.prefix_map.0.entries_from(key).next() {
        Some(run) if run.start <= key => {
            (Some((TargetKind::Prefixes, PrefixMap::read(run, digits).1)), run.end)
        }
        Some(next) => (None, next.start - 1),
        None => (None, u64::MAX),
    };
    let more = prefix_map::last_value_up_to(last_key, digits.count()) - number.value();
    Run { row, last: number.bits() + more }
}
