//! A DNS server on loopback that can be made to fail as a card might, and a plain client.

use std::io::{self, Read, Write};
use std::net::{SocketAddr, TcpListener, TcpStream, UdpSocket};
use std::sync::{Arc, Mutex, Weak};
use std::thread;
use std::time::{Duration, Instant};

use hickory_proto::op::{Message, Query, ResponseCode};
use hickory_proto::rr::rdata::NAPTR;
use hickory_proto::rr::{Name, RData, Record, RecordType};
use nix::sys::socket::{setsockopt, sockopt};

/// How long a test waits for what must happen.
pub(crate) const WAIT_TIMEOUT: Duration = Duration::from_secs(30);
const POLL: Duration = Duration::from_millis(5);

#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Mode {
    Healthy,
    /// The kernel reports a closed port. It cannot be undone.
    Killed,
    /// Queries queue up unread, and are answered late when it thaws.
    Frozen,
    Code(ResponseCode),
    /// Answers by TCP only.
    Truncating,
    /// Sends only NXDOMAIN replies that must be ignored: from another port, with the wrong id, with
    /// the wrong question, and with missing records.
    Forging,
}

pub(crate) struct MockCard {
    pub(crate) address: SocketAddr,
    state: Arc<State>,
}

struct State {
    socket: UdpSocket,
    listener: TcpListener,
    records: Vec<Record>,
    mode: Mutex<Mode>,
    asked: Mutex<Vec<(SocketAddr, Name)>>,
}

impl MockCard {
    pub(crate) fn start(records: &[Record], mode: Mode) -> Self {
        let bind = |_| {
            let socket = UdpSocket::bind("127.0.0.1:0").unwrap();
            Some((TcpListener::bind(socket.local_addr().unwrap()).ok()?, socket))
        };
        let (listener, socket) = (0..100).find_map(bind).expect("a port free for UDP and TCP");
        socket.set_read_timeout(Some(POLL)).unwrap();
        listener.set_nonblocking(true).unwrap();
        let address = socket.local_addr().unwrap();
        let state = Arc::new(State {
            socket,
            listener,
            records: records.to_vec(),
            mode: Mutex::new(mode),
            asked: Mutex::default(),
        });
        let card = Self { address, state };
        card.set(mode);
        for step in [State::serve_datagram, State::serve_connection] {
            let state = Arc::downgrade(&card.state);
            thread::spawn(move || serve(&state, step));
        }
        card
    }

    pub(crate) fn set(&self, mode: Mode) {
        *self.state.mode.lock().unwrap() = mode;
        if mode == Mode::Killed {
            // Connected to itself, the socket refuses everyone else, yet keeps other tests from
            // taking the port.
            self.state.socket.connect(self.address).unwrap();
        }
    }

    /// The source and the name of each query that it read by UDP.
    pub(crate) fn asked(&self) -> Vec<(SocketAddr, Name)> {
        self.state.asked.lock().unwrap().clone()
    }
}

fn serve(state: &Weak<State>, step: fn(&State) -> io::Result<()>) {
    while let Some(state) = state.upgrade() {
        if matches!(state.mode(), Mode::Frozen | Mode::Killed) {
            thread::sleep(POLL);
        } else {
            // Timeouts and clients that have disconnected are expected.
            let _ = step(&state);
        }
    }
}

impl State {
    fn mode(&self) -> Mode {
        *self.mode.lock().unwrap()
    }

    fn serve_datagram(&self) -> io::Result<()> {
        let mut buffer = [0; 4096];
        let (length, client) = self.socket.recv_from(&mut buffer)?;
        let mut reply = self.answer(&buffer[..length]);
        self.asked.lock().unwrap().push((client, reply.queries[0].name.clone()));
        match self.mode() {
            Mode::Truncating => reply = reply.truncate(),
            Mode::Forging => {
                reply.answers.clear();
                reply.metadata.response_code = ResponseCode::NXDomain;
                let forged = reply.to_vec().unwrap();
                UdpSocket::bind("127.0.0.1:0")?.send_to(&forged, client)?;
                // These bytes are in the id, the question's name and the answer count.
                for damaged in [0, 13, 7] {
                    let mut forged = forged.clone();
                    forged[damaged] ^= 0x40;
                    self.socket.send_to(&forged, client)?;
                }
                return Ok(());
            }
            _ => {}
        }
        self.socket.send_to(&reply.to_vec().unwrap(), client).map(drop)
    }

