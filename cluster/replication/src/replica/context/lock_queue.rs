//! The leader's queue for PDBI's write lock. It is not replicated, so after a change of leader two
//! clients may hold the lock. That is safe, because every commit is conditional: the lock only
//! makes conflicts rare.

use std::time::Duration;

use tokio::time::Instant;

use crate::format::{LockHolder, LockStep};

/// A client loses its place in the queue if it is not renewed for this long, as when its card dies.
pub const LOCK_LEASE: Duration = Duration::from_secs(2);

/// The clients in order of arrival, each with the end of its lease. The first holds the lock. The
/// length is bounded by each card's limit on clients.
#[derive(Default)]
pub(crate) struct LockQueue(Vec<(LockHolder, Instant)>);

impl LockQueue {
    /// Returns the client that holds the lock after `step`.
    pub(crate) fn apply(&mut self, step: LockStep, now: Instant) -> Option<LockHolder> {
        self.0.retain(|(_, until)| *until > now);
        match step {
            LockStep::Join(client) => match self.0.iter_mut().find(|(queued, _)| *queued == client)
            {
                Some((_, until)) => *until = now + LOCK_LEASE,
                None => self.0.push((client, now + LOCK_LEASE)),
            },
            LockStep::Leave(client) => self.0.retain(|(queued, _)| *queued != client),
            LockStep::Look => {}
        }
        self.0.first().map(|(client, _)| *client)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_lock_goes_by_arrival_and_is_lost_by_silence() {
        let client =
            |id| LockHolder { card: Default::default(), id, address: ([127, 0, 0, 1], 9).into() };
        let mut queue = LockQueue::default();
        let start = Instant::now();
        for (ms, step, holder) in [
            (0, LockStep::Look, None),
            (0, LockStep::Join(client(1)), Some(1)),
            (10, LockStep::Join(client(2)), Some(1)),
            (20, LockStep::Join(client(3)), Some(1)),
            (1500, LockStep::Join(client(3)), Some(1)),
            (1600, LockStep::Join(client(2)), Some(1)),
            (2000, LockStep::Look, Some(2)),
            (2100, LockStep::Join(client(1)), Some(2)),
            (2200, LockStep::Leave(client(2)), Some(3)),
        ] {
            let found = queue.apply(step, start + Duration::from_millis(ms));
            assert_eq!(found.map(|client| client.id), holder, "at {ms} ms");
        }
    }
}
