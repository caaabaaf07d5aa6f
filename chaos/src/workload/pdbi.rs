//! A provisioning system that speaks PDBI.

use std::io::{self, BufRead, BufReader, Write};
use std::net::{SocketAddr, TcpStream};
use std::time::Duration;

use crate::history::{Number, Route, WriteOutcome};

/// Well over the time that it may wait for the lock and then for a majority.
const TIMEOUT: Duration = Duration::from_secs(20);

/// What came of a change.
pub(super) enum Sent {
    /// It surely changed nothing, and says nothing of the number.
    Not,
    /// A deletion found no row.
    NotFound,
    Write(WriteOutcome),
}

pub(super) struct Session {
    address: SocketAddr,
    stream: Option<BufReader<TcpStream>>,
}

impl Session {
    pub(super) fn new(address: SocketAddr) -> Self {
        Self { address, stream: None }
    }

    fn exchange(stream: &mut BufReader<TcpStream>, request: &str) -> io::Result<String> {
        stream.get_mut().write_all(format!("{request}\0").as_bytes())?;
        let mut response = String::new();
        stream.read_line(&mut response)?;
        response.ends_with('\n').then_some(response).ok_or(io::ErrorKind::UnexpectedEof.into())
    }

    fn connect(&self) -> io::Result<BufReader<TcpStream>> {
        let stream = TcpStream::connect_timeout(&self.address, TIMEOUT)?;
        stream.set_read_timeout(Some(TIMEOUT))?;
        let mut stream = BufReader::new(stream);
        Self::exchange(&mut stream, "connect(endchar newline, txnmode single)").map(|_| stream)
    }

    /// The code and the whole response. After a failure the connection is gone, and its transaction with it.
    fn ask(&mut self, request: &str) -> Option<(u64, String)> {
        let response = Self::exchange(self.stream.as_mut()?, request);
        let response = response.inspect_err(|_| self.stream = None).ok()?;
        Some((number_after(&response, "rc ").unwrap_or(u64::MAX), response))
    }

    /// Half of the ports are in a transaction of their own making, and the others are single updates.
    pub(super) fn write(&mut self, number: Number, route: Route) -> Sent {
        self.stream = self.stream.take().or_else(|| self.connect().ok());
        let last = match route {
            _ if self.stream.is_none() => return Sent::Not,
            None => format!("dlt_sub(dn {number}, timeout 5)"),
            Some(rn) if rand::random() => {
                format!("ent_sub(dn {number}, rn {rn}, pt 1, force yes, timeout 5)")
            }
            Some(rn) => {
                let steps = [
                    "begin_txn(type write, timeout 5)".into(),
                    format!("ent_sub(dn {number}, rn {rn}, pt 1, force yes)"),
                ];
                if !steps.iter().all(|step| matches!(self.ask(step), Some((0, _)))) {
                    self.stream = None;
                    return Sent::Not;
                }
                "end_txn()".into()
            }
        };
        Sent::Write(match self.ask(&last) {
            Some((0, response)) => WriteOutcome::Done(number_after(&response, "dblevel ")),
            Some((1005 | 1006, _)) => return Sent::Not,
            Some((1013, _)) if route.is_none() => return Sent::NotFound,
            None | Some((1001, _)) => WriteOutcome::Unknown(None),
            Some((_, response)) => WriteOutcome::Rejected(response),
        })
    }
}

fn number_after(response: &str, label: &str) -> Option<u64> {
    response.split_once(label)?.1.split([',', ')']).next()?.parse().ok()
}
