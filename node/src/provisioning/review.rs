//! Compares a load with what is pending, and with the past. Its rows alone do not show that it
//! postpones a port, or that it is older than the stored routes.

use enumd_config::{Code, Finding, Time};
use enumd_feed::ReplacedRow;
use enumd_feed::import::{FileFacts, Review};
use enumd_numbers::{Change, LoadedFile, OrderedFile, Rescheduled, Staged, Step, Timed};
use enumd_replication::{Layer, MAX_PORTS, State};
use itertools::Itertools;

use super::outcome::history_loss;

/// Of a load's changes, this many are looked up in the history. That takes about a second.
const MAX_COMPARED: usize = 1_000_000;

pub(super) fn review(
    ordered: &OrderedFile,
    facts: &FileFacts,
    state: &State,
    layer: &Layer,
) -> Review {
    let file = &ordered.file;
    let staged = &file.staged;
    let warnings = [
        rescheduled(file, layer),
        postponed_too_late(file, layer).filter(|_| !facts.replace),
        already_ended(staged, &facts.ended, layer).filter(|_| !facts.replace),
        too_large_for_history(staged, facts.replace, state, layer),
        facts.at.and_then(|at| changed_since_its_time(staged, at, state, layer)),
    ];
    let replaced = facts.earliest_ms.map(|since_ms| replaced_since(staged, since_ms, state, layer));
    Review {
        warnings: warnings.into_iter().flatten().collect(),
        replaced: replaced.unwrap_or_default(),
        superseded: ordered.superseded + ordered.withdrawn,
    }
}

/// A file whose time had passed before it was opened counts from its opening.
fn changed_since_its_time(
    staged: &Staged,
    at: Time,
    state: &State,
    layer: &Layer,
) -> Option<Finding> {
    if at.ms() >= state.latest_date_ms() {
        return None;
    }
    let replaced = replaced_since(staged, at.ms(), state, layer);
    let ReplacedRow { target, level, .. } = replaced.first()?;
    Some(Code::OlderRow.with(format!(
        "the file is for {at}, and replaces the route that level {level} has given {target} since ({} in all); if \
         that route is right, set it again",
        replaced.len()
    )))
}

fn rescheduled(file: &LoadedFile, layer: &Layer) -> Option<Finding> {
    let timed = file.timed.iter().copied();
    let mut all = layer.schedule.rescheduled_by(&file.staged, timed, file.at_ms, &layer.numbers);
    let Rescheduled { pending, level, new_at_ms } = all.next()?;
    let target = pending.target;
    let what = match pending.step {
        Step::Set(record) => record.to_string(),
        Step::Delete | Step::Expire(_) => "a deletion".into(),
    };
    let when = new_at_ms.map_or("at once".into(), |at_ms| format!("at {}", Time::from_ms(at_ms)));
    Some(Code::Rescheduled.with(format!(
        "level {level} has {what} pending for {target} at {}, and the file has a change there {when}, so both take \
         effect ({} in all); if the port has moved, run `enumd numbers cancel {target}`, and then load the file",
        Time::from_ms(pending.at_ms),
        1 + all.count()
    )))
}

/// A future port to the route that a number has already was likely postponed after it took effect.
fn postponed_too_late(file: &LoadedFile, layer: &Layer) -> Option<Finding> {
    let first_of_each = file.timed.iter().copied().unique_by(|row| row.target);
    let mut in_force = first_of_each.filter(|&Timed { target, step, .. }| {
        matches!(step, Step::Set(record) if layer.numbers.get(target) == Some(record))
            && !file.staged.touches(target)
            && !layer.schedule.has_row_for(target)
    });
    let Timed { target, at_ms, .. } = in_force.next()?;
    Some(Code::Rescheduled.with(format!(
        "the file ports {target} at {}, but it has that route already, and keeps it until then ({} in all); if the \
         port was postponed, restore the earlier route, which `enumd numbers history {target}` shows",
        Time::from_ms(at_ms),
        1 + in_force.count()
    )))
}

/// An ended row changes nothing, so a stored row that it would close stays in force.
fn already_ended(staged: &Staged, ended: &[Change], layer: &Layer) -> Option<Finding> {
    let without_successor = ended.iter().filter(|change| !staged.touches(change.target));
    let mut still_stored = without_successor.filter_map(|change| {
        // A row that names no route ends whichever is stored.
        let ended = change.record?;
        let mut stored = layer.numbers.rows_at(change.target);
        stored.find(|row| row.record == ended || ended.entity.is_none())
    });
    let first = still_stored.next()?;
    Some(Code::AlreadyEnded.with(format!(
        "the file says that {} has ended for {}, but that row is stored, and stays ({} in all); delete it with \
         `enumd numbers delete`, or load a full file with --replace",
        first.record,
        first.target,
        1 + still_stored.count()
    )))
}

fn too_large_for_history(
    staged: &Staged,
    replace: bool,
    state: &State,
    layer: &Layer,
) -> Option<Finding> {
    let stored = &layer.numbers;
    let has_history = state.history_rows() > 0;
    // Working out the summary takes as long as the load itself.
    if !has_history || staged.rows() + stored.rows() <= state.history_limits().rows {
        return None;
    }
    let (_, summary) = if replace { staged.replace(stored) } else { staged.merge(stored) };
    history_loss(state, summary)
}

fn replaced_since(
    staged: &Staged,
    since_ms: u64,
    state: &State,
    layer: &Layer,
) -> Vec<ReplacedRow> {
    if layer.history.rows() == 0 {
        return Vec::new();
    }
    let changes = staged.changes_to(&layer.numbers).take(MAX_COMPARED);
    let targets = Vec::from_iter(changes.map(|change| change.target));
    let last_changes = layer.history.last_changes(&targets, since_ms);
    let rows = targets.into_iter().zip(last_changes).filter_map(|(target, transaction)| {
        let transaction = transaction?;
        Some(ReplacedRow { target, level: transaction.level, date_ms: state.date_of(transaction) })
    });
    rows.filter(|row| row.date_ms > since_ms).take(MAX_PORTS).collect()
}
