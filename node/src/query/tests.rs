//! Drives the layer with a protocol of text lines, to show that it needs nothing of any real one.

use std::sync::Arc;
use std::time::Instant;

use enumd_config::commands::{Liveness, Script};
use enumd_config::tables::{RecordType, Tables};
use enumd_numbers::Database;
use enumd_replication::State;

use super::*;
use crate::counters::{BatchTally, Disposition, LaneCounters};
use crate::routing::{Answer, CompiledTemplate, NumberQuery, RoutingTables};

/// The tables that `script` gives, with loopback in the ACL. `rows` are lines of a feed whose columns are
/// number, start, end, rn, sp and lsblset.
pub(crate) fn state(script: &str, rows: &str) -> Arc<State> {
    let script = Script::parse(&format!("ent-enum-acl:ipaddr=127.*.*.*\n{script}")).unwrap();
    let tables = script.run(&Tables::default(), &Liveness::default()).unwrap().tables;
    let mut numbers = Database::default();
    let file = format!("number,start,end,rn,sp,lsblset\n99999,,,,,\n{rows}");
    let apply = |change| {
        numbers.apply(&change);
        Ok(())
    };
    enumd_feed::read(file.as_bytes(), &enumd_feed::Options::default(), apply).unwrap();
    Arc::new(State::new(tables, numbers))
}

pub(crate) struct FixedGate {
    pub within_rate: bool,
    pub notice: bool,
    pub availability: Availability,
}

impl Gate for FixedGate {
    fn take_from_rate(&self, wanted: usize) -> usize {
        if self.within_rate { wanted } else { 0 }
    }

    fn notice_is_due(&self) -> bool {
        self.notice
    }

    fn availability(&self) -> Availability {
        self.availability
    }
}

/// A request is 11 digits. A reply is the URIs in angle brackets, or the name of a [`Reason`].
struct LineProtocol {
    uris: Vec<CompiledTemplate>,
}

impl Protocol for LineProtocol {
    const NAME: &'static str = "line";
    const MAX_REPLY_BYTES: usize = 100;

    type Request = [u8; 11];

    fn read(&self, incoming: Incoming<'_>, request: &mut [u8; 11]) -> Screening {
        let Ok(digits) = incoming.packet.try_into() else {
            return Screening::Reply(Reason::Malformed);
        };
        *request = digits;
        Screening::Lookup
    }

    fn number_query(digits: &[u8; 11]) -> NumberQuery<'_> {
        NumberQuery { digits, record_type: RecordType::Naptr, is_apex: false }
    }

    fn write(
        &self,
        _: Incoming<'_>,
        _: &[u8; 11],
        outcome: QueryOutcome<'_>,
        _: u64,
        out: &mut [u8],
    ) -> WrittenReply {
        let mut line = Vec::new();
        let disposition = match outcome {
            QueryOutcome::Routed(route) => {
                let Answer::Profiles(profiles) = route.answer else { unreachable!() };
                for &profile in profiles {
                    self.uris[profile as usize].fill(route.values, |part| line.extend(part));
                }
                Disposition::Answered
            }
            QueryOutcome::NotRouted(reason) => {
                line.extend(format!("{reason:?}").bytes());
                match reason {
                    Reason::Congested => Disposition::DiscardedWithNotice,
                    Reason::OutOfService => Disposition::OutOfService,
                    _ => Disposition::Malformed,
                }
            }
        };
        out[..line.len()].copy_from_slice(&line);
        WrittenReply { length: line.len(), disposition, record_type: None, is_probe: false }
    }

    fn summarise<'a>(&self, packet: &'a [u8], _: Disposition) -> RequestSummary<'a> {
        RequestSummary { digits: packet.into(), is_probe: false, excerpt: packet, reason: "short" }
    }
}

#[test]
fn a_protocol_that_only_reads_and_writes_is_admitted_routed_counted_and_traced() {
    let script = "ent-enum-prof:prn=p:uri='sip:{dn}!{rn}@a'\nent-enum-profsel:entityid=12:prn3=p";
    let state = state(script, "12025550101,,,12,,");
    let routing = RoutingTables::new(state.tables(), None);
    let uris = routing.profiles.all_ids().map(|id| routing.profiles[id].uri.as_ref().unwrap());
    let protocol =
        LineProtocol { uris: uris.map(|uri| uri.wrapped("<", str::to_owned, ">")).collect() };
    let pipeline = Pipeline { protocol: &protocol, routing: &routing, state: &state };

    let open =
        FixedGate { within_rate: true, notice: false, availability: Availability::InService };
    let full = FixedGate { within_rate: false, ..open };
    let full_with_notice = FixedGate { notice: true, ..full };
    let down = FixedGate { availability: Availability::OutOfService, ..open };
    let inside = "127.0.0.1:1";
    let outside = "10.0.0.1:1";
    #[rustfmt::skip]
    let cases = [
        (inside, "12025550101", &open, "<sip:12025550101!12@a>", "rn 12; ENUMPRID row 12", Disposition::Answered),
        (inside, "12025550102", &open, "<tel:+12025550102;npdi>", "no row; default profile", Disposition::Answered),
        (outside, "12025550101", &open, "", "the client is not in the ACL", Disposition::AclDenied),
        (inside, "12025550101", &full, "", "the card is over cardtps", Disposition::Discarded),
        (inside, "12025550101", &full_with_notice, "Congested", "the card is over cardtps", Disposition::DiscardedWithNotice),
        (inside, "12025550101", &down, "OutOfService", "the card is out of service", Disposition::OutOfService),
        (inside, "1202", &down, "Malformed", "short", Disposition::Malformed),
    ];
    let tracer = Tracer::default();
    let poll = || tracer.poll(1, TraceFilter::default(), Instant::now()).unwrap().packets;
    poll();
    for (source, line, gate, expected_reply, reason, disposition) in cases {
        let incoming = Incoming {
            source: source.parse().ok(),
            packet: line.as_bytes(),
            transport: Transport::Udp,
        };
        let mut tally = BatchTally::default();
        let mut out = [0; LineProtocol::MAX_REPLY_BYTES];
        let length = pipeline.answer(gate, incoming, &mut out, |resolution, reply| {
            resolution.count(&routing, &mut tally);
            tracer.record(&protocol, incoming, resolution, reply);
        });
        assert_eq!(str::from_utf8(&out[..length]), Ok(expected_reply));

        let counters = LaneCounters::default();
        tally.flush(&routing.acl.counters, &counters);
        let counted = counters.read().dispositions;
        assert_eq!((counted.total(), counted.of(&[disposition])), (1, 1), "{reason}");

        let [traced] = &poll()[..] else { panic!("{reason} was not traced once") };
        assert_eq!((traced.protocol, &*traced.reason), ("line", reason));
    }
    assert_eq!(routing.acl.counts().map(|(_, counts)| counts.total()).sum::<u64>(), 6);
    assert_eq!(routing.selections.counts().map(|(_, queries)| queries).sum::<u64>(), 1);
}
