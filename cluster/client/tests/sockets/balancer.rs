use std::collections::HashSet;
use std::net::{SocketAddr, TcpStream};
use std::ops::Range;
use std::time::Duration;

use enumd_client::{Balancer, Health, StartError};
use hickory_proto::op::{Message, ResponseCode};
use tokio::runtime::Runtime;

use crate::mock::{Client, MockCard, Mode, query, read_framed, wait_until, write_framed};
use crate::resolver::{NUMBER, card};

/// Small enough that the default buffers of the mocks and the client hold all of it.
const BURST: usize = 40;
const SHORT_WAIT: Duration = Duration::from_millis(50);

struct Rig {
    balancer: Balancer,
    cards: Vec<MockCard>,
    runtime: Runtime,
}

impl Rig {
    fn listening(listen: &str, allow: &[&str], modes: &[Mode]) -> Self {
        let cards: Vec<_> = modes.iter().copied().map(card).collect();
        let addresses: Vec<_> = cards.iter().map(|card| card.address).collect();
        let allow: Vec<_> = allow.iter().map(|network| network.parse().unwrap()).collect();
        let runtime = Runtime::new().unwrap();
        let balancer =
            runtime.block_on(Balancer::start(listen.parse().unwrap(), &addresses, &allow));
        Self { balancer: balancer.unwrap(), cards, runtime }
    }

    fn new(modes: &[Mode]) -> Self {
        Self::listening("127.0.0.1:0", &[], modes)
    }

    fn client(&self) -> Client {
        Client::new("127.0.0.1", self.balancer.local_addr())
    }

    fn connect(&self) -> TcpStream {
        TcpStream::connect(self.balancer.local_addr()).unwrap()
    }
}

/// Sends a query for each id, and requires one answer to each.
fn all_are_answered_once(client: &Client, ids: Range<u16>) {
    for burst in Vec::from_iter(ids).chunks(BURST) {
        burst.iter().for_each(|&id| client.send(&query(id, NUMBER)));
        let mut unanswered: HashSet<_> = burst.iter().collect();
        while !unanswered.is_empty() {
            let reply = client.receive();
            assert_eq!(reply.answers.len(), 1, "{reply}");
            assert!(unanswered.remove(&reply.metadata.id), "a second reply: {reply}");
        }
    }
}

#[test]
fn two_of_three_cards_fail_and_no_query_is_lost_or_answered_twice() {
    for fault in [Mode::Killed, Mode::Frozen, Mode::Code(ResponseCode::ServFail), Mode::Forging] {
        let rig = Rig::new(&[Mode::Healthy; 3]);
        let client = rig.client();
        all_are_answered_once(&client, 0..400);
        assert!(rig.balancer.counters().cards.iter().all(|card| card.sent > 0));
        rig.cards[..2].iter().for_each(|card| card.set(fault));
        all_are_answered_once(&client, 400..1200);
        wait_until(|| rig.balancer.counters().cards[..2].iter().all(|card| card.health.is_down()));
        all_are_answered_once(&client, 1200..1600);
        let counters = rig.balancer.counters();
        assert_eq!((counters.queries, counters.answered), (1600, 1600), "{fault:?}");
    }
}

#[test]
fn a_thawed_card_serves_again_and_its_late_replies_go_nowhere() {
    let rig = Rig::new(&[Mode::Frozen, Mode::Healthy]);
    let client = rig.client();
    all_are_answered_once(&client, 0..BURST as u16);
    wait_until(|| rig.balancer.counters().cards[0].health == Health::Silent);
    let stale = rig.balancer.counters().cards[0].sent;
    rig.cards[0].set(Mode::Healthy);
    wait_until(|| rig.balancer.counters().ignored_replies >= stale);
    wait_until(|| {
        all_are_answered_once(&client, 100..200);
        rig.balancer.counters().cards[0].answered > 0
    });
}

#[test]
fn with_no_card_left_the_reply_is_servfail() {
    let rig = Rig::new(&[Mode::Killed, Mode::Frozen, Mode::Code(ResponseCode::Refused)]);
    let reply = rig.client().ask(NUMBER);
    assert_eq!((reply.metadata.id, reply.metadata.response_code), (7, ResponseCode::ServFail));
    wait_until(|| rig.balancer.counters().no_card_is_left());
    let health: Vec<_> = rig.balancer.counters().cards.iter().map(|card| card.health).collect();
    assert_eq!(health, [Health::Unreachable, Health::Silent, Health::Refusing]);
}

#[test]
fn queries_that_come_as_segments_are_each_answered() {
    let rig = Rig::new(&[Mode::Healthy, Mode::Healthy, Mode::Healthy]);
    let client = rig.client();
    let ids = Vec::from_iter(0..100);
    for half in ids.chunks(50) {
        client.send_in_segments(&Vec::from_iter(half.iter().map(|&id| query(id, NUMBER))));
    }
    let replies = ids.iter().map(|_| client.receive()).filter(|reply| reply.answers.len() == 1);
    assert_eq!(replies.map(|reply| reply.metadata.id).collect::<HashSet<_>>().len(), ids.len());
}

