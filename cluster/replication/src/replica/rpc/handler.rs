//! Passes each request from another card to the part of the replica that serves it.

use std::net::SocketAddr;
use std::sync::Arc;

use serde_bytes::ByteBuf;

use super::raft::RaftRequestHandler;
use crate::format::{Greeting, HandshakeError, Operation, PeerQuery, Reply, Request, codec};
use crate::peers::{OutgoingTransfer, PeerHandler};
use crate::replica::context::{Context, RecoveryRequest};
use crate::replica::host::Event;
use crate::replica::liveness::descent::DescentWatch;
use crate::replica::liveness::discovery::PeerDiscovery;
use crate::replica::liveness::roster::Roster;
use crate::replica::membership::changes::MembershipChanges;
use crate::replica::membership::takeover::Takeover;
use crate::replica::membership::upgrade::Upgrade;
use crate::replica::recovery::audit::Auditor;
use crate::replica::recovery::lost_changes::LostChanges;
use crate::replica::recovery::transfers::Transfers;
use crate::replica::schedule::preparer::Preparer;
use crate::replica::writes::Writes;

pub(crate) struct RequestHandler {
    pub context: Arc<Context>,
    pub roster: Arc<Roster>,
    pub writes: Arc<Writes>,
    pub auditor: Arc<Auditor>,
    pub transfers: Arc<Transfers>,
    pub membership_changes: Arc<MembershipChanges>,
    pub upgrade: Arc<Upgrade>,
    pub discovery: Arc<PeerDiscovery>,
    pub preparer: Arc<Preparer>,
    pub descent: Arc<DescentWatch>,
    pub takeover: Arc<Takeover>,
    pub lost_changes: Arc<LostChanges>,
    pub raft: RaftRequestHandler,
}

impl RequestHandler {
    async fn answer(&self, query: PeerQuery) -> Vec<u8> {
        match query {
            PeerQuery::Whereabouts(theirs) => self.discovery.answer(&theirs),
            PeerQuery::PrepareUndo(level) => codec::encode(&self.preparer.want_undo(level)),
            PeerQuery::Standing => codec::encode(&self.takeover.standing().await),
            PeerQuery::TakeOver(order) => codec::encode(&self.takeover.obey(order).await),
            PeerQuery::AcknowledgeLostChanges => codec::encode(&self.lost_changes.acknowledge()),
            query => self.context.answer(query),
        }
    }
}

impl PeerHandler for RequestHandler {
    fn accept_greeting(
        &self,
        greeting: &Greeting,
        caller: SocketAddr,
    ) -> Result<(), HandshakeError> {
        let own_cluster = self.context.identity.get().cluster.ok_or(HandshakeError::NoSystem)?;
        if greeting.cluster.is_some_and(|cluster| cluster != own_cluster) {
            self.context.emit(Event::ForeignCard(caller.ip()));
            return Err(HandshakeError::OtherSystem);
        }
        if self.is_addressed_by(greeting) { Ok(()) } else { Err(HandshakeError::OtherMember) }
    }

    fn is_addressed_by(&self, greeting: &Greeting) -> bool {
        let identity = self.context.identity.get();
        greeting.cluster.is_none_or(|cluster| Some(cluster) == identity.cluster)
            && greeting.to.is_none_or(|id| id == identity.id && !self.context.is_displaced())
    }

    async fn handle(self: Arc<Self>, request: Request, transfer: Arc<OutgoingTransfer>) -> Reply {
        match request {
            Request::Heartbeat(heartbeat) => self.roster.answer_heartbeat(heartbeat),
            Request::Write(ref proposal)
                if let Operation::RaiseFormat(format) = proposal.operation =>
            {
                self.upgrade.as_leader(format, request).await
            }
            Request::Write(_) | Request::ReadIndex => self.writes.as_leader(request).await,
            Request::Admit(admission) => self.membership_changes.admit(admission).await,
            Request::Join(admission) => {
                self.membership_changes.forward(admission).await.unwrap_or_else(Reply::later)
            }
            Request::Pull => self.transfers.send_piece(&transfer).await,
            Request::Audit { level } => Reply::Audited(self.auditor.audit_at(level).await),
            Request::Reload => {
                self.context.request_recovery(RecoveryRequest::Reload);
                Reply::Done
            }
            Request::Rejoin => {
                self.context.request_recovery(RecoveryRequest::Rejoin);
                Reply::Done
            }
            Request::Introduce(theirs) => self.descent.answer(&theirs),
            Request::Ask(question) => {
                Reply::Answer(ByteBuf::from(match codec::decode(&question) {
                    Ok(query) => self.answer(query).await,
                    Err(_) => Vec::new(),
                }))
            }
            request => match self.context.raft_node() {
                Ok(node) => self.raft.handle(&node, request).await.unwrap_or_else(|reply| reply),
                Err(why) => Reply::later(why),
            },
        }
    }
}
