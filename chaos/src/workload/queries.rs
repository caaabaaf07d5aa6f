//! DNS queries. None is ever retried, so every loss is seen.

use std::collections::{HashMap, VecDeque};
use std::io;
use std::net::{Ipv4Addr, SocketAddr, UdpSocket};
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::Duration;

use hickory_proto::op::{Message, ResponseCode};
use hickory_proto::rr::RData;

use super::WorkloadState;
use crate::history::{Card, Number, Query, Recorder, Response, SECOND, Time};
use crate::loadgen;

/// Longer than the balancer keeps trying, so that its SERVFAIL arrives first.
const LOSS_TIMEOUT: Time = 3 * SECOND;

/// Queries sent at once. They and their replies fit a socket buffer of the default size.
const BURST: usize = 32;

struct Pending {
    id: u16,
    number: Number,
    start: Time,
}

/// Asks one card or the balancer, and records each query when it ends.
pub(crate) struct DnsClient {
    card: Option<Card>,
    socket: UdpSocket,
    last_id: u16,
    pending: VecDeque<Pending>,
    /// The answered queries by id, so that a second reply is noticed.
    answered: HashMap<u16, Number>,
}

impl DnsClient {
    pub(crate) fn new(card: Option<Card>, server: SocketAddr) -> io::Result<Self> {
        let socket = UdpSocket::bind((Ipv4Addr::LOCALHOST, 0))?;
        socket.connect(server)?;
        socket.set_read_timeout(Some(Duration::from_millis(2)))?;
        Ok(Self { card, socket, last_id: 0, pending: VecDeque::new(), answered: HashMap::new() })
    }

    /// Sends `rate` queries a second, whether or not they are answered.
    pub(crate) fn stream(mut self, shared: &WorkloadState, rate: u32, stop: &AtomicBool) {
        let recorder = &shared.recorder;
        let interval = SECOND / Time::from(rate);
        let mut due = recorder.now();
        while !stop.load(Ordering::Relaxed) {
            let now = recorder.now();
            due = due.max(now.saturating_sub(BURST as Time * interval));
            while due <= now {
                self.send(recorder, shared.hot_number());
                due += interval;
            }
            self.receive(recorder);
        }
    }

    /// Asks for each number, and stops early if the server falls silent.
    pub(crate) fn ask(&mut self, recorder: &Recorder, numbers: &[Number]) {
        for burst in numbers.chunks(BURST) {
            let start = recorder.now();
            burst.iter().for_each(|&number| self.send(recorder, number));
            while !self.pending.is_empty() {
                self.receive(recorder);
            }
            if recorder.now() - start > LOSS_TIMEOUT {
                return;
            }
        }
    }

    fn send(&mut self, recorder: &Recorder, number: Number) {
        self.last_id = self.last_id.wrapping_add(1);
        self.answered.remove(&self.last_id);
        self.pending.push_back(Pending { id: self.last_id, number, start: recorder.now() });
        let mut query = Vec::new();
        loadgen::query(&mut query, self.last_id, number, false);
        if self.socket.send(&query).is_err() {
            self.finish(recorder, self.pending.len() - 1, Response::Closed);
        }
    }

    /// Waits briefly for a reply, and then reads all others that have arrived.
    fn receive(&mut self, recorder: &Recorder) {
        if self.receive_one(recorder) && self.socket.set_nonblocking(true).is_ok() {
            while self.receive_one(recorder) {}
            _ = self.socket.set_nonblocking(false);
        }
    }

