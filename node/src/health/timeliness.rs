//! Whether scheduled changes take effect on time, and whether this card's clock can be trusted with them.

use std::time::{Duration, Instant};

use enumd_config::Time;
use enumd_numbers::Ticket;
use enumd_replication::Skew;

use crate::alarms::{Condition, Subject, Uam};

/// An election, or the switch of a large file, takes less than this.
const GRACE: Duration = Duration::from_secs(3);

#[derive(Default)]
pub(super) struct Timeliness {
    /// What was due when this card fell behind the schedule, and since when it has been. A change that was
    /// given late, or restored, is not overdue until the cards have had time for it.
    behind: Option<(Ticket, Instant)>,
}

impl Timeliness {
    /// `first` is the next pending change, and `now_ms` the system's time.
    pub(super) fn judge(&mut self, first: Option<Ticket>, now_ms: u64, now: Instant) -> Condition {
        let grace_ms = GRACE.as_millis() as u64;
        let due = first.filter(|first| first.at_ms <= now_ms);
        self.behind = due.map(|due| self.behind.unwrap_or((due, now)));
        let is_late = due.is_some_and(|due| due.at_ms + grace_ms <= now_ms);
        let overdue = self.behind.filter(|(_, since)| is_late && now - *since >= GRACE);
        let detail = |(Ticket { at_ms, level, .. }, _)| {
            format!("level {level}, for {}", Time::from_ms(at_ms))
        };
        let alarm = overdue.map(|_| Uam::ChangeOverdue);
        Condition::new(Subject::Schedule, alarm, overdue.map(detail).unwrap_or_default())
    }
}

pub(super) fn clock_condition(skew: Option<Skew>) -> Condition {
    // The detail must not change with each reading, or every change would be sent to all cards.
    let detail = skew.map(|skew| if skew.lead_ms > 0 { "it is ahead" } else { "it is behind" });
    Condition::new(Subject::Clock, skew.map(|_| Uam::ClockSkewed), detail.unwrap_or_default())
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Whether the alarm stands at each of these seconds, given the second at which the first pending change is due.
    fn alarms<const N: usize>(steps: [(u64, Option<u64>); N]) -> [bool; N] {
        let (mut timeliness, start) = (Timeliness::default(), Instant::now());
        steps.map(|(second, due)| {
            let first = due.map(|due| Ticket { at_ms: due * 1000, level: 1, order: 1 });
            timeliness
                .judge(first, second * 1000, start + Duration::from_secs(second))
                .alarm
                .is_some()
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
    fn one_that_was_given_late_has_three_seconds_too() {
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
