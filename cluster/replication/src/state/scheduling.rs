//! The transactions that schedule changes, cancel them, and make them when they are due.

use enumd_config::Time;
use enumd_numbers::{
    Cause, Change, DueTransaction, MAX_PENDING, MissedEnd, OrderedFile, Origin, Schedule, Summary,
    Timed, Work,
};

use super::commit::{Outcome, TransactionInfo, describe_changes, describe_summary, source_of};
use super::journal::JournalSection;
use super::{Layer, Prepared, State};
use crate::format::{Cancellation, Proposal, Refusal};

/// A scheduled file may be as large as the database.
const MAX_SCHEDULED_FILES: usize = 64;
/// One entry fires at most this many transactions, so that the first are served while the rest wait.
const FIRED_AT_ONCE: usize = 1000;

/// `at` is the position of a layer.
impl State {
    pub(super) fn schedule_ports(
        &mut self,
        proposal: &Proposal,
        at: usize,
        at_ms: u64,
        changes: &[Change],
    ) -> Result<(), Refusal> {
        let layer = &mut self.layers[at];
        check_room(&layer.schedule, changes.len())?;
        if let Some(later) = layer.later_changes() {
            later.record_scheduling(proposal.at_ms);
        }
        let rows = changes.iter().map(|&change| Timed::new(at_ms, change));
        layer.schedule.add_rows(
            self.level + 1,
            Origin::new(&proposal.author, source_of(changes)),
            rows,
        );
        let description =
            format!("schedule for {}: {}", Time::from_ms(at_ms), describe_changes(changes));
        self.finish_in_layer(proposal, at, JournalSection::Ports, description);
        Ok(())
    }

    /// The summary counts the rows that were cancelled as deleted.
    pub(super) fn cancel(
        &mut self,
        proposal: &Proposal,
        at: usize,
        cancellation: Cancellation,
    ) -> Result<Summary, Refusal> {
        let layer = &mut self.layers[at];
        let nothing = Refusal::NothingPending(cancellation);
        let deleted = match cancellation {
            Cancellation::Level(level) => layer.schedule.cancel_level(level).ok_or(nothing)?,
            Cancellation::Target(target) => match layer.schedule.cancel_target(target) {
                0 => {
                    let other = layer.pending_for(target, 1).pop().ok_or(nothing)?;
                    return Err(Refusal::PendingWithOthers { target, level: other.ticket.level });
                }
                rows => rows,
            },
        };
        if let (Cancellation::Target(target), Some(later)) = (cancellation, layer.later_changes()) {
            later.record_cancellation(proposal.at_ms, target);
        }
        self.finish_in_layer(
            proposal,
            at,
            JournalSection::Ports,
            format!("cancel {deleted} pending {cancellation}"),
        );
        Ok(Summary { deleted, ..Summary::default() })
    }

    pub(super) fn fire(&mut self, now_ms: u64, until_ms: u64, prepared: &Prepared) {
        for _ in 0..FIRED_AT_ONCE {
            let next = self.next_pending();
            let at = self.layers.iter().position(|it| it.schedule.first() == next).unwrap_or(0);
            let layer = &mut self.layers[at];
            let Some(DueTransaction { ticket, origin, work, without_expiries, missed_ends }) =
                layer.schedule.take_due(until_ms, &layer.numbers)
            else {
                break;
            };
            let place_ms = layer
                .later_changes()
                .map_or(now_ms, |later| later.place_of_scheduled(ticket.level, ticket.at_ms));
            layer.note_later_change(place_ms, &work, &without_expiries);
            let outcome = Outcome::of(&work, &layer.numbers, prepared.for_ticket(ticket));
            let (section, what) = match &work {
                Work::Ports(changes) if !changes.is_empty() => {
                    (JournalSection::Ports, describe_changes(changes))
                }
                Work::Ports(_) => (
                    JournalSection::Ports,
                    format!("{}: nothing was left to expire", origin.source),
                ),
                _ => (
                    JournalSection::TablesAndLoads,
                    format!("{}: {}", origin.source, describe_summary(outcome.summary)),
                ),
            };
            let at_ms = now_ms.max(ticket.at_ms);
            let cause = Some(Cause::Scheduled(ticket.level));
            let description = format!("as level {} scheduled: {what}", ticket.level);
            self.note_missed_ends(at, at_ms, missed_ends);
            self.change_numbers(
                at,
                outcome,
                TransactionInfo { at_ms, origin, cause, section, description },
            );
        }
        self.trim_history(self.history_limits(), until_ms);
    }
}

impl Layer {
    /// The schedule once `level` has loaded this file, and the ends that it misses.
    pub(super) fn schedule_after(
        &self,
        ordered: &OrderedFile,
        level: u64,
        origin: Origin,
    ) -> Result<(Schedule, Vec<MissedEnd>), Refusal> {
        let file = &ordered.file;
        let mut schedule = self.schedule.clone();
        let mut missed_ends = Vec::new();
        match file.at_ms {
            Some(at_ms) => {
                check_room_for_file(&schedule)?;
                schedule.add_file(at_ms, level, origin.clone(), ordered.rows(), file.replaces)
            }
            None => {
                missed_ends = schedule.drop_outdated_expiries(
                    &Work::Merge(file.staged.clone()),
                    level,
                    &self.numbers,
                )
            }
        }
        let rows = file.timed.iter().copied().filter(|&row| schedule.reconcile(row));
        let rows = Vec::from_iter(rows);
        check_room(&schedule, rows.len())?;
        schedule.add_rows(level, origin, rows.into_iter());
        Ok((schedule, missed_ends))
    }
}

pub(super) fn check_room_for_file(schedule: &Schedule) -> Result<(), Refusal> {
    match schedule.files() {
        MAX_SCHEDULED_FILES => Err(Refusal::TooManyScheduledFiles(MAX_SCHEDULED_FILES)),
        _ => Ok(()),
    }
}

fn check_room(schedule: &Schedule, more: usize) -> Result<(), Refusal> {
    match schedule.rows() + more {
        ..=MAX_PENDING => Ok(()),
        too_many => Err(Refusal::TooManyPending(too_many as u64)),
    }
}
