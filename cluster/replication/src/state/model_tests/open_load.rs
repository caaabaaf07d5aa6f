//! The reference's rule of order, cell by cell: of all that is said about a cell, the latest stands.

use std::collections::{BTreeMap, BTreeSet};

use enumd_numbers::{Change, Record, Step, Target, Timed};

use super::cells::{Cell, cells, targets_of};

/// A time, and for one time the order in which things were given.
pub(super) type Place = (u64, u64);

#[derive(Clone, Default)]
pub(super) struct OpenLoad {
    opened_level: u64,
    /// What has been said since, and about which cells. `None` stands for all of them.
    words: Vec<(Place, Option<Vec<Cell>>)>,
    cancelled: Vec<(u64, Target)>,
}

#[derive(Clone, Debug)]
pub(super) struct File {
    pub(super) rows: Vec<Change>,
    pub(super) replace: bool,
    pub(super) at_ms: Option<u64>,
    pub(super) timed: Vec<Timed>,
}

impl OpenLoad {
    pub(super) fn at(opened_level: u64) -> Self {
        Self { opened_level, ..Self::default() }
    }

    pub(super) fn is_older_than(&self, level: u64) -> bool {
        self.opened_level < level
    }

    /// `level` is the one that gave the change.
    pub(super) fn note(&mut self, at_ms: u64, level: u64, cells: Option<Vec<Cell>>) {
        if cells.as_ref().is_none_or(|cells| !cells.is_empty()) {
            self.words.push(((at_ms, 2 * level), cells));
        }
    }

    pub(super) fn note_cancellation(&mut self, at_ms: u64, target: Target) {
        self.cancelled.push((at_ms, target));
    }

    /// The place of what the file says for this time.
    fn place(&self, at_ms: u64) -> Place {
        (at_ms, 2 * self.opened_level + 1)
    }

    /// A file that, loaded in one instant, does what `file` must. `None` if it must be refused.
    /// `scheduled` has the changes that were scheduled since the opening, in order.
    pub(super) fn equivalent(
        &self,
        mut file: File,
        stored: &BTreeMap<Cell, Record>,
        scheduled: &[Timed],
    ) -> Option<File> {
        let is_cancelled = |target, at_ms| {
            self.cancelled.iter().any(|&(when, other)| other == target && when < at_ms)
        };
        file.timed.retain(|row| {
            matches!(row.step, Step::Expire(_)) || !is_cancelled(row.target, row.at_ms)
        });
        if let Some(at_ms) = file.at_ms.filter(|_| !file.replace) {
            file.rows.retain(|row| !is_cancelled(row.target, at_ms));
        }
        let own_place = self.place(file.at_ms.unwrap_or(0));
        let mut theirs = BTreeMap::new();
        for (place, cells) in self.words.iter().filter(|(place, _)| *place > own_place) {
            theirs.extend(cells.as_ref()?.iter().map(|&cell| (cell, *place)));
        }
        let last = theirs.values().copied().max();
        let (mut overdue, future): (Vec<Timed>, _) =
            file.timed.iter().partition(|row| Some(self.place(row.at_ms)) < last);
        let rivals_at = |at_ms| scheduled.iter().filter(move |row| row.at_ms == at_ms);
        let mut newer = BTreeSet::new();
        if let Some(at_ms) = file.at_ms.filter(|_| last.is_none()) {
            newer.extend(rivals_at(at_ms).flat_map(|row| cells(row.target)));
            let left = |row: &Change| {
                without(row.target, &newer)
                    .map(|target| Change { target, ..*row })
                    .collect::<Vec<_>>()
            };
            file.rows = file.rows.iter().flat_map(left).collect();
            if file.replace {
                file.rows.extend(rivals_at(at_ms).map(as_change));
            }
        } else {
            let mut own = BTreeMap::new();
            for row in &file.rows {
                own.extend(cells(row.target).map(|cell| (cell, (own_place, row.record))));
            }
            overdue.sort_by_key(|row| (row.at_ms, !matches!(row.step, Step::Expire(_))));
            for row in overdue {
                for cell in cells(row.target) {
                    match (row.step, own.get_mut(&cell)) {
                        (Step::Expire(ended), Some((_, record))) => {
                            _ = record.take_if(|it| *it == ended)
                        }
                        (Step::Expire(_), None) => {}
                        _ => _ = own.insert(cell, (self.place(row.at_ms), as_change(&row).record)),
                    }
                }
            }
            theirs.retain(|cell, place| own.get(cell).is_none_or(|(own, _)| own < place));
            own.retain(|cell, _| !theirs.contains_key(cell));
            newer.extend(theirs.keys());
            let as_row = |(cell, (_, record))| Change { target: targets_of([cell])[0], record };
            file.rows = own.into_iter().map(as_row).collect();
            // A replacement is a merge that also deletes the rows which it lacks, and which are older.
            if std::mem::take(&mut file.replace) {
                let is_named = |cell: &Cell| {
                    file.rows.iter().any(|row| cells(row.target).any(|it| it == *cell))
                };
                let lacking = stored.keys().filter(|cell| !newer.contains(cell) && !is_named(cell));
                let lacking = targets_of(lacking.copied());
                file.rows.extend(lacking.into_iter().map(|target| Change { target, record: None }));
            }
            file.at_ms = None;
        }
        // An end is the file's as long as the last word before it is.
        let is_files = |cell: Cell, end_ms: u64| {
            let last_word = |rows: &mut dyn Iterator<Item = &Timed>| {
                let before =
                    rows.filter(|row| row.at_ms < end_ms && !matches!(row.step, Step::Expire(_)));
                before
                    .filter(|row| cells(row.target).any(|it| it == cell))
                    .map(|row| row.at_ms)
                    .max()
            };
            let mut rivals =
                scheduled.iter().filter(|row| future.iter().any(|own| own.at_ms == row.at_ms));
            match (last_word(&mut future.iter()), last_word(&mut rivals)) {
                (None, None) => !newer.contains(&cell),
                (own, rival) => own > rival,
            }
        };
        let left = |row: &Timed| {
            let lost = cells(row.target).filter(|&cell| match row.step {
                Step::Expire(_) => !is_files(cell, row.at_ms),
                _ => rivals_at(row.at_ms).any(|rival| cells(rival.target).any(|it| it == cell)),
            });
            without(row.target, &lost.collect())
                .map(|target| Timed { target, ..*row })
                .collect::<Vec<_>>()
        };
        file.timed = future.iter().flat_map(left).collect();
        Some(file)
    }
}

fn as_change(row: &Timed) -> Change {
    Change {
        target: row.target,
        record: if let Step::Set(record) = row.step { Some(record) } else { None },
    }
}

fn without(target: Target, lost: &BTreeSet<Cell>) -> impl Iterator<Item = Target> + use<> {
    targets_of(cells(target).filter(|cell| !lost.contains(cell))).into_iter()
}
