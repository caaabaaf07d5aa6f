//! The order of a load among the changes that are made while it is open.
//!
//! Every change has a place in time. A file's is the opening of its load, or its own time if that
//! is later, and a dated row's is its date. For each row, the change with the latest place stands.
//! An end date is no change of its own: it belongs to its row, and yields together with it.
//!
//! ```text
//! later changes = level, latest time, list of (time, change)
//! change        = 0 and a pending row's target and step | 1 and rows in the database's encoding
//!               | 2 for a replacement | 3 and the target of a cancellation, as a deletion
//! ```

use std::collections::HashMap;
use std::io::{self, Read, Write};
use std::sync::Arc;

use imbl::Vector;
use itertools::Itertools;

use crate::decode::invalid;
use crate::schedule::{read_change, write_change};
use crate::{Change, Database, Schedule, Staged, Step, Target, Timed, Work, varint};

/// The most changes that are kept while one load is open: over half an hour at 1,000 a second.
const MAX_CHANGES: usize = 2_000_000;
/// A transaction with more rows is kept packed, and counts as this many changes.
const MAX_UNPACKED_ROWS: usize = 1024;

/// What a load has to say.
#[derive(Clone, Debug)]
pub struct LoadedFile {
    pub staged: Staged,
    pub replaces: bool,
    /// When `staged` takes effect, if not at once.
    pub at_ms: Option<u64>,
    /// The rows that have a time of their own.
    pub timed: Vec<Timed>,
}

/// What is left of a file once it has yielded to the later changes.
pub struct OrderedFile {
    pub file: LoadedFile,
    /// The stored rows, and the absences, that are newer than the file. A replacement keeps them.
    pub kept: Staged,
    /// How many of the file's rows have yielded, wholly or in part.
    pub superseded: u64,
    /// How many of its changes for a later time were cancelled, or have yielded to one for the same time.
    pub withdrawn: u64,
}

impl OrderedFile {
    /// What is merged into the database, or replaces it.
    pub fn rows(&self) -> Staged {
        let LoadedFile { staged, replaces, .. } = &self.file;
        if *replaces { staged.followed_by(&self.kept) } else { staged.clone() }
    }
}

#[derive(Clone, Debug)]
enum LaterChange {
    Row(Change),
    Rows(Arc<Staged>),
    /// A replacement, which changes every row.
    Everything,
    /// What was pending for this target has been cancelled.
    Cancellation(Target),
}

/// The changes since a load was opened. A clone is cheap.
#[derive(Clone, Debug)]
pub struct LaterChanges {
    /// The level at which the load was opened.
    opened_level: u64,
    /// In order. Each is later than whatever a file has for its time, or for an earlier one.
    changes: Vector<(u64, LaterChange)>,
    /// When the last change was made or scheduled. No change that follows has an earlier place.
    latest_ms: u64,
    /// What counts against [`MAX_CHANGES`].
    weight: usize,
}

impl LaterChanges {
    pub fn after(opened_level: u64) -> Self {
        Self { opened_level, changes: Vector::new(), latest_ms: 0, weight: 0 }
    }

    /// The time to record for what `level` scheduled for `at_ms`. Of changes for one time, the one
    /// that was given later stands.
    pub fn place_of_scheduled(&self, level: u64, at_ms: u64) -> u64 {
        if level > self.opened_level { at_ms } else { at_ms.saturating_sub(1) }
    }

    /// A change is scheduled at `now_ms`. If its time has passed, this is its place.
    pub fn record_scheduling(&mut self, now_ms: u64) {
        self.latest_ms = self.latest_ms.max(now_ms);
    }

    /// Whether there are more than may be kept.
    pub fn is_overfull(&self) -> bool {
        self.weight > MAX_CHANGES
    }

    pub fn record(&mut self, at_ms: u64, work: &Work) {
        match work {
            Work::Ports(changes) => {
                changes.iter().for_each(|&change| self.push(at_ms, LaterChange::Row(change)))
            }
            Work::Merge(staged) if staged.rows() <= MAX_UNPACKED_ROWS as u64 => {
                staged.changes().for_each(|change| self.push(at_ms, LaterChange::Row(change)))
            }
            Work::Merge(staged) => self.push(at_ms, LaterChange::Rows(Arc::new(staged.clone()))),
            Work::Replace(_) => self.push(at_ms, LaterChange::Everything),
        }
    }

