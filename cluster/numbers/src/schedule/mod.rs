//! Changes that take effect at a future time. Nothing here reads a clock: the caller passes the
//! time.

mod encoding;
mod reconcile;
mod target_index;
mod work;

use std::collections::HashMap;
use std::fmt;
use std::ops::Bound::{Excluded, Unbounded};
use std::sync::Arc;

use enumd_config::Digits;
use enumd_config::Format;
use imbl::OrdMap;
use itertools::Itertools;

pub(crate) use self::encoding::{read_change, write_change};
pub use self::reconcile::Rescheduled;
use self::target_index::{KeyRange, TargetIndex};
pub use self::work::{Step, Timed, Work};
use crate::covering::{self, CoveringRows};
use crate::{Change, Database, Move, Origin, Staged, Target};

/// The most rows that may be pending, not counting scheduled files. Each takes about 300 bytes on
/// every card.
pub const MAX_PENDING: usize = 2_000_000;

/// The position of a pending row or file in the queue. Tickets with the same time and level form
/// one transaction.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Ticket {
    pub at_ms: u64,
    /// The level that scheduled it.
    pub level: u64,
    /// Its position among the rows that the level scheduled, from 1. A file has 0.
    pub order: u32,
}

impl Ticket {
    /// Whether two rows are of one transaction.
    fn is_with(&self, other: &Self) -> bool {
        self.at_ms == other.at_ms && self.level == other.level
    }
}

#[derive(Clone)]
struct PendingRow {
    origin: Arc<Origin>,
    target: Target,
    step: Step,
}

/// A file, or else a move, whose rows are not known until its time.
#[derive(Clone)]
struct PendingFile {
    origin: Origin,
    staged: Staged,
    replaces: bool,
    moves: Option<Move>,
}

/// A pending row or file, as it is listed.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Pending {
    pub ticket: Ticket,
    pub origin: Origin,
    /// The pending row or, for a file, its first row that affects the target being listed, if any.
    pub row: Option<(Target, Step)>,
    /// For a file, how many rows it has.
    pub file_rows: Option<u64>,
    /// Whether it is a file that will replace the whole database.
    pub replaces: bool,
    /// Set for a move. It is listed for every target.
    pub moves: Option<Move>,
}

/// A transaction whose time has come.
pub struct DueTransaction {
    pub ticket: Ticket,
    pub origin: Origin,
    pub work: Work,
    /// The same without what its expiries delete.
    pub without_expiries: Work,
    pub missed_ends: Vec<MissedEnd>,
}

/// An expiry or a deletion that found nothing to end, or an expiry that was dropped while another
/// row was hiding its own.
#[derive(Clone, Copy, Debug)]
pub struct MissedEnd {
    /// The level that scheduled it.
    pub level: u64,
    pub row: Timed,
}

/// A clone is cheap, and never sees later changes.
#[derive(Clone, Default)]
pub struct Schedule {
    rows: OrdMap<Ticket, PendingRow>,
    by_target: TargetIndex,
    /// How many of the rows are expiries, by their record's short form and the level that scheduled them.
    expiries: OrdMap<((u64, u32), u64), usize>,
    files: OrdMap<Ticket, PendingFile>,
}

impl Schedule {
    /// The first format that can hold what is pending.
    pub fn first_format(&self) -> Format {
        let of_rows = self.rows.values().map(|row| row.step.first_format());
        let of_files = self.files.values().map(|file| match file.moves {
            Some(_) => Format::V3,
            None => file.staged.first_format(),
        });
        Format::latest(of_rows.chain(of_files).map(|format| format.max(Format::V2)))
    }

    /// How many rows are pending, not counting those of files.
    pub fn rows(&self) -> usize {
        self.rows.len()
    }

    pub fn rows_with_files(&self) -> u64 {
        self.files.values().map(PendingFile::rows).sum::<u64>() + self.rows.len() as u64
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
        files.map(|(_, file)| file.rows()).sum::<u64>() + rows.count() as u64
    }

    /// How many rows are to take effect by `until_ms`, those of files included.
    pub fn rows_due_by(&self, until_ms: u64) -> u64 {
        let files = self.files.iter().filter(|(ticket, _)| ticket.at_ms <= until_ms);
        let rows = self.rows.keys().take_while(|ticket| ticket.at_ms <= until_ms);
        files.map(|(_, file)| file.rows()).sum::<u64>() + rows.count() as u64
    }

    /// The ticket of the row or file that takes effect first.
    pub fn first(&self) -> Option<Ticket> {
        let row = self.rows.get_min().map(|(ticket, _)| *ticket);
        let file = self.files.get_min().map(|(ticket, _)| *ticket);
        [row, file].into_iter().flatten().min()
    }

