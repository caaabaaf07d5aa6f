//! The answer function, from a query's bytes to the reply's, with no socket.

use std::hint::black_box;
use std::net::{Ipv4Addr, SocketAddr};
use std::sync::Arc;

use criterion::{Criterion, criterion_group, criterion_main};
use enumd_config::commands::{Liveness, Script};
use enumd_config::tables::Tables;
use enumd_config::{Entity, EntityKind};
use enumd_node::dns::MAX_REPLY_BYTES;
use enumd_node::{ServedData, Transport};
use enumd_numbers::{Change, Database, Record, Target};
use enumd_replication::State;
use hickory_proto::op::{Edns, Message, Query};
use hickory_proto::rr::RecordType;
use hickory_proto::rr::rdata::opt::{EdnsCode, EdnsOption};

const TABLES: &str = "
    ent-enum-acl:ipaddr=127.0.0.1
    ent-enum-prof:prn=tel:sparm=pstntel
    ent-enum-prof:prn=sip:sparm=pstnsip:rrdomain=sip.carrier.example
    ent-enum-profsel:entityid=12025550191:prn3=sip:prn4=tel
    ent-enum-profsel:entityid=12025550192:prn3=sip
    ent-enum-prof:prn=own:uri='sip:+{dn};npdi<;rn=+{rn}>@sip.carrier.example;user=phone':service='E2U+pstn:sip'
    ent-enum-profsel:entityid=12025550193:prn3=own";

/// The database is small: the index has a benchmark of its own.
fn served_data() -> ServedData {
    let script = Script::parse(TABLES).unwrap();
    let tables = script.run(&Tables::default(), &Liveness::default()).unwrap().tables;
    let mut numbers = Database::default();
    for (number, rn) in [
        ("12025550101", "12025550190"),
        ("12025550102", "12025550191"),
        ("12025550104", "12025550192"),
        ("12025550105", "12025550193"),
    ] {
        let entity = Some(Entity { kind: EntityKind::Rn, id: rn.parse().unwrap() });
        let target = Target::Number(number.parse().unwrap());
        numbers.apply(&Change { target, record: Some(Record { entity, label_set: None }) });
    }
    ServedData::new(Arc::new(State::new(tables, numbers)))
}

fn query(number: &str, with_cookie: bool) -> Vec<u8> {
    let labels: String = number.chars().rev().flat_map(|digit| [digit, '.']).collect();
    let mut message = Message::query();
    message.add_query(Query::query((labels + "e164.arpa.").parse().unwrap(), RecordType::NAPTR));
    if with_cookie {
        let mut edns = Edns::new();
        edns.options_mut().insert(EdnsOption::Unknown(EdnsCode::Cookie.into(), vec![7; 8]));
        message.set_edns(edns);
    }
    message.to_vec().unwrap()
}

fn answer(criterion: &mut Criterion) {
    let data = served_data();
    let source = SocketAddr::from((Ipv4Addr::LOCALHOST, 5353));
    let mut out = [0; MAX_REPLY_BYTES];
    for (name, packet, records) in [
        ("ported", query("12025550101", false), 1),
        ("unported", query("12025550103", false), 1),
        ("EDNS with a cookie", query("12025550101", true), 1),
        ("two NAPTR records", query("12025550102", false), 2),
        ("a fixed form", query("12025550104", false), 1),
        ("the same from a template", query("12025550105", false), 1),
    ] {
        let reply = data.answer_dns(source, &packet, Transport::Udp, &mut out).unwrap();
        assert_eq!(Message::from_vec(reply).unwrap().answers.len(), records);
        criterion.bench_function(name, |bencher| {
            bencher.iter(|| {
                black_box(data.answer_dns(source, black_box(&packet), Transport::Udp, &mut out));
            });
        });
    }
}

criterion_group!(benches, answer);
criterion_main!(benches);
