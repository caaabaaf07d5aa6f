//! Passes Raft's requests to openraft, and converts its responses.

use std::sync::Arc;

use derive_new::new;
use openraft::raft::{AppendEntriesRequest, AppendError, TransferLeaderRequest, VoteRequest};

use crate::format::{Format, Reply, Request};
use crate::replica::context::Context;
use crate::replica::election::voting::Elections;
use crate::replica::raft::node::RaftNode;
use crate::replica::recovery::transfers::Transfers;

#[derive(new)]
pub(crate) struct RaftRequestHandler {
    context: Arc<Context>,
    elections: Arc<Elections>,
    transfers: Arc<Transfers>,
}

impl RaftRequestHandler {
    pub(crate) async fn handle(&self, node: &RaftNode, request: Request) -> Result<Reply, Reply> {
        let raft = &node.raft;
        Ok(match request {
            Request::Append { vote, .. } | Request::Offer { vote, .. }
                if node.is_disowned(vote) =>
            {
                Reply::later("another process has claimed the leader's id")
            }
            Request::Append { vote, previous, entries, committed } => {
                let is_from_leader = node.read_metrics(|metrics| vote >= metrics.vote.into());
                let mut positions =
                    previous.into_iter().chain(entries.iter().map(|it| it.position));
                if is_from_leader
                    && self.context.identity.get().format >= Format::V3
                    && positions.any(|it| node.is_contradicted_by(it))
                {
                    let leader = node.membership().members.remove(&vote.candidate);
                    self.context.give_way_to_own_system(leader.map(|it| it.address).as_ref());
                    return Err(Reply::later(
                        "this card has committed entries that the leader lacks",
                    ));
                }
                let request = AppendEntriesRequest {
                    vote: vote.into(),
                    prev_log_id: previous.map(Into::into),
                    entries: entries.into_iter().map(Into::into).collect(),
                    leader_commit: committed.map(Into::into),
                };
                // Record the contact first: the append may wait for this card's disk, which is not
                // the leader's fault.
                if is_from_leader {
                    node.update_timer(|timer| timer.record_contact());
                }
                match raft.append_entries(request).await.map_err(Reply::later)? {
                    Ok(_) => Reply::Appended,
                    Err(AppendError::HigherVote(vote)) => Reply::Outvoted(vote.into()),
                    Err(AppendError::Conflict { .. }) => Reply::Conflict,
                }
            }
            Request::Vote { pre_vote, vote, last, handed_over } => {
                let request = VoteRequest::new(vote.into(), last.map(Into::into));
                let voted = if pre_vote {
                    self.elections.answer_pre_vote(node, request).await?
                } else {
                    self.elections.answer_vote(node, request, handed_over).await?
                };
                let last = voted.last_log_id.map(Into::into);
                Reply::Voted { vote: voted.vote.into(), granted: voted.vote_granted, last }
            }
            Request::HandOver { vote, to, last } => {
                let request = TransferLeaderRequest::new(vote.into(), to, last.map(Into::into));
                node.begin_election();
                let handled = raft.handle_transfer_leader(request).await.map_err(Reply::later)?;
                handled.map_err(Reply::later)?;
                Reply::Done
            }
            Request::Offer { vote, index, from } => {
                self.transfers.install_from_leader(node, vote, index, &from).await?
            }
            _ => Reply::Refused("this request is not for Raft".into()),
        })
    }
}
