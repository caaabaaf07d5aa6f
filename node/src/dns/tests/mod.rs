//! Each rule of `docs/answers.md`, with hickory-proto as the judge of every reply.

mod names;
mod profiles;
mod properties;
mod records;
mod resolvers;
mod screening;
mod templates;

use std::sync::Arc;

use enumd_config::commands::{Liveness, Script};
use enumd_config::tables::Tables;
use enumd_net::dns::{CLASS_IN, TYPE_NAPTR};
use enumd_numbers::Database;
use enumd_replication::State;
use enumd_rules::regexp;
use hickory_proto::op::Message;
use hickory_proto::rr::{RData, Record};
use proptest::prelude::ProptestConfig;

use super::{MAX_REPLY_BYTES, Transport, View};

/// `rows` are those of a feed with the columns number, start, end, rn, sp and lsblset.
pub(crate) fn state(script: &str, rows: &str) -> Arc<State> {
    let script = Script::parse(&format!("ent-enum-acl:ipaddr=127.*.*.*\n{script}")).unwrap();
    let tables = script.run(&Tables::default(), &Liveness::default()).unwrap().tables;
    let mut numbers = Database::default();
    let file = format!("number,start,end,rn,sp,lsblset\n99999,,,,,\n{rows}");
    enumd_feed::read(file.as_bytes(), &enumd_feed::Options::default(), |change| {
        Ok(_ = numbers.apply(&change))
    })
    .unwrap();
    Arc::new(State::new(tables, numbers))
}

fn seeded(cases: u32) -> ProptestConfig {
    let rng_seed = proptest::test_runner::RngSeed::Fixed(1);
    ProptestConfig { rng_seed, cases, failure_persistence: None, ..ProptestConfig::default() }
}

fn both_dialects(script: &str, rows: &str) -> [View; 2] {
    ["eagle", "standard"]
        .map(|dialect| View::new(state(&format!("{script}\nchg-enumopts:dialect={dialect}"), rows)))
}

/// A query that can be spoiled field by field.
#[derive(Clone, Debug)]
pub(crate) struct Packet {
    pub flags: u16,
    pub counts: [u16; 4],
    pub name: String,
    pub kind: u16,
    pub class: u16,
    pub rest: Vec<u8>,
}

impl Packet {
    pub(crate) fn for_number(digits: &str) -> Self {
        Self::named(&format!(
            "{}e164.arpa",
            digits.chars().rev().flat_map(|digit| [digit, '.']).collect::<String>()
        ))
    }

    fn named(name: &str) -> Self {
        Self {
            flags: 0,
            counts: [1, 0, 0, 0],
            name: name.into(),
            kind: TYPE_NAPTR,
            class: CLASS_IN,
            rest: Vec::new(),
        }
    }

    fn of_type(self, kind: u16) -> Self {
        Self { kind, ..self }
    }

    fn flagged(self, flags: u16) -> Self {
        Self { flags, ..self }
    }

    /// Adds an OPT record, with the DO bit and an unknown flag set.
    pub(crate) fn with_edns(mut self, payload: u16, version: u8, options: &[u8]) -> Self {
        self.counts[3] += 1;
        let length = (options.len() as u16).to_be_bytes();
        self.rest.extend(
            [&[0, 0, 41], &payload.to_be_bytes()[..], &[0, version, 0xc0, 0], &length, options]
                .concat(),
        );
        self
    }

    fn question(&self) -> Vec<u8> {
        let labels = self
            .name
            .split_terminator('.')
            .flat_map(|label| [label.len() as u8].into_iter().chain(label.bytes()));
        labels.chain([0]).chain(self.kind.to_be_bytes()).chain(self.class.to_be_bytes()).collect()
    }

    pub(crate) fn bytes(&self) -> Vec<u8> {
        let header = [0x1234, self.flags].into_iter().chain(self.counts).flat_map(u16::to_be_bytes);
        header
            .chain(self.question().repeat(self.counts[0].into()))
            .chain(self.rest.iter().copied())
            .collect()
    }
}

fn raw_reply(view: &View, packet: &[u8], transport: Transport) -> Option<Vec<u8>> {
    view.answer([127, 0, 0, 1].into(), packet, transport, &mut [0; MAX_REPLY_BYTES])
        .map(<[u8]>::to_vec)
}

fn reply(view: &View, packet: &Packet) -> Message {
    Message::from_vec(&raw_reply(view, &packet.bytes(), Transport::Udp).unwrap()).unwrap()
}

fn describe(record: &Record) -> String {
    match &record.data {
        RData::NAPTR(naptr) => regexp::apply(&naptr.regexp, "+12025550101").unwrap(),
        RData::SOA(_) => "SOA".into(),
        other => format!("{} {other}", record.record_type()),
    }
}

/// A reply in short: its code, its answers, and after a bar its authority section.
fn summarise(bytes: Option<Vec<u8>>) -> String {
    let Some(bytes) = bytes else { return "no reply".into() };
    let reply = Message::from_vec(&bytes).unwrap();
    let code = match u16::from(reply.metadata.response_code) {
        16 => "BADVERS",
        code => {
            ["NOERROR", "FORMERR", "SERVFAIL", "NXDOMAIN", "NOTIMP", "REFUSED"][usize::from(code)]
        }
    };
    let bar = (!reply.authorities.is_empty()).then(|| "|".into());
    let parts = [code.into()]
        .into_iter()
        .chain(reply.answers.iter().map(describe))
        .chain(bar)
        .chain(reply.authorities.iter().map(describe));
    parts.collect::<Vec<String>>().join(" ")
}

fn summary(view: &View, packet: &Packet) -> String {
    summarise(raw_reply(view, &packet.bytes(), Transport::Udp))
}
