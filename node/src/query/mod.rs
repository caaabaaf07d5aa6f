//! The path of a query in any protocol: admit, look up, route, count and trace.
//!
//! A protocol implements [`Protocol`], and only reads requests and writes replies. A [`Pipeline`]
//! does the rest, so all protocols share the ACL, the rate, the routes, the counters and the traces.

mod admission;
mod pipeline;
mod protocol;
mod resolution;
#[cfg(test)]
pub(crate) mod tests;
mod trace;

pub(crate) use admission::{Availability, Gate, Unlimited};
pub(crate) use pipeline::{Exchange, Pipeline};
pub use protocol::Transport;
pub(crate) use protocol::{
    Incoming, Protocol, QueryOutcome, Reason, RequestSummary, Screening, WrittenReply,
};
pub(crate) use trace::{MAX_TRACES, TraceBatch, TraceFilter, TracedPacket, Tracer};
