//! Limits open connections, and evicts idle ones so that they cannot keep new clients out.

use std::cmp::Reverse;
use std::collections::HashMap;
use std::net::IpAddr;
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, AtomicUsize, Ordering::Relaxed};

use parking_lot::Mutex;
use tokio::sync::Notify;

struct Connection {
    source: IpAddr,
    /// The limiter's `clock` at the connection's last activity.
    last_active: AtomicU64,
    /// While this is not zero, the connection is not evicted.
    holds: AtomicUsize,
    evicted: Notify,
}

/// At the limit, a new connection evicts the longest idle one of the source that has the most.
pub struct ConnectionLimiter {
    limit: usize,
    open: Mutex<Vec<Arc<Connection>>>,
    /// A counter that orders the connections' activity.
    clock: AtomicU64,
}

/// The right to keep one connection open. Dropping it frees the slot.
pub struct Permit {
    limiter: Arc<ConnectionLimiter>,
    connection: Arc<Connection>,
}

impl ConnectionLimiter {
    pub fn new(limit: usize) -> Arc<Self> {
        Arc::new(Self { limit, open: Mutex::default(), clock: AtomicU64::new(0) })
    }

    /// Admits a connection. Returns `None` if the limit is reached and every permit is on hold.
    pub fn take(self: &Arc<Self>, source: IpAddr) -> Option<Permit> {
        let mut open = self.open.lock();
        if open.len() >= self.limit {
            let mut counts = HashMap::<IpAddr, usize>::new();
            open.iter().for_each(|connection| *counts.entry(connection.source).or_default() += 1);
            let idle = (0..open.len()).filter(|&at| open[at].holds.load(Relaxed) == 0);
            let victim = idle.max_by_key(|&at| {
                (counts[&open[at].source], Reverse(open[at].last_active.load(Relaxed)))
            })?;
            open.swap_remove(victim).evicted.notify_one();
        }
        let connection = Arc::new(Connection {
            source,
            last_active: AtomicU64::new(self.clock.fetch_add(1, Relaxed)),
            holds: AtomicUsize::new(0),
            evicted: Notify::new(),
        });
        open.push(connection.clone());
        Some(Permit { limiter: self.clone(), connection })
    }
}

impl Permit {
    /// Records activity on the connection.
    pub fn touch(&self) {
        self.connection.last_active.store(self.limiter.clock.fetch_add(1, Relaxed), Relaxed);
    }

    /// Protects the connection from eviction until the returned guard is dropped.
    pub fn hold(&self) -> impl Send + Sync + use<> {
        struct Hold(Arc<Connection>);
        impl Drop for Hold {
            fn drop(&mut self) {
                self.0.holds.fetch_sub(1, Relaxed);
            }
        }
        self.touch();
        self.connection.holds.fetch_add(1, Relaxed);
        Hold(self.connection.clone())
    }

    /// Returns when the connection has been evicted, and so must be closed.
    pub async fn evicted(&self) {
        self.connection.evicted.notified().await;
    }
}

impl Drop for Permit {
    fn drop(&mut self) {
        self.limiter.open.lock().retain(|connection| !Arc::ptr_eq(connection, &self.connection));
    }
}

#[cfg(test)]
mod tests {
    use futures_util::FutureExt;

    use super::*;

    #[test]
    fn the_idlest_connection_of_the_largest_source_is_evicted_but_never_a_held_one() {
        let limiter = ConnectionLimiter::new(3);
        let take = |host| limiter.take([127, 0, 0, host].into());
        let [other_source, first, second] = [1, 2, 2].map(|host| take(host).unwrap());
        first.touch();
        let newcomer = take(3).unwrap();
        assert_eq!(
            [&other_source, &first, &second]
                .map(|permit| permit.evicted().now_or_never().is_some()),
            [false, false, true]
        );
        let holds = [&other_source, &first, &newcomer].map(Permit::hold);
        assert!(take(4).is_none());
        drop(holds);
        assert!(take(4).is_some());
    }
}
