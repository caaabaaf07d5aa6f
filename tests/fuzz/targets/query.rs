//! Any packet, in each dialect and by each transport: a reply is one that hickory decodes.

#![no_main]

use std::net::Ipv4Addr;
use std::sync::{Arc, LazyLock};

use enumd_fuzz::{database, plant, sample_changes, tables};
use enumd_node::dns::{MAX_REPLY_BYTES, Transport, View};
use enumd_replication::State;
use hickory_proto::op::{Edns, Message, MessageType, Query};
use hickory_proto::rr::RecordType::{self, CNAME, NAPTR, NS, SOA};

static VIEWS: LazyLock<[View; 2]> = LazyLock::new(|| {
    ["eagle", "standard"].map(|dialect| {
        let tables = tables(&format!("chg-enumopts:dialect={dialect}"));
        View::new(Arc::new(State::new(tables, database(&sample_changes()))))
    })
});

fn query((name, kind): (&str, RecordType)) -> Vec<u8> {
    let mut message = Message::query();
    message.add_query(Query::query(name.parse().unwrap(), kind));
    if kind == NAPTR {
        message.set_edns(Edns::new());
    }
    message.to_vec().unwrap()
}

fn seed() {
    let ported = "1.0.1.0.5.5.5.2.0.2.1.e164.arpa.";
    let in_block = "0.5.1.0.0.9.0.0.7.7.i.4.4.e164.example.";
    let asked =
        [(ported, NAPTR), (ported, NS), (ported, CNAME), (in_block, NAPTR), ("e164.arpa.", SOA)];
    plant("query", asked.map(query));
}

libfuzzer_sys::fuzz_target!(init: seed(), |packet: &[u8]| {
    for view in VIEWS.iter() {
        for transport in [Transport::Udp, Transport::Tcp] {
            let out = &mut [0; MAX_REPLY_BYTES];
            if let Some(reply) = view.answer(Ipv4Addr::LOCALHOST.into(), packet, transport, out) {
                let decoded = Message::from_vec(reply).unwrap();
                assert_eq!(decoded.metadata.message_type, MessageType::Response);
                assert_eq!(reply[..2], packet[..2]);
            }
        }
    }
});
