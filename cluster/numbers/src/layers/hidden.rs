//! What these layers hide of the rows in a layer that comes after them.

use enumd_config::{Block, Digits, Number};
use itertools::Itertools;

use super::cursor::{Cursor, Run, cursor};
use super::{KEYS_AT_ONCE, Layers};
use crate::index::{Entry, TargetKind};
use crate::{Database, Hit, Staged, Target};

impl<L: AsRef<Database>> Layers<'_, L> {
    /// How many of the rows and deletions are for numbers that these layers cover, every one.
    pub fn count_hidden(self, rows: &Staged) -> u64 {
        if self.rows() == 0 {
            return 0;
        }
        let mut hidden = 0;
        let mut keys = Vec::new();
        let mut hits = [None; KEYS_AT_ONCE];
        for entries in &rows.singles().chunks(KEYS_AT_ONCE) {
            keys.clear();
            keys.extend(entries.map(|entry| Number::try_from(entry.start).ok().map(Digits::from)));
            self.find_many(&keys, &mut hits[..keys.len()]);
            hidden += hits[..keys.len()].iter().flatten().count();
        }
        let mut cursors = Vec::from_iter(self.databases().map(cursor));
        let ranges = [TargetKind::Blocks, TargetKind::Prefixes];
        for change in ranges.into_iter().flat_map(|kind| rows.between(kind, 0, u64::MAX)) {
            hidden += usize::from(match change.target {
                Target::Block(block) => {
                    runs_in(&mut cursors, block).all(|(_, is_covered)| is_covered)
                }
                prefix => self.databases().any(|it| it.longest_prefix(prefix.start()).is_some()),
            });
        }
        hidden as u64
    }

    /// A row that routes some of the numbers of `target`, with its layer's position.
    pub fn first_row_in(self, target: Target) -> Option<(usize, Hit)> {
        let row_in = |database: &Database| match target {
            Target::Number(number) => database.find(number),
            Target::Block(block) => {
                let mut cursors = [cursor(database)];
                let (first, _) =
                    runs_in(&mut cursors, block).find(|(_, is_covered)| *is_covered)?;
                database.find(first)
            }
            Target::Prefix(prefix) => {
                database.longest_prefix(prefix).or_else(|| database.list(Some(prefix), None).next())
            }
        };
        self.databases().enumerate().find_map(|(position, it)| Some((position, row_in(it)?)))
    }
}

/// Cuts `block` into runs, and gives each one's first number and whether a layer covers it.
fn runs_in(
    cursors: &mut [Cursor<'_, impl FnMut(u64) -> Option<Entry>>],
    block: Block,
) -> impl Iterator<Item = (Number, bool)> {
    let mut key = block.start().bits();
    std::iter::from_fn(move || {
        let number = Number::try_from(key).ok().filter(|_| key <= block.end().bits())?;
        let mut run = Run { row: None, last: u64::MAX };
        for cursor in &mut *cursors {
            match cursor.run_at(number) {
                covered @ Run { row: Some(_), .. } => {
                    run = covered;
                    break;
                }
                gap => run.last = run.last.min(gap.last),
            }
        }
        key = run.last + 1;
        Some((number, run.row.is_some()))
    })
}
