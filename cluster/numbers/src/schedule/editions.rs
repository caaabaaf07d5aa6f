//! What a later word on a row does to what is pending for it. A feed gives its rows again in each
//! edition, with the same dates or with others.

use std::ops::Bound::{Excluded, Included};

use super::places::own_range;
use super::{Row, Schedule, Step, Ticket, Timed, Work};
use crate::index::Entry;
use crate::palette::DELETION;
use crate::{Change, Record, Target};

impl Schedule {
    /// Says whether a file's `row` must be added, and removes what it supersedes.
    ///
    /// A change that is pending already stays with the level that first gave it, so that calling off a
    /// wrong file loses no port that was agreed before. Its end is the newer file's to give.
    pub fn make_way_for(&mut self, row: Timed) -> bool {
        let is_equal = |it: &Ticket| it.at_ms == row.at_ms && self.rows[it].step == row.step;
        let equals = Vec::from_iter(self.places.exactly(row.target).filter(is_equal));
        if row.step.is_end() {
            self.remove_all(equals);
            return true;
        }
        let Some(&equal) = equals.last().filter(|it| self.has_last_word(**it)) else { return true };
        if let Step::Set(record) = row.step {
            let ends_it =
                |it: &Ticket| it.at_ms > equal.at_ms && self.rows[it].step == Step::Expire(record);
            self.remove_all(self.places.exactly(row.target).filter(ends_it).take(1).collect());
        }
        false
    }

    /// Whether nothing for the same moment comes after this row, that could override it.
    fn has_last_word(&self, ticket: Ticket) -> bool {
        let rows = self.places.within(own_range(self.rows[&ticket].target));
        !rows.chain(self.files.keys().copied()).any(|it| it.at_ms == ticket.at_ms && it > ticket)
    }

    /// A row that is set again has its new end or none. So this takes what `work` sets out of the ends
    /// that were given before `level`.
    pub fn renew(&mut self, work: &Work, level: u64) {
        if self.expiries == 0 {
            return;
        }
        let changes: Vec<Change> = match work {
            Work::Ports(changes) => changes.clone(),
            Work::Merge(staged) | Work::Replace(staged)
                if staged.rows() < self.rows.len() as u64 =>
            {
                staged.changes().collect()
            }
            Work::Merge(staged) | Work::Replace(staged) => {
                let ends = self.rows.values().filter(|row| row.step.is_end());
                let ranges = ends.map(|row| own_range(row.target));
                let met = ranges.flat_map(|(kind, first, last)| staged.between(kind, first, last));
                let mut met = Vec::from_iter(met);
                met.sort_unstable_by_key(|change| change.target);
                met.dedup();
                met
            }
        };
        for Change { target, record } in changes {
            let Some(record) = record else { continue };
            let is_outdated = |it: &Ticket| {
                it.level < level
                    && self.rows[it].step == Step::Expire(record)
                    && !self.has_yet_to_begin(*it, record)
            };
            for ticket in Vec::from_iter(self.places.within(own_range(target)).filter(is_outdated))
            {
                self.cut(ticket, target);
            }
        }
    }

    /// Whether an end belongs to a period that is still to come, and not to the row as it is now.
    fn has_yet_to_begin(&self, end: Ticket, record: Record) -> bool {
        let (kind, first, last) = own_range(self.rows[&end].target);
        let is_before = |it: &Ticket| it.at_ms < end.at_ms && it.level <= end.level;
        let mut rows = self.places.within((kind, first, last)).filter(is_before);
        let files = self.files.iter().filter(|(ticket, _)| is_before(ticket));
        let mut in_files = files.flat_map(|(_, file)| file.staged.between(kind, first, last));
        rows.any(|it| self.rows[&it].step == Step::Set(record))
            || in_files.any(|change| change.record == Some(record))
    }

    /// Takes `part` out of a pending row. Of a block, what lies after it becomes a row of its own.
    fn cut(&mut self, ticket: Ticket, part: Target) {
        let Some(row) = self.remove(ticket) else { return };
        let ((kind, start, end), (_, first, last)) = (own_range(row.target), own_range(part));
        let piece = |start, end| {
            let target = (start <= end).then(|| kind.target(Entry { start, end, code: DELETION }));
            target.flatten().map(|target| Row { target, ..row.clone() })
        };
        let of_transaction = (Excluded(ticket), Included(Ticket { order: u32::MAX, ..ticket }));
        let latest = self.rows.range(of_transaction).next_back().map_or(ticket, |(it, _)| *it);
        if let Some(before) = piece(start, first - 1) {
            self.insert(ticket, before);
        }
        if let Some(after) = piece(last + 1, end) {
            self.insert(Ticket { order: latest.order + 1, ..ticket }, after);
        }
    }
}
