//! Changes to the membership, which the leader makes one at a time.

use std::collections::{BTreeMap, BTreeSet};
use std::time::Duration;

use derive_new::new;
use enumd_config::Location;
use enumd_config::tables::{EnrolError, Tables};
use openraft::ChangeMembers;
use tokio::time::timeout;

use crate::format::{Admission, Admitted, Format, Member, MemberId, Proposal, Reply, Request};
use crate::peers::LinkError;
use crate::replica::context::Context;
use crate::replica::host::Unavailable;
use crate::replica::liveness::roster::{Roster, SILENCE};
use crate::replica::writes::{LONGEST_WAIT, Writes};
use crate::state::State;

/// A change that cannot commit must not keep the others waiting for ever.
const CHANGE_TIMEOUT: Duration = Duration::from_secs(10);

impl Admission {
    /// `tables` with this card and its connections in them.
    pub(crate) fn enrolled(
        &self,
        tables: &Tables,
        location: Location,
    ) -> Result<Tables, EnrolError> {
        let mut tables = tables.clone();
        if !self.first_start {
            return tables.readdress(location, &self.listeners).map(|()| tables);
        }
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
        let unheld =
            |card: &Location| state.members().all(|(_, member, _)| member.location != *card);
        let reserved = || cards.keys().copied().find(unheld);
        let free = || Location::usual().find(|card| !cards.contains_key(card) && unheld(card));
        let known = self.location.or(own.map(|(_, member, _)| member.location));
        known.or_else(reserved).or_else(free).unwrap_or_default()
    }
}

#[derive(new)]
pub(crate) struct Members {
    context: &'static Context,
    roster: &'static Roster,
    writes: &'static Writes,
    #[new(default)]
    turn: tokio::sync::Mutex<()>,
}

impl Members {
    /// No other change to the membership begins until what this gives is dropped.
    pub(crate) async fn take_turn(&self) -> impl Send {
        self.turn.lock().await
    }

    /// Has the leader decide on a process that asks to be a member.
    pub(crate) async fn forward(&self, admission: Admission) -> Result<Reply, Unavailable> {
        let request = Request::Admit(admission.clone());
        self.writes.through_leader(&request, || self.admit(admission.clone())).await
    }

    /// The leader's side of a join.
    pub(crate) async fn admit(&self, admission: Admission) -> Reply {
        match timeout(LONGEST_WAIT, Box::pin(self.try_admit(admission))).await {
            Ok(Ok(admitted)) => Reply::Admitted(admitted),
            Ok(Err(reply)) => reply,
            Err(elapsed) => Reply::later(elapsed),
        }
    }

    async fn try_admit(&self, admission: Admission) -> Result<Admitted, Reply> {
        let _turn = self.take_turn().await;
        let state = self.writes.read().await.map_err(Reply::later)?;
        let location = admission.location(&state);
        if !admission.first_start && !state.tables().cards.contains_key(&location) {
            return Err(Reply::Removed);
        }
        self.check_release(&admission, state.format()).await?;
        let replaced = self.replaced_by(&admission, location, &state).await?;
        let tables = admission
            .enrolled(state.tables(), location)
            .map_err(|error| Reply::Refused(error.to_string()))?;
        if tables != *state.tables() {
            let edit = state.edit_to(&tables, format!("card {location} joins"));
            let proposal = Proposal::new(rand::random(), admission.address.as_str(), edit);
            self.writes.write(proposal).await.map_err(Reply::later)?.map_err(Reply::later)?;
        }
        // A member that lost its data comes back as a learner, under a new id.
        if let Some(old) = replaced {
            if state.applied.membership.votes(old) {
                self.change(ChangeMembers::RemoveVoters([old].into())).await?;
            }
            self.change(ChangeMembers::RemoveNodes(BTreeSet::from([old]))).await?;
        }
        // `moves` lets a member keep its id at a new address only where no clone can make a majority.
        if state.applied.membership.members.contains_key(&admission.id) {
            self.context.links.redirect(admission.id, &admission.address);
        }
        let member = Member { location, address: admission.address };
        let index =
            self.change(ChangeMembers::SetNodes(BTreeMap::from([(admission.id, member)]))).await?;
        self.roster.announce();
        let cluster = self.context.identity.get().cluster.expect("a leader is of a system");
        let others = state.members().filter(|(_, member, _)| member.location != location);
        let peers = others.map(|(_, member, _)| member.address.clone()).collect();
        Ok(Admitted { cluster, location, index, peers })
    }

    /// The request may have come before the format was raised, or by way of a card that lags. So
    /// the leader calls the newcomer, in the active format.
    async fn check_release(&self, admission: &Admission, active: Format) -> Result<(), Reply> {
        self.context.follow_format(active);
        let link = self.context.links.fresh(&admission.address, None);
        match link.call(Request::Ask(Default::default())).await {
            Err(LinkError::OldRelease(cause)) => Err(Reply::Refused(format!(
                "the card at {} is refused: {cause}",
                admission.address
            ))),
            _ => Ok(()),
        }
    }

    /// The member that holds `location` now, if it is dead and so can be replaced.
    async fn replaced_by(
        &self,
        admission: &Admission,
        location: Location,
        state: &State,
    ) -> Result<Option<MemberId>, Reply> {
        let others = || state.members().filter(|(id, ..)| *id != admission.id);
        // Cards that come back may have swapped their addresses.
        if let Some((_, other, _)) = others()
            .find(|(_, other, _)| other.address == admission.address && other.location != location)
            && admission.first_start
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
        let address = &holder.address;
        if id == self.context.id()
            || timeout(SILENCE, self.roster.exchange(id, address)).await == Ok(true)
        {
            return Err(Reply::Refused(format!(
                "location {location} is in use by the live card at {address}; give another --loc and --peer"
            )));
        }
        if holder.address != admission.address && self.roster.heartbeat_of(id).is_some() {
            return Err(Reply::later(format!(
                "card {location} was heard a moment ago at {address}"
            )));
        }
        Ok(Some(id))
    }

    /// Gives the index at which the change took effect. A voter that it drops stays as a learner.
    pub(crate) async fn change(
        &self,
        change: ChangeMembers<MemberId, Member>,
    ) -> Result<u64, Reply> {
        let engine = self.context.engine().map_err(Reply::later)?;
        let changed = timeout(CHANGE_TIMEOUT, engine.raft.change_membership(change, true)).await;
        Ok(changed.map_err(Reply::later)?.map_err(Reply::later)?.log_id.index)
    }
}
