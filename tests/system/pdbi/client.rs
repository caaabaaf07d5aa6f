//! A PDBI client that knows only the protocol's text.

use std::io::{BufRead, BufReader, Read, Write};
use std::net::{SocketAddr, TcpStream};

use crate::support::WAIT_TIMEOUT;

pub(super) struct Client<S = TcpStream> {
    pub stream: BufReader<S>,
    /// What it takes to end a response.
    pub end: u8,
}

pub(super) fn socket(server: SocketAddr) -> TcpStream {
    let stream = TcpStream::connect(server).unwrap();
    stream.set_read_timeout(Some(WAIT_TIMEOUT)).unwrap();
    stream
}

impl Client {
    /// It has not yet said `connect`.
    pub(super) fn open(server: SocketAddr) -> Self {
        Self::on(socket(server))
    }

    pub(super) fn connected(server: SocketAddr, options: &str) -> Self {
        let mut client = Self::open(server);
        let response = client.ask(&format!("connect({options})"));
        assert!(response.starts_with("rsp (rc 0, data (connectId "), "{response}");
        client
    }
}

impl<S: Read + Write> Client<S> {
    pub(super) fn on(stream: S) -> Self {
        Self { stream: BufReader::new(stream), end: 0 }
    }

    pub(super) fn send(&mut self, bytes: &str) {
        // The server may have closed, which the next read shows.
        self.stream.get_mut().write_all(bytes.as_bytes()).ok();
    }

    /// The next response, or `closed`.
    pub(super) fn receive(&mut self) -> String {
        let mut bytes = Vec::new();
        match self.stream.read_until(self.end, &mut bytes) {
            Err(error) if error.kind() == std::io::ErrorKind::WouldBlock => panic!("no response"),
            _ if bytes.pop() != Some(self.end) => "closed".into(),
            _ => String::from_utf8(bytes).unwrap(),
        }
    }

    pub(super) fn ask(&mut self, request: &str) -> String {
        self.send(&format!("{request}\0"));
        self.receive()
    }

    /// Each line is `REQUEST -> RESPONSE`. The response is given from its code on, and a final `…` stands for any rest.
    #[track_caller]
    pub(super) fn runs(&mut self, script: &str) {
        for line in script.lines().map(str::trim).filter(|line| !line.is_empty()) {
            let (request, expected) = line.split_once(" -> ").unwrap();
            let response = self.ask(request);
            let fits = match expected.strip_suffix('…') {
                Some(start) => response.starts_with(&format!("rsp (rc {start}")),
                None => response == format!("rsp (rc {expected})"),
            };
            assert!(fits, "{request} got {response}, and not {expected}");
        }
    }
}