    /// The first ticket of the first transaction that is due by `until_ms`, and either replaces the
    /// database, is a move, or has at least `min_rows`.
    pub fn first_large(&self, until_ms: u64, min_rows: u64) -> Option<Ticket> {
        let is_large = |file: &PendingFile| {
            file.replaces || file.moves.is_some() || file.staged.rows() >= min_rows
        };
        let file = self.files.iter().find(|(_, file)| is_large(file)).map(|(ticket, _)| *ticket);
        let due = self.rows.keys().take_while(|ticket| ticket.at_ms <= until_ms);
        let mut transactions = due.dedup_by_with_count(|one, other| one.is_with(other));
        let rows =
            transactions.find(|(count, _)| *count as u64 >= min_rows).map(|(_, first)| *first);
        file.into_iter().chain(rows).min().filter(|ticket| ticket.at_ms <= until_ms)
    }

    /// What the transaction that begins with `ticket` would do to `database`.
    pub fn work_of(&self, ticket: Ticket, database: &Database) -> Work {
        if let Some(file) = self.files.get(&ticket) {
            return file.work(database);
        }
        let rows = self.rows.range(ticket..).take_while(|(other, _)| other.is_with(&ticket));
        let mut changes = Vec::new();
        for (_, row) in rows.sorted_by_key(|(_, row)| !row.step.is_expiry()) {
            row.step.add_changes(row.target, database, &mut changes);
        }
        Work::of(changes)
    }

