//! Seeded property tests: whatever is written in place, hickory-proto decodes to what is meant.

use std::sync::LazyLock;

use proptest::prelude::*;

use super::*;

/// One profile and the options, from which the URI is worked out here a second, plainer way.
#[derive(Debug, Clone)]
struct Case {
    service: &'static str,
    host: String,
    country: String,
    prefix: Option<String>,
    standard: bool,
    /// RNCONTEXT, LSBLSET, ENCODEAT and INCPREFIX.
    flags: [bool; 4],
    number: String,
    rn: Option<String>,
    label_set: Option<u16>,
}

impl Case {
    fn server(&self) -> Server {
        let Self {
            service, host, country, flags: [context, label, encode, include], number, ..
        } = self;
        let prefix = self.prefix.as_deref().unwrap_or("none");
        let dialect = if self.standard { "standard" } else { "eagle" };
        let script = format!(
            "chg-stpopts:defcc={country}\nchg-enum-prof:prn=default:sparm={service}:rrdomain={host}:prefix={prefix}
             chg-enumopts:dialect={dialect}:rncontext={context}:lsblset={label}:encodeat={encode}:incprefix={include}"
        );
        let label_set = self.label_set.map(|set| set.to_string()).unwrap_or_default();
        Server::new(state(
            &script,
            &format!(
                "{},,,{},,{label_set}",
                &number[..number.len().min(15)],
                self.rn.as_deref().unwrap_or("")
            ),
        ))
    }

    fn uri(&self) -> String {
        let Self { host, country, flags: [context, label, encode, include], number, .. } = self;
        let label = if *label {
            format!(";lsblset={}", self.label_set.map_or("none".into(), |set| set.to_string()))
        } else {
            String::new()
        };
        let routed = |context: bool| match &self.rn {
            Some(rn) if context => format!("+{number};npdi;rn={rn};rn-context=+{country}"),
            Some(rn) => format!("+{number};npdi;rn=+{rn}"),
            None => format!("+{number};npdi"),
        };
        match self.service {
            "sip" => format!("sip:+{number}@{host}"),
            "pstntel" => format!("tel:{}{label}", routed(*context)),
            _ if *include => {
                let rn = self.rn.as_deref().unwrap_or("");
                let prefix = self.prefix.as_deref().unwrap_or("");
                let rest = number.strip_prefix(country).unwrap_or(number);
                format!(
                    "sip:+{country}{rn}{rest};npdi;rn=+{country}{prefix}@{host};user=phone{label}"
                )
            }
            _ => format!(
                "sip:{}{}{host};user=phone{label}",
                routed(*context && self.standard),
                if *encode { "%40" } else { "@" }
            ),
        }
    }
}

prop_compose! {
    fn cases()(
        service in prop::sample::select(&["pstntel", "pstnsip", "sip"][..]),
        host in "[a-z0-9]{1,30}\\.[a-z]{1,30}",
        country in "[1-3]{1,3}",
        prefix in prop::option::of("[0-9a-f]{1,5}"),
        standard: bool,
        flags: [bool; 4],
        number in "[1-3]{2}[0-9]{3,30}",
        rn in prop::option::of("[0-9a-d]{1,15}"),
        label_set: Option<u16>,
    ) -> Case {
        Case { service, host, country, prefix, standard, flags, number, rn, label_set }
    }
}

static SERVERS: LazyLock<[Server; 2]> =
    LazyLock::new(|| in_both_dialects("", "12025550101,,,12,,"));

proptest! {
    #![proptest_config(seeded(500))]

    #[test]
    fn every_answer_decodes_to_the_expected_record(case in cases(), edns: bool) {
        let packet = Packet::for_number(&case.number);
        let reply = reply(&case.server(), &if edns { packet.with_edns(1232, 0, &[]) } else { packet });
        prop_assert_eq!(reply.answers.iter().map(describe).collect::<Vec<_>>(), [case.uri()]);
        prop_assert_eq!((&reply.answers[0].name, reply.edns.is_some()), (reply.queries[0].name(), edns));
    }
}

proptest! {
    #![proptest_config(seeded(20_000))]

    #[test]
    fn a_corrupted_query_gets_silence_or_a_valid_reply_that_starts_no_loop(
        changes in prop::collection::vec(any::<(prop::sample::Index, u8)>(), 1..5),
        cut in prop::option::weighted(0.2, any::<prop::sample::Index>()),
        dialect in 0..2_usize,
    ) {
        let mut packet = Packet::for_number("12025550101").with_edns(1232, 0, &[0, 10, 0, 2, 1, 2]).bytes();
        changes.iter().for_each(|(at, byte)| *at.get_mut(&mut packet) = *byte);
        packet.truncate(cut.map_or(usize::MAX, |cut| cut.index(packet.len())));
        let answer = |packet: &[u8]| raw_reply(&SERVERS[dialect], packet, Transport::Udp);
        if let Some(bytes) = answer(&packet) {
            let reply = Message::from_vec(&bytes).unwrap();
            prop_assert_eq!(&bytes[..2], &packet[..2]);
            prop_assert!(reply.answers.is_empty() || reply.authorities.is_empty());
            prop_assert_eq!(answer(&bytes).and_then(|echo| answer(&echo)), None);
        }
    }
}
