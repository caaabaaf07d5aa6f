//! Detects a local copy that is damaged, or that has diverged from the other cards'.

use std::sync::Arc;
use std::time::Duration;

use derive_new::new;
use enumd_config::{Address, Location};
use futures_util::future::join_all;
use tokio::time::timeout;

use crate::environment::{next_tick, random, spawn_blocking};
use crate::format::{Audit, Heartbeat, MemberId, Membership, Reply, Request};
use crate::replica::context::{Context, RecoveryRequest};
use crate::replica::host::{Event, Integrity};
use crate::replica::intervals::MAINTENANCE_INTERVAL;
use crate::replica::liveness::roster::Roster;
use crate::storage::Snapshots;

/// A check reads all the data twice, in memory and on disk: a few seconds at 120 million numbers.
const CHECK_INTERVAL: Duration = Duration::from_secs(15 * 60);
const CATCH_UP_TIMEOUT: Duration = Duration::from_secs(3);

#[derive(new)]
#[new(visibility = "pub(crate)")]
pub struct Auditor {
    context: Arc<Context>,
    roster: Arc<Roster>,
    snapshots: Arc<Snapshots>,
}

impl Auditor {
    /// Has every card check its copy and report its digest at this card's level. Returns that
    /// level, and each card's result or `None` if it did not answer.
    pub async fn audit_all(&self) -> (u64, Vec<(Location, Option<Audit>)>) {
        let level = self.context.copy.state().map_or(0, |state| state.level());
        let audits = self.roster.peers().into_iter().map(async |peer| {
            let audit = if Some(peer.location) == self.context.location() {
                Some(self.audit_at(level).await)
            } else if peer.heartbeat.is_none() {
                None
            } else {
                match self.context.call_card(peer.location, Request::Audit { level }).await {
                    Some(Reply::Audited(audit)) => Some(audit),
                    _ => None,
                }
            };
            (peer.location, audit)
        });
        (level, join_all(audits).await)
    }

    pub(crate) async fn audit_at(&self, level: u64) -> Audit {
        timeout(CATCH_UP_TIMEOUT, self.context.copy.wait_for(|state| state.level() >= level))
            .await
            .ok();
        Audit { digest: self.context.copy.digest_at(level), sound: self.check().await }
    }

    pub(crate) async fn compare_digests_periodically(self: Arc<Self>) {
        let mut alarm_raised = false;
        loop {
            next_tick(MAINTENANCE_INTERVAL).await;
            if self.context.raft_node().is_ok() {
                self.compare_digests(&mut alarm_raised);
            }
        }
    }

    pub(crate) async fn check_periodically(self: Arc<Self>) {
        loop {
            // At random, so that the cards do not all spend a core on it at once.
            let pause = CHECK_INTERVAL.mul_f64(0.75 + random::<f64>() / 2.0);
            timeout(pause, self.snapshots.found_damage.notified()).await.ok();
            self.check().await;
        }
    }

    /// Verifies the state in memory and the snapshot file, and starts to repair whichever is
    /// damaged. Returns whether both were sound.
    async fn check(&self) -> bool {
        let Ok(state) = self.context.copy.usable_state() else { return true };
        let snapshots = self.snapshots.clone();
        let audited = state.clone();
        let Ok((memory_is_sound, on_disk)) =
            spawn_blocking(move || (snapshots.audit(&audited), snapshots.verify())).await
        else {
            return false;
        };
        if memory_is_sound && on_disk.is_ok() {
            return true;
        }
        self.context.emit(Event::Integrity(Some(Integrity::Corrupt)));
        match on_disk {
            Err(error) if memory_is_sound => {
                tracing::error!(
                    "the snapshot file is damaged, and is being written again: {error}"
                );
                let snapshots = self.snapshots.clone();
                let latest = self.context.copy.state().unwrap_or(state);
                if let Ok(Ok(())) = spawn_blocking(move || snapshots.save(&latest)).await {
                    self.context.emit(Event::Integrity(None));
                }
            }
            _ => {
                self.context.copy.mark_suspect();
                self.context.request_recovery(RecoveryRequest::Reload);
            }
        }
        false
    }

