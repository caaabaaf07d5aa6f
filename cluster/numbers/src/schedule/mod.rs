//! The changes that wait for their time. Nothing here reads a clock: the caller says what time it is.

mod editions;
mod places;
mod stream;
mod work;

use std::fmt;
use std::ops::Bound::{Excluded, Unbounded};
use std::sync::Arc;

use enumd_config::Digits;
use imbl::OrdMap;
use itertools::Itertools;

use self::places::{Places, Range};
pub use self::work::{Step, Timed, Work};
use crate::holders::{self, Holders};
use crate::{Change, Database, Origin, Staged, Target};

/// Rows that may be pending, besides those of scheduled files. Each takes about 300 bytes on every card.
pub const MAX_PENDING: usize = 2_000_000;

/// The place of a pending row or file in the queue. Those with one time and level are one transaction.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Ticket {
    pub at_ms: u64,
    /// The level that scheduled it.
    pub level: u64,
    /// Among what that level scheduled. A file has 0.
    pub order: u32,
}

#[derive(Clone)]
struct Row {
    origin: Arc<Origin>,
    target: Target,
    step: Step,
}

#[derive(Clone)]
struct File {
    origin: Origin,
    staged: Staged,
    replaces: bool,
}

/// A pending row or file, as it is listed.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Pending {
    pub ticket: Ticket,
    pub origin: Origin,
    /// For a file, its first row that bears on what was asked for, if any.
    pub row: Option<(Target, Step)>,
    /// For a file, how many rows it has.
    pub file_rows: Option<u64>,
    /// It is a file that is to be the whole database.
    pub replaces: bool,
}

/// A transaction whose time has come.
pub struct Due {
    pub ticket: Ticket,
    pub origin: Origin,
    pub work: Work,
}

/// A clone is cheap, and never sees later changes.
#[derive(Clone, Default)]
pub struct Schedule {
    rows: OrdMap<Ticket, Row>,
    places: Places,
    /// How many of the rows expire.
    expiries: usize,
    files: OrdMap<Ticket, File>,
}

impl Schedule {
    /// Pending rows, less those of files.
    pub fn rows(&self) -> usize {
        self.rows.len()
    }

    pub fn rows_with_files(&self) -> u64 {
        self.files.values().map(|file| file.staged.rows()).sum::<u64>() + self.rows.len() as u64
    }

    pub fn files(&self) -> usize {
        self.files.len()
    }

    pub fn is_empty(&self) -> bool {
        self.rows.is_empty() && self.files.is_empty()
    }

    /// Whether anything that `level` scheduled is still pending.
    pub fn has_level(&self, level: u64) -> bool {
        self.files.keys().chain(self.rows.keys()).any(|ticket| ticket.level == level)
    }

    /// How many of the rows that `level` scheduled are still pending, those of a file included.
    pub fn rows_of_level(&self, level: u64) -> u64 {
        let files = self.files.iter().filter(|(ticket, _)| ticket.level == level);
        let rows = self.rows.keys().filter(|ticket| ticket.level == level);
        files.map(|(_, file)| file.staged.rows()).sum::<u64>() + rows.count() as u64
    }

    /// How many rows are to take effect by `until_ms`, those of files included.
    pub fn rows_due_by(&self, until_ms: u64) -> u64 {
        let files = self.files.iter().filter(|(ticket, _)| ticket.at_ms <= until_ms);
        let rows = self.rows.keys().take_while(|ticket| ticket.at_ms <= until_ms);
        files.map(|(_, file)| file.staged.rows()).sum::<u64>() + rows.count() as u64
    }

    /// Of what is next.
    pub fn first(&self) -> Option<Ticket> {
        let (row, file) = (self.rows.get_min(), self.files.get_min());
        row.map(|it| it.0).into_iter().chain(file.map(|it| it.0)).min()
    }

