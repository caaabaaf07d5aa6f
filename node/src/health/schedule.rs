//! Finds a scheduled change that has not taken effect on time.

use std::time::{Duration, Instant};

use enumd_config::Time;
use enumd_numbers::Ticket;

use crate::alarms::{Condition, Subject, Uam};

/// How late a change may be. An election, or switching in a large file, takes less than this.
const GRACE: Duration = Duration::from_secs(3);

#[derive(Default)]
pub(super) struct OverdueTracker {
    /// The change that was due when this card fell behind the schedule, and when that was. A change
    /// that was scheduled late, or restored from a backup, gets its grace from then.
    due_since: Option<(Ticket, Instant)>,
}

impl OverdueTracker {
    /// `next` is the pending change that is due first, and `now_ms` the system's time.
    pub(super) fn judge(&mut self, next: Option<Ticket>, now_ms: u64, now: Instant) -> Condition {
        let grace_ms = GRACE.as_millis() as u64;
        let due = next.filter(|next| next.at_ms <= now_ms);
        self.due_since = due.map(|due| self.due_since.unwrap_or((due, now)));
        let is_late = due.is_some_and(|due| due.at_ms + grace_ms <= now_ms);
        let overdue = self.due_since.filter(|(_, since)| is_late && now - *since >= GRACE);
        let detail = |(Ticket { at_ms, level, .. }, _)| {
            format!("level {level}, for {}", Time::from_ms(at_ms))
        };
        let alarm = overdue.map(|_| Uam::ChangeOverdue);
        Condition::new(Subject::Schedule, alarm, overdue.map(detail).unwrap_or_default())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Whether the alarm is active at each step: a second, and the second at which the next change
    /// is due.
    fn alarms<const N: usize>(steps: [(u64, Option<u64>); N]) -> [bool; N] {
        let mut tracker = OverdueTracker::default();
        let start = Instant::now();
        steps.map(|(second, due)| {
            let next = due.map(|due| Ticket { at_ms: due * 1000, level: 1, order: 1 });
            tracker.judge(next, second * 1000, start + Duration::from_secs(second)).alarm.is_some()
        })
    }

    #[test]
    fn a_change_is_overdue_three_seconds_after_its_time_and_until_it_is_made() {
        let steps = [
            (99, Some(100)),
            (100, Some(100)),
            (102, Some(100)),
            (103, Some(100)),
            (104, Some(200)),
        ];
        assert_eq!(alarms(steps), [false, false, false, true, false]);
    }

    #[test]
    fn a_change_that_was_scheduled_late_has_three_seconds_too() {
        assert_eq!(
            alarms([(500, Some(100)), (502, Some(100)), (503, Some(100))]),
            [false, false, true]
        );
    }

    #[test]
    fn a_stream_of_changes_that_are_each_on_time_raises_nothing() {
        assert_eq!(
            alarms([(100, Some(100)), (102, Some(102)), (104, Some(104)), (106, Some(105))]),
            [false; 4]
        );
    }
}
