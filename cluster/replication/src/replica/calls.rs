//! What a replica does when another card calls.

use std::net::SocketAddr;
use std::sync::Arc;

use derive_new::new;
use openraft::raft::{
    AppendEntriesRequest, AppendEntriesResponse, TransferLeaderRequest, VoteRequest,
};
use serde_bytes::ByteBuf;

use super::audit::Auditor;
use super::context::{Context, Remedy};
use super::engine::Engine;
use super::host::Event;
use super::members::Members;
use super::roster::Roster;
use super::transfers::Transfers;
use super::upgrade::Upgrade;
use super::writes::Writes;
use crate::format::{Greeting, HandshakeError, Operation, Reply, Request};
use crate::peers::{OutgoingTransfer, PeerHandler};

#[derive(new)]
pub(super) struct Calls {
    context: &'static Context,
    roster: &'static Roster,
    writes: &'static Writes,
    auditor: &'static Auditor,
    transfers: &'static Transfers,
    members: &'static Members,
    upgrade: &'static Upgrade,
}

impl PeerHandler for Calls {
    fn welcome(&self, greeting: &Greeting, caller: SocketAddr) -> Result<(), HandshakeError> {
        let own = self.context.identity.get().cluster.ok_or(HandshakeError::NoSystem)?;
        if greeting.cluster.is_some_and(|cluster| cluster != own) {
            self.context.notice(Event::ForeignCard(caller.ip()));
            return Err(HandshakeError::OtherSystem);
        }
        let meant_for_us = greeting.to.is_none_or(|id| self.answers_to(id));
        if meant_for_us { Ok(()) } else { Err(HandshakeError::OtherMember) }
    }

    fn answers_to(&self, id: crate::format::MemberId) -> bool {
        id == self.context.id()
    }

    async fn handle(self: Arc<Self>, request: Request, transfer: Arc<OutgoingTransfer>) -> Reply {
        match request {
            Request::Heartbeat(heartbeat) => self.roster.hear(heartbeat),
            Request::Write(ref proposal)
                if let Operation::RaiseFormat(format) = proposal.operation =>
            {
                self.upgrade.as_leader(format, request).await
            }
            Request::Write(_) | Request::ReadIndex => self.writes.as_leader(request).await,
            Request::Admit(admission) => self.members.admit(admission).await,
            Request::Join(admission) => {
                self.members.forward(admission).await.unwrap_or_else(Reply::later)
            }
            Request::Pull => self.transfers.send_piece(&transfer).await,
            Request::Audit { level } => Reply::Audited(self.auditor.audit_at(level).await),
            Request::Reload => {
                self.context.want(Remedy::Reload);
                Reply::Done
            }
            Request::Rejoin => {
                self.context.want(Remedy::Rejoin);
                Reply::Done
            }
            Request::Ask(question) => {
                let answer =
                    crate::format::codec::decode(&question).map(|query| self.context.answer(query));
                Reply::Answer(ByteBuf::from(answer.unwrap_or_default()))
            }
            request => match self.context.engine() {
                Ok(engine) => self.for_raft(&engine, request).await.unwrap_or_else(|reply| reply),
                Err(why) => Reply::later(why),
            },
        }
    }
}

impl Calls {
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
                    if pre_vote { raft.pre_vote(request).await } else { raft.vote(request).await };
                let voted = voted.map_err(Reply::later)?;
                let last = voted.last_log_id.map(Into::into);
                Reply::Voted { vote: voted.vote.into(), granted: voted.vote_granted, last }
            }
            Request::HandOver { vote, to, last } => {
                let request = TransferLeaderRequest::new(vote.into(), to, last.map(Into::into));
                let handled = raft.handle_transfer_leader(request).await.map_err(Reply::later)?;
                handled.map_err(Reply::later)?;
                Reply::Done
            }
            Request::Offer { vote, index, from } => {
                self.transfers.take_offer(engine, vote, index, &from).await?
            }
            _ => Reply::Refused("this request is not for Raft".into()),
        })
    }
}