    /// Compares each peer's digest with this card's at the peer's level, where that is still known.
    /// Returns the peers that agree, and those that differ.
    fn partition_by_digest(&self) -> (Vec<PeerDigest>, Vec<PeerDigest>) {
        let peer_digest = |(id, address)| {
            let heartbeat = self.roster.heartbeat_of(id).filter(|heartbeat| heartbeat.usable)?;
            let Heartbeat { level, digest, .. } = heartbeat;
            let agrees = self.context.copy.digest_at(level)? == digest;
            Some(PeerDigest { id, address, level, digest, agrees })
        };
        self.context
            .other_members()
            .into_iter()
            .filter_map(peer_digest)
            .partition(|peer| peer.agrees)
    }

    /// The peers that currently form a majority against this card, and whose data may replace its
    /// own.
    pub(crate) fn opposing_majority(&self) -> Vec<Address> {
        let state = self.context.copy.state().unwrap_or_default();
        let (_, differing) = self.partition_by_digest();
        opposing_majority(&state.applied.membership, &differing)
    }

    /// If most voters contradict this card, it reloads from them. With fewer against it nobody can
    /// tell who is right, so it only raises the alarm, and only if it is on the smaller side.
    fn compare_digests(&self, alarm_raised: &mut bool) {
        if self.context.copy.usable_state().is_err() {
            return;
        }
        let (agreeing, differing) = self.partition_by_digest();
        let sources = self.opposing_majority();
        let differs = differing.len() > agreeing.len() || !sources.is_empty();
        let was_raised = std::mem::replace(alarm_raised, differs);
        if was_raised || differs {
            self.context.emit(Event::Integrity(differs.then_some(Integrity::Differs)));
        }
        if !sources.is_empty() {
            self.context.copy.mark_suspect();
            self.context.request_recovery(RecoveryRequest::Heal(sources));
        }
    }
}

/// A peer's digest at its level, and whether this card had the same there.
struct PeerDigest {
    id: MemberId,
    address: Address,
    level: u64,
    digest: u64,
    agrees: bool,
}

/// The members of `differing` that do not contradict one another, if they are a majority of all the
/// voters, live or not. Otherwise empty.
fn opposing_majority(membership: &Membership, differing: &[PeerDigest]) -> Vec<Address> {
    let consistent_with = |one: &PeerDigest| {
        Vec::from_iter(
            differing.iter().filter(|peer| peer.level != one.level || peer.digest == one.digest),
        )
    };
    let is_majority = |group: &Vec<&PeerDigest>| {
        membership.is_majority(|id| group.iter().any(|peer| peer.id == id))
    };
    let majority = differing.iter().map(consistent_with).find(is_majority).unwrap_or_default();
    majority.into_iter().map(|peer| peer.address.clone()).collect()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_copy_is_replaced_only_if_most_voters_agree_against_it() {
        let sources = |differing: &[(MemberId, u64)]| {
            let peer_digest = |&(id, digest)| PeerDigest {
                id,
                address: "a:1".parse().unwrap(),
                level: 9,
                digest,
                agrees: false,
            };
            let membership =
                Membership { voters: vec![(1..=5).collect()], ..Membership::default() };
            opposing_majority(&membership, &Vec::from_iter(differing.iter().map(peer_digest))).len()
        };
        assert_eq!(sources(&[(2, 7), (3, 7), (4, 7), (5, 8)]), 3);
        assert_eq!(sources(&[(2, 7), (3, 7)]), 0, "the others are down");
        assert_eq!(sources(&[(2, 7), (3, 7), (6, 7), (7, 7)]), 0, "learners do not count");
        assert_eq!(sources(&[(2, 7), (3, 7), (4, 8)]), 0, "they contradict one another");
    }
}
