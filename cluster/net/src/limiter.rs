//! A bound on open connections under which idle ones cannot keep others out.

use std::collections::HashMap;
use std::net::IpAddr;
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, AtomicUsize, Ordering::Relaxed};

use parking_lot::Mutex;
use tokio::sync::Notify;

struct Occupant {
    source: IpAddr,
    last_active: AtomicU64,
    holds: AtomicUsize,
    evicted: Notify,
}

/// When all are taken, a newcomer gets the longest idle permit of the source that has the most.
pub struct ConnectionLimiter {
    limit: usize,
    taken: Mutex<Vec<Arc<Occupant>>>,
    clock: AtomicU64,
}

/// One connection's place, given back when this is dropped.
pub struct Permit {
    limiter: Arc<ConnectionLimiter>,
    occupant: Arc<Occupant>,
}

impl ConnectionLimiter {
    pub fn new(limit: usize) -> Arc<Self> {
        Arc::new(Self { limit, taken: Mutex::default(), clock: AtomicU64::new(0) })
    }

    /// Nothing, if every permit is held.
    pub fn take(self: &Arc<Self>, source: IpAddr) -> Option<Permit> {
        let mut taken = self.taken.lock();
        if taken.len() >= self.limit {
            let mut counts = HashMap::<IpAddr, usize>::new();
            taken.iter().for_each(|occupant| *counts.entry(occupant.source).or_default() += 1);
            let idle = (0..taken.len()).filter(|&at| taken[at].holds.load(Relaxed) == 0);
            let loser = idle.max_by_key(|&at| {
                (counts[&taken[at].source], !taken[at].last_active.load(Relaxed))
            })?;
            taken.swap_remove(loser).evicted.notify_one();
        }
        let last_active = AtomicU64::new(self.clock.fetch_add(1, Relaxed));
        let (holds, evicted) = Default::default();
        let occupant = Arc::new(Occupant { source, last_active, holds, evicted });
        taken.push(occupant.clone());
        Some(Permit { limiter: self.clone(), occupant })
    }
}

impl Permit {
    pub fn touch(&self) {
        self.occupant.last_active.store(self.limiter.clock.fetch_add(1, Relaxed), Relaxed);
    }

    /// Keeps the permit from being given away, until what this returns is dropped.
    pub fn hold(&self) -> impl Send + Sync + use<> {
        struct Hold(Arc<Occupant>);
        impl Drop for Hold {
            fn drop(&mut self) {
                self.0.holds.fetch_sub(1, Relaxed);
            }
        }
        self.touch();
        self.occupant.holds.fetch_add(1, Relaxed);
        Hold(self.occupant.clone())
    }

    /// Ends when the permit has been given to another.
    pub async fn lost(&self) {
        self.occupant.evicted.notified().await;
    }
}

impl Drop for Permit {
    fn drop(&mut self) {
        self.limiter.taken.lock().retain(|occupant| !Arc::ptr_eq(occupant, &self.occupant));
    }
}

#[cfg(test)]
mod tests {
    use futures_util::FutureExt;

    use super::*;

    #[test]
    fn the_idlest_permit_of_the_greediest_source_goes_first_and_a_held_one_never() {
        let limiter = ConnectionLimiter::new(3);
        let take = |host| limiter.take([127, 0, 0, host].into());
        let (modest, first, second) = (take(1).unwrap(), take(2).unwrap(), take(2).unwrap());
        first.touch();
        let newcomer = take(3).unwrap();
        assert_eq!(
            [&modest, &first, &second].map(|permit| permit.lost().now_or_never().is_some()),
            [false, false, true]
        );
        let holds = [&modest, &first, &newcomer].map(Permit::hold);
        assert!(take(4).is_none());
        drop(holds);
        assert!(take(4).is_some());
    }
}
