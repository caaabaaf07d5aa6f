//! openraft's calls, carried over links.

use std::collections::{HashMap, HashSet};
use std::io;
use std::sync::{Arc, Weak};

use enumd_config::Address;
use openraft::alias::{SnapshotOf, VoteOf};
use openraft::errors::{RPCError, ReplicationClosed, StreamingError, Unreachable};
use openraft::network::RPCOption;
use openraft::raft::{
    AppendEntriesRequest, AppendEntriesResponse, SnapshotResponse, TransferLeaderRequest,
    TransferLeaderResponse, VoteRequest, VoteResponse,
};
use openraft::{RaftNetworkFactory, RaftNetworkV2};
use parking_lot::Mutex;

use super::{Link, Links, Purpose};
use crate::consensus::Types;
use crate::format::{Member, MemberId, Reply, Request, Vote};
use crate::storage::SnapshotSource;

#[derive(derive_new::new)]
pub(crate) struct Network {
    links: Arc<Links>,
    own_address: Address,
    /// Shared by the clients of each member, for as long as it has any.
    #[new(default)]
    acknowledged: HashMap<MemberId, Weak<Acknowledged>>,
    /// The members to which the last call that carried entries failed.
    #[new(default)]
    pub failing_appends: MemberSet,
    /// The members that the present heartbeat is not for. openraft offers each one to all.
    #[new(default)]
    pub skip_heartbeat: MemberSet,
}

pub(crate) type MemberSet = Arc<Mutex<HashSet<MemberId>>>;

/// The last index that a member said it holds, and the vote of the leader to which it said so.
type Acknowledged = Mutex<Option<(Vote, u64)>>;

pub(crate) struct Client {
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
    type Network = Client;

    async fn new_client(&mut self, id: MemberId, member: &Member) -> Client {
        let link = |purpose| self.links.to(id, &member.address, purpose);
        self.acknowledged.retain(|_, shared| shared.strong_count() > 0);
        let acknowledged = self.acknowledged.get(&id).and_then(Weak::upgrade).unwrap_or_default();
        self.acknowledged.insert(id, Arc::downgrade(&acknowledged));
        let (control, log) = (link(Purpose::Control), link(Purpose::Log));
        let (failing_appends, own_address) =
            (self.failing_appends.clone(), self.own_address.clone());
        failing_appends.lock().remove(&id);
        let skip_heartbeat = None;
        Client {
            member: id,
            failing_appends,
            skip_heartbeat,
            acknowledged,
            control,
            log,
            own_address,
        }
    }

    async fn new_heartbeat_client(&mut self, id: MemberId, member: &Member) -> Client {
        let client = self.new_client(id, member).await;
        Client {
            log: client.control.clone(),
            skip_heartbeat: Some(self.skip_heartbeat.clone()),
            ..client
        }
    }
}

fn unreachable(cause: impl ToString) -> Unreachable<Types> {
    Unreachable::new(&io::Error::other(cause.to_string()))
}

/// openraft's deadlines are not applied to appends and snapshots: links time out by lack of progress.
impl RaftNetworkV2<Types> for Client {
    type SnapshotData = SnapshotSource;

    async fn append_entries(
        &mut self,
        request: AppendEntriesRequest<Types>,
        _: RPCOption,
    ) -> Result<AppendEntriesResponse<Types>, RPCError<Types>> {
        if self.skip_heartbeat.as_ref().is_some_and(|members| members.lock().contains(&self.member))
        {
            return Err(unreachable("it is due no heartbeat").into());
        }
        let (vote, previous) = (request.vote.into(), request.prev_log_id.map(|id| id.index));
        let last = request.entries.last().map(|entry| entry.log_id.index).or(previous);
        let to_us =
            |said: Option<(Vote, u64)>| said.filter(|(to, _)| *to == vote).map(|(_, index)| index);
        let (held, has_entries) = (to_us(*self.acknowledged.lock()), !request.entries.is_empty());
        let request = Request::Append {
            vote,
            previous: request.prev_log_id.map(Into::into),
            entries: request.entries.into_iter().map(Into::into).collect(),
            committed: request.leader_commit.map(Into::into),
        };
        let reply = self.log.call(request).await;
        match reply {
            _ if !has_entries => {}
            Ok(_) => _ = self.failing_appends.lock().remove(&self.member),
            Err(_) => _ = self.failing_appends.lock().insert(self.member),
        }
        match reply.map_err(unreachable)? {
            Reply::Appended => {
                let mut acknowledged = self.acknowledged.lock();
                *acknowledged = last.max(to_us(*acknowledged)).map(|index| (vote, index));
                Ok(AppendEntriesResponse::Success)
            }
            // openraft would go on counting the entries that the member has lost.
            Reply::Conflict if held.is_some() && previous <= held => {
                self.control.call(Request::Rejoin).await.map_err(unreachable)?;
                Err(unreachable("its log has gone back").into())
            }
            Reply::AppendedUpTo(last) => {
                Ok(AppendEntriesResponse::PartialSuccess(last.map(Into::into)))
            }
            Reply::Conflict => Ok(AppendEntriesResponse::Conflict),
            Reply::Outvoted(vote) => Ok(AppendEntriesResponse::HigherVote(vote.into())),
            other => Err(unreachable(other.into_cause()).into()),
        }
    }

    async fn vote(
        &mut self,
        request: VoteRequest<Types>,
        _: RPCOption,
    ) -> Result<VoteResponse<Types>, RPCError<Types>> {
        let (vote, last) = (request.vote.into(), request.last_log_id.map(Into::into));
        let handed_over = request.leadership_transfer;
        let request = Request::Vote { pre_vote: false, vote, last, handed_over };
        match self.control.call(request).await.map_err(unreachable)? {
            Reply::Voted { vote, granted, last } => {
                Ok(VoteResponse::new(VoteOf::<Types>::from(vote), last.map(Into::into), granted))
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
            closed = cancel => Err(closed.into()),
            reply = self.log.call(offer) => match reply.map_err(unreachable)? {
                Reply::Installed(vote) => Ok(SnapshotResponse { vote: vote.into() }),
                other => Err(unreachable(other.into_cause()).into()),
            },
        }
    }

    async fn transfer_leader(
        &mut self,
        request: TransferLeaderRequest<Types>,
        _: RPCOption,
    ) -> Result<TransferLeaderResponse<Types>, RPCError<Types>> {
        let (vote, last) =
            ((*request.from_leader()).into(), request.last_log_id().map(|id| (*id).into()));
        let request = Request::HandOver { vote, to: *request.to_node_id(), last };
        match self.control.call(request).await.map_err(unreachable)? {
            Reply::Done => Ok(Ok(())),
            other => Err(unreachable(other.into_cause()).into()),
        }
    }
}
