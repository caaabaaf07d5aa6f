//! Changes to the membership, which the leader makes one at a time.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;
use std::time::Duration;

use derive_new::new;
use enumd_config::Location;
use enumd_config::tables::{EnrolError, Tables};
use openraft::ChangeMembers;
use tokio::time::timeout;

use crate::environment::random;
use crate::format::{Admission, Admitted, Format, Member, MemberId, Proposal, Reply, Request};
use crate::peers::LinkError;
use crate::replica::context::Context;
use crate::replica::host::Unavailable;
use crate::replica::liveness::roster::{Roster, SILENCE_TIMEOUT};
use crate::replica::writes::{REQUEST_TIMEOUT, Writes};
use crate::state::State;

/// A change that cannot commit must not keep the others waiting for ever.
const CHANGE_TIMEOUT: Duration = Duration::from_secs(10);

impl Admission {
    /// A copy of `tables` with this card and its connections entered.
    pub(crate) fn enrol_in(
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

    /// Chooses the card's location: the one that it asks for, else the one that it had, else one
    /// that is in the tables but has no member, else a free one.
    fn choose_location(&self, state: &State) -> Location {
        let cards = &state.tables().cards;
        let own = state
            .members()
            .find(|(id, member, _)| *id == self.id || member.address == self.address);
        let has_no_member =
            |card: &Location| state.members().all(|(_, member, _)| member.location != *card);
        let reserved = || cards.keys().copied().find(has_no_member);
        let free =
            || Location::usual().find(|card| !cards.contains_key(card) && has_no_member(card));
        let known = self.location.or(own.map(|(_, member, _)| member.location));
        known.or_else(reserved).or_else(free).unwrap_or_default()
    }
}

#[derive(new)]
pub(crate) struct MembershipChanges {
    context: Arc<Context>,
    roster: Arc<Roster>,
    writes: Arc<Writes>,
    /// Held during each change.
    #[new(default)]
    change_lock: tokio::sync::Mutex<()>,
}

impl MembershipChanges {
    /// Blocks other membership changes until the guard is dropped.
    pub(crate) async fn lock(&self) -> impl Send {
        self.change_lock.lock().await
    }

    /// Passes a request to join on to the leader.
    pub(crate) async fn forward(&self, admission: Admission) -> Result<Reply, Unavailable> {
        let request = Request::Admit(admission.clone());
        self.writes.call_leader(&request, || self.admit(admission.clone())).await
    }

    /// The leader's side of a join.
    pub(crate) async fn admit(&self, admission: Admission) -> Reply {
        match timeout(REQUEST_TIMEOUT, Box::pin(self.try_admit(admission))).await {
            Ok(Ok(admitted)) => Reply::Admitted(admitted),
            Ok(Err(reply)) => reply,
            Err(elapsed) => Reply::later(elapsed),
        }
    }

    async fn try_admit(&self, admission: Admission) -> Result<Admitted, Reply> {
        let _guard = self.lock().await;
        let state = self.writes.read().await.map_err(Reply::later)?;
        let location = admission.choose_location(&state);
        if !admission.first_start && !state.tables().cards.contains_key(&location) {
            return Err(Reply::Removed);
        }
        self.check_release(&admission, state.format()).await?;
        let replaced = self.member_to_replace(&admission, location, &state).await?;
        let tables = admission
            .enrol_in(state.tables(), location)
            .map_err(|error| Reply::Refused(error.to_string()))?;
        if tables != *state.tables() {
            let edit = state.edit_to(&tables, format!("card {location} joins"));
            let proposal = Proposal::new(random(), admission.address.as_str(), edit);
            self.writes.write(proposal).await.map_err(Reply::later)?.map_err(Reply::later)?;
        }
        // A member that lost its data comes back as a learner, under a new id.
        if let Some(old) = replaced {
            if state.applied.membership.votes(old) {
                self.change(ChangeMembers::RemoveVoters([old].into())).await?;
            }
            self.change(ChangeMembers::RemoveNodes(BTreeSet::from([old]))).await?;
        }
        // A known id at a new address is safe: `relocation` asks for it only when no clone could
        // form a majority.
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

    /// Refuses a card whose release cannot read the `active` format. Its request proves nothing,
    /// since it may predate the upgrade or have come through a lagging card. So the leader calls it
    /// back in the active format.
    async fn check_release(&self, admission: &Admission, active: Format) -> Result<(), Reply> {
        self.context.raise_file_formats(active);
        let link = self.context.links.dedicated(&admission.address, None);
        match link.call(Request::Ask(Default::default())).await {
            Err(LinkError::OldRelease(cause)) => Err(Reply::Refused(format!(
                "the card at {} is refused: {cause}",
                admission.address
            ))),
            _ => Ok(()),
        }
    }

    /// The dead member at `location` that the newcomer replaces, if there is one. Fails if the
    /// location or the address is still in use.
    async fn member_to_replace(
        &self,
        admission: &Admission,
        location: Location,
        state: &State,
    ) -> Result<Option<MemberId>, Reply> {
        let others = || state.members().filter(|(id, ..)| *id != admission.id);
        // Only a new card is refused another's address: returning cards may have swapped theirs.
        if let Some((_, other, _)) = others()
            .find(|(_, other, _)| other.address == admission.address && other.location != location)
            && admission.first_start
        {
            let Member { address, location: card } = other;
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
            || timeout(SILENCE_TIMEOUT, self.roster.exchange(id, address)).await == Ok(true)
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

    /// Commits `change`, and returns its log index. A demoted voter stays as a learner.
    pub(crate) async fn change(
        &self,
        change: ChangeMembers<MemberId, Member>,
    ) -> Result<u64, Reply> {
        let node = self.context.raft_node().map_err(Reply::later)?;
        let changed = timeout(CHANGE_TIMEOUT, node.raft.change_membership(change, true)).await;
        Ok(changed.map_err(Reply::later)?.map_err(Reply::later)?.log_id.index)
    }
}