    pub fn record_cancellation(&mut self, at_ms: u64, target: Target) {
        self.push(at_ms, LaterChange::Cancellation(target));
    }

    fn push(&mut self, at_ms: u64, change: LaterChange) {
        self.weight += if let LaterChange::Rows(_) = change { MAX_UNPACKED_ROWS } else { 1 };
        self.latest_ms = self.latest_ms.max(at_ms);
        self.changes.push_back((self.latest_ms, change));
    }

    /// Puts `file` in its place. The rows whose time came before the last of the later changes join
    /// its undated rows, and those then take effect at once. `None` if a replacement has left
    /// nothing of it.
    pub fn order(
        &self,
        mut file: LoadedFile,
        current: &Database,
        schedule: &Schedule,
    ) -> Option<OrderedFile> {
        let count_changes =
            |rows: &[Timed]| rows.iter().filter(|row| !row.step.is_expiry()).count() as u64;
        let given = count_changes(&file.timed) + file.staged.rows();
        self.drop_cancelled(&mut file);
        let cancelled = given - count_changes(&file.timed) - file.staged.rows();
        let since_ms = file.at_ms.unwrap_or(0);
        let later = Vec::from_iter(self.changes.iter().filter(|(at_ms, change)| {
            *at_ms >= since_ms && !matches!(change, LaterChange::Cancellation(_))
        }));
        if later.iter().any(|(_, change)| matches!(change, LaterChange::Everything)) {
            return None;
        }
        let last_ms = later.last().map(|(at_ms, _)| *at_ms);
        let mut rows = Vec::from_iter(file.timed.iter().copied().enumerate());
        // At one time, the ends come before the beginnings.
        rows.sort_by_key(|(_, row)| (row.at_ms, !row.step.is_expiry()));
        let (overdue, future) =
            rows.split_at(rows.partition_point(|(_, row)| Some(row.at_ms) <= last_ms));

        // The keys for which the last word so far is not the file's.
        let mut newer = Staged::default();
        let mut unseen = later.as_slice();
        for same_time in overdue.chunk_by(|(_, one), (_, next)| one.at_ms == next.at_ms) {
            let count = unseen.partition_point(|(at_ms, _)| *at_ms < same_time[0].1.at_ms);
            newer = followed_by_all(newer, &unseen[..count]);
            unseen = &unseen[count..];
            let mut ended = Vec::new();
            let mut named = Vec::new();
            for (_, Timed { target, step, .. }) in same_time {
                let changes = if step.is_expiry() { &mut ended } else { &mut named };
                step.add_changes(*target, &file.staged.received, changes);
            }
            let named = Staged::of(&named);
            file.staged = file.staged.followed_by(&Staged::of(&ended).followed_by(&named));
            newer = newer.without(&named);
        }
        newer = followed_by_all(newer, unseen);

        // Of changes for one time, those that were scheduled after the opening are the later.
        let scheduled = schedule.scheduled_after(self.opened_level);
        file.at_ms = file.at_ms.filter(|_| later.is_empty());
        let kept = match file.at_ms {
            Some(at_ms) => scheduled.get(&at_ms).cloned().unwrap_or_default(),
            None => newer.as_stored_in(current),
        };
        let superseded = count_overlapping(&file.staged, &kept);
        file.staged = file.staged.without(&kept);
        file.timed = future_rows(future, kept.clone(), &scheduled);
        let has_rival = |Timed { at_ms, target, step }: &Timed| {
            !step.is_expiry() && scheduled.get(at_ms).is_some_and(|rivals| rivals.touches(*target))
        };
        let withdrawn = cancelled + future.iter().filter(|(_, row)| has_rival(row)).count() as u64;
        Some(OrderedFile { file, kept, superseded, withdrawn })
    }

    /// A cancellation also applies to what the file would have had pending at that time.
    fn drop_cancelled(&self, file: &mut LoadedFile) {
        let mut cancelled = HashMap::new();
        for (at_ms, change) in &self.changes {
            if let LaterChange::Cancellation(target) = change {
                cancelled.entry(*target).or_insert(*at_ms);
            }
        }
        // An end stays with its row.
        let is_cancelled =
            |row: &Timed| cancelled.get(&row.target).is_some_and(|at_ms| *at_ms < row.at_ms);
        file.timed.retain(|row| row.step.is_expiry() || !is_cancelled(row));
        for (target, at_ms) in cancelled.into_iter().sorted() {
            if file.at_ms > Some(at_ms) && !file.replaces && file.staged.get(target).is_some() {
                file.staged.omit(target);
            }
        }
    }

