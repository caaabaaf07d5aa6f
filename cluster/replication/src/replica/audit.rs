//! Finds a copy that is damaged, or that differs from the others'.

use std::sync::Arc;
use std::time::Duration;

use derive_new::new;
use enumd_config::Location;
use futures_util::future::join_all;
use tokio::task::spawn_blocking;
use tokio::time::{sleep, timeout};

use super::context::{Context, Remedy};
use super::host::{Event, Integrity};
use super::roster::{Roster, TICK};
use crate::format::{Audit, Reply, Request};
use crate::peers::next_tick;
use crate::storage::Snapshots;

/// A check reads all the data twice, in memory and on disk: a few seconds at 120 million numbers.
const CHECK_EVERY: Duration = Duration::from_secs(15 * 60);
const CATCH_UP_TIMEOUT: Duration = Duration::from_secs(3);

#[derive(new)]
#[new(visibility = "pub(super)")]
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

    pub(super) async fn audit_at(&self, level: u64) -> Audit {
        timeout(CATCH_UP_TIMEOUT, self.context.copy.reaches(|state| state.level() >= level))
            .await
            .ok();
        Audit { digest: self.context.copy.digest_at(level), sound: self.check().await }
    }

    pub(super) async fn compare_periodically(&'static self) {
        let mut tie = false;
        loop {
            next_tick(TICK).await;
            if self.context.engine().is_ok() {
                self.compare_digests(&mut tie);
            }
        }
    }

    pub(super) async fn check_periodically(&'static self) {
        loop {
            // At random, so that the cards do not all spend a core on it at once.
            sleep(CHECK_EVERY.mul_f64(rand::random_range(0.75..1.25))).await;
            self.check().await;
        }
    }

    /// Checks memory and the snapshot file, and starts to mend whichever is damaged.
    async fn check(&self) -> bool {
        let Ok(state) = self.context.copy.usable_state() else { return true };
        let (snapshots, held) = (self.snapshots.clone(), state.clone());
        let Ok((in_memory, on_disk)) =
            spawn_blocking(move || (held.verify(), snapshots.verify())).await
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

    /// Compares each peer's heartbeat with our own digest at its level. A card that is outnumbered
    /// heals; in a `tie` nobody can tell who is right, so the cards only raise the alarm.
    fn compare_digests(&self, tie: &mut bool) {
        if self.context.copy.usable_state().is_err() {
            return;
        }
        let (mut agreeing, mut differing) = (1, Vec::new());
        for (id, address) in self.context.others() {
            let Some(heartbeat) = self.roster.heartbeat_of(id).filter(|heartbeat| heartbeat.usable)
            else {
                continue;
            };
            match self.context.copy.digest_at(heartbeat.level) {
                Some(own) if own == heartbeat.digest => agreeing += 1,
                Some(_) => differing.push(address),
                None => {}
            }
        }
        if differing.len() >= agreeing {
            self.context.notice(Event::Integrity(Some(Integrity::Differs)));
        } else if *tie {
            self.context.notice(Event::Integrity(None));
        }
        *tie = differing.len() == agreeing;
        if differing.len() > agreeing {
            self.context.copy.doubt();
            self.context.want(Remedy::Heal(differing));
        }
    }
}
