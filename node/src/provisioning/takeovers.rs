//! A takeover, as the admin API describes it.

use enumd_api::{GivenUpCard, Takeover, Warning};
use enumd_config::Location;
use enumd_replication::{Format, Replica, TakeoverPlan};

use super::{Caller, ProvisionError, Result};

pub(crate) struct Takeovers(pub &'static Replica);

impl Takeovers {
    pub(crate) async fn plan(&self) -> Result<Takeover> {
        Ok(describe(&self.0.takeover.plan().await?, &[]))
    }

    /// There is no leader to confirm a named user, so this card's own table of users decides.
    pub(crate) async fn run(&self, caller: &Caller, kept: &[String]) -> Result<Takeover> {
        let parse = |card: &String| {
            card.parse().map_err(|cause| ProvisionError::Invalid(format!("kept: {cause}")))
        };
        let mut kept: Vec<Location> = kept.iter().map(parse).collect::<Result<_>>()?;
        kept.sort();
        let (plan, joining) = self.0.takeover.run(&caller.author, &kept).await?;
        Ok(describe(&plan, &joining))
    }
}

fn describe(plan: &TakeoverPlan, joining: &[Location]) -> Takeover {
    let names = |cards: &[Location]| cards.iter().map(ToString::to_string).collect();
    let given_up =
        |&(card, last_level): &(Location, _)| GivenUpCard { loc: card.to_string(), last_level };
    let finishes_upgrade = (plan.format < Format::NEWEST).then(|| Warning {
        code: "finishes-upgrade".into(),
        text: format!(
            "a takeover also makes format {} active. A given-up card of an older release cannot hear of it: install this release there before it starts again",
            Format::NEWEST
        ),
    });
    Takeover {
        source: plan.source.to_string(),
        level: plan.level,
        kept: names(&plan.kept),
        given_up: plan.given_up.iter().map(given_up).collect(),
        joining: names(joining),
        warnings: finishes_upgrade.into_iter().collect(),
    }
}
