//! What a replica does when another card calls.

use std::net::SocketAddr;
use std::sync::Arc;

use serde_bytes::ByteBuf;

use super::raft::RaftCalls;
use crate::format::{Greeting, HandshakeError, Operation, PeerQuery, Reply, Request, codec};
use crate::peers::{OutgoingTransfer, PeerHandler};
use crate::replica::context::{Context, Remedy};
use crate::replica::host::Event;
use crate::replica::liveness::discovery::Finder;
use crate::replica::liveness::roster::Roster;
use crate::replica::membership::changes::Members;
use crate::replica::membership::upgrade::Upgrade;
use crate::replica::recovery::audit::Auditor;
use crate::replica::recovery::transfers::Transfers;
use crate::replica::writes::Writes;

pub(crate) struct Calls {
    pub context: &'static Context,
    pub roster: &'static Roster,
    pub writes: &'static Writes,
    pub auditor: &'static Auditor,
    pub transfers: &'static Transfers,
    pub members: &'static Members,
    pub upgrade: &'static Upgrade,
    pub finder: &'static Finder,
    pub raft: RaftCalls,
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
        id == self.context.id() && !self.context.is_displaced()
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
                let answer = codec::decode(&question).map(|query| match query {
                    PeerQuery::Whereabouts(theirs) => self.finder.answer(&theirs),
                    query => self.context.answer(query),
                });
                Reply::Answer(ByteBuf::from(answer.unwrap_or_default()))
            }
            request => match self.context.engine() {
                Ok(engine) => {
                    self.raft.handle(&engine, request).await.unwrap_or_else(|reply| reply)
                }
                Err(why) => Reply::later(why),
            },
        }
    }
}
