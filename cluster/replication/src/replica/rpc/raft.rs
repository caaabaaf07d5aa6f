//! The calls from other cards that are for the Raft node.

use derive_new::new;
use openraft::raft::{
    AppendEntriesRequest, AppendEntriesResponse, TransferLeaderRequest, VoteRequest,
};

use crate::format::{Reply, Request};
use crate::replica::election::voting::Elections;
use crate::replica::raft::node::Engine;
use crate::replica::recovery::transfers::Transfers;

#[derive(new)]
pub(crate) struct RaftCalls {
    elections: &'static Elections,
    transfers: &'static Transfers,
}

impl RaftCalls {
    pub(crate) async fn handle(&self, engine: &Engine, request: Request) -> Result<Reply, Reply> {
        let raft = &engine.raft;
        Ok(match request {
            Request::Append { vote, previous, entries, committed } => {
                let request = AppendEntriesRequest {
                    vote: vote.into(),
                    prev_log_id: previous.map(Into::into),
                    entries: entries.into_iter().map(Into::into).collect(),
                    leader_commit: committed.map(Into::into),
                };
                // The reply may have to wait for the disk, and that is no fault of the leader's.
                if engine.look(|now| request.vote >= now.vote) {
                    engine.update_timer(|timer| timer.hear());
                }
                match raft.append_entries(request).await.map_err(Reply::later)? {
                    AppendEntriesResponse::HigherVote(vote) => Reply::Outvoted(vote.into()),
                    AppendEntriesResponse::Success => Reply::Appended,
                    AppendEntriesResponse::PartialSuccess(last) => {
                        Reply::AppendedUpTo(last.map(Into::into))
                    }
                    AppendEntriesResponse::Conflict => Reply::Conflict,
                }
            }
            Request::Vote { pre_vote, vote, last, handed_over } => {
                let request = VoteRequest {
                    vote: vote.into(),
                    last_log_id: last.map(Into::into),
                    leadership_transfer: handed_over,
                };
                let voted = match pre_vote {
                    true => self.elections.answer_poll(engine, request).await?,
                    false => self.elections.vote(engine, request).await?,
                };
                let last = voted.last_log_id.map(Into::into);
                Reply::Voted { vote: voted.vote.into(), granted: voted.vote_granted, last }
            }
            Request::HandOver { vote, to, last } => {
                let request = TransferLeaderRequest::new(vote.into(), to, last.map(Into::into));
                engine.begin_election();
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
