//! The queries that one source port has sent, by id. Times are since the start of the run.

use std::collections::VecDeque;
use std::time::Duration;

use super::LOSS_TIMEOUT;

/// Half of the ids, so that a late reply is not taken for the reply to a newer query.
const MAX_REMEMBERED: usize = 1 << 15;

#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) struct SentQuery {
    pub serial: u64,
    pub planned: Duration,
}

#[derive(Debug, PartialEq)]
pub(super) enum Match {
    First(SentQuery),
    Duplicate,
    Stray,
}

struct Line {
    sent: Duration,
    /// None once it has had a reply. The line stays, so that a second reply is noticed.
    asked: Option<SentQuery>,
}

#[derive(Default)]
pub(super) struct Ledger {
    lines: VecDeque<Line>,
    first_id: u16,
    awaited: usize,
    lost: u64,
}

impl Ledger {
    /// Notes a query, and gives its id.
    pub(super) fn enter(&mut self, asked: SentQuery, now: Duration) -> u16 {
        if self.lines.len() == MAX_REMEMBERED {
            self.forget_oldest();
        }
        let id = self.first_id.wrapping_add(self.lines.len() as u16);
        self.lines.push_back(Line { sent: now, asked: Some(asked) });
        self.awaited += 1;
        id
    }

    pub(super) fn settle(&mut self, id: u16) -> Match {
        let Some(line) = self.lines.get_mut(id.wrapping_sub(self.first_id).into()) else {
            return Match::Stray;
        };
        let Some(asked) = line.asked.take() else { return Match::Duplicate };
        self.awaited -= 1;
        Match::First(asked)
    }

    /// Gives up on old queries, and says how many were lost since the last call.
    pub(super) fn expire(&mut self, now: Duration) -> u64 {
        while self.lines.front().is_some_and(|line| line.sent + LOSS_TIMEOUT <= now) {
            self.forget_oldest();
        }
        std::mem::take(&mut self.lost)
    }

    pub(super) fn awaited(&self) -> usize {
        self.awaited
    }

    fn forget_oldest(&mut self) {
        self.first_id = self.first_id.wrapping_add(1);
        if self.lines.pop_front().is_some_and(|line| line.asked.is_some()) {
            self.awaited -= 1;
            self.lost += 1;
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const START: Duration = Duration::ZERO;

    fn asked(serial: u64) -> SentQuery {
        SentQuery { serial, planned: START }
    }

    #[test]
    fn a_query_is_answered_once_or_lost() {
        let mut ledger = Ledger::default();
        let [silent, twice] = [1, 2].map(|serial| ledger.enter(asked(serial), START));
        assert_eq!(ledger.settle(twice), Match::First(asked(2)));
        assert_eq!(ledger.settle(twice), Match::Duplicate);
        assert_eq!((ledger.expire(LOSS_TIMEOUT / 2), ledger.awaited()), (0, 1));
        assert_eq!((ledger.expire(LOSS_TIMEOUT), ledger.awaited()), (1, 0));
        assert_eq!(ledger.settle(silent), Match::Stray);
    }

    #[test]
    fn ids_wrap_round_and_a_query_that_is_pushed_out_is_lost() {
        let mut ledger = Ledger::default();
        ledger.enter(asked(0), START);
        for serial in 1..200_000 {
            let id = ledger.enter(asked(serial), START);
            assert_eq!(ledger.settle(id), Match::First(asked(serial)));
        }
        assert_eq!((ledger.expire(START), ledger.awaited()), (1, 0));
    }
}
