//! Why a resolver could not start, and why a query got no answer.

use std::io;
use std::net::SocketAddr;

use hickory_proto::op::ResponseCode;

use crate::limits::{MAX_CARDS, MAX_PENDING};

/// Why a resolver or a balancer could not start.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum StartError {
    #[error("give 1 to {MAX_CARDS} card addresses, not {0}")]
    CardCount(usize),
    #[error("{0} is the balancer's own address, so queries would loop: give the cards' addresses")]
    Loop(SocketAddr),
    #[error("cannot listen on {address}")]
    Listen { address: SocketAddr, source: io::Error },
    #[error("cannot start the resolver")]
    System(#[from] io::Error),
}

/// Why a query got no answer. A name that does not exist is an answer, and not one of these.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum ResolveError {
    #[error("no card answered: check that one is running and that its ACL admits this host")]
    Unreachable,
    #[error("no card could answer (the last said {}): check the cards' state, and that they serve this suffix", code_name(*.0))]
    Unavailable(u8),
    #[error("the query was turned down with {}: check that the cards serve this suffix", code_name(*.0))]
    Rejected(u8),
    #[error("{MAX_PENDING} queries are pending already: ask more slowly, or add cards")]
    Overloaded,
    #[error("the message is not a DNS query with one question")]
    NotAQuery,
    #[error("the resolver has stopped")]
    Stopped,
}

impl ResolveError {
    /// The error to report if the last card that was tried refused the query with `code`.
    pub(crate) fn refusal(code: u8) -> Self {
        if code == ResponseCode::Refused.low() {
            Self::Rejected(code)
        } else {
            Self::Unavailable(code)
        }
    }
}

fn code_name(code: u8) -> String {
    match ResponseCode::from_low(code) {
        ResponseCode::FormErr => "FORMERR".into(),
        ResponseCode::ServFail => "SERVFAIL".into(),
        ResponseCode::NotImp => "NOTIMP".into(),
        ResponseCode::Refused => "REFUSED".into(),
        _ => format!("code {code}"),
    }
}
