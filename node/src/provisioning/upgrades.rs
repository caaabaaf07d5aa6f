//! The last step of a rolling upgrade, and what is left to do before it.

use enumd_api::{CardRelease, UpgradeStatus};
use enumd_config::tables::Role;
use enumd_replication::{Format, Replica};

use super::{Caller, ProvisionError, Result};

pub(crate) struct Upgrades(pub &'static Replica);

impl Upgrades {
    /// It needs no majority.
    pub(crate) async fn status(&self) -> Result<UpgradeStatus> {
        let state = self.0.usable_state()?;
        let releases = self.0.upgrade.releases(&state).await;
        let (active, newest) = (state.format(), Format::NEWEST);
        let mut steps = releases.obstacles(newest);
        if active < newest {
            steps.push(format!("run `enumd upgrade --finish` to make format {newest} active; until then any card can go back to the old release"));
        } else {
            steps.clear();
        }
        let cards = releases.0.into_iter().map(|(card, release)| {
            let (version, format) = release.map(|it| (it.version, it.format)).unzip();
            CardRelease { loc: card.to_string(), version, format }
        });
        let (active_format, newest_format) = (active.into(), newest.into());
        Ok(UpgradeStatus { active_format, newest_format, cards: cards.collect(), steps })
    }

    pub(crate) async fn finish(&self, caller: &Caller) -> Result<UpgradeStatus> {
        caller.authorize(self.0, Role::Admin).await?;
        let finished = self.0.upgrade.finish(caller.request_id, &caller.author).await?;
        finished.map_err(ProvisionError::UpgradeBlocked)?;
        self.status().await
    }
}
