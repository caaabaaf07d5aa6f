//! Reconciles pending changes with a newer feed file. Each edition of a feed repeats its rows, with
//! the same dates or with others.

use std::ops::Bound::{Excluded, Included};

use super::target_index::key_range;
use super::{MissedEnd, PendingRow, Schedule, Step, Ticket, Timed, Work};
use crate::index::Entry;
use crate::palette::DELETION;
use crate::{Change, Database, Origin, Record, Staged, Target};

/// A pending change whose target a newer file changes at another time. Both will take effect.
#[derive(Clone, Copy, Debug)]
pub struct Rescheduled {
    pub pending: Timed,
    /// The level that scheduled it.
    pub level: u64,
    /// The file's time for it, or `None` for at once.
    pub new_at_ms: Option<u64>,
}

impl Schedule {
    /// Removes the pending rows that a file's `row` supersedes, and returns whether `row` must be
    /// added.
    ///
    /// A change that is already pending stays with the level that first scheduled it, so that
    /// cancelling a wrong file loses no port that was agreed earlier. Its expiry comes from the
    /// newer file.
    pub fn reconcile(&mut self, row: Timed) -> bool {
        let from_its_time = self.by_target.exactly_from(row.target, row.at_ms);
        let at_its_time = from_its_time.take_while(|ticket| ticket.at_ms == row.at_ms);
        let duplicates = Vec::from_iter(at_its_time.filter(|it| self.rows[it].step == row.step));
        if row.step.is_expiry() {
            self.remove_all(duplicates);
            return true;
        }
        let Some(&duplicate) =
            duplicates.last().filter(|ticket| self.is_last_at_its_time(**ticket))
        else {
            return true;
        };
        if let Step::Set(record) = row.step {
            let is_its_expiry = |ticket: &Ticket| self.rows[ticket].step == Step::Expire(record);
            let afterwards = self.by_target.exactly_from(row.target, duplicate.at_ms + 1);
            self.remove_all(afterwards.filter(is_its_expiry).take(1).collect());
        }
        false
    }

