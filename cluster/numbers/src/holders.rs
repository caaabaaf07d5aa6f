//! The rows that hold one number, of which the first decides its route.

use enumd_config::{Digits, Number};

use crate::index::{Kind, cover};
use crate::{Change, Database, Hit};

/// Where a row that holds the number may be: a rank, from 0 for the row that comes first.
#[derive(Clone, Copy)]
pub(crate) struct Place {
    pub(crate) rank: usize,
    pub(crate) kind: Kind,
    pub(crate) key: u64,
}

/// The number's own row, a block, and each of its prefixes, the longest first.
pub(crate) fn places(digits: Digits) -> impl Iterator<Item = Place> {
    let of_number = digits.number().into_iter().flat_map(|number| {
        [(0, Kind::Singles), (1, Kind::Blocks)].map(|(rank, kind)| Place {
            rank,
            kind,
            key: number.bits(),
        })
    });
    of_number.chain((1..=digits.count()).rev().map(move |count| Place {
        rank: RANKS - count,
        kind: Kind::Prefixes,
        key: cover::key(digits.first(count)),
    }))
}

const RANKS: usize = 2 + Number::MAX_DIGITS;

/// By rank.
#[derive(Clone, Copy, Default)]
pub(crate) struct Holders(pub(crate) [Option<Hit>; RANKS]);

impl Holders {
    pub(crate) fn of(database: &Database, digits: Digits) -> Self {
        let mut holders = Self::default();
        for Place { rank, kind, key } in places(digits) {
            let entry = database.index(kind).find(key);
            holders.0[rank] = entry.and_then(|entry| database.row(kind, entry));
        }
        holders
    }

    /// The row that decides, and its rank.
    pub(crate) fn first(&self) -> Option<(usize, Hit)> {
        self.0.iter().enumerate().find_map(|(rank, hit)| Some((rank, (*hit)?)))
    }

    /// A database of these rows alone.
    pub(crate) fn database(&self) -> Database {
        let mut database = Database::default();
        for &Hit { target, record } in self.0.iter().flatten() {
            database.apply(&Change { target, record: Some(record) });
        }
        database
    }
}