#[test]
fn nxdomain_is_passed_on() {
    let reply = Rig::new(&[Mode::Healthy; 2]).client().ask("+12025550199");
    assert_eq!(reply.metadata.response_code, ResponseCode::NXDomain);
}

#[test]
fn a_udp_client_is_told_of_truncation_and_gets_whole_answers_by_tcp() {
    let rig = Rig::new(&[Mode::Killed, Mode::Truncating]);
    assert!(rig.client().ask(NUMBER).metadata.truncation);
    let mut stream = rig.connect();
    (0..100).for_each(|id| write_framed(&mut stream, &query(id, NUMBER)).unwrap());
    stream.shutdown(std::net::Shutdown::Write).unwrap();
    let replies = std::iter::from_fn(|| read_framed(&mut stream).ok());
    let replies = replies.map(|reply| Message::from_vec(&reply).unwrap());
    let mut ids: Vec<_> =
        replies.filter(|reply| reply.answers.len() == 1).map(|reply| reply.metadata.id).collect();
    ids.sort();
    assert_eq!(ids, Vec::from_iter(0..100));
}

#[test]
fn a_wildcard_listener_replies_from_the_address_that_was_asked() {
    let has_ipv6 = std::net::UdpSocket::bind("[::]:0").is_ok();
    for listen in ["0.0.0.0:0"].into_iter().chain(has_ipv6.then_some("[::]:0")) {
        let rig = Rig::listening(listen, &[], &[Mode::Healthy]);
        for last in [2, 3] {
            let asked = SocketAddr::from(([127, 0, 0, last], rig.balancer.local_addr().port()));
            all_are_answered_once(&Client::new("127.0.0.1", asked), 0..100);
        }
    }
}

#[test]
fn a_source_that_is_not_allowed_gets_no_reply() {
    let rig = Rig::listening("127.0.0.1:0", &["127.0.0.2/32"], &[Mode::Healthy]);
    let outsider = rig.client();
    outsider.send(&query(1, NUMBER));
    assert!(read_framed(&mut rig.connect()).is_err());
    assert_eq!(Client::new("127.0.0.2", rig.balancer.local_addr()).ask(NUMBER).answers.len(), 1);
    wait_until(|| rig.balancer.counters().denied == 2);
    assert_eq!(outsider.receive_within(SHORT_WAIT), None);
}

#[test]
fn what_is_not_a_query_gets_formerr_or_nothing() {
    let rig = Rig::new(&[Mode::Healthy]);
    let client = rig.client();
    let mut a_reply = query(1, NUMBER);
    // Sets the QR flag.
    a_reply[2] |= 0x80;
    for message in [&b""[..], b"short", &a_reply, &query(2, NUMBER)[..20]] {
        client.send(message);
    }
    let reply = client.receive().metadata;
    assert_eq!((reply.id, reply.response_code), (2, ResponseCode::FormErr));
    assert_eq!(client.ask(NUMBER).answers.len(), 1);
    assert_eq!(rig.balancer.counters().malformed, 4);
}

#[test]
fn shutdown_sends_the_outstanding_replies() {
    let rig = Rig::new(&[Mode::Frozen]);
    let client = rig.client();
    let mut stream = rig.connect();
    client.send(&query(1, NUMBER));
    write_framed(&mut stream, &query(2, NUMBER)).unwrap();
    wait_until(|| rig.balancer.counters().queries == 2);
    rig.runtime.block_on(rig.balancer.shutdown());
    drop(rig.runtime);
    assert_eq!(client.receive().metadata.id, 1);
    assert_eq!(read_framed(&mut stream).unwrap()[..2], [0, 2]);
}

#[tokio::test]
async fn a_balancer_will_not_be_its_own_card_or_share_a_port() {
    let first = card(Mode::Healthy);
    let second = card(Mode::Healthy);
    let looped = Balancer::start(first.address, &[first.address], &[]).await;
    assert!(matches!(looped, Err(StartError::Loop(_))));
    let taken = Balancer::start(first.address, &[second.address], &[]).await;
    assert!(matches!(taken, Err(StartError::Listen { .. })));
}

#[test]
fn idle_connections_make_room_for_a_client_that_asks() {
    let rig = Rig::new(&[Mode::Healthy]);
    let mut idle: Vec<_> = (0..256).map(|_| rig.connect()).collect();
    let mut stream = rig.connect();
    write_framed(&mut stream, &query(1, NUMBER)).unwrap();
    assert_eq!(read_framed(&mut stream).unwrap()[..2], [0, 1]);
    // Had it waited for the idle ones to time out, this one would be closed too.
    write_framed(&mut idle[1], &query(2, NUMBER)).unwrap();
    assert_eq!(read_framed(&mut idle[1]).unwrap()[..2], [0, 2]);
    assert!(read_framed(&mut idle[0]).is_err());
}

#[test]
fn a_card_is_found_again_by_its_name() {
    let rig = Rig::new(&[Mode::Killed]);
    let moved = card(Mode::Healthy);
    let _context = rig.runtime.enter();
    rig.balancer.follow_names(&[format!("localhost:{}", moved.address.port())]);
    wait_until(|| rig.client().ask(NUMBER).answers.len() == 1);
    assert!(rig.balancer.counters().cards.iter().all(|card| card.address != rig.cards[0].address));
}
