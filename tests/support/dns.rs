//! The tests' own DNS client.

use std::io::{ErrorKind, Read, Write};
use std::net::{SocketAddr, TcpStream, UdpSocket};
use std::time::Duration;

use hickory_proto::op::{Message, Query, ResponseCode};
use hickory_proto::rr::{Name, RData, RecordType};

use super::WAIT_TIMEOUT;

/// The ENUM domain name of a number.
pub(crate) fn name_of(number: &str) -> String {
    let labels: String = number.chars().rev().flat_map(|digit| [digit, '.']).collect();
    labels + "e164.arpa."
}

/// An encoded query for a number.
pub(crate) fn query(number: &str, record_type: RecordType) -> Vec<u8> {
    let mut query = Message::query();
    query.add_query(Query::query(Name::from_ascii(name_of(number)).unwrap(), record_type));
    query.to_vec().unwrap()
}

/// A reply as text: its URIs with spaces between, or else its response code, such as `SERVFAIL`.
pub(crate) fn read(reply: &[u8]) -> String {
    let reply = Message::from_vec(reply).unwrap();
    let uri = |record: &hickory_proto::rr::Record| match &record.data {
        RData::NAPTR(naptr) => {
            String::from_utf8_lossy(&naptr.regexp).split('!').nth(2).unwrap().to_owned()
        }
        other => other.to_string(),
    };
    match reply.metadata.response_code {
        ResponseCode::NoError => reply.answers.iter().map(uri).collect::<Vec<_>>().join(" "),
        code => format!("{code:?}").to_uppercase(),
    }
}

/// A UDP socket that sends to `server` from the IP address `from`.
pub(crate) fn connect(from: &str, server: SocketAddr) -> UdpSocket {
    let socket = UdpSocket::bind((from, 0)).unwrap();
    socket.connect(server).unwrap();
    socket.set_read_timeout(Some(Duration::from_secs(10))).unwrap();
    socket
}

/// The next reply as text; `closed` if nothing listens on the server's port, or `silent` on a timeout.
pub(crate) fn receive(socket: &UdpSocket) -> String {
    let mut reply = [0; 1500];
    match socket.recv(&mut reply) {
        Ok(length) => read(&reply[..length]),
        Err(error) if error.kind() == ErrorKind::ConnectionRefused => "closed".into(),
        Err(_) => "silent".into(),
    }
}

/// Sends one NAPTR query by UDP, and returns what [`receive`] does.
pub(crate) fn route(server: SocketAddr, number: &str) -> String {
    let socket = connect(if server.is_ipv4() { "127.0.0.1" } else { "::1" }, server);
    socket.send(&query(number, RecordType::NAPTR)).unwrap();
    receive(&socket)
}

/// Sends all the queries on one connection before it reads any reply.
pub(crate) fn routes_by_tcp(server: SocketAddr, numbers: &[&str]) -> Vec<String> {
    let mut stream = TcpStream::connect(server).unwrap();
    stream.set_read_timeout(Some(WAIT_TIMEOUT)).unwrap();
    for query in numbers.iter().map(|number| query(number, RecordType::NAPTR)) {
        stream.write_all(&[&(query.len() as u16).to_be_bytes(), &query[..]].concat()).unwrap();
    }
    let reply = |_| {
        let mut length = [0; 2];
        stream.read_exact(&mut length).unwrap();
        let mut reply = vec![0; u16::from_be_bytes(length).into()];
        stream.read_exact(&mut reply).unwrap();
        read(&reply)
    };
    numbers.iter().map(reply).collect()
}
