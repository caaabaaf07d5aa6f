//! Tracks the queries that one source port has sent, by DNS id. Times are since the start of the
//! run.

use std::collections::VecDeque;
use std::time::Duration;

use super::LOSS_TIMEOUT;

/// Half of the ids, so that a late reply is not mistaken for the reply to a newer query.
const MAX_REMEMBERED: usize = 1 << 15;

#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) struct SentQuery {
    pub serial: u64,
    /// When it was due to be sent. Its delay counts from then.
    pub planned: Duration,
}

/// What a reply is: the first to its query, a second one, or one to no known query.
#[derive(Debug, PartialEq)]
pub(super) enum Match {
    First(SentQuery),
    Duplicate,
    Stray,
}

struct Entry {
    sent: Duration,
    /// `None` once it has had a reply. The entry stays, so that a second reply is noticed.
    query: Option<SentQuery>,
}

#[derive(Default)]
pub(super) struct QueryTracker {
    entries: VecDeque<Entry>,
    /// The id of the oldest entry. The others follow in sequence.
    first_id: u16,
    awaited: usize,
    lost: u64,
}

impl QueryTracker {
    /// Records a query, and returns the id to send it with.
    pub(super) fn record_query(&mut self, query: SentQuery, now: Duration) -> u16 {
        if self.entries.len() == MAX_REMEMBERED {
            self.forget_oldest();
        }
        let id = self.first_id.wrapping_add(self.entries.len() as u16);
        self.entries.push_back(Entry { sent: now, query: Some(query) });
        self.awaited += 1;
        id
    }

    pub(super) fn match_reply(&mut self, id: u16) -> Match {
        let Some(entry) = self.entries.get_mut(id.wrapping_sub(self.first_id).into()) else {
            return Match::Stray;
        };
        let Some(query) = entry.query.take() else { return Match::Duplicate };
        self.awaited -= 1;
        Match::First(query)
    }

    /// Gives up on old queries, and returns how many were lost since the last call.
    pub(super) fn expire(&mut self, now: Duration) -> u64 {
        while self.entries.front().is_some_and(|entry| entry.sent + LOSS_TIMEOUT <= now) {
            self.forget_oldest();
        }
        std::mem::take(&mut self.lost)
    }

    pub(super) fn awaited(&self) -> usize {
        self.awaited
    }

    fn forget_oldest(&mut self) {
        self.first_id = self.first_id.wrapping_add(1);
        if self.entries.pop_front().is_some_and(|entry| entry.query.is_some()) {
            self.awaited -= 1;
            self.lost += 1;
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const START: Duration = Duration::ZERO;

    fn query(serial: u64) -> SentQuery {
        SentQuery { serial, planned: START }
    }

    #[test]
    fn a_query_is_answered_once_or_lost() {
        let mut tracker = QueryTracker::default();
        let [silent, twice] = [1, 2].map(|serial| tracker.record_query(query(serial), START));
        assert_eq!(tracker.match_reply(twice), Match::First(query(2)));
        assert_eq!(tracker.match_reply(twice), Match::Duplicate);
        assert_eq!((tracker.expire(LOSS_TIMEOUT / 2), tracker.awaited()), (0, 1));
        assert_eq!((tracker.expire(LOSS_TIMEOUT), tracker.awaited()), (1, 0));
        assert_eq!(tracker.match_reply(silent), Match::Stray);
    }

    #[test]
    fn ids_wrap_round_and_a_query_that_is_pushed_out_is_lost() {
        let mut tracker = QueryTracker::default();
        tracker.record_query(query(0), START);
        for serial in 1..200_000 {
            let id = tracker.record_query(query(serial), START);
            assert_eq!(tracker.match_reply(id), Match::First(query(serial)));
        }
        assert_eq!((tracker.expire(START), tracker.awaited()), (1, 0));
    }
}
