//! Checks that writes and `numbers get` behave as if one copy served them one at a time.

use std::collections::{BTreeMap, HashMap};
use std::time::Duration;

use super::Violation;
use super::register::{self, Access, Operation, SearchResult};
use crate::history::{History, Number, Time, WriteOutcome, loc};

/// One number's search takes milliseconds. A search that times out counts as a violation.
const SEARCH_LIMIT: Duration = Duration::from_secs(30);

pub(super) fn check(history: &History) -> Vec<Violation> {
    let mut violations = check_levels(history);
    for (number, operations) in registers(history) {
        let first_read = operations[0].start;
        let text = match register::search(operations, SEARCH_LIMIT) {
            SearchResult::Linearizable => continue,
            SearchResult::NotLinearizable => {
                format!("no order of the writes to {number} fits its reads")
            }
            SearchResult::TimedOut => format!("the search for an order of {number} did not end"),
        };
        violations.push(Violation::new(first_read, text));
    }
    violations
}

/// The operations on each number that was read.
fn registers(history: &History) -> BTreeMap<Number, Vec<Operation>> {
    let mut registers = BTreeMap::<_, Vec<_>>::new();
    let mut last_read = HashMap::new();
    for read in &history.reads {
        let operation =
            Operation { start: read.start, end: read.end, access: Access::Read(read.route) };
        registers.entry(read.number).or_default().push(operation);
        last_read.insert((read.number, read.route), read.end);
    }
    for write in &history.writes {
        for number in &write.numbers {
            let Some(operations) = registers.get_mut(number) else { continue };
            // A write of unknown outcome may take effect at any later time. If no read of its route
            // follows, it explains nothing, and leaving it out shortens the search.
            let end = match last_read.get(&(*number, write.route)) {
                _ if write.is_done() => write.end,
                Some(&read) if read >= write.start => Time::MAX,
                _ => continue,
            };
            let access = Access::Write(write.route);
            operations.push(Operation { start: write.start, end, access });
        }
    }
    registers
}

/// Levels put all writes in one order, which must agree with real time.
fn check_levels(history: &History) -> Vec<Violation> {
    let mut violations = Vec::new();
    let mut ports = Vec::new();
    for write in &history.writes {
        match &write.outcome {
            WriteOutcome::Rejected(reply) => {
                let text = format!("card {} rejected a valid write: {reply}", loc(write.card));
                violations.push(Violation::new(write.end, text));
            }
            // Deletions are left out: deleting a number that has no route need not raise the level.
            WriteOutcome::Done(Some(level)) if write.route.is_some() => ports.push((*level, write)),
            _ => {}
        }
    }
    ports.sort_by_key(|(level, _)| *level);
    let mut previous = None;
    let mut latest_start = 0;
    for (level, write) in ports {
        if previous == Some(level) {
            violations.push(Violation::new(write.end, format!("two writes got level {level}")));
        } else if write.end < latest_start {
            let text = format!("a write begun after level {level} was given a lower one");
            violations.push(Violation::new(latest_start, text));
        }
        previous = Some(level);
        latest_start = latest_start.max(write.start);
    }
    violations
}

#[cfg(test)]
mod tests {
    use super::super::builder::HistoryBuilder;
    use super::*;

    #[test]
    fn a_stale_read_fails() {
        let mut run = HistoryBuilder::new();
        run.read(5, None).port(&[5], 1).read(5, Some(1)).port(&[5], 2).passes(check);
        run.read(5, Some(1)).fails(check, "no order of the writes to 5");
    }

    #[test]
    fn a_write_that_timed_out_may_take_effect_late_but_only_once() {
        let mut run = HistoryBuilder::new();
        run.write(&[5], Some(9), WriteOutcome::Unknown(None)).read(5, None).passes(check);
        run.port(&[5], 1).read(5, Some(9)).port(&[5], 3).passes(check);
        run.read(5, Some(9)).fails(check, "no order");
    }

    #[test]
    fn a_deletion_that_timed_out_explains_only_later_reads() {
        let unknown = || WriteOutcome::Unknown(None);
        HistoryBuilder::new()
            .port(&[5], 1)
            .write(&[5], None, unknown())
            .read(5, None)
            .passes(check);
        HistoryBuilder::new()
            .port(&[5], 1)
            .read(5, None)
            .write(&[5], None, unknown())
            .fails(check, "5");
    }

    #[test]
    fn levels_that_repeat_or_fall_fail() {
        HistoryBuilder::new().port(&[5], 1).port(&[6], 1).fails(check, "two writes got level 1");
        HistoryBuilder::new().port(&[5], 2).port(&[6], 1).fails(check, "a lower one");
    }

    #[test]
    fn a_valid_write_that_is_rejected_fails() {
        let rejected = WriteOutcome::Rejected("HTTP 500".into());
        HistoryBuilder::new().write(&[5], Some(9), rejected).fails(check, "HTTP 500");
    }
}
