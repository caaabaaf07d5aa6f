//! Finds a copy that is damaged, or that differs from the others'.

use std::sync::Arc;
use std::time::Duration;

use derive_new::new;
use enumd_config::{Address, Location};
use enumd_sys::next_tick;
use futures_util::future::join_all;
use tokio::task::spawn_blocking;
use tokio::time::timeout;

use crate::format::{Audit, MemberId, Membership, Reply, Request};
use crate::replica::context::{Context, Remedy};
use crate::replica::host::{Event, Integrity};
use crate::replica::liveness::roster::{Roster, TICK};
use crate::storage::Snapshots;

/// A check reads all the data twice, in memory and on disk: a few seconds at 120 million numbers.
const CHECK_EVERY: Duration = Duration::from_secs(15 * 60);
const CATCH_UP_TIMEOUT: Duration = Duration::from_secs(3);

#[derive(new)]
#[new(visibility = "pub(crate)")]
pub struct Auditor {
    context: &'static Context,
    roster: &'static Roster,
    snapshots: Arc<Snapshots>,
}

impl Auditor {
    /// Has every card check its copy and give its digest at one level, which is returned too.
    pub async fn audit_all(&self) -> (u64, Vec<(Location, Option<Audit>)>) {
        let level = self.context.copy.state().map_or(0, |state| state.level());
        let audits = self.roster.peers().into_iter().map(async |peer| {
            let audit = match peer.heartbeat {
                _ if Some(peer.location) == self.context.location() => {
                    Some(self.audit_at(level).await)
                }
                None => None,
                Some(_) => {
                    match self.context.call_card(peer.location, Request::Audit { level }).await {
                        Some(Reply::Audited(audit)) => Some(audit),
                        _ => None,
                    }
                }
            };
            (peer.location, audit)
        });
        (level, join_all(audits).await)
    }

    pub(crate) async fn audit_at(&self, level: u64) -> Audit {
        timeout(CATCH_UP_TIMEOUT, self.context.copy.reaches(|state| state.level() >= level))
            .await
            .ok();
        Audit { digest: self.context.copy.digest_at(level), sound: self.check().await }
    }

    pub(crate) async fn compare_periodically(&'static self) {
        let mut raised = false;
        loop {
            next_tick(TICK).await;
            if self.context.engine().is_ok() {
                self.compare_digests(&mut raised);
            }
        }
    }

    pub(crate) async fn check_periodically(&'static self) {
        loop {
            // At random, so that the cards do not all spend a core on it at once.
            let pause = CHECK_EVERY.mul_f64(rand::random_range(0.75..1.25));
            timeout(pause, self.snapshots.found_damage.notified()).await.ok();
            self.check().await;
        }
    }

    /// Checks memory and the snapshot file, and starts to mend whichever is damaged.
    async fn check(&self) -> bool {
        let Ok(state) = self.context.copy.usable_state() else { return true };
        let (snapshots, held) = (self.snapshots.clone(), state.clone());
        let Ok((in_memory, on_disk)) =
            spawn_blocking(move || (snapshots.audit(&held), snapshots.verify())).await
        else {
            return false;
        };
        if in_memory && on_disk.is_ok() {
            return true;
        }
        self.context.notice(Event::Integrity(Some(Integrity::Corrupt)));
        match on_disk {
            Err(error) if in_memory => {
                tracing::error!(
                    "the snapshot file is damaged, and is being written again: {error}"
                );
                let (snapshots, latest) =
                    (self.snapshots.clone(), self.context.copy.state().unwrap_or(state));
                if let Ok(Ok(())) = spawn_blocking(move || snapshots.save(&latest)).await {
                    self.context.notice(Event::Integrity(None));
                }
            }
            _ => {
                self.context.copy.doubt();
                self.context.want(Remedy::Reload);
            }
        }
        false
    }

    /// The peers whose digest can be compared with this card's at their level: those that agree,
    /// and those that differ.
    fn sides(&self) -> (Vec<Witness>, Vec<Witness>) {
        let witness = |(id, address)| {
            let heartbeat = self.roster.heartbeat_of(id).filter(|heartbeat| heartbeat.usable)?;
            let (level, digest) = (heartbeat.level, heartbeat.digest);
            let agrees = self.context.copy.digest_at(level)? == digest;
            Some(Witness { id, address, level, digest, agrees })
        };
        self.context.others().into_iter().filter_map(witness).partition(|it| it.agrees)
    }

    /// The cards whose data may replace this card's, as they are now.
    pub(crate) fn outvoters(&self) -> Vec<Address> {
        let state = self.context.copy.state().unwrap_or_default();
        outvoters(&state.applied.membership, &self.sides().1)
    }

    /// A card that most voters contradict heals. With fewer, nobody can tell who is right, so a
    /// card that is not on the larger side only raises the alarm.
    fn compare_digests(&self, raised: &mut bool) {
        if self.context.copy.usable_state().is_err() {
            return;
        }
        let (agreeing, differing) = self.sides();
        let sources = self.outvoters();
        let differs = differing.len() > agreeing.len() || !sources.is_empty();
        if std::mem::replace(raised, differs) || differs {
            self.context.notice(Event::Integrity(differs.then_some(Integrity::Differs)));
        }
        if !sources.is_empty() {
            self.context.copy.doubt();
            self.context.want(Remedy::Heal(sources));
        }
    }
}

struct Witness {
    id: MemberId,
    address: Address,
    level: u64,
    digest: u64,
    agrees: bool,
}

/// Those of `differing` that are most of all the voters, up or not, and do not contradict one another.
fn outvoters(membership: &Membership, differing: &[Witness]) -> Vec<Address> {
    let party = |one: &Witness| {
        Vec::from_iter(
            differing.iter().filter(|it| it.level != one.level || it.digest == one.digest),
        )
    };
    let carries =
        |party: &Vec<&Witness>| membership.is_majority(|id| party.iter().any(|it| it.id == id));
    let majority = differing.iter().map(party).find(carries).unwrap_or_default();
    majority.into_iter().map(|it| it.address.clone()).collect()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_copy_is_replaced_only_on_the_word_of_most_voters() {
        let sources = |differing: &[(MemberId, u64)]| {
            let witness = |&(id, digest)| Witness {
                id,
                address: "a:1".parse().unwrap(),
                level: 9,
                digest,
                agrees: false,
            };
            let membership =
                Membership { voters: vec![(1..=5).collect()], ..Membership::default() };
            outvoters(&membership, &Vec::from_iter(differing.iter().map(witness))).len()
        };
        assert_eq!(sources(&[(2, 7), (3, 7), (4, 7), (5, 8)]), 3);
        assert_eq!(sources(&[(2, 7), (3, 7)]), 0, "the others are down");
        assert_eq!(sources(&[(2, 7), (3, 7), (6, 7), (7, 7)]), 0, "learners do not count");
        assert_eq!(sources(&[(2, 7), (3, 7), (4, 8)]), 0, "they contradict one another");
    }
}