    /// Adds the rows that `level` gives, in their order.
    pub fn add_rows(&mut self, level: u64, origin: Origin, rows: impl Iterator<Item = Timed>) {
        let origin = Arc::new(origin);
        for (order, Timed { at_ms, target, step }) in (1..).zip(rows) {
            self.insert(
                Ticket { at_ms, level, order },
                Row { origin: origin.clone(), target, step },
            );
        }
    }

    pub fn add_file(
        &mut self,
        at_ms: u64,
        level: u64,
        origin: Origin,
        staged: Staged,
        replaces: bool,
    ) {
        self.files.insert(Ticket { at_ms, level, order: 0 }, File { origin, staged, replaces });
    }

    fn insert(&mut self, ticket: Ticket, row: Row) {
        self.remove(ticket);
        self.expiries += usize::from(row.step.is_end());
        self.places.insert(row.target, ticket);
        self.rows.insert(ticket, row);
    }

    fn remove(&mut self, ticket: Ticket) -> Option<Row> {
        let row = self.rows.remove(&ticket)?;
        self.expiries -= usize::from(row.step.is_end());
        self.places.remove(row.target, ticket);
        Some(row)
    }

    fn remove_all(&mut self, tickets: Vec<Ticket>) -> u64 {
        tickets.into_iter().filter_map(|ticket| self.remove(ticket)).count() as u64
    }

    /// Removes all that `level` scheduled, and says how many rows that was. Nothing, if there is none.
    pub fn cancel_level(&mut self, level: u64) -> Option<u64> {
        let file = self.files.keys().find(|it| it.level == level).copied();
        let in_file = file.and_then(|it| self.files.remove(&it)).map(|file| file.staged.rows());
        let rows =
            self.remove_all(self.rows.keys().filter(|it| it.level == level).copied().collect());
        (rows > 0 || in_file.is_some()).then(|| rows + in_file.unwrap_or(0))
    }

    /// Removes the rows of exactly this target, and says how many. A file that is to be the whole
    /// database keeps its row, for without one the target would be deleted.
    pub fn cancel_target(&mut self, target: Target) -> u64 {
        let has_row =
            |(_, file): &(&Ticket, &File)| !file.replaces && file.staged.get(target).is_some();
        let files = Vec::from_iter(self.files.iter().filter(has_row).map(|(ticket, _)| *ticket));
        for ticket in &files {
            self.files[ticket].staged.omit(target);
            if self.files[ticket].staged.rows() == 0 {
                self.files.remove(ticket);
            }
        }
        files.len() as u64 + self.remove_all(self.places.exactly(target).collect())
    }

    /// Takes the next transaction, if its time is not after `until_ms`. It is to be applied to `database`.
    pub fn take_due(&mut self, until_ms: u64, database: &Database) -> Option<Due> {
        let ticket = self.first().filter(|first| first.at_ms <= until_ms)?;
        let (origin, work) = match self.files.remove(&ticket) {
            Some(File { origin, staged, replaces: true }) => (origin, Work::Replace(staged)),
            Some(File { origin, staged, .. }) => (origin, Work::Merge(staged)),
            None => {
                let is_with_it = |it: &Ticket| (it.at_ms, it.level) == (ticket.at_ms, ticket.level);
                let origin = Origin::clone(&self.rows[&ticket].origin);
                let mut changes = Vec::new();
                let mut tickets = Vec::from_iter(self.rows.keys().copied().take_while(is_with_it));
                // What ends goes before what begins.
                tickets.sort_by_key(|ticket| !self.rows[ticket].step.is_end());
                for ticket in tickets {
                    let Row { target, step, .. } = self.remove(ticket)?;
                    step.add_changes(target, database, &mut changes);
                }
                (origin, Work::of(changes))
            }
        };
        self.renew(&work, ticket.level);
        Some(Due { ticket, origin, work })
    }