    /// Adds the rows that `level` schedules, keeping their order.
    pub fn add_rows(&mut self, level: u64, origin: Origin, rows: impl Iterator<Item = Timed>) {
        let origin = Arc::new(origin);
        for (order, Timed { at_ms, target, step }) in (1..).zip(rows) {
            self.insert(
                Ticket { at_ms, level, order },
                PendingRow { origin: origin.clone(), target, step },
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
        let file = PendingFile { origin, staged, replaces, moves: None };
        self.files.insert(Ticket { at_ms, level, order: 0 }, file);
    }

    pub fn add_move(&mut self, at_ms: u64, level: u64, origin: Origin, moves: Move) {
        let staged = Staged::default();
        let file = PendingFile { origin, staged, replaces: false, moves: Some(moves) };
        self.files.insert(Ticket { at_ms, level, order: 0 }, file);
    }

    /// Has the rows that `moves` is about to change in `database` keep their ends. The old ends
    /// stay too, for the move may be undone.
    pub fn carry_ends(&mut self, moves: Move, database: &Database, level: u64, origin: Origin) {
        let mut ends = Vec::new();
        for (ticket, row) in &self.rows {
            if let Step::Expire(old) = row.step
                && let Some(new) = moves.moved(old)
            {
                let parts = database.parts_of(row.target).filter(|part| part.record == Some(old));
                let step = Step::Expire(new);
                ends.extend(parts.map(|it| Timed { at_ms: ticket.at_ms, target: it.target, step }));
            }
        }
        self.add_rows(level, origin, ends.into_iter());
    }

    /// How many pending rows, those of files included, would set a record that `moves` is for.
    pub fn rows_to_come_for(&self, moves: Move) -> u64 {
        let of_rows = self.rows.values().map(|row| row.step.record());
        let of_files = self.files.values().flat_map(|file| file.staged.changes());
        let records = of_rows.chain(of_files.map(|change| change.record)).flatten();
        records.filter_map(|record| moves.moved(record)).count() as u64
    }

    fn insert(&mut self, ticket: Ticket, row: PendingRow) {
        self.remove(ticket);
        if let Step::Expire(record) = row.step {
            *self.expiries.entry((record.short_form(), ticket.level)).or_default() += 1;
        }
        self.by_target.insert(row.target, ticket);
        self.rows.insert(ticket, row);
    }

    fn remove(&mut self, ticket: Ticket) -> Option<PendingRow> {
        let row = self.rows.remove(&ticket)?;
        if let Step::Expire(record) = row.step {
            let key = (record.short_form(), ticket.level);
            self.expiries[&key] -= 1;
            if self.expiries[&key] == 0 {
                self.expiries.remove(&key);
            }
        }
        self.by_target.remove(row.target, ticket);
        Some(row)
    }

    fn remove_all(&mut self, tickets: Vec<Ticket>) -> u64 {
        tickets.into_iter().filter_map(|ticket| self.remove(ticket)).count() as u64
    }

    /// Cancels all that `level` scheduled, and returns how many rows that was. `None` if nothing of
    /// it is pending.
    pub fn cancel_level(&mut self, level: u64) -> Option<u64> {
        let file = self.files.keys().find(|ticket| ticket.level == level).copied();
        let in_file = file.and_then(|ticket| self.files.remove(&ticket)).map(|file| file.rows());
        let rows = self
            .remove_all(self.rows.keys().filter(|ticket| ticket.level == level).copied().collect());
        (rows > 0 || in_file.is_some()).then(|| rows + in_file.unwrap_or(0))
    }

    /// Cancels the rows for exactly this target, and returns how many there were. A file that
    /// replaces the whole database keeps its row, since without it the target would be deleted.
    pub fn cancel_target(&mut self, target: Target) -> u64 {
        let has_row = |(_, file): &(&Ticket, &PendingFile)| {
            !file.replaces && file.staged.get(target).is_some()
        };
        let files = Vec::from_iter(self.files.iter().filter(has_row).map(|(ticket, _)| *ticket));
        for ticket in &files {
            self.files[ticket].staged.omit(target);
            if self.files[ticket].staged.rows() == 0 {
                self.files.remove(ticket);
            }
        }
        files.len() as u64 + self.remove_all(self.by_target.exactly(target).collect())
    }

    /// Removes and returns the next transaction, if it is due by `until_ms`. Its expiries are
    /// resolved against `database`, to which it must then be applied.
    pub fn take_due(&mut self, until_ms: u64, database: &Database) -> Option<DueTransaction> {
        let ticket = self.first().filter(|first| first.at_ms <= until_ms)?;
        let mut due = match self.files.remove(&ticket) {
            Some(file) => {
                if let Some(moves) = file.moves {
                    self.carry_ends(moves, database, ticket.level, file.origin.clone());
                }
                let work = file.work(database);
                DueTransaction {
                    ticket,
                    without_expiries: work.clone(),
                    work,
                    missed_ends: Vec::new(),
                    origin: file.origin,
                }
            }
            None => self.take_rows(ticket, database),
        };
        due.missed_ends.extend(self.drop_outdated_expiries(&due.work, ticket.level, database));
        Some(due)
    }

    /// Removes the first row, whose ticket this is, and the others of its transaction.
    fn take_rows(&mut self, ticket: Ticket, database: &Database) -> DueTransaction {
        let origin = Origin::clone(&self.rows[&ticket].origin);
        let mut expired = Vec::new();
        let mut named = Vec::new();
        let mut missed_ends = Vec::new();
        for ticket in Vec::from_iter(self.rows.keys().copied().take_while(|it| it.is_with(&ticket)))
        {
            let Some(PendingRow { target, step, .. }) = self.remove(ticket) else { continue };
            let changes = if step.is_expiry() { &mut expired } else { &mut named };
            step.add_changes(target, database, changes);
            let missed = |target| MissedEnd {
                level: ticket.level,
                row: Timed { at_ms: ticket.at_ms, target, step },
            };
            missed_ends.extend(step.missed_parts(target, database).into_iter().map(missed));
        }
        // Expiries go first, so that they cannot remove a row that starts at the same time.
        let with_expiries =
            (!expired.is_empty()).then(|| Work::of([&expired[..], &named].concat()));
        let without_expiries = Work::of(named);
        let work = with_expiries.unwrap_or_else(|| without_expiries.clone());
        DueTransaction { ticket, origin, work, without_expiries, missed_ends }
    }

    /// The changes that the levels after `level` have scheduled, by their time. Files are left out.
    pub(crate) fn scheduled_after(&self, level: u64) -> HashMap<u64, Staged> {
        let rows =
            self.rows.iter().filter(|(ticket, row)| ticket.level > level && !row.step.is_expiry());
        let changes = rows.map(|(ticket, row)| {
            (ticket.at_ms, Change { target: row.target, record: row.step.record() })
        });
        let by_time = changes.into_group_map().into_iter();
        by_time.map(|(at_ms, changes)| (at_ms, Staged::of(&changes))).collect()
    }

    /// A database of the rows that will cover `digits` at `at_ms`, if only scheduled changes
    /// happen.
    pub fn projected_at(&self, current: &Database, digits: Digits, at_ms: u64) -> Database {
        let mut ranges =
            Vec::from_iter(covering::slots(digits).map(|slot| (slot.kind, slot.key, slot.key)));
        // The effect of a block's expiry depends on the pending rows for every part of the block.
        let rows = ranges
            .iter()
            .flat_map(|&range| self.by_target.within(range))
            .map(|ticket| &self.rows[&ticket]);
        let expiring = Vec::from_iter(
            rows.filter(|row| row.step.is_expiry()).map(|row| target_index::key_range(row.target)),
        );
        ranges.extend(expiring);
        ranges.sort_unstable();
        ranges.dedup();
        let mut relevant = Self::default();
        for ticket in ranges.iter().flat_map(|&range| self.by_target.within(range)) {
            relevant.insert(ticket, self.rows[&ticket].clone());
        }
        for (&ticket, file) in &self.files {
            let staged = Staged::of(&Vec::from_iter(file.rows_within(&ranges)));
            relevant.files.insert(ticket, PendingFile { staged, ..file.clone() });
        }
        let mut database = CoveringRows::of(current, digits).to_database();
        while let Some(due) = relevant.take_due(at_ms, &database) {
            database = due.work.apply(&database).0;
        }
        database
    }

    /// The pending rows and files after `after`, in the order in which they take effect. With
    /// `target`, only those that affect one of its numbers. It scans everything that is pending.
    pub fn list(
        &self,
        target: Option<Target>,
        after: Option<Ticket>,
    ) -> impl Iterator<Item = Pending> {
        let ranges = target.map(target_index::affecting_ranges);
        let rest = (after.map_or(Unbounded, Excluded), Unbounded);
        let files = self
            .files
            .range(rest)
            .filter_map(|(&ticket, file)| file.to_pending(ticket, ranges.as_deref()));
        let files = Vec::from_iter(files);
        let is_wanted = move |row: &PendingRow| {
            ranges.as_ref().is_none_or(|ranges| target_index::is_within(row.target, ranges))
        };
        let rows = self.rows.range(rest).filter(move |(_, row)| is_wanted(row));
        rows.map(|(&ticket, row)| row.to_pending(ticket))
            .merge_by(files, |row, file| row.ticket < file.ticket)
    }

    /// Up to `limit` pending rows and files that affect a number of `target`, in the same order.
    /// Unlike [`Self::list`], it reads no more than it returns.
    pub fn affecting(&self, target: Target, limit: usize) -> Vec<Pending> {
        if self.is_empty() {
            return Vec::new();
        }
        let ranges = target_index::affecting_ranges(target);
        let files =
            self.files.iter().filter_map(|(&ticket, file)| file.to_pending(ticket, Some(&ranges)));
        let rows = ranges.iter().flat_map(|&range| self.by_target.within(range));
        let all = files.chain(rows.map(|ticket| self.rows[&ticket].to_pending(ticket)));
        all.take(limit).sorted_by_key(|pending| pending.ticket).collect()
    }

    /// How many pending rows are for exactly the target of a row in `load`.
    pub fn rows_also_in(&self, load: &Staged) -> u64 {
        self.rows.values().filter(|row| load.get(row.target).is_some()).count() as u64
    }
}

impl PendingRow {
    fn to_pending(&self, ticket: Ticket) -> Pending {
        let origin = Origin::clone(&self.origin);
        let row = Some((self.target, self.step));
        Pending { ticket, origin, row, file_rows: None, replaces: false, moves: None }
    }
}

impl PendingFile {
    /// A move counts as one.
    fn rows(&self) -> u64 {
        self.staged.rows() + u64::from(self.moves.is_some())
    }

    fn work(&self, database: &Database) -> Work {
        match self.moves {
            Some(moves) => Work::Merge(moves.rows(database)),
            None => Work::of_load(self.staged.clone(), self.replaces),
        }
    }

    fn rows_within(&self, ranges: &[KeyRange]) -> impl Iterator<Item = Change> {
        ranges.iter().flat_map(|&(kind, first, last)| self.staged.between(kind, first, last))
    }

    /// `None` if the file does not affect `ranges`. A replacement affects every number.
    fn to_pending(&self, ticket: Ticket, ranges: Option<&[KeyRange]>) -> Option<Pending> {
        let first = ranges.and_then(|ranges| self.rows_within(ranges).next());
        let row = first.map(|change| (change.target, Timed::new(ticket.at_ms, change).step));
        let origin = self.origin.clone();
        let Self { replaces, moves, .. } = *self;
        let file_rows = moves.is_none().then(|| self.staged.rows());
        let pending = Pending { ticket, origin, row, file_rows, replaces, moves };
        (ranges.is_none() || replaces || moves.is_some() || row.is_some()).then_some(pending)
    }
}

impl fmt::Debug for Schedule {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "Schedule({} rows, {} files)", self.rows(), self.files())
    }
}