    /// The pending changes that a load does not repeat at their time, although it has the same
    /// change, or another for the same target. Its `staged` rows take effect at `at_ms`, or else at
    /// once.
    pub fn rescheduled_by<'a>(
        &'a self,
        staged: &'a Staged,
        timed: impl Iterator<Item = Timed>,
        at_ms: Option<u64>,
        current: &'a Database,
    ) -> impl Iterator<Item = Rescheduled> {
        let mut newer = Self::default();
        if !self.is_empty() {
            newer.add_rows(0, Origin::new("", ""), timed);
        }
        self.changes().filter_map(move |(level, pending)| {
            let competes = |target, step: Step| {
                step == pending.step || (target == pending.target && !step.is_expiry())
            };
            let (kind, first, last) = key_range(pending.target);
            let is_competing =
                |ticket: &Ticket| competes(newer.rows[ticket].target, newer.rows[ticket].step);
            if newer
                .by_target
                .within_at((kind, first, last), pending.at_ms)
                .any(|it| is_competing(&it))
            {
                return None;
            }
            let first_competing = newer.by_target.within((kind, first, last)).find(is_competing);
            let mut times = Vec::from_iter(first_competing.map(|ticket| Some(ticket.at_ms)));
            // A full file also has the rows that are stored already, and those say nothing new.
            let is_competing_change = |change: Change| {
                competes(change.target, Timed::new(0, change).step) && !current.already_has(change)
            };
            if staged.between(kind, first, last).any(is_competing_change) {
                times.push(at_ms);
            }
            let new_at_ms = *times.first().filter(|_| !times.contains(&Some(pending.at_ms)))?;
            Some(Rescheduled { pending, level, new_at_ms })
        })
    }

    /// Whether a row is pending for exactly this target.
    pub fn has_row_for(&self, target: Target) -> bool {
        self.by_target.exactly(target).next().is_some()
    }

    /// What is pending, each with the level that scheduled it. Expiries and replacements are left out.
    fn changes(&self) -> impl Iterator<Item = (u64, Timed)> {
        let rows =
            self.rows.iter().filter(|(_, row)| !row.step.is_expiry()).map(|(ticket, row)| {
                (ticket.level, Timed { at_ms: ticket.at_ms, target: row.target, step: row.step })
            });
        let files = self.files.iter().filter(|(_, file)| !file.replaces);
        rows.chain(files.flat_map(|(ticket, file)| {
            file.staged.changes().map(|change| (ticket.level, Timed::new(ticket.at_ms, change)))
        }))
    }

    /// Whether no later row or file for the same time could override this row.
    fn is_last_at_its_time(&self, ticket: Ticket) -> bool {
        let rows = self.by_target.within_at(key_range(self.rows[&ticket].target), ticket.at_ms);
        let files = self.files.keys().copied().filter(|file| file.at_ms == ticket.at_ms);
        !rows.chain(files).any(|other| other > ticket)
    }

    /// Removes the targets that `work` sets from the expiries that were scheduled before `level`. A
    /// row that is set again has either a new expiry or none. Returns those whose rows are hidden in
    /// `old`, the database before `work`.
    pub fn drop_outdated_expiries(
        &mut self,
        work: &Work,
        level: u64,
        old: &Database,
    ) -> Vec<MissedEnd> {
        let mut missed = Vec::new();
        if self.expiries.is_empty() {
            return missed;
        }
        let changes: Vec<Change> = match work {
            Work::Ports(changes) => changes.clone(),
            Work::Merge(staged) | Work::Replace(staged)
                if staged.rows() < self.rows.len() as u64 =>
            {
                staged.changes().collect()
            }
            Work::Merge(staged) | Work::Replace(staged) => {
                let expiries = self.rows.values().filter(|row| row.step.is_expiry());
                let ranges = expiries.map(|row| key_range(row.target));
                let overlapping =
                    ranges.flat_map(|(kind, first, last)| staged.between(kind, first, last));
                let mut overlapping = Vec::from_iter(overlapping);
                overlapping.sort_unstable_by_key(|change| change.target);
                overlapping.dedup();
                overlapping
            }
        };
        for Change { target, record } in changes {
            let Some(record) = record else { continue };
            for ticket in self.outdated_expiries(target, record, level) {
                let step = Step::Expire(record);
                let dropped = overlap(self.rows[&ticket].target, target);
                let hidden = dropped.into_iter().flat_map(|part| step.missed_parts(part, old));
                let row = |target| Timed { at_ms: ticket.at_ms, target, step };
                missed.extend(hidden.map(|part| MissedEnd { level: ticket.level, row: row(part) }));
                self.trim(ticket, target);
            }
        }
        missed
    }

    /// The pending expiries of the rows that are stored now.
    pub fn ends(&self) -> Vec<MissedEnd> {
        let end = |(&ticket, &PendingRow { target, step, .. }): (&Ticket, &PendingRow)| {
            let is_due =
                matches!(step, Step::Expire(record) if !self.is_future_period(ticket, record));
            let row = Timed { at_ms: ticket.at_ms, target, step };
            is_due.then_some(MissedEnd { level: ticket.level, row })
        };
        self.rows.iter().filter_map(end).collect()
    }

    /// The expiries of `record` that overlap `target`, are from before `level`, and end the current row.
    /// A number may have thousands of periods, of which this reads as few as it can.
    fn outdated_expiries(&self, target: Target, record: Record, level: u64) -> Vec<Ticket> {
        let first_level = match self.expiries.get_next(&(record.short_form(), 0)) {
            Some((&(form, first), _)) if form == record.short_form() && first < level => first,
            _ => return Vec::new(),
        };
        let mut outdated = Vec::new();
        for overlapping in self.by_target.targets_within(key_range(target)) {
            // Once the record is set again, all its later expiries are of future periods.
            let mut set_again_ms = u64::MAX;
            for ticket in self.by_target.exactly(overlapping) {
                let step = self.rows[&ticket].step;
                if ticket.at_ms > set_again_ms {
                    break;
                } else if step == Step::Set(record) && ticket.level <= first_level {
                    set_again_ms = ticket.at_ms;
                } else if step == Step::Expire(record)
                    && ticket.level < level
                    && !self.is_future_period(ticket, record)
                {
                    outdated.push(ticket);
                }
            }
        }
        outdated
    }

    /// Whether the expiry `end` belongs to a period that has not begun yet, and not to the current
    /// row.
    fn is_future_period(&self, end: Ticket, record: Record) -> bool {
        let (kind, first, last) = key_range(self.rows[&end].target);
        let is_before = |ticket: &Ticket| ticket.at_ms < end.at_ms && ticket.level <= end.level;
        let mut rows = self.by_target.within((kind, first, last)).filter(is_before);
        let files = self.files.iter().filter(|(ticket, _)| is_before(ticket));
        let mut in_files = files.flat_map(|(_, file)| file.staged.between(kind, first, last));
        rows.any(|ticket| self.rows[&ticket].step == Step::Set(record))
            || in_files.any(|change| change.record == Some(record))
    }

    /// Removes `part` from a pending row. If that splits a block, the remainder after `part`
    /// becomes a row of its own.
    fn trim(&mut self, ticket: Ticket, part: Target) {
        let Some(row) = self.remove(ticket) else { return };
        let (kind, start, end) = key_range(row.target);
        let (_, first, last) = key_range(part);
        let piece = |start, end| {
            let target = (start <= end).then(|| kind.target(Entry { start, end, code: DELETION }));
            target.flatten().map(|target| PendingRow { target, ..row.clone() })
        };
        let of_transaction = (Excluded(ticket), Included(Ticket { order: u32::MAX, ..ticket }));
        let latest =
            self.rows.range(of_transaction).next_back().map_or(ticket, |(latest, _)| *latest);
        if let Some(before) = piece(start, first - 1) {
            self.insert(ticket, before);
        }
        if let Some(after) = piece(last + 1, end) {
            self.insert(Ticket { order: latest.order + 1, ..ticket }, after);
        }
    }
}

/// What two targets of one kind have in common.
fn overlap(one: Target, other: Target) -> Option<Target> {
    let (kind, start, end) = key_range(one);
    let (_, first, last) = key_range(other);
    kind.target(Entry { start: start.max(first), end: end.min(last), code: DELETION })
}
