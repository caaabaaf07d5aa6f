//! The request in `PeerQuery::Trace`, and a card's answer to it. They are from format 2.

use std::net::SocketAddr;

use enumd_config::Digits;
use ipnet::IpNet;
use serde::{Deserialize, Serialize};

/// A card gives an empty answer to a request that it cannot decode, so this can grow at its end.
#[derive(Serialize, Deserialize)]
pub enum TraceRequest {
    Poll { id: u64, client: Option<IpNet>, prefix: Option<Digits> },
    End { id: u64 },
}

/// The answer is an `Option` of this. `None` says that the card has no room for another trace, or none to end.
#[derive(Serialize, Deserialize)]
pub struct DnsTraceBatch {
    pub is_new: bool,
    pub packets: Vec<DnsTracePacket>,
    pub skipped: u64,
}

#[derive(Serialize, Deserialize)]
pub struct DnsTracePacket {
    pub at_ms: u64,
    pub source: SocketAddr,
    pub by_tcp: bool,
    pub digits: Vec<u8>,
    pub question: Vec<u8>,
    pub reply: Vec<u8>,
    pub reason: String,
}
