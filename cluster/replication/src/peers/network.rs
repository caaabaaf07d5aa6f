//! openraft's calls, carried over links.

use std::collections::{HashMap, HashSet};
use std::io;
use std::sync::{Arc, Weak};

use enumd_config::Address;
use openraft::alias::{SnapshotOf, VoteOf};
use openraft::errors::{RPCError, ReplicationClosed, StreamingError, Unreachable};
use openraft::network::RPCOption;
use openraft::raft::{
    AppendEntriesRequest, AppendError, AppendResult, SnapshotResponse, TransferLeaderRequest,
    TransferLeaderResponse, VoteRequest, VoteResponse,
};
use openraft::{RaftNetworkFactory, RaftNetworkV2};
use parking_lot::Mutex;

use super::link::{Link, Links, Purpose};
use crate::consensus::Types;
use crate::format::{Member, MemberId, Reply, Request, Vote};
use crate::storage::SnapshotSource;

#[derive(derive_new::new)]
pub(crate) struct Network {
    links: Arc<Links>,
    own_address: Address,
    /// What each member has acknowledged, shared by all its clients for as long as it has any.
    #[new(default)]
    acknowledged: HashMap<MemberId, Weak<Acknowledged>>,
    /// The members to which the last call that carried entries failed.
    #[new(default)]
    pub failing_appends: MemberSet,
    /// The members to leave out of the current heartbeat. openraft itself sends each one to all.
    #[new(default)]
    pub skip_heartbeat: MemberSet,
}

pub(crate) type MemberSet = Arc<Mutex<HashSet<MemberId>>>;

/// The last log index that a member acknowledged, and the vote of the leader that it answered.
type Acknowledged = Mutex<Option<(Vote, u64)>>;

pub(crate) struct RaftClient {
    member: MemberId,
    failing_appends: MemberSet,
    /// Set in a client that carries heartbeats.
    skip_heartbeat: Option<MemberSet>,
    control: Link,
    log: Link,
    own_address: Address,
    acknowledged: Arc<Acknowledged>,
}

impl RaftNetworkFactory<Types> for Network {
    type Network = RaftClient;

    async fn new_client(&mut self, id: MemberId, member: &Member) -> RaftClient {
        let link = |purpose| self.links.to(id, &member.address, purpose);
        self.acknowledged.retain(|_, shared| shared.strong_count() > 0);
        let acknowledged = self.acknowledged.get(&id).and_then(Weak::upgrade).unwrap_or_default();
        self.acknowledged.insert(id, Arc::downgrade(&acknowledged));
        self.failing_appends.lock().remove(&id);
        RaftClient {
            member: id,
            failing_appends: self.failing_appends.clone(),
            skip_heartbeat: None,
            acknowledged,
            control: link(Purpose::Control),
            log: link(Purpose::Log),
            own_address: self.own_address.clone(),
        }
    }

    async fn new_heartbeat_client(&mut self, id: MemberId, member: &Member) -> RaftClient {
        let client = self.new_client(id, member).await;
        RaftClient {
            log: client.control.clone(),
            skip_heartbeat: Some(self.skip_heartbeat.clone()),
            ..client
        }
    }
}

fn unreachable(cause: impl ToString) -> Unreachable<Types> {
    Unreachable::new(&io::Error::other(cause.to_string()))
}

/// The vote in a reply to a request that was sent with `sent`. A later one for this same member may be
/// a clone's, and openraft would take it for its own, and lead without an election.
fn replied_vote(sent: Vote, replied: Vote) -> Result<VoteOf<Types>, Unreachable<Types>> {
    if replied.candidate == sent.candidate && replied > sent {
        return Err(unreachable("it has a later vote for this member"));
    }
    Ok(replied.into())
}

/// openraft's deadlines are not applied to appends and snapshots: links time out by lack of progress.
impl RaftNetworkV2<Types> for RaftClient {
    type SnapshotData = SnapshotSource;

