//! `enumd lookup`, `enumd route` and `enumd balance`, end to end against mock cards.

#[expect(dead_code, reason = "the library's own tests use the rest of it")]
#[path = "../cluster/client/tests/sockets/mock.rs"]
mod mock;
mod support;

use std::net::SocketAddr;
use std::process::Command;

use enumd_chaos::{Api, Process, Reply, Signal};
use hickory_proto::op::ResponseCode;
use serde_json::{Value, json};
use tempfile::NamedTempFile;

use mock::{Client, MockCard, Mode, naptr, wait_until};
use support::CommandResult;

const NUMBER: &str = "+12025550101";
const PORTED: &str = "+12025550102";

fn card(mode: Mode) -> MockCard {
    let records = [
        naptr(NUMBER, r"20|10|u|E2U+sip|!^.*$!sip:back\\slash@example.com!"),
        naptr(NUMBER, "10|20|u|E2U+sip|!^(.*$!sip:broken@example.com!"),
        naptr(NUMBER, r"10|10|u|E2U+sip|!^(.*)$!sip:\1@example.com!"),
        naptr(PORTED, "10|100|U|E2U+pstn:tel|!^.*$!tel:+12025550102;npdi;rn=0199;rn-context=+1!"),
        naptr("1.0.1.0.5.5.5.2.0.2.c.1.e164.example.", "1|1|u|E2U+voice:sip|!^.*$!sip:c@x!"),
    ];
    MockCard::start(&records, mode)
}

/// The command in `line`, where `CARD` stands for `card`'s address.
fn enumd(card: &MockCard, line: &str) -> Command {
    support::enumd(&line.replace("CARD", &card.address.to_string()))
}

fn run(card: &MockCard, line: &str) -> CommandResult {
    CommandResult::of(&mut enumd(card, line))
}

#[test]
fn lookup_prints_the_contacts_best_first_and_notes_a_broken_record() {
    let CommandResult { status, out, err } =
        run(&card(Mode::Healthy), "lookup +12025550101 --server CARD");
    assert_eq!(out, "sip:+12025550101@example.com q=0.99\nsip:back\\slash@example.com q=0.98\n");
    assert!(status == 0 && err.contains("skipped the record 10 20"), "{err}");
}

#[test]
fn lookup_takes_every_setting() {
    let line = "lookup tel:+1-202-555-0101 --server CARD --suffix e164.example. --service voice \
                --tel-params ;npdi --infrastructure txt --branch-label c";
    assert_eq!(run(&card(Mode::Healthy), line).out, "sip:c@x;npdi q=0.99\n");
}

#[test]
fn servers_are_listed_in_any_way_and_a_dead_one_is_passed_over() {
    let dead = card(Mode::Killed);
    let healthy = card(Mode::Healthy);
    let named = format!("localhost:{}", healthy.address.port());
    for line in [
        format!("lookup {NUMBER} --server CARD --server {named}"),
        format!("lookup {NUMBER} --server CARD,{named}"),
        format!("lookup --server CARD {named} {NUMBER}"),
    ] {
        assert_eq!(run(&dead, &line).out.lines().count(), 2, "{line}");
    }
}

#[test]
fn json_has_the_portability_fields_and_survives_a_backslash() {
    let card = card(Mode::Healthy);
    let json = |line| serde_json::from_str::<Value>(&run(&card, line).out).unwrap();
    let expected = json!({
        "number": PORTED,
        "name": "2.0.1.0.5.5.5.2.0.2.1.e164.arpa.",
        "contacts": [{
            "uri": "tel:+12025550102;npdi;rn=0199;rn-context=+1", "q": 0.99,
            "order": 10, "preference": 100, "service": "E2U+pstn:tel",
            "npdi": true, "rn": "0199", "rn-context": "+1",
        }],
    });
    assert_eq!(json("lookup +12025550102 --server CARD --service +pstn:tel --json"), expected);
    let plain = &json("lookup +12025550101 --server CARD --json")["contacts"][1];
    assert_eq!(plain["uri"], r"sip:back\slash@example.com");
    assert_eq!((&plain["npdi"], &plain["rn"]), (&json!(false), &Value::Null));
    assert_eq!(json("lookup +12025550199 --server CARD --json")["contacts"], json!([]));
}

#[test]
fn route_prints_each_outcome() {
    let card = card(Mode::Healthy);
    for (arguments, outcome, reason) in [
        (
            "tel:+12025550101",
            "rewrite sip:+12025550101@example.com\n",
            "skipped the record 10 20 \"E2U+sip\": its pattern is not a POSIX extended regular expression of modest size\n",
        ),
        ("tel:+12025550102", "rewrite tel:+12025550102;npdi;rn=0199;rn-context=+1\n", ""),
        (
            "tel:+12025550101 --suffix e164.example",
            "bgcf\n",
            "1.0.1.0.5.5.5.2.0.2.1.e164.example. has no NAPTR records\n",
        ),
        (
            "sip:5550101@home.example;user=phone --enforce-global-only-lookups",
            "reject 484\n",
            "no lookup was made: the number is a local one, and only global ones are looked up\n",
        ),
        (
            "sip:+12025550101@home.example --enforce-user-phone",
            "continue\n",
            "no lookup was made: the URI lacks user=phone, which is enforced\n",
        ),
    ] {
        let line = format!("route {arguments} --server CARD --home-domain home.example");
        let CommandResult { status, out, err } = run(&card, &line);
        assert_eq!((status, out, err), (0, outcome.into(), reason.into()), "{arguments}");
    }
}

