//! What a replica does when another card calls.

use std::net::SocketAddr;
use std::sync::Arc;

use enumd_config::Address;
use openraft::Snapshot;
use openraft::raft::{
    AppendEntriesRequest, AppendEntriesResponse, TransferLeaderRequest, VoteRequest,
};
use serde_bytes::ByteBuf;
use tokio::time::Instant;

use super::{Engine, Event, Progress, Remedy, Replica};
use crate::consensus::Vote;
use crate::peers::{Greeting, HandshakeError, OutgoingTransfer, PeerHandler, Reply, Request};
use crate::storage::SnapshotSource;

impl PeerHandler for Replica {
    fn welcome(&self, greeting: &Greeting, caller: SocketAddr) -> Result<(), HandshakeError> {
        let own = self.links.dialer.cluster.get().ok_or(HandshakeError::NoSystem)?;
        if greeting.cluster.is_some_and(|cluster| cluster != *own) {
            self.notice(Event::ForeignCard(caller.ip()));
            return Err(HandshakeError::OtherSystem);
        }
        greeting
            .to
            .is_none_or(|id| id == self.id())
            .then_some(())
            .ok_or(HandshakeError::OtherMember)
    }

    fn answers_to(&self, id: crate::MemberId) -> bool {
        id == self.id()
    }

    async fn handle(self: Arc<Self>, request: Request, transfer: Arc<OutgoingTransfer>) -> Reply {
        match request {
            Request::Heartbeat(heartbeat) => self.hear(heartbeat),
            Request::Write(_) | Request::ReadIndex | Request::Admit(_) => {
                self.as_leader(request).await
            }
            Request::Join(admission) => {
                self.through_leader(Request::Admit(admission)).await.unwrap_or_else(Reply::later)
            }
            Request::Pull => {
                *self.pulled_from_at.lock() = Some(Instant::now());
                match self.usable_state() {
                    Ok(state) => transfer.next(state).await,
                    Err(why) => Reply::later(why),
                }
            }
            Request::Audit { level } => Reply::Audited(self.audit_at(level).await),
            Request::Reload => {
                self.want(Remedy::Reload);
                Reply::Done
            }
            Request::Rejoin => {
                self.want(Remedy::Rejoin);
                Reply::Done
            }
            Request::Ask(question) => {
                let answer = crate::codec::decode(&question).map(|query| self.answer(query));
                Reply::Answer(ByteBuf::from(answer.unwrap_or_default()))
            }
            request => match self.engine() {
                Ok(engine) => self.for_raft(&engine, request).await.unwrap_or_else(|reply| reply),
                Err(why) => Reply::later(why),
            },
        }
    }
}

impl Replica {
    async fn for_raft(&self, engine: &Engine, request: Request) -> Result<Reply, Reply> {
        let raft = &engine.raft;
        Ok(match request {
            Request::Append { vote, previous, entries, committed } => {
                let request = AppendEntriesRequest {
                    vote: vote.into(),
                    prev_log_id: previous.map(Into::into),
                    entries: entries.into_iter().map(Into::into).collect(),
                    leader_commit: committed.map(Into::into),
                };
                let reply = match raft.append_entries(request).await.map_err(Reply::later)? {
                    AppendEntriesResponse::HigherVote(vote) => {
                        return Ok(Reply::Outvoted(vote.into()));
                    }
                    AppendEntriesResponse::Success => Reply::Appended,
                    AppendEntriesResponse::PartialSuccess(last) => {
                        Reply::AppendedUpTo(last.map(Into::into))
                    }
                    AppendEntriesResponse::Conflict => Reply::Conflict,
                };
                engine.note_leader();
                reply
            }
            Request::Vote { pre_vote, vote, last, handed_over } => {
                let request = VoteRequest {
                    vote: vote.into(),
                    last_log_id: last.map(Into::into),
                    leadership_transfer: handed_over,
                };
                let voted =
                    if pre_vote { raft.pre_vote(request).await } else { raft.vote(request).await }
                        .map_err(Reply::later)?;
                Reply::Voted {
                    vote: voted.vote.into(),
                    granted: voted.vote_granted,
                    last: voted.last_log_id.map(Into::into),
                }
            }
            Request::HandOver { vote, to, last } => {
                let request = TransferLeaderRequest::new(vote.into(), to, last.map(Into::into));
                raft.handle_transfer_leader(request)
                    .await
                    .map_err(Reply::later)?
                    .map_err(Reply::later)?;
                Reply::Done
            }
            Request::Offer { vote, index, from } => {
                self.take_offer(engine, vote, index, &from).await?
            }
            _ => Reply::Refused("this request is not for Raft".into()),
        })
    }

    async fn take_offer(
        &self,
        engine: &Engine,
        vote: Vote,
        index: u64,
        from: &Address,
    ) -> Result<Reply, Reply> {
        let _pulling = self.pulling.lock().await;
        // An earlier offer, whose reply was lost, may have brought all that this one would.
        let installed =
            |snapshot: openraft::alias::LogIdOf<crate::consensus::Types>| snapshot.index >= index;
        if let Some(own) =
            engine.look(|now| now.snapshot.is_some_and(installed).then_some(now.vote))
        {
            return Ok(Reply::Installed(own.into()));
        }
        self.notice(Event::Progress(Some(Progress::ReloadNeeded)));
        let state = self.pull_from(from, Some(vote.candidate)).await.map_err(Reply::later)?;
        if state.index() < index
            || state
                .applied
                .last
                .is_some_and(|last| (last.term, last.leader) > (vote.term, vote.candidate))
        {
            return Err(Reply::later("the state that came is not of this leader's log"));
        }
        let snapshot = Snapshot {
            meta: state.applied.meta(),
            snapshot: SnapshotSource::Received(Box::new(state)),
        };
        let installed =
            engine.raft.install_full_snapshot(vote.into(), snapshot).await.map_err(Reply::later)?;
        Ok(Reply::Installed(installed.vote.into()))
    }
}