    async fn append_entries(
        &mut self,
        request: AppendEntriesRequest<Types>,
        _: RPCOption,
    ) -> Result<AppendResult<Types>, RPCError<Types>> {
        if self.skip_heartbeat.as_ref().is_some_and(|members| members.lock().contains(&self.member))
        {
            return Err(unreachable("it is due no heartbeat").into());
        }
        let vote = request.vote.into();
        let previous = request.prev_log_id;
        let last = request.entries.last().map(|entry| entry.log_id).or(previous);
        let index_for_this_vote = |acknowledged: Option<(Vote, u64)>| {
            acknowledged.filter(|(leader, _)| *leader == vote).map(|(_, index)| index)
        };
        let acknowledged_before = index_for_this_vote(*self.acknowledged.lock());
        let has_entries = !request.entries.is_empty();
        let request = Request::Append {
            vote,
            previous: previous.map(Into::into),
            entries: request.entries.into_iter().map(Into::into).collect(),
            committed: request.leader_commit.map(Into::into),
        };
        let reply = self.log.call(request).await;
        if has_entries {
            let mut failing = self.failing_appends.lock();
            if reply.is_ok() {
                failing.remove(&self.member);
            } else {
                failing.insert(self.member);
            }
        }
        match reply.map_err(unreachable)? {
            Reply::Appended => {
                let mut acknowledged = self.acknowledged.lock();
                let index = last.map(|id| id.index).max(index_for_this_vote(*acknowledged));
                *acknowledged = index.map(|index| (vote, index));
                Ok(Ok(last))
            }
            Reply::AppendedUpTo(last) => Ok(Ok(last.map(Into::into))),
            // The member has lost entries that it acknowledged. openraft would go on counting them,
            // so it must rejoin under a new id.
            Reply::Conflict if previous.is_some_and(|id| Some(id.index) <= acknowledged_before) => {
                self.control.call(Request::Rejoin).await.map_err(unreachable)?;
                Err(unreachable("its log has gone back").into())
            }
            Reply::Conflict if let Some(log_id) = previous => {
                Ok(Err(AppendError::Conflict { log_id, hint: None }))
            }
            Reply::Outvoted(theirs) => {
                Ok(Err(AppendError::HigherVote(replied_vote(vote, theirs)?)))
            }
            other => Err(unreachable(other.into_cause()).into()),
        }
    }

    async fn vote(
        &mut self,
        request: VoteRequest<Types>,
        _: RPCOption,
    ) -> Result<VoteResponse<Types>, RPCError<Types>> {
        let vote = request.vote.into();
        let last = request.last_log_id.map(Into::into);
        let handed_over = request.leadership_transfer_from.is_some();
        let request = Request::Vote { pre_vote: false, vote, last, handed_over };
        match self.control.call(request).await.map_err(unreachable)? {
            Reply::Voted { vote: theirs, granted, last } => {
                Ok(VoteResponse::new(replied_vote(vote, theirs)?, last.map(Into::into), granted))
            }
            other => Err(unreachable(other.into_cause()).into()),
        }
    }

    async fn full_snapshot(
        &mut self,
        vote: VoteOf<Types>,
        snapshot: SnapshotOf<Types, SnapshotSource>,
        cancel: impl Future<Output = ReplicationClosed> + Send + 'static,
        _: RPCOption,
    ) -> Result<SnapshotResponse<Types>, StreamingError<Types>> {
        let index = snapshot.meta.last_log_id.map_or(0, |id| id.index);
        let offer = Request::Offer { vote: vote.into(), index, from: self.own_address.clone() };
        tokio::select! {
            biased;
            closed = cancel => Err(closed.into()),
            reply = self.log.call(offer) => match reply.map_err(unreachable)? {
                Reply::Installed(theirs) => Ok(SnapshotResponse { vote: replied_vote(vote.into(), theirs)? }),
                other => Err(unreachable(other.into_cause()).into()),
            },
        }
    }

    async fn transfer_leader(
        &mut self,
        request: TransferLeaderRequest<Types>,
        _: RPCOption,
    ) -> Result<TransferLeaderResponse<Types>, RPCError<Types>> {
        let vote = (*request.from_leader()).into();
        let last = request.last_log_id().map(|id| (*id).into());
        let request = Request::HandOver { vote, to: *request.to_node_id(), last };
        match self.control.call(request).await.map_err(unreachable)? {
            Reply::Done => Ok(Ok(())),
            other => Err(unreachable(other.into_cause()).into()),
        }
    }
}
