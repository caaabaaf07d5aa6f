//! The two periods on which a replica's timers run.

use std::time::Duration;

/// How often a leader sends the voters a Raft heartbeat, and a voter advances its election timer.
pub(super) const HEARTBEAT_INTERVAL: Duration = Duration::from_millis(150);
/// The period of the background tasks. They share it, so that an idle card wakes once for them all.
pub(super) const MAINTENANCE_INTERVAL: Duration = Duration::from_secs(1);
