//! What can happen in a run, drawn at random.

use enumd_config::{Block, Digits, Entity, EntityKind};
use enumd_numbers::{Change, Record, Step, Target};
use proptest::collection::vec;
use proptest::option;
use proptest::prelude::*;

/// The numbers in play. They have six digits, so that `maxdndigs=5` gives them other keys.
pub(super) const NUMBERS: std::ops::Range<u64> = 100_095..100_107;
pub(super) const LAYERS: [&str; 3] = ["main", "crm", "ports"];
const PREFIXES: [u64; 4] = [1, 1000, 10_009, 10_010];

#[derive(Clone, Debug)]
pub(super) enum Act {
    Port(Vec<Change>),
    /// As PDBI makes it.
    PortIf(Change),
    /// A small file of a feed, which goes as a batch.
    FeedBatch(Vec<Change>),
    Delete(Target),
    /// A port whose leader's clock is an hour behind.
    SlowClockPort(Change),
    /// The time is in minutes from now, by the clocks on the wall.
    Schedule(u64, Vec<Change>),
    Load {
        rows: Vec<Change>,
        replace: bool,
        timed: Vec<(u64, Target, Step)>,
        at: Option<u64>,
        /// What happens while it is open.
        meanwhile: Vec<Act>,
    },
    /// A file that the import driver reads.
    Import {
        door: Door,
        rows: Vec<DatedRow>,
        meanwhile: Vec<Act>,
    },
    /// One card works out the next scheduled transaction, and the undo of so many levels back.
    Prepare(u64),
    /// That level is undone.
    UndoPrepared,
    /// The dated rows of the last file come again, without the one at this index.
    RepeatedFile(usize),
    CancelTarget(Target),
    /// So many levels back.
    CancelLevel(u64),
    Undo(u64),
    Script(&'static str),
    /// The acts that follow are in the layer with this index, which is entered if it is not there.
    UseLayer(usize),
    /// The present layer gets this rank.
    Rank(u16),
    DeleteLayer(usize),
    /// A file for another layer, which does not wait for one that is open.
    LoadElsewhere {
        layer: usize,
        rows: Vec<Change>,
        replace: bool,
    },
    Pass(u64),
    Restart,
}

#[derive(Clone, Copy, Debug)]
pub(super) enum Door {
    /// The command, or an upload.
    Import {
        replace: bool,
        at: Option<u64>,
    },
    Follow,
}

/// Its dates are in minutes from now.
#[derive(Clone, Copy, Debug)]
pub(super) struct DatedRow {
    pub(super) change: Change,
    pub(super) from: Option<u64>,
    pub(super) until: Option<u64>,
}

pub(super) fn digits(value: u64) -> Digits {
    Digits::from_value(value).unwrap()
}

fn record() -> impl Strategy<Value = Record> {
    let entity = |rn: u8| Entity { kind: EntityKind::Rn, id: rn.to_string().parse().unwrap() };
    option::weighted(0.9, 1..4_u8)
        .prop_map(move |rn| Record { entity: rn.map(entity), label_set: None })
}

fn point() -> impl Strategy<Value = Target> {
    prop_oneof![
        3 => NUMBERS.prop_map(|value| Target::Number(digits(value).number().unwrap())),
        1 => (0..PREFIXES.len()).prop_map(|nth| Target::Prefix(digits(PREFIXES[nth]))),
    ]
}

fn block() -> impl Strategy<Value = Target> {
    (NUMBERS, NUMBERS).prop_map(|(one, other)| {
        let [start, end] =
            [one.min(other), one.max(other)].map(|value| digits(value).number().unwrap());
        Target::Block(Block::new(start, end).unwrap())
    })
}

fn target() -> impl Strategy<Value = Target> {
    prop_oneof![3 => point(), 2 => block()]
}

fn change(target: impl Strategy<Value = Target>) -> impl Strategy<Value = Change> {
    (target, option::weighted(0.75, record()))
        .prop_map(|(target, record)| Change { target, record })
}

fn minutes() -> impl Strategy<Value = u64> {
    prop_oneof![0..4_u64, 0..12_u64].prop_map(|steps| 20 * steps)
}

/// Anything but a load.
fn brief_act() -> impl Strategy<Value = Act> {
    const SCRIPTS: [&str; 8] = [
        "chg-enumopts:ttl=1",
        "chg-enumopts:ttl=2:maxdndigs=5",
        "chg-enumopts:maxdndigs=15",
        "chg-enumopts:histrows=160",
        "chg-enumopts:histrows=48",
        "chg-enumopts:histrows=3",
        "chg-enumopts:histdays=1",
        "chg-enumopts:histdays=400:histrows=50000000",
    ];
    prop_oneof![
        6 => vec(change(target()), 1..4).prop_map(Act::Port),
        1 => change(point()).prop_map(Act::PortIf),
        1 => vec(change(target()), 1..4).prop_map(Act::FeedBatch),
        1 => target().prop_map(Act::Delete),
        4 => (minutes(), vec(change(target()), 1..4)).prop_map(|(at, changes)| Act::Schedule(at, changes)),
        1 => target().prop_map(Act::CancelTarget),
        1 => (0..8_u64).prop_map(Act::CancelLevel),
        6 => (0..6_u64).prop_map(Act::Undo),
        2 => (0..4_u64).prop_map(Act::Prepare),
        2 => Just(Act::UndoPrepared),
        1 => (0..SCRIPTS.len()).prop_map(|nth| Act::Script(SCRIPTS[nth])),
        7 => prop_oneof![8 => 1..45_u64, 1 => Just(1500)].prop_map(Act::Pass),
        1 => Just(Act::Restart),
        7 => layer_act(),
    ]
}

fn layer_act() -> impl Strategy<Value = Act> {
    let layer = || 0..LAYERS.len();
    let file = (layer(), vec(change(point()), 0..8), any::<bool>());
    prop_oneof![
        7 => layer().prop_map(Act::UseLayer),
        4 => (0..6_u16).prop_map(|step| Act::Rank(40 * step)),
        1 => layer().prop_map(Act::DeleteLayer),
        2 => file.prop_map(|(layer, rows, replace)| Act::LoadElsewhere { layer, rows, replace }),
    ]
}

/// A load by the steps of the admin API, with any rows.
fn load() -> impl Strategy<Value = Act> {
    let step = prop_oneof![
        record().prop_map(Step::Set),
        Just(Step::Delete),
        record().prop_map(Step::Expire)
    ];
    let period =
        (minutes(), minutes(), target(), record()).prop_map(|(from, length, target, record)| {
            vec![
                (from, target, Step::Set(record)),
                (from + length + 20, target, Step::Expire(record)),
            ]
        });
    // A file has one block at most, so that the reference need not know how blocks cut each other.
    let rows = (vec(change(point()), 0..8), option::of(change(block())));
    let timed =
        vec(prop_oneof![(minutes(), target(), step).prop_map(|row| vec![row]), period], 0..4);
    let parts =
        (rows, any::<bool>(), timed, option::weighted(0.3, minutes()), vec(brief_act(), 0..6));
    parts.prop_map(|((mut rows, block), replace, timed, at, meanwhile)| {
        rows.extend(block);
        Act::Load { rows, replace, timed: timed.concat(), at, meanwhile }
    })
}

fn import() -> impl Strategy<Value = Act> {
    let dates = (option::weighted(0.3, minutes()), option::of(minutes()));
    let row = (change(target()), dates).prop_map(|(change, (from, length))| {
        let until = length.map(|length| from.unwrap_or(0) + length + 20);
        DatedRow { change, from, until }
    });
    let command = (any::<bool>(), option::weighted(0.4, minutes()));
    let door = prop_oneof![
        3 => command.prop_map(|(replace, at)| Door::Import { replace, at }),
        1 => Just(Door::Follow),
    ];
    (door, vec(row, 1..8), vec(brief_act(), 0..8)).prop_map(|(door, rows, meanwhile)| Act::Import {
        door,
        rows,
        meanwhile,
    })
}

pub(super) fn act() -> impl Strategy<Value = Act> {
    prop_oneof![
        30 => brief_act(),
        1 => change(target()).prop_map(Act::SlowClockPort),
        3 => load(),
        4 => import(),
        2 => (0..6_usize).prop_map(Act::RepeatedFile),
    ]
}
