//! Raises the active format, once every member can read the new one.

use std::sync::Arc;

use derive_new::new;
use enumd_config::Location;
use futures_util::future::join_all;

use super::changes::MembershipChanges;
use crate::format::{Format, Operation, PeerQuery, Proposal, Release, Reply, Request, codec};
use crate::replica::context::Context;
use crate::replica::host::Unavailable;
use crate::replica::writes::Writes;
use crate::state::State;

#[derive(new)]
#[new(visibility = "pub(crate)")]
pub struct Upgrade {
    context: Arc<Context>,
    writes: Arc<Writes>,
    members: Arc<MembershipChanges>,
}

/// The release that each member runs; `None` if it cannot be reached.
pub struct Releases(pub Vec<(Location, Option<Release>)>);

pub enum UpgradeOutcome {
    Finished,
    /// Says which cards are in the way.
    Blocked(String),
}

impl Releases {
    /// What must be done, card by card, before `format` can be made active.
    pub fn obstacles(&self, format: Format) -> Vec<String> {
        let obstacle = |(card, release): &(Location, Option<Release>)| match release {
            None => Some(format!(
                "card {card} cannot be reached; start it with the new release, or delete it with dlt-card"
            )),
            Some(Release { version, format: newest }) if *newest < format.into() => Some(format!(
                "card {card} runs {version}; install the new release there, and restart it"
            )),
            Some(_) => None,
        };
        self.0.iter().filter_map(obstacle).collect()
    }
}

impl Upgrade {
    /// Asks every member of `state`, learners too.
    pub async fn releases(&self, state: &State) -> Releases {
        let asked = state.members().map(async |(_, member, _)| {
            let answer = self.context.ask(member.location, PeerQuery::Version).await;
            let release = answer.and_then(|answer| {
                // Release 1.0 does not know the query, and so sends an empty answer.
                if answer.is_empty() {
                    Some(Release { version: "1.0.0".into(), format: Format::V1.into() })
                } else {
                    codec::decode(&answer).ok()
                }
            });
            (member.location, release)
        });
        let mut releases = join_all(asked).await;
        releases.sort_by_key(|(card, _)| *card);
        Releases(releases)
    }

    /// Makes the newest format active.
    pub async fn finish(&self, id: u128, author: &str) -> Result<UpgradeOutcome, Unavailable> {
        // Checking here first names the missing cards even with no majority, and keeps the request
        // from a leader of an old release.
        let state = self.context.copy.usable_state()?;
        if state.format() == Format::NEWEST {
            return Ok(UpgradeOutcome::Finished);
        }
        if let Err(obstacles) = self.check(&state, Format::NEWEST).await {
            return Ok(UpgradeOutcome::Blocked(obstacles));
        }
        let proposal = Proposal::new(id, author, Operation::RaiseFormat(Format::NEWEST));
        let request = Request::Write(Arc::new(proposal));
        let as_leader = || self.as_leader(Format::NEWEST, request.clone());
        match self.writes.call_leader(&request, as_leader).await? {
            Reply::Written { .. } => self.writes.read().await.map(|_| UpgradeOutcome::Finished),
            other => Ok(UpgradeOutcome::Blocked(other.into_cause())),
        }
    }

    /// The leader's side of `finish`. It checks the releases again with joins blocked, because a
    /// newcomer of an old release could not read the entry.
    pub(crate) async fn as_leader(&self, format: Format, request: Request) -> Reply {
        let _guard = self.members.lock().await;
        match self.writes.read().await {
            Ok(state) => match self.check(&state, format).await {
                Ok(()) => self.writes.as_leader(request).await,
                Err(obstacles) => Reply::Refused(obstacles),
            },
            Err(why) => Reply::later(why),
        }
    }

    async fn check(&self, state: &State, format: Format) -> Result<(), String> {
        let obstacles = self.releases(state).await.obstacles(format);
        if obstacles.is_empty() { Ok(()) } else { Err(obstacles.join("\n  ")) }
    }
}
