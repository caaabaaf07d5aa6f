//! Answers any packet, in each dialect and by each transport, and checks that hickory-proto decodes the reply.
//!
//! If the input's last line is a valid URI template, the packet is also answered with that as a profile.

#![no_main]

use std::net::Ipv4Addr;
use std::sync::{Arc, LazyLock};

use enumd_config::commands::{Liveness, Script};
use enumd_config::tables::Tables;
use enumd_fuzz::{database, sample_changes, tables, write_seeds};
use enumd_node::dns::MAX_REPLY_BYTES;
use enumd_node::{ServedData, Transport};
use enumd_numbers::Database;
use enumd_replication::State;
use hickory_proto::op::{Edns, Message, MessageType, Query};
use hickory_proto::rr::RecordType::{self, CNAME, NAPTR, NS, SOA};

const TEMPLATES: &str = r#"
    ent-enum-suffix:domain=uk.example:cc=44
    ent-enum-suffix:domain=2.0.2.1.carrier.example
    ent-enum-prof:prn=ims:uri="sip:+{dn};npdi<;rn=+{rn}><;sp={sp}>@ims.example:5070"
    ent-enum-prof:prn=mms:uri="mailto:{cc}!{national}\<{lsblset}{entity}>":service="E2U+mms:mailto"
    ent-enum-prof:prn=rule:regexp="!^\+(.*)$!sip:\1@example.com!"
    chg-enum-profsel:entityid=12025550190:prn5=ims:prn6=mms:prn10=rule
    chg-enum-profsel:sdn=12025550100:prn4=ims:prn7=mms"#;

static TABLES: LazyLock<[Tables; 3]> = LazyLock::new(|| {
    let ns_default = "standard\nchg-enum-prof:prn=default:rtype=ns:rpdomain=tier2.example";
    ["eagle", "standard", ns_default]
        .map(|dialect| tables(&format!("{TEMPLATES}\nchg-enumopts:dialect={dialect}")))
});
static NUMBERS: LazyLock<Database> = LazyLock::new(|| database(&sample_changes()));
static SERVED: LazyLock<[ServedData; 3]> = LazyLock::new(|| TABLES.clone().map(served));

fn served(tables: Tables) -> ServedData {
    ServedData::new(Arc::new(State::new(tables, NUMBERS.clone())))
}

fn served_with_template(input: &[u8]) -> Option<ServedData> {
    let template = str::from_utf8(input.rsplit(|byte| *byte == b'\n').next()?).ok()?;
    let script = Script::parse(&format!("chg-enum-prof:prn=mms:uri=\"{template}\"")).ok()?;
    Some(served(script.run(&TABLES[1], &Liveness::default()).ok()?.tables))
}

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
    let others = [("1.0.1.0.5.5.5.2.0.2.1.carrier.example.", NAPTR), ("7.7.0.uk.example.", NS)];
    let with_template =
        [query((ported, NAPTR)), b"\nsip:{dn}<;a={rn}\\>!{national}".into()].concat();
    write_seeds("query", asked.into_iter().chain(others).map(query).chain([with_template]));
}

libfuzzer_sys::fuzz_target!(init: seed(), |packet: &[u8]| {
    let source = (Ipv4Addr::LOCALHOST, 5353).into();
    for data in SERVED.iter().chain(&served_with_template(packet)) {
        for transport in [Transport::Udp, Transport::Tcp] {
            let out = &mut [0; MAX_REPLY_BYTES];
            if let Some(reply) = data.answer_dns(source, packet, transport, out) {
                let decoded = Message::from_vec(reply).unwrap();
                assert_eq!(decoded.metadata.message_type, MessageType::Response);
                assert_eq!(reply[..2], packet[..2]);
            }
        }
    }
});
