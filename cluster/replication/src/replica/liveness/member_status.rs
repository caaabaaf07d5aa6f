//! The leader's judgement of how well each member is keeping up.

use std::time::Duration;

use super::roster::{LAG_GRACE, Roster};
use crate::format::{MemberId, Role};
use crate::replica::context::Context;

/// Long enough that a restart, or the start of a reboot, does not cost a card its vote.
const DEAD_AFTER: Duration = Duration::from_secs(10);
/// A member this many entries behind still counts as current, to allow for entries in flight.
const ENTRIES_IN_FLIGHT: u64 = 1000;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum MemberStatus {
    /// Alive, loaded and up to date with the log.
    Current,
    /// Alive, but behind.
    Lagging,
    /// Silent, or not following the log, for a short while.
    Absent,
    /// The same, for long enough to lose its vote.
    Dead,
}

impl MemberStatus {
    /// Judges the member `id`. One that has never answered this leader counts as silent for
    /// `leading_for`.
    pub(crate) fn of(
        id: MemberId,
        context: &Context,
        roster: &Roster,
        leading_for: Duration,
    ) -> Self {
        if id == context.id() {
            return Self::Current;
        }
        let Ok(node) = context.raft_node() else { return Self::Absent };
        let (matched, last, unanswered) = node.read_metrics(|metrics| {
            let matched =
                metrics.replication.as_ref().and_then(|all| *all.get(&id)?).map(|id| id.index);
            let answered = metrics.heartbeat.as_ref().and_then(|all| *all.get(&id)?);
            let unanswered = answered.map_or(leading_for, |at| openraft::Instant::elapsed(&*at));
            (matched, metrics.last_log_index.unwrap_or(0), unanswered)
        });
        match roster.heartbeat_of(id).filter(|heartbeat| heartbeat.role != Role::Stopped) {
            Some(heartbeat)
                if heartbeat.usable
                    && matched.is_some_and(|matched| matched + ENTRIES_IN_FLIGHT >= last)
                    && unanswered < LAG_GRACE =>
            {
                Self::Current
            }
            Some(_) if unanswered < DEAD_AFTER => Self::Lagging,
            _ if unanswered < DEAD_AFTER => Self::Absent,
            _ => Self::Dead,
        }
    }
}
