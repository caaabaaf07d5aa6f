//! The last step of a rolling upgrade, and what is left to do before it.

use enumd_api::{CardRelease, UpgradeStatus};
use enumd_config::tables::Role;
use enumd_replication::{Format, Replica, UpgradeOutcome};

use super::{Caller, ProvisionError, Result};

pub(crate) struct Upgrades(pub &'static Replica);

impl Upgrades {
    /// Each card's release, and the steps that are left. It needs no majority.
    pub(crate) async fn status(&self) -> Result<UpgradeStatus> {
        let state = self.0.usable_state()?;
        let releases = self.0.upgrade.releases(&state).await;
        let active = state.format();
        let newest = Format::NEWEST;
        let mut steps = Vec::new();
        if active < newest {
            steps = releases.obstacles(newest);
            steps.push(format!("run `enumd upgrade --finish` to make format {newest} active; until then any card can go back to the old release"));
        }
        let cards = releases.0.into_iter().map(|(card, release)| {
            let (version, format) =
                release.map(|release| (release.version, release.format)).unzip();
            CardRelease { loc: card.to_string(), version, format }
        });
        Ok(UpgradeStatus {
            active_format: active.into(),
            newest_format: newest.into(),
            cards: cards.collect(),
            steps,
        })
    }

    pub(crate) async fn finish(&self, caller: &Caller) -> Result<UpgradeStatus> {
        caller.authorize(self.0, Role::Admin).await?;
        match self.0.upgrade.finish(caller.request_id, &caller.author).await? {
            UpgradeOutcome::Finished => self.status().await,
            UpgradeOutcome::Blocked(obstacles) => Err(ProvisionError::UpgradeBlocked(obstacles)),
        }
    }
}
