//! Finds a copy that is damaged, or that differs from the others'.

use std::sync::Arc;
use std::time::Duration;

use enumd_config::Location;
use futures_util::future::join_all;
use serde::{Deserialize, Serialize};
use tokio::task::spawn_blocking;
use tokio::time::{sleep, timeout};

use super::{Event, Integrity, Remedy, Replica};
use crate::peers::{Reply, Request};

/// A check reads all the data twice, in memory and on disk: a few seconds at 120 million numbers.
const CHECK_EVERY: Duration = Duration::from_secs(15 * 60);
const CATCH_UP_TIMEOUT: Duration = Duration::from_secs(3);

/// What one card found.
#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
pub struct Audit {
    /// Nothing, if the card is not at or just past the level that was asked.
    pub digest: Option<u64>,
    /// Whether its memory and its snapshot file passed their checksums.
    pub sound: bool,
}

impl Replica {
    /// Has every card check its copy and give its digest at one level, which is returned too.
    pub async fn audit(&self) -> (u64, Vec<(Location, Option<Audit>)>) {
        let level = self.state().map_or(0, |state| state.level());
        let audits = self.peers().into_iter().map(async |peer| {
            let audit = match peer.heartbeat {
                _ if Some(peer.location) == self.location() => Some(self.audit_at(level).await),
                None => None,
                Some(_) => match self.call_card(peer.location, Request::Audit { level }).await {
                    Some(Reply::Audited(audit)) => Some(audit),
                    _ => None,
                },
            };
            (peer.location, audit)
        });
        (level, join_all(audits).await)
    }

    pub(super) async fn audit_at(&self, level: u64) -> Audit {
        timeout(CATCH_UP_TIMEOUT, self.copy.reaches(|state| state.level() >= level)).await.ok();
        Audit { digest: self.copy.digest_at(level), sound: self.check().await }
    }

    pub(super) async fn check_periodically(self: Arc<Self>) {
        loop {
            // At random, so that the cards do not all spend a core on it at once.
            sleep(CHECK_EVERY.mul_f64(rand::random_range(0.75..1.25))).await;
            self.check().await;
        }
    }

    /// Checks memory and the snapshot file, and starts to mend whichever is damaged.
    async fn check(&self) -> bool {
        let Ok(state) = self.usable_state() else { return true };
        let (snapshots, held) = (self.snapshots.clone(), state.clone());
        let Ok((in_memory, on_disk)) =
            spawn_blocking(move || (held.verify(), snapshots.verify())).await
        else {
            return false;
        };
        if in_memory && on_disk.is_ok() {
            return true;
        }
        self.notice(Event::Integrity(Some(Integrity::Corrupt)));
        match on_disk {
            Err(error) if in_memory => {
                tracing::error!(
                    "the snapshot file is damaged, and is being written again: {error}"
                );
                let (snapshots, latest) = (self.snapshots.clone(), self.state().unwrap_or(state));
                if let Ok(Ok(())) = spawn_blocking(move || snapshots.save(&latest)).await {
                    self.notice(Event::Integrity(None));
                }
            }
            _ => {
                self.copy.doubt();
                self.want(Remedy::Reload);
            }
        }
        false
    }

    /// Compares each peer's heartbeat with our own digest at its level. A card that is outnumbered
    /// heals; in a `tie` nobody can tell who is right, so the cards only raise the alarm.
    pub(super) fn compare_digests(&self, tie: &mut bool) {
        if self.usable_state().is_err() {
            return;
        }
        let (mut agreeing, mut differing) = (1, Vec::new());
        for (id, address) in self.others() {
            let Some(heartbeat) = self.roster.heartbeat_of(id).filter(|heartbeat| heartbeat.usable)
            else {
                continue;
            };
            match self.copy.digest_at(heartbeat.level) {
                Some(own) if own == heartbeat.digest => agreeing += 1,
                Some(_) => differing.push(address),
                None => {}
            }
        }
        if differing.len() >= agreeing {
            self.notice(Event::Integrity(Some(Integrity::Differs)));
        } else if *tie {
            self.notice(Event::Integrity(None));
        }
        *tie = differing.len() == agreeing;
        if differing.len() > agreeing {
            self.copy.doubt();
            self.want(Remedy::Heal(differing));
        }
    }
}
