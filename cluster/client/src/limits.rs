//! The limits of a resolver or a balancer.

use std::time::Duration;

/// A set of cards is one bit each in a `u64`.
pub(crate) const MAX_CARDS: usize = u64::BITS as usize;
/// Half of the 16-bit ids, so that a free one is found in two draws on average.
pub(crate) const MAX_PENDING: usize = 32_768;
/// Every query ends within this time, well before a stub resolver's usual five seconds.
pub(crate) const QUERY_TIMEOUT: Duration = Duration::from_secs(2);
