//! The key figures of a run. They are only reported, and never fail it.

use std::collections::{BTreeMap, BTreeSet};

use crate::check::convergence::agreement;
use crate::check::{is_clearing, longest_direct_delay};
use crate::history::{Action, Card, History, Overlap, Time, WriteOutcome, seconds};

fn describe_overlaps(history: &History) -> String {
    let [uploads, replacements, undos] =
        [Overlap::RowOfUpload, Overlap::RowOfReplacement, Overlap::UndoAfterEnd].map(|overlap| {
            history.overlaps.iter().filter(|result| result.overlap == overlap).count()
        });
    format!(
        "{uploads} merged and {replacements} replacing, each across a port and an end; {undos} undos"
    )
}

/// Each figure's label and value.
pub(crate) fn figures(history: &History) -> Vec<(&'static str, String)> {
    let balanced: Vec<_> = history.queries_to(None).collect();
    let answered = balanced.iter().filter(|query| query.answer().is_some());
    let mut delays: Vec<_> = answered.map(|query| query.end - query.start).collect();
    delays.sort_unstable();
    let delay = |percent: usize| {
        let index = delays.len().saturating_sub(1) * percent / 100;
        delays.get(index).map_or(0.0, |&delay| seconds(delay) * 1000.0)
    };
    let done = history.writes.iter().filter(|write| write.is_done()).count();
    let heals = history.actions.iter().filter(|(_, action)| *action == Action::Heal);
    let recovery = heals.filter_map(|&(at, _)| Some(agreement(history, at)? - at)).max();
    let alarms: Vec<_> = alarms(history).iter().map(u64::to_string).collect();
    let [median, p99, longest] = [50, 99, 100].map(delay);
    let direct = history.queries.len() - balanced.len();
    let longest_direct = seconds(longest_direct_delay(history)) * 1000.0;
    let outcomes = history.writes.iter().map(|write| &write.outcome);
    let scheduled =
        outcomes.filter(|outcome| matches!(outcome, WriteOutcome::Scheduled { .. })).count();
    let unknown = history.writes.len() - done - scheduled;
    let reads = history.reads.len();
    vec![
        ("balancer", format!("{} of {} queries answered", delays.len(), balanced.len())),
        ("delay", format!("median {median:.1} ms, 99% {p99:.0} ms, longest {longest:.0} ms")),
        ("cards asked", format!("{direct} times directly, longest {longest_direct:.0} ms")),
        (
            "writes",
            format!("{done} acknowledged, {unknown} of unknown outcome, beside {reads} reads"),
        ),
        ("scheduled", format!("{scheduled} changes for a set time")),
        ("files", describe_overlaps(history)),
        ("longest wait", format!("{:.2} s without a write", seconds(longest_write_gap(history)))),
        ("elections", leaders(history).len().saturating_sub(1).to_string()),
        ("recovery", recovery.map_or("none".into(), |time| format!("{:.1} s", seconds(time)))),
        ("alarms", if alarms.is_empty() { "none".into() } else { alarms.join(", ") }),
    ]
}

/// When the cards first agreed and the clients began.
pub(crate) fn workload_start(history: &History) -> Time {
    history.first_time_of(&Action::Settled).unwrap_or(0)
}

/// Each term's leader, and when it was first reported, since the workload began.
pub(crate) fn leaders(history: &History) -> Vec<(Time, Card)> {
    let workload_start = workload_start(history);
    let mut terms = BTreeMap::new();
    for sample in history.samples.iter().filter(|sample| sample.start >= workload_start) {
        if let Some(leader) = sample.leader {
            terms.entry(sample.term).or_insert((sample.end, leader));
        }
    }
    terms.into_values().collect()
}

/// The alarms that were raised after the workload began.
pub(crate) fn alarms(history: &History) -> BTreeSet<u64> {
    /// Notices that a card was deleted or has restarted, which have no severity.
    const NOTICES: [u64; 2] = [400, 423];
    let workload_start = workload_start(history);
    let samples = history.samples.iter().filter(|sample| sample.start >= workload_start);
    let alarms = samples.flat_map(|sample| sample.alarms());
    alarms
        .map(|alarm| alarm.uam)
        .filter(|&uam| !is_clearing(uam) && !NOTICES.contains(&uam))
        .collect()
}

/// The longest time in which no card acknowledged a write, though the writers were not held.
fn longest_write_gap(history: &History) -> Time {
    let done = history.writes.iter().filter(|write| write.is_done());
    // Each acknowledgement, and each time that the writers were released (true) or held (false).
    let mut moments: Vec<_> = done.map(|write| (write.end, None)).collect();
    moments.extend(history.actions.iter().filter_map(|(at, action)| match action {
        Action::Settled => Some((*at, Some(true))),
        Action::HoldWriters | Action::End => Some((*at, Some(false))),
        _ => None,
    }));
    moments.sort_unstable();
    let mut longest = 0;
    let mut previous = 0;
    let mut writing = false;
    for (at, now_writing) in moments {
        if writing {
            longest = longest.max(at - previous);
        }
        previous = at;
        writing = now_writing.unwrap_or(writing);
    }
    longest
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::check::builder::HistoryBuilder;
    use crate::history::SECOND;

    #[test]
    fn the_longest_wait_leaves_out_the_time_that_writers_were_held() {
        let mut run = HistoryBuilder::new();
        run.port(&[5], 1).wait(2 * SECOND).port(&[5], 2);
        run.act(Action::HoldWriters).wait(9 * SECOND).act(Action::Settled).port(&[5], 3);
        assert_eq!(longest_write_gap(&run.history) / SECOND, 2);
    }
}
