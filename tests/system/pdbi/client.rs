//! A PDBI client that knows only the protocol's text.

use std::io::{BufRead, BufReader, Read, Write};
use std::net::TcpStream;

use crate::support::{Rig, connect};

pub(super) struct Client<S = TcpStream> {
    pub stream: BufReader<S>,
    /// The byte that ends a response.
    pub terminator: u8,
}

impl Client {
    /// Opens a TCP connection, without sending PDBI's `connect` request.
    pub(super) fn open(rig: &Rig, card: usize) -> Self {
        Self::over(connect(rig.pdbi(card).unwrap()))
    }

    pub(super) fn connected(rig: &Rig, card: usize, options: &str) -> Self {
        let mut client = Self::open(rig, card);
        let response = client.ask(&format!("connect({options})"));
        assert!(response.starts_with("rsp (rc 0, data (connectId "), "{response}");
        client
    }
}

impl<S: Read + Write> Client<S> {
    pub(super) fn over(stream: S) -> Self {
        Self { stream: BufReader::new(stream), terminator: b'\0' }
    }

    pub(super) fn send(&mut self, bytes: &str) {
        // The server may have closed, which the next read shows.
        self.stream.get_mut().write_all(bytes.as_bytes()).ok();
    }

    /// The next response, or `closed`.
    pub(super) fn receive(&mut self) -> String {
        let mut bytes = Vec::new();
        match self.stream.read_until(self.terminator, &mut bytes) {
            Err(error) if error.kind() == std::io::ErrorKind::WouldBlock => panic!("no response"),
            _ if bytes.pop() != Some(self.terminator) => "closed".into(),
            _ => String::from_utf8(bytes).unwrap(),
        }
    }

    pub(super) fn ask(&mut self, request: &str) -> String {
        self.send(&format!("{request}\0"));
        self.receive()
    }

    /// Runs a script whose lines are `REQUEST -> RESPONSE`. The expected response starts at its return code, and a
    /// final `…` matches anything.
    #[track_caller]
    pub(super) fn expect(&mut self, script: &str) {
        for line in script.lines().map(str::trim).filter(|line| !line.is_empty()) {
            let (request, expected) = line.split_once(" -> ").unwrap();
            let response = self.ask(request);
            let is_expected = match expected.strip_suffix('…') {
                Some(start) => response.starts_with(&format!("rsp (rc {start}")),
                None => response == format!("rsp (rc {expected})"),
            };
            assert!(is_expected, "{request} got {response}, and not {expected}");
        }
    }
}