    /// The rows that will hold `digits` at `at_ms`, if nothing else changes `now`.
    pub fn foresee(&self, now: &Database, digits: Digits, at_ms: u64) -> Database {
        let mut ranges =
            Vec::from_iter(holders::places(digits).map(|it| (it.kind, it.key, it.key)));
        // What becomes of a block's end depends on the rows for any part of it.
        let rows =
            ranges.iter().flat_map(|&range| self.places.within(range)).map(|it| &self.rows[&it]);
        let ending = Vec::from_iter(
            rows.filter(|row| row.step.is_end()).map(|row| places::own_range(row.target)),
        );
        ranges.extend(ending);
        let mut own = Self::default();
        for ticket in ranges.iter().flat_map(|&range| self.places.within(range)) {
            own.insert(ticket, self.rows[&ticket].clone());
        }
        for (&ticket, file) in &self.files {
            let staged = Staged::of(&Vec::from_iter(file.rows_within(&ranges)));
            own.files.insert(ticket, File { staged, ..file.clone() });
        }
        let mut database = Holders::of(now, digits).database();
        while let Some(due) = own.take_due(at_ms, &database) {
            database = due.work.apply(&database).0;
        }
        database
    }

    /// What comes after `after`, in the order in which it will take effect. With `target`, only what
    /// bears on a number of it. It reads through all that is pending.
    pub fn list(
        &self,
        target: Option<Target>,
        after: Option<Ticket>,
    ) -> impl Iterator<Item = Pending> {
        let (ranges, rest) =
            (target.map(places::ranges), (after.map_or(Unbounded, Excluded), Unbounded));
        let files = self
            .files
            .range(rest)
            .filter_map(|(&ticket, file)| file.listed(ticket, ranges.as_deref()));
        let files = Vec::from_iter(files);
        let is_wanted =
            move |row: &Row| ranges.as_ref().is_none_or(|it| places::is_within(row.target, it));
        let rows = self.rows.range(rest).filter(move |(_, row)| is_wanted(row));
        rows.map(|(&ticket, row)| row.listed(ticket))
            .merge_by(files, |row, file| row.ticket < file.ticket)
    }

    /// Up to `limit` of what bears on a number of `target`, in the same order. It reads no more than that.
    pub fn touching(&self, target: Target, limit: usize) -> Vec<Pending> {
        if self.is_empty() {
            return Vec::new();
        }
        let ranges = places::ranges(target);
        let files =
            self.files.iter().filter_map(|(&ticket, file)| file.listed(ticket, Some(&ranges)));
        let rows = ranges.iter().flat_map(|&range| self.places.within(range));
        let all = files.chain(rows.map(|ticket| self.rows[&ticket].listed(ticket)));
        all.take(limit).sorted_by_key(|pending| pending.ticket).collect()
    }

    /// How many pending rows are for exactly the target of a row in `load`.
    pub fn rows_also_in(&self, load: &Staged) -> u64 {
        self.rows.values().filter(|row| load.get(row.target).is_some()).count() as u64
    }
}

impl Row {
    fn listed(&self, ticket: Ticket) -> Pending {
        let (origin, row) = (Origin::clone(&self.origin), Some((self.target, self.step)));
        Pending { ticket, origin, row, file_rows: None, replaces: false }
    }
}

impl File {
    fn rows_within(&self, ranges: &[Range]) -> impl Iterator<Item = Change> {
        ranges.iter().flat_map(|&(kind, first, last)| self.staged.between(kind, first, last))
    }

    /// Nothing, if it does not bear on `ranges`. A replacement bears on every number.
    fn listed(&self, ticket: Ticket, ranges: Option<&[Range]>) -> Option<Pending> {
        let first = ranges.and_then(|ranges| self.rows_within(ranges).next());
        let row = first.map(|change| (change.target, Timed::new(ticket.at_ms, change).step));
        let (origin, file_rows) = (self.origin.clone(), Some(self.staged.rows()));
        let pending = Pending { ticket, origin, row, file_rows, replaces: self.replaces };
        (ranges.is_none() || self.replaces || row.is_some()).then_some(pending)
    }
}

impl fmt::Debug for Schedule {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "Schedule({} rows, {} files)", self.rows(), self.files())
    }
}