    fn serve_connection(&self) -> io::Result<()> {
        let (mut stream, _) = self.listener.accept().inspect_err(|_| thread::sleep(POLL))?;
        let reply = self.answer(&read_framed(&mut stream)?);
        write_framed(&mut stream, &reply.to_vec().unwrap())
    }

    fn answer(&self, query: &[u8]) -> Message {
        let mut reply = Message::from_vec(query).unwrap().into_response();
        reply.edns = None;
        let Query { name, query_type, .. } = &reply.queries[0];
        let wanted = |record: &&Record| {
            record.name == *name && [*query_type, RecordType::CNAME].contains(&record.record_type())
        };
        let answers: Vec<_> = self.records.iter().filter(wanted).cloned().collect();
        match self.mode() {
            Mode::Code(code) => reply.metadata.response_code = code,
            _ if answers.is_empty() => reply.metadata.response_code = ResponseCode::NXDomain,
            _ => reply.answers = answers,
        }
        reply
    }
}

pub(crate) fn read_framed(stream: &mut TcpStream) -> io::Result<Vec<u8>> {
    stream.set_read_timeout(Some(WAIT_TIMEOUT))?;
    let mut length = [0; 2];
    stream.read_exact(&mut length)?;
    let mut message = vec![0; u16::from_be_bytes(length).into()];
    stream.read_exact(&mut message).map(|()| message)
}

pub(crate) fn write_framed(stream: &mut TcpStream, message: &[u8]) -> io::Result<()> {
    stream.write_all(&[&(message.len() as u16).to_be_bytes(), message].concat())
}

/// The name of a number under `e164.arpa`, or a name that is written out.
pub(crate) fn name(owner: &str) -> Name {
    if owner.ends_with('.') {
        return owner.parse().unwrap();
    }
    let labels = owner.trim_start_matches('+').chars().rev().flat_map(|digit| [digit, '.']);
    format!("{}e164.arpa.", String::from_iter(labels)).parse().unwrap()
}

/// `fields` is order, preference, flags, service, regexp and replacement, with `|` between.
pub(crate) fn naptr(owner: &str, fields: &str) -> Record {
    let fields: Vec<_> = fields.split('|').collect();
    let number = |at: usize| fields[at].parse().unwrap();
    let text = |at: usize| fields[at].as_bytes().into();
    let next = name(fields.get(5).unwrap_or(&"."));
    let data = NAPTR::new(number(0), number(1), text(2), text(3), text(4), next);
    Record::from_rdata(name(owner), 0, RData::NAPTR(data))
}

pub(crate) fn query(id: u16, owner: &str) -> Vec<u8> {
    let mut query = Message::query();
    query.metadata.id = id;
    query.add_query(Query::query(name(owner), RecordType::NAPTR));
    query.to_vec().unwrap()
}

/// A UDP client that is connected to one server.
pub(crate) struct Client(UdpSocket);

impl Client {
    pub(crate) fn new(source: &str, server: SocketAddr) -> Self {
        let socket = UdpSocket::bind((source, 0)).unwrap();
        socket.connect(server).unwrap();
        Self(socket)
    }

    pub(crate) fn send(&self, message: &[u8]) {
        self.0.send(message).unwrap();
    }

    /// Sends messages of one size with one call, so that they are received as one.
    pub(crate) fn send_in_segments(&self, messages: &[Vec<u8>]) {
        setsockopt(&self.0, sockopt::UdpGsoSegment, &(messages[0].len() as i32)).unwrap();
        self.send(&messages.concat());
    }

    pub(crate) fn receive_within(&self, time: Duration) -> Option<Message> {
        self.0.set_read_timeout(Some(time)).unwrap();
        let mut buffer = [0; 4096];
        let length = self.0.recv(&mut buffer).ok()?;
        Some(Message::from_vec(&buffer[..length]).unwrap())
    }

    pub(crate) fn receive(&self) -> Message {
        self.receive_within(WAIT_TIMEOUT).expect("a reply")
    }

    pub(crate) fn ask(&self, owner: &str) -> Message {
        self.send(&query(7, owner));
        self.receive()
    }
}

#[track_caller]
pub(crate) fn wait_until(mut condition: impl FnMut() -> bool) {
    let start = Instant::now();
    while !condition() {
        assert!(start.elapsed() < WAIT_TIMEOUT, "the condition never held");
        thread::sleep(POLL);
    }
}