    /// Returns false if there was nothing to read.
    fn receive_one(&mut self, recorder: &Recorder) -> bool {
        let mut buffer = [0; 512];
        let now = recorder.now();
        match self.socket.recv(&mut buffer) {
            Ok(length) => self.handle_reply(recorder, &buffer[..length]),
            Err(error) if error.kind() == io::ErrorKind::ConnectionRefused => {
                // On loopback the refusal comes at once, so it is for the latest query.
                self.finish(recorder, self.pending.len().saturating_sub(1), Response::Closed);
            }
            Err(error) if error.kind() == io::ErrorKind::WouldBlock => {
                // Only an empty socket proves silence: this thread may have been starved.
                while self.pending.front().is_some_and(|query| query.start + LOSS_TIMEOUT < now) {
                    self.finish(recorder, 0, Response::Silence);
                }
                return false;
            }
            Err(_) => return false,
        }
        true
    }

    fn handle_reply(&mut self, recorder: &Recorder, reply: &[u8]) {
        let Some(id) = reply.first_chunk().copied().map(u16::from_be_bytes) else { return };
        if let Some(index) = self.pending.iter().rposition(|query| query.id == id) {
            let number = self.pending[index].number;
            self.answered.insert(id, number);
            self.finish(recorder, index, decode(reply, number));
        } else if let Some(&number) = self.answered.get(&id) {
            let response = Response::Wrong("a second reply".into());
            let query = Query { card: self.card, number, response };
            recorder.add(|history| &mut history.queries, recorder.now(), query);
        }
    }

    fn finish(&mut self, recorder: &Recorder, index: usize, response: Response) {
        if let Some(Pending { number, start, .. }) = self.pending.remove(index) {
            let query = Query { card: self.card, number, response };
            recorder.add(|history| &mut history.queries, start, query);
        }
    }
}

fn decode(reply: &[u8], number: Number) -> Response {
    let message = match Message::from_vec(reply) {
        Ok(message) => message,
        Err(error) => return Response::Wrong(error.to_string()),
    };
    match (message.metadata.response_code, &message.answers[..]) {
        (ResponseCode::ServFail, []) => Response::ServFail,
        (ResponseCode::NoError, [record]) if let RData::NAPTR(naptr) = &record.data => {
            read_rule(&String::from_utf8_lossy(&naptr.regexp), number)
        }
        (code, answers) => Response::Wrong(format!("{code} with {} records", answers.len())),
    }
}

/// Parses the NAPTR regexp that the default profile gives.
fn read_rule(rule: &str, number: Number) -> Response {
    let route = || match rule.strip_prefix(&format!("!^.*$!tel:+{number};npdi"))? {
        "!" => Some(None),
        rest => rest.strip_prefix(";rn=+")?.strip_suffix('!')?.parse().ok().map(Some),
    };
    route().map_or_else(|| Response::Wrong(rule.to_owned()), Response::Answer)
}

#[cfg(test)]
mod tests {
    use hickory_proto::op::OpCode;

    use super::*;

    #[test]
    fn a_second_reply_is_a_wrong_one() {
        let server = UdpSocket::bind("127.0.0.1:0").unwrap();
        let recorder = Recorder::new(1);
        let mut dns = DnsClient::new(None, server.local_addr().unwrap()).unwrap();
        dns.send(&recorder, 12025550101);
        let reply = Message::error_msg(1, OpCode::Query, ResponseCode::ServFail).to_vec().unwrap();
        (0..2).for_each(|_| dns.handle_reply(&recorder, &reply));
        let history = recorder.history();
        let responses: Vec<_> = history.queries.iter().map(|query| &query.response).collect();
        assert_eq!(responses, [&Response::ServFail, &Response::Wrong("a second reply".into())]);
    }

    #[test]
    fn only_the_rule_of_the_number_asked_is_an_answer() {
        let read = |rule| read_rule(rule, 12025550101);
        assert_eq!(read("!^.*$!tel:+12025550101;npdi!"), Response::Answer(None));
        assert_eq!(read("!^.*$!tel:+12025550101;npdi;rn=+77!"), Response::Answer(Some(77)));
        assert!(matches!(read("!^.*$!tel:+12025550102;npdi;rn=+77!"), Response::Wrong(_)));
        assert!(matches!(read("!^.*$!tel:+12025550101;npdi;rn=+!"), Response::Wrong(_)));
    }
}
