//! The leader's side of a join.

use std::collections::{BTreeMap, BTreeSet};
use std::time::Duration;

use enumd_config::Location;
use enumd_config::tables::{EnrolError, Tables};
use openraft::ChangeMembers;
use tokio::time::timeout;

use super::Replica;
use super::roster::SILENCE;
use crate::peers::{Admission, Admitted, Reply};
use crate::{Member, MemberId, Operation, Proposal, State};

/// A change that cannot commit must not keep the others waiting for ever.
pub(super) const CHANGE_TIMEOUT: Duration = Duration::from_secs(10);

impl Admission {
    /// `tables` with this card and its connections in them.
    pub(super) fn enrolled(
        &self,
        tables: &Tables,
        location: Location,
    ) -> Result<Tables, EnrolError> {
        let mut tables = tables.clone();
        tables.enrol(location, &self.listeners)?;
        if tables.connections_of(location).next().is_none() {
            tables.enrol(location, self.default_listener.as_slice())?;
        }
        Ok(tables)
    }

    /// The one it asks for, else the one it had, else a reserved one, else a free one.
    fn location(&self, state: &State) -> Location {
        let cards = &state.tables().cards;
        let own = state
            .members()
            .find(|(id, member, _)| *id == self.id || member.address == self.address);
        let reserved = || {
            cards
                .keys()
                .copied()
                .find(|card| state.members().all(|(_, member, _)| member.location != *card))
        };
        let free = || {
            Location::usual().find(|card| {
                !cards.contains_key(card)
                    && state.members().all(|(_, member, _)| member.location != *card)
            })
        };
        self.location
            .or(own.map(|(_, member, _)| member.location))
            .or_else(reserved)
            .or_else(free)
            .unwrap_or_default()
    }
}

impl Replica {
    pub(super) async fn admit(&self, admission: Admission) -> Result<Admitted, Reply> {
        let _turn = self.changing_members.lock().await;
        let state = self.read().await.map_err(Reply::later)?;
        let location = admission.location(&state);
        if !admission.first_start && !state.tables().cards.contains_key(&location) {
            return Err(Reply::Removed);
        }
        let replaced = self.replaced_by(&admission, location, &state).await?;
        let tables = admission
            .enrolled(state.tables(), location)
            .map_err(|error| Reply::Refused(error.to_string()))?;
        let edits = state.tables().edits_to(&tables);
        if !edits.is_empty() {
            let description = format!("card {location} joins");
            let edit =
                Operation::Edit { tables_version: state.tables_version(), edits, description };
            let proposal = Proposal::new(rand::random(), admission.address.as_str(), edit);
            self.write(proposal).await.map_err(Reply::later)?.map_err(Reply::later)?;
        }
        // A member that lost its data comes back as a learner, under a new id.
        if let Some(old) = replaced {
            if state.applied.membership.votes(old) {
                self.change_members(ChangeMembers::RemoveVoters([old].into())).await?;
            }
            self.change_members(ChangeMembers::RemoveNodes(BTreeSet::from([old]))).await?;
        }
        let member = Member { location, address: admission.address };
        let index = self
            .change_members(ChangeMembers::SetNodes(BTreeMap::from([(admission.id, member)])))
            .await?;
        self.roster.announce();
        Ok(Admitted {
            cluster: *self.links.dialer.cluster.get().expect("a leader is of a system"),
            location,
            index,
            peers: state
                .members()
                .filter(|(_, member, _)| member.location != location)
                .map(|(_, member, _)| member.address.clone())
                .collect(),
        })
    }

    /// The member that holds `location` now, if it is dead and so can be replaced.
    async fn replaced_by(
        &self,
        admission: &Admission,
        location: Location,
        state: &State,
    ) -> Result<Option<MemberId>, Reply> {
        let others = || state.members().filter(|(id, ..)| *id != admission.id);
        if let Some((_, other, _)) = others()
            .find(|(_, other, _)| other.address == admission.address && other.location != location)
        {
            let (address, card) = (&other.address, other.location);
            return Err(Reply::Refused(format!(
                "{address} is the peer address of card {card}; give --loc {card}, or another --peer"
            )));
        }
        let Some((id, holder, _)) = others().find(|(_, other, _)| other.location == location)
        else {
            return Ok(None);
        };
        if id == self.id() || timeout(SILENCE, self.exchange(id, &holder.address)).await == Ok(true)
        {
            let address = &holder.address;
            return Err(Reply::Refused(format!(
                "location {location} is in use by the live card at {address}; give another --loc and --peer"
            )));
        }
        if holder.address != admission.address && self.roster.heartbeat_of(id).is_some() {
            return Err(Reply::later(format!(
                "card {location} was heard a moment ago at {}",
                holder.address
            )));
        }
        Ok(Some(id))
    }

    /// Gives the index at which the change took effect. A voter that it drops stays as a learner.
    pub(super) async fn change_members(
        &self,
        change: ChangeMembers<MemberId, Member>,
    ) -> Result<u64, Reply> {
        let engine = self.engine().map_err(Reply::later)?;
        let changed = timeout(CHANGE_TIMEOUT, engine.raft.change_membership(change, true)).await;
        Ok(changed.map_err(Reply::later)?.map_err(Reply::later)?.log_id.index)
    }
}