    pub fn write_to(&self, out: &mut impl Write) -> io::Result<()> {
        varint::write(out, self.opened_level)?;
        varint::write(out, self.latest_ms)?;
        varint::write(out, self.changes.len() as u64)?;
        for (at_ms, change) in &self.changes {
            varint::write(out, *at_ms)?;
            match change {
                LaterChange::Row(change) => {
                    varint::write(out, ROW)?;
                    write_change(out, change.target, Timed::new(0, *change).step)?;
                }
                LaterChange::Rows(staged) => {
                    varint::write(out, ROWS)?;
                    staged.write_to(out)?;
                }
                LaterChange::Everything => varint::write(out, EVERYTHING)?,
                LaterChange::Cancellation(target) => {
                    varint::write(out, CANCELLATION)?;
                    write_change(out, *target, Step::Delete)?;
                }
            }
        }
        Ok(())
    }

    pub fn read_from(input: &mut impl Read) -> io::Result<Self> {
        let mut later = Self::after(varint::read(input)?);
        let latest_ms = varint::read(input)?;
        for _ in 0..varint::read(input)? {
            let at_ms = varint::read(input)?;
            let change = match varint::read(input)? {
                ROW => {
                    let (target, step) = read_change(input)?;
                    LaterChange::Row(Change { target, record: step.record() })
                }
                ROWS => LaterChange::Rows(Arc::new(Staged::read_from(input)?)),
                EVERYTHING => LaterChange::Everything,
                CANCELLATION => LaterChange::Cancellation(read_change(input)?.0),
                _ => return Err(invalid("a change that was made during a load is malformed")),
            };
            later.push(at_ms, change);
        }
        Ok(Self { latest_ms, ..later })
    }
}

/// The stored tags of the later changes.
const ROW: u64 = 0;
const ROWS: u64 = 1;
const EVERYTHING: u64 = 2;
const CANCELLATION: u64 = 3;

fn followed_by_all(mut staged: Staged, changes: &[&(u64, LaterChange)]) -> Staged {
    let mut rows = Vec::new();
    for (_, change) in changes {
        match change {
            LaterChange::Row(row) => rows.push(*row),
            LaterChange::Rows(packed) => {
                staged = staged.followed_by(&Staged::of(&rows)).followed_by(packed);
                rows.clear();
            }
            LaterChange::Everything | LaterChange::Cancellation(_) => {}
        }
    }
    staged.followed_by(&Staged::of(&rows))
}

/// How many changes of `file` overlap one of `newer`.
fn count_overlapping(file: &Staged, newer: &Staged) -> u64 {
    newer.changes().flat_map(|change| file.overlapping(change.target)).dedup().count() as u64
}

/// Takes from the file's future rows the ends of the rows that yielded to `newer`, and the changes
/// that yield to one that is `scheduled` for the same time. `rows` are in the order of their times,
/// each with its position in the file, and the result is in the order of the file.
fn future_rows(
    rows: &[(usize, Timed)],
    mut newer: Staged,
    scheduled: &HashMap<u64, Staged>,
) -> Vec<Timed> {
    let nothing = Staged::default();
    let mut left = Vec::new();
    for same_time in rows.chunk_by(|(_, one), (_, next)| one.at_ms == next.at_ms) {
        let rivals = scheduled.get(&same_time[0].1.at_ms);
        for &(position, row) in same_time {
            let stronger = if row.step.is_expiry() { &newer } else { rivals.unwrap_or(&nothing) };
            let parts = stronger.gaps_in(row.target);
            left.extend(parts.map(|target| (position, Timed { target, ..row })));
            if !row.step.is_expiry() && newer.touches(row.target) {
                newer.omit(row.target);
            }
        }
        if let Some(rivals) = rivals {
            newer = newer.followed_by(rivals);
        }
    }
    left.sort_by_key(|(position, _)| *position);
    left.into_iter().map(|(_, row)| row).collect()
}
