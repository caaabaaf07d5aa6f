//! The request in `PeerQuery::Trace`, and a card's answer to it. They carry only DNS queries.

use std::io;
use std::net::SocketAddr;

use enumd_config::Digits;
use enumd_replication::codec;
use ipnet::IpNet;
use serde::{Deserialize, Serialize};

use crate::dns::Dns;
use crate::query::{Protocol, TraceBatch, TracedPacket, Transport};

/// A card gives an empty answer to a request that it cannot decode.
#[derive(Serialize, Deserialize)]
pub(crate) enum TraceRequestV1 {
    Poll { id: u64, client: Option<IpNet>, prefix: Option<Digits> },
    End { id: u64 },
}

#[derive(Serialize, Deserialize)]
struct TraceBatchV1 {
    is_new: bool,
    packets: Vec<TracedPacketV1>,
    skipped: u64,
}

#[derive(Serialize, Deserialize)]
struct TracedPacketV1 {
    at_ms: u64,
    source: SocketAddr,
    by_tcp: bool,
    digits: Vec<u8>,
    question: Vec<u8>,
    reply: Vec<u8>,
    reason: String,
}

/// `None` says that the card has no room for another trace, or none to end.
pub(crate) fn encode_batch(batch: Option<TraceBatch>) -> Vec<u8> {
    let packet_v1 = |packet: TracedPacket| TracedPacketV1 {
        at_ms: packet.at_ms,
        source: packet.source,
        by_tcp: packet.transport == Transport::Tcp,
        digits: packet.digits,
        question: packet.request,
        reply: packet.reply,
        reason: packet.reason,
    };
    codec::encode(&batch.map(|TraceBatch { is_new, packets, skipped }| {
        let of_dns = packets.into_iter().filter(|packet| packet.protocol == Dns::NAME);
        TraceBatchV1 { is_new, packets: of_dns.map(packet_v1).collect(), skipped }
    }))
}

pub(crate) fn decode_batch(bytes: &[u8]) -> io::Result<Option<TraceBatch>> {
    let packet = |packet_v1: TracedPacketV1| TracedPacket {
        at_ms: packet_v1.at_ms,
        source: packet_v1.source,
        transport: if packet_v1.by_tcp { Transport::Tcp } else { Transport::Udp },
        digits: packet_v1.digits,
        reason: packet_v1.reason,
        protocol: Dns::NAME,
        request: packet_v1.question,
        reply: packet_v1.reply,
    };
    let batch: Option<TraceBatchV1> = codec::decode(bytes)?;
    Ok(batch.map(|TraceBatchV1 { is_new, packets, skipped }| TraceBatch {
        is_new,
        packets: packets.into_iter().map(packet).collect(),
        skipped,
    }))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn requests_keep_the_bytes_of_release_1_1() {
        let poll = TraceRequestV1::Poll {
            id: 7,
            client: Some("10.0.0.0/8".parse().unwrap()),
            prefix: Some("12".parse().unwrap()),
        };
        assert_eq!(codec::encode(&poll), b"\0\x07\x01\0\x0a\0\0\0\x08\x01\xfd\x0c\0\0\0\0\0\x08\0");
        assert_eq!(codec::encode(&TraceRequestV1::End { id: 7 }), b"\x01\x07");
    }

    #[test]
    fn a_batch_keeps_the_bytes_of_release_1_1() {
        let packet = TracedPacket {
            at_ms: 5,
            source: "10.0.0.1:53".parse().unwrap(),
            transport: Transport::Tcp,
            digits: "12".into(),
            reason: "why".into(),
            protocol: Dns::NAME,
            request: "q".into(),
            reply: "r".into(),
        };
        let batch = Some(TraceBatch { is_new: false, packets: vec![packet], skipped: 9 });
        let bytes = b"\x01\0\x01\x05\0\x0a\0\0\x01\x35\x01\x0212\x01q\x01r\x03why\x09";
        assert_eq!(decode_batch(bytes).unwrap(), batch);
        assert_eq!(encode_batch(batch), bytes);
    }
}
