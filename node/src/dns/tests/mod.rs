//! Each rule of `docs/answers.md`, with every reply decoded by hickory-proto.

mod names;
mod profiles;
mod properties;
mod records;
mod resolvers;
mod screening;
mod templates;

use std::net::SocketAddr;
use std::sync::Arc;

use enumd_api::Explanation;
use enumd_config::tables::RecordType;
use enumd_net::dns::{CLASS_IN, TYPE_NAPTR, TYPE_OPT};
use enumd_replication::State;
use enumd_rules::regexp;
use hickory_proto::op::Message;
use hickory_proto::rr::{RData, Record};
use proptest::prelude::ProptestConfig;

use super::read::ROOT_NAME;
use super::text::rcode_name;
use super::{Dns, MAX_REPLY_BYTES};
use crate::query::tests::state;
use crate::query::{Gate, Incoming, Pipeline, Transport, Unlimited};
use crate::routing::RoutingTables;

const LOOPBACK: &str = "127.0.0.1";

/// Answers DNS queries from one state, with no socket.
struct Server {
    dns: Dns,
    routing: RoutingTables,
    state: Arc<State>,
}

impl Server {
    fn new(state: Arc<State>) -> Self {
        let routing = RoutingTables::new(state.tables(), None);
        Self { dns: Dns::new(&routing, state.tables(), None), routing, state }
    }

    fn pipeline(&self) -> Pipeline<'_, Dns> {
        Pipeline { protocol: &self.dns, routing: &self.routing, state: &self.state }
    }

    fn answer(
        &self,
        gate: &impl Gate,
        source: &str,
        packet: &[u8],
        transport: Transport,
    ) -> Option<Vec<u8>> {
        let source = Some(SocketAddr::new(source.parse().unwrap(), 5353));
        let incoming = Incoming { source, packet, transport };
        let mut out = [0; MAX_REPLY_BYTES];
        let length = self.pipeline().answer(gate, incoming, &mut out, |_, _| ());
        (length > 0).then(|| out[..length].to_vec())
    }

    fn explain(&self, number: &str, record_type: RecordType) -> Result<Explanation, String> {
        super::explain(&self.pipeline(), number, record_type)
    }
}

fn seeded(cases: u32) -> ProptestConfig {
    let rng_seed = proptest::test_runner::RngSeed::Fixed(1);
    ProptestConfig { rng_seed, cases, failure_persistence: None, ..ProptestConfig::default() }
}

/// A server in `eagle`, and one in `standard`.
fn in_both_dialects(script: &str, rows: &str) -> [Server; 2] {
    ["eagle", "standard"].map(|dialect| {
        Server::new(state(&format!("{script}\nchg-enumopts:dialect={dialect}"), rows))
    })
}

/// A query that can be made invalid field by field.
#[derive(Clone, Debug)]
pub(crate) struct Packet {
    pub flags: u16,
    /// Of the question, answer, authority and additional sections.
    pub counts: [u16; 4],
    pub name: String,
    pub kind: u16,
    pub class: u16,
    /// The bytes after the questions.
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
        let code_version_and_flags = [0, version, 0xc0, 0];
        self.rest.extend(ROOT_NAME);
        self.rest.extend([TYPE_OPT, payload].map(u16::to_be_bytes).as_flattened());
        self.rest.extend([&code_version_and_flags[..], &length, options].concat());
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

fn raw_reply(server: &Server, packet: &[u8], transport: Transport) -> Option<Vec<u8>> {
    server.answer(&Unlimited, LOOPBACK, packet, transport)
}

fn reply(server: &Server, packet: &Packet) -> Message {
    Message::from_vec(&raw_reply(server, &packet.bytes(), Transport::Udp).unwrap()).unwrap()
}

/// A record in short. A NAPTR record is shown as the URI that it gives for +12025550101.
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
    let mut parts = vec![rcode_name(&reply)];
    parts.extend(reply.answers.iter().map(describe));
    if !reply.authorities.is_empty() {
        parts.push("|".into());
        parts.extend(reply.authorities.iter().map(describe));
    }
    parts.join(" ")
}

fn summary(server: &Server, packet: &Packet) -> String {
    summarise(raw_reply(server, &packet.bytes(), Transport::Udp))
}