#[test]
fn each_failure_has_its_status_and_names_its_cause() {
    let lookup = "lookup +12025550101 --server CARD";
    let other = card(Mode::Healthy);
    let port_taken = format!("balance --listen CARD --server {}", other.address);
    for (mode, line, status, cause) in [
        (Mode::Healthy, "lookup +12025550199 --server CARD", 1, "has no NAPTR records"),
        (Mode::Healthy, "lookup +12025550102 --server CARD", 1, "try --service +pstn:tel"),
        (Mode::Code(ResponseCode::Refused), lookup, 1, "REFUSED"),
        (Mode::Healthy, &port_taken, 1, "cannot listen on"),
        (Mode::Healthy, "lookup --server CARD", 2, "give a number"),
        (Mode::Healthy, "lookup +1202x --server CARD", 2, "has 'x'"),
        (Mode::Healthy, "lookup sip:user123@example.com --server CARD", 2, "no global number"),
        (Mode::Healthy, "lookup +12025550101 --server 127.0.0.1", 2, "host:port"),
        (Mode::Healthy, "lookup +12025550101 --server CARD --service pstn:tel", 2, "+sip+pstn:tel"),
        (Mode::Healthy, "route tel:5550101 --server CARD --home-domain x", 2, "phone-context"),
        (Mode::Healthy, "balance --listen CARD --server CARD", 2, "own address"),
        (Mode::Healthy, "balance --listen CARD --server CARD --allow 10/8", 2, "192.0.2.0/24"),
        (Mode::Killed, lookup, 3, "no card answered"),
        (Mode::Frozen, lookup, 3, "ACL"),
        (Mode::Code(ResponseCode::ServFail), lookup, 3, "SERVFAIL"),
        (Mode::Killed, "route tel:+12025550101 --server CARD --home-domain x", 3, "no card"),
    ] {
        let CommandResult { status: code, out, err } = run(&card(mode), line);
        assert_eq!((code, out.as_str()), (status, ""), "{line}: {err}");
        assert!(err.contains(cause), "{line}: {err}");
    }
}

struct Balancer {
    process: Process,
    _log: NamedTempFile,
}

impl Balancer {
    fn start(card: &MockCard) -> Self {
        let log = NamedTempFile::new().unwrap();
        let line =
            "balance --listen localhost:0 --server CARD --allow 127.0.0.1 --admin 127.0.0.1:0";
        Self { process: Process::spawn(enumd(card, line), log.path()).unwrap(), _log: log }
    }

    /// Waits for `text` in the log, and returns the rest of its line.
    fn wait_for_log(&self, text: &str) -> String {
        let after = || {
            let log = self.process.log();
            Some(log.split_once(text)?.1.split_once('\n')?.0.to_string())
        };
        wait_until(|| after().is_some());
        after().unwrap()
    }

    fn address(&self, text: &str) -> SocketAddr {
        self.wait_for_log(text).split(['/', '\x1b']).next().unwrap().parse().unwrap()
    }

    fn get(&self, path: &str) -> Reply {
        Api::new(self.address("metrics are at http://"), "").get(path).unwrap()
    }
}

#[test]
fn balance_raises_and_clears_uam_120_in_its_log_metrics_and_readiness() {
    let card = card(Mode::Healthy);
    let balancer = Balancer::start(&card);
    let client = Client::new("127.0.0.1", balancer.address("balancing on "));
    assert_eq!(client.ask(NUMBER).answers.len(), 3);
    assert_eq!(balancer.get("/readyz").status, 200);

    card.set(Mode::Code(ResponseCode::ServFail));
    assert_eq!(client.ask(NUMBER).metadata.response_code, ResponseCode::ServFail);
    balancer.wait_for_log("UAM 120: no card is left");
    assert_eq!(["/readyz", "/livez"].map(|path| balancer.get(path).status), [503, 200]);
    let metrics = balancer.get("/metrics").body;
    for line in [
        "enumd_balancer_alarm{uam=\"120\"} 1",
        "enumd_balancer_queries_total 2",
        "enumd_balancer_answered_total 1",
        "enumd_balancer_failed_total 1",
        &format!("enumd_balancer_card_up{{card=\"{}\"}} 0", card.address),
    ] {
        assert!(metrics.lines().any(|found| found == line), "{line} is not in {metrics}");
    }

    card.set(Mode::Healthy);
    balancer.wait_for_log("UAM 120 is cleared");
    assert!(balancer.get("/metrics").body.contains("enumd_balancer_alarm{uam=\"120\"} 0"));
}

#[test]
fn balance_exits_cleanly_on_either_signal() {
    let card = card(Mode::Healthy);
    for signal in [Signal::TERM, Signal::INT] {
        let balancer = Balancer::start(&card);
        balancer.wait_for_log("balancing on ");
        balancer.process.signal(signal);
        wait_until(|| balancer.process.exited().is_some());
        assert_eq!(balancer.process.exited().unwrap().code(), Some(0), "{signal:?}");
    }
}
