//! The rows that cover one number. The most specific of them decides its route.

use enumd_config::{Digits, Number};

use crate::index::{TargetKind, prefix_map};
use crate::{Change, Database, Hit};

/// Where to look for one row that may cover a number.
#[derive(Clone, Copy)]
pub(crate) struct Slot {
    /// The row's precedence: 0 is the most specific.
    pub(crate) rank: usize,
    pub(crate) kind: TargetKind,
    pub(crate) key: u64,
}

/// The slots of the number's own row, of a block, and of each of its prefixes from the longest
/// down.
pub(crate) fn slots(digits: Digits) -> impl Iterator<Item = Slot> {
    let of_number = digits.number().into_iter().flat_map(|number| {
        [(0, TargetKind::Singles), (1, TargetKind::Blocks)].map(|(rank, kind)| Slot {
            rank,
            kind,
            key: number.bits(),
        })
    });
    of_number.chain((1..=digits.count()).rev().map(move |count| Slot {
        rank: RANKS - count,
        kind: TargetKind::Prefixes,
        key: prefix_map::key(digits.first(count)),
    }))
}

/// One for the number, one for a block, and one for each length of prefix.
const RANKS: usize = 2 + Number::MAX_DIGITS;

/// The rows that cover a number, indexed by rank.
#[derive(Clone, Copy, Default)]
pub(crate) struct CoveringRows(pub(crate) [Option<Hit>; RANKS]);

impl CoveringRows {
    pub(crate) fn of(database: &Database, digits: Digits) -> Self {
        let mut covering = Self::default();
        for Slot { rank, kind, key } in slots(digits) {
            let entry = database.index(kind).find(key);
            covering.0[rank] = entry.and_then(|entry| database.row(kind, entry));
        }
        covering
    }

    /// The row that decides the route, and its rank.
    pub(crate) fn most_specific(&self) -> Option<(usize, Hit)> {
        self.0.iter().enumerate().find_map(|(rank, hit)| Some((rank, (*hit)?)))
    }

    /// A database that has only these rows.
    pub(crate) fn to_database(self) -> Database {
        let mut database = Database::default();
        for &Hit { target, record } in self.0.iter().flatten() {
            database.apply(&Change { target, record: Some(record) });
        }
        database
    }
}
