//! Decides whether the reads and writes of one register are linearizable.
//!
//! This is Wing and Gong's depth-first search for an order that respects real time. As Lowe
//! proposed, it remembers the states that it has reached, and explores each only once.

use std::collections::HashSet;
use std::time::{Duration, Instant};

use crate::history::{Route, Time};

#[derive(Clone, Copy, Debug)]
pub(super) enum Access {
    Write(Route),
    Read(Route),
}

/// An access that took effect at some moment from `start` to `end`, both included. So one that
/// starts just as another ends may come before it.
#[derive(Clone, Copy, Debug)]
pub(super) struct Operation {
    pub start: Time,
    pub end: Time,
    pub access: Access,
}

#[derive(Debug, PartialEq)]
pub(super) enum SearchResult {
    Linearizable,
    NotLinearizable,
    TimedOut,
}

/// Which operations are still to be ordered, and the register's value after the others. Its size
/// depends on how many operations overlap, not on the length of the history.
#[derive(Clone, PartialEq, Eq, Hash)]
struct SearchState {
    value: Route,
    /// The indexes of the operations that may come next, sorted by their end.
    candidates: Vec<usize>,
    /// The operations from this index on start after a candidate has ended, so they must wait.
    first_waiting: usize,
}

impl SearchState {
    /// Adds each waiting operation that no candidate precedes. `operations` are sorted by start.
    fn add_candidates(&mut self, operations: &[Operation]) {
        while let Some(next) = operations.get(self.first_waiting)
            && self.candidates.first().is_none_or(|&first| next.start <= operations[first].end)
        {
            let position = self.candidates.partition_point(|&at| operations[at].end <= next.end);
            self.candidates.insert(position, self.first_waiting);
            self.first_waiting += 1;
        }
    }

    /// The state after the candidate at `position`, or `None` if that read another value.
    fn after(&self, position: usize, operations: &[Operation]) -> Option<Self> {
        let value = match operations[self.candidates[position]].access {
            Access::Read(value) if value != self.value => return None,
            Access::Read(value) | Access::Write(value) => value,
        };
        let mut next = Self { value, ..self.clone() };
        next.candidates.remove(position);
        next.add_candidates(operations);
        Some(next)
    }
}

/// Searches for at most `time_limit`. The register holds no route at first.
pub(super) fn search(mut operations: Vec<Operation>, time_limit: Duration) -> SearchResult {
    let deadline = Instant::now() + time_limit;
    operations.sort_by_key(|operation| operation.start);
    let mut initial = SearchState { value: None, candidates: Vec::new(), first_waiting: 0 };
    initial.add_candidates(&operations);
    let mut seen = HashSet::new();
    let mut stack = vec![initial];
    while let Some(state) = stack.pop() {
        if state.candidates.is_empty() {
            return SearchResult::Linearizable;
        }
        if Instant::now() >= deadline {
            return SearchResult::TimedOut;
        }
        // The candidate that ends first goes on top, so writes that never end are tried last.
        for position in (0..state.candidates.len()).rev() {
            if let Some(next) = state.after(position, &operations)
                && seen.insert(next.clone())
            {
                stack.push(next);
            }
        }
    }
    SearchResult::NotLinearizable
}

#[cfg(test)]
mod tests {
    use rand::rngs::Xoshiro256PlusPlus;
    use rand::{Rng, RngExt, SeedableRng};

    use super::Access::{Read, Write};
    use super::SearchResult::{Linearizable, NotLinearizable, TimedOut};
    use super::*;

    const LIMIT: Duration = Duration::from_secs(60);

    fn operation(start: Time, end: Time, access: Access) -> Operation {
        Operation { start, end, access }
    }

    /// Tries every order, straight from the definition.
    fn brute_force(operations: &[Operation], value: Route) -> bool {
        let can_be_first = |index| {
            let mut rest = operations.to_vec();
            let first = rest.remove(index);
            rest.iter().all(|other| other.end >= first.start)
                && match first.access {
                    Write(written) => brute_force(&rest, written),
                    Read(read) => read == value && brute_force(&rest, value),
                }
        };
        operations.is_empty() || (0..operations.len()).any(can_be_first)
    }

    /// Times and values are few, so that they often coincide.
    fn random_operation(random: &mut impl Rng) -> Operation {
        let start = random.random_range(0..10);
        let end = start + random.random_range(0..5);
        let value = [None, Some(1), Some(2)][random.random_range(0..3)];
        match random.random_range(0..10) {
            0 => operation(start, Time::MAX, Write(value)),
            1..5 => operation(start, end, Write(value)),
            _ => operation(start, end, Read(value)),
        }
    }

    #[test]
    fn the_search_agrees_with_brute_force_on_small_histories() {
        let mut random = Xoshiro256PlusPlus::seed_from_u64(1);
        let mut linearizable = 0;
        for round in 0..10_000 {
            let operations: Vec<_> =
                (0..round % 9).map(|_| random_operation(&mut random)).collect();
            let expected =
                if brute_force(&operations, None) { Linearizable } else { NotLinearizable };
            assert_eq!(search(operations.clone(), LIMIT), expected, "{operations:?}");
            linearizable += usize::from(expected == Linearizable);
        }
        assert!((3_000..7_000).contains(&linearizable), "{linearizable} is too one-sided");
    }

    #[test]
    fn operations_that_meet_at_one_moment_may_go_in_either_order() {
        let stale_read_at =
            |at| vec![operation(0, 5, Write(Some(1))), operation(at, 9, Read(None))];
        assert_eq!(search(stale_read_at(5), LIMIT), Linearizable);
        assert_eq!(search(stale_read_at(6), LIMIT), NotLinearizable);
    }

    #[test]
    fn a_stale_read_at_the_end_of_a_long_history_is_found() {
        const WRITES: u64 = 25_000;
        let mut operations = Vec::new();
        for nth in 0..WRITES {
            let at = 10 * nth;
            operations.push(operation(at, at + 12, Write(Some(nth))));
            operations.push(operation(at + 5, at + 17, Read(Some(nth))));
        }
        assert_eq!(search(operations.clone(), LIMIT), Linearizable);
        operations.push(operation(10 * WRITES, Time::MAX, Read(Some(0))));
        assert_eq!(search(operations, LIMIT), NotLinearizable);
    }

    #[test]
    fn a_search_that_would_not_end_times_out() {
        let mut operations: Vec<_> = (0..64).map(|rn| operation(0, 1, Write(Some(rn)))).collect();
        operations.push(operation(2, 3, Read(None)));
        assert_eq!(search(operations, Duration::from_millis(20)), TimedOut);
    }
}
