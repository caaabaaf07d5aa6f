//! A trace batch as cards send it to each other.

use std::io;

use enumd_replication::{DnsTraceBatch, DnsTracePacket, codec};

use crate::dns::Dns;
use crate::query::{Protocol, TraceBatch, TracedPacket, Transport};

pub(crate) fn encode_batch(batch: Option<TraceBatch>) -> Vec<u8> {
    let to_sent = |packet: TracedPacket| DnsTracePacket {
        at_ms: packet.at_ms,
        source: packet.source,
        by_tcp: packet.transport == Transport::Tcp,
        digits: packet.digits,
        question: packet.request,
        reply: packet.reply,
        reason: packet.reason,
    };
    codec::encode(&batch.map(|TraceBatch { is_new, packets, skipped }| {
        // This message can carry only DNS, so any other packet counts as skipped.
        let (of_dns, others): (Vec<_>, _) =
            packets.into_iter().partition(|packet| packet.protocol == Dns::NAME);
        let packets = of_dns.into_iter().map(to_sent).collect();
        DnsTraceBatch { is_new, packets, skipped: skipped + others.len() as u64 }
    }))
}

pub(crate) fn decode_batch(bytes: &[u8]) -> io::Result<Option<TraceBatch>> {
    let packet = |sent: DnsTracePacket| TracedPacket {
        at_ms: sent.at_ms,
        source: sent.source,
        transport: if sent.by_tcp { Transport::Tcp } else { Transport::Udp },
        digits: sent.digits,
        reason: sent.reason,
        protocol: Dns::NAME,
        request: sent.question,
        reply: sent.reply,
    };
    let batch: Option<DnsTraceBatch> = codec::decode(bytes)?;
    Ok(batch.map(|DnsTraceBatch { is_new, packets, skipped }| TraceBatch {
        is_new,
        packets: packets.into_iter().map(packet).collect(),
        skipped,
    }))
}

#[cfg(test)]
mod tests {
    use enumd_replication::TraceRequest;

    use super::*;

    #[test]
    fn requests_keep_the_bytes_of_release_1_1() {
        let poll = TraceRequest::Poll {
            id: 7,
            client: Some("10.0.0.0/8".parse().unwrap()),
            prefix: Some("12".parse().unwrap()),
        };
        assert_eq!(codec::encode(&poll), b"\0\x07\x01\0\x0a\0\0\0\x08\x01\xfd\x0c\0\0\0\0\0\x08\0");
        assert_eq!(codec::encode(&TraceRequest::End { id: 7 }), b"\x01\x07");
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
