//! UIM 1469, with the clients that were denied. A new one is named at once, so that whoever is
//! setting it up sees why it gets no reply.

use std::net::IpAddr;

use itertools::Itertools;

use super::{Board, Uim};
use crate::counters::DeniedSources;

/// Forged sources get no more than so many early messages in an hour.
const NAMED_EARLY: usize = 32;
const HOUR_MS: u64 = 3_600_000;

#[derive(Default)]
pub(super) struct Denials {
    /// For the next message.
    waiting: Vec<IpAddr>,
    named: Vec<IpAddr>,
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
        if std::mem::replace(&mut self.hour, now_ms / HOUR_MS) != self.hour {
            self.named.clear();
        }
        for &source in sources {
            let is_new = self.named.len() < NAMED_EARLY && !self.named.contains(&source);
            if is_new {
                self.named.push(source);
                board.hurry(Uim::AclDenied);
            }
            if (is_new || self.waiting.len() < DeniedSources::MOST)
                && !self.waiting.contains(&source)
            {
                self.waiting.push(source);
            }
        }
        let detail = match self.waiting.iter().join(" ") {
            none if none.is_empty() => none,
            sources => format!("from {sources}, "),
        };
        if board.repeat(Uim::AclDenied, total, &detail, now_ms) {
            self.waiting.clear();
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// The details that are recorded when each second brings one query from the host that `source` gives.
    fn recorded(seconds: u64, source: fn(u64) -> u8) -> Vec<String> {
        let (mut denials, mut board) = (Denials::default(), Board::default());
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
        assert_eq!(recorded(200, |second| second as u8).len(), NAMED_EARLY + 2);
    }
}
