//! Follows one number back through the history.

use std::cmp::Reverse;

use enumd_config::Digits;

use super::segment::Segment;
use super::{History, Transaction};
use crate::holders::{self, Holders, Place};
use crate::index::Kind;
use crate::{Database, Hit, Record, Target};

/// A transaction that gave a number another route.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct RouteChange {
    pub transaction: Transaction,
    /// The row whose coming, change or going did it: the number's own, a block or a prefix.
    pub target: Target,
    pub old: Option<Record>,
    pub new: Option<Record>,
}

/// What one rank of a number's holders was before a transaction.
struct Former {
    place: u32,
    rank: usize,
    row: Option<Hit>,
}

impl History {
    /// The changes to the route that `digits` has in `now`, the oldest first.
    pub fn changes(&self, now: &Database, digits: Digits) -> Vec<RouteChange> {
        let mut changes = Vec::new();
        self.walk_back(now, digits, self.horizon.level, |transaction, before, after| {
            let [old, new] = [before, after].map(|rows| rows.first().map(|(_, hit)| hit.record));
            let decisive =
                [after, before].into_iter().filter_map(Holders::first).min_by_key(|it| it.0);
            if let Some((_, Hit { target, .. })) = decisive.filter(|_| old != new) {
                changes.push(RouteChange { transaction, target, old, new });
            }
        });
        changes.reverse();
        changes
    }

    /// The rows that held `digits` at `level`, which must not be before the horizon.
    pub fn rewind(&self, now: &Database, digits: Digits, level: u64) -> Database {
        self.walk_back(now, digits, level, |_, _, _| {}).database()
    }

    /// Shows `visit` each transaction after `level` that touched a row of `digits`, the latest first, with
    /// the rows before and after it. Gives those at `level`.
    fn walk_back(
        &self,
        now: &Database,
        digits: Digits,
        level: u64,
        mut visit: impl FnMut(Transaction, &Holders, &Holders),
    ) -> Holders {
        let (mut holders, places) =
            (Holders::of(now, digits), Vec::from_iter(holders::places(digits)));
        for segment in self.segments.iter().rev().take_while(|it| it.heads.last.level > level) {
            let formers = self.formers(segment, &places);
            if formers.is_empty() {
                continue;
            }
            let heads = Vec::from_iter(segment.heads.iter());
            for of_one in formers.chunk_by(|one, next| one.place == next.place) {
                let (head, after) = (heads[of_one[0].place as usize], holders);
                if head.moment.level <= level {
                    break;
                }
                of_one.iter().for_each(|former| holders.0[former.rank] = former.row);
                visit(segment.heads.transaction(head), &holders, &after);
            }
        }
        holders
    }

    /// The latest transaction's first. A block that was added comes before the one that it replaced.
    fn formers(&self, segment: &Segment, places: &[Place]) -> Vec<Former> {
        let mut formers = Vec::new();
        for &Place { rank, kind, key } in places {
            if kind == Kind::Blocks {
                let added = segment.added_blocks.between(key, key);
                formers.extend(added.map(|row| Former { place: row.place, rank, row: None }));
            }
            formers.extend(segment.before(kind).between(key, key).map(|row| {
                let held = kind.target(row.entry).zip(self.palette.record(row.entry.code));
                Former {
                    place: row.place,
                    rank,
                    row: held.map(|(target, record)| Hit { target, record }),
                }
            }));
        }
        formers.sort_by_key(|former| Reverse(former.place));
        formers
    }
}
