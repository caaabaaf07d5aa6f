//! What a feed's past dates say about the stored rows: which of those have ended, and which are
//! newer than the feed's own.

use std::cmp::Reverse;
use std::collections::HashMap;
use std::fmt;

use enumd_config::{Code, Finding, Time};
use enumd_numbers::{Change, Target};

use super::partitions::Partitions;
use crate::error::Error;
use crate::period::DateReading;
use crate::text::rows;

/// The most ended rows that are compared with the database. The latest are kept.
pub(super) const MAX_ENDED_ROWS: usize = 100_000;

/// A stored row that a feed would change, and how recent its data is.
#[derive(Clone, Copy, Debug)]
pub struct ReplacedRow {
    pub target: Target,
    /// The level that last changed it.
    pub level: u64,
    pub date_ms: u64,
}

#[derive(Default)]
pub(crate) struct PastRows {
    pub(super) partitions: Partitions,
    pub(super) reading: DateReading,
    pub(super) now_ms: u64,
    /// The earliest and the latest start of the rows that are in force, if any has one.
    pub(crate) starts_ms: Option<(u64, u64)>,
    /// Each with its end.
    ended: Vec<(u64, Change)>,
}

impl PastRows {
    pub(super) fn note_start(&mut self, from_ms: u64) {
        let (earliest, latest) = self.starts_ms.unwrap_or((from_ms, from_ms));
        self.starts_ms = Some((earliest.min(from_ms), latest.max(from_ms)));
    }

    pub(super) fn note_ended(&mut self, until_ms: u64, change: Change) {
        self.ended.push((until_ms, change));
        if self.ended.len() == 2 * MAX_ENDED_ROWS {
            self.keep_latest_ended();
        }
    }

    pub(super) fn keep_latest_ended(&mut self) {
        self.ended.sort_by_key(|(until_ms, _)| Reverse(*until_ms));
        self.ended.truncate(MAX_ENDED_ROWS);
    }

    pub(crate) fn ended(&self) -> impl Iterator<Item = Change> {
        self.ended.iter().map(|(_, change)| *change)
    }

    /// A warning if the feed's row for one of `replaced` is older than that.
    pub(crate) fn check_age(&mut self, replaced: &[ReplacedRow]) -> Result<Option<Finding>, Error> {
        if replaced.is_empty() {
            return Ok(None);
        }
        // For each target, the start and the line of the feed's row that is in force.
        let mut winners: HashMap<_, _> = replaced.iter().map(|row| (row.target, (0, 0))).collect();
        for partition in self.partitions.read() {
            let (kind, rows) = partition?;
            for row in rows.iter().filter(|row| row.periods[self.reading].contains(self.now_ms)) {
                if let Some(winner) =
                    kind.target(row.entry).and_then(|target| winners.get_mut(&target))
                {
                    *winner = (row.periods[self.reading].from_ms, row.line).max(*winner);
                }
            }
        }
        let older = replaced.iter().map(|stored| (stored, winners[&stored.target]));
        let older = older.filter(|(stored, (from_ms, _))| (1..stored.date_ms).contains(from_ms));
        let count = older.clone().count() as u64;
        Ok(older.min_by_key(|(_, (_, line))| *line).map(|(stored, (from_ms, line))| {
            Code::OlderRow.with(format!(
                "line {line} is dated {}, so it may be older than the row that it replaces: level {} changed {} with \
                 data as late as {} ({} in all); if the file has come late or twice, load the newer one again after \
                 it; if it is the newer, give --allow older-row",
                Time::from_ms(from_ms),
                stored.level,
                stored.target,
                Time::from_ms(stored.date_ms),
                rows(count)
            ))
        }))
    }
}

impl fmt::Debug for PastRows {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "PastRows({:?}, {} ended)", self.starts_ms, self.ended.len())
    }
}
