//! UIM 1469, with the addresses that the ACL denied. A new one is reported at once, so that whoever is
//! setting it up sees why it gets no reply.

use std::net::IpAddr;

use itertools::Itertools;

use super::{Board, Uim};
use crate::counters::DeniedSources;

/// The most new sources that are reported at once in an hour, so that forged ones cannot fill the history.
const MAX_PROMPT_REPORTS: usize = 32;
const HOUR_MS: u64 = 3_600_000;

#[derive(Default)]
pub(super) struct Denials {
    /// The sources to name in the next message.
    waiting: Vec<IpAddr>,
    /// The sources that have been reported at once in `hour`.
    reported_this_hour: Vec<IpAddr>,
    /// Counted from the Unix epoch.
    hour: u64,
}

impl Denials {
    /// `total` queries have now been denied, the latest of them from `sources`.
    pub(super) fn report(
        &mut self,
        board: &mut Board,
        total: u64,
        sources: &[IpAddr],
        now_ms: u64,
    ) {
        let hour = now_ms / HOUR_MS;
        if hour != self.hour {
            self.hour = hour;
            self.reported_this_hour.clear();
        }
        for &source in sources {
            let is_new = self.reported_this_hour.len() < MAX_PROMPT_REPORTS
                && !self.reported_this_hour.contains(&source);
            if is_new {
                self.reported_this_hour.push(source);
                board.lift_repeat_limit(Uim::AclDenied);
            }
            if (is_new || self.waiting.len() < DeniedSources::CAPACITY)
                && !self.waiting.contains(&source)
            {
                self.waiting.push(source);
            }
        }
        let detail = if self.waiting.is_empty() {
            String::new()
        } else {
            format!("from {}, ", self.waiting.iter().join(" "))
        };
        if board.record_throttled(Uim::AclDenied, total, &detail, now_ms) {
            self.waiting.clear();
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// The details that are recorded when each second brings one query from the host that `source` gives.
    fn recorded(seconds: u64, source: fn(u64) -> u8) -> Vec<String> {
        let mut denials = Denials::default();
        let mut board = Board::default();
        for second in 1..=seconds {
            denials.report(&mut board, second, &[[10, 0, 0, source(second)].into()], second * 1000);
        }
        board.history().map(|event| event.text.rsplit('(').next().unwrap().into()).collect()
    }

    #[test]
    fn a_new_client_is_named_at_once_and_a_known_one_each_minute() {
        assert_eq!(
            recorded(70, |second| if second == 5 { 2 } else { 1 }),
            [
                "from 10.0.0.1, count 1)",
                "from 10.0.0.1 10.0.0.2, count 4)",
                "from 10.0.0.1, count 60)"
            ]
        );
    }

    #[test]
    fn forged_sources_do_not_fill_the_history() {
        assert_eq!(recorded(200, |second| second as u8).len(), MAX_PROMPT_REPORTS + 2);
    }
}
