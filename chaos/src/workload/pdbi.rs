//! A provisioning system that speaks PDBI.

use std::io::{self, BufRead, BufReader, Write};
use std::net::{SocketAddr, TcpStream};
use std::time::Duration;

use crate::history::{Number, Route, WriteOutcome};

/// Well over the time that a card may wait for the write lock and then for a majority.
const TIMEOUT: Duration = Duration::from_secs(20);

/// PDBI's return codes.
const SUCCESS: u64 = 0;
const INTERNAL_ERROR: u64 = 1001;
const WRITE_UNAVAILABLE: u64 = 1005;
const NO_WRITE_PERMISSION: u64 = 1006;
const NOT_FOUND: u64 = 1013;

/// The result of trying to make a change.
pub(super) enum WriteAttempt {
    /// Nothing was changed, and nothing was learnt about the number.
    NoEffect,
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

    /// Returns the return code and the whole response. After an I/O error the connection is
    /// dropped, which also ends its transaction.
    fn ask(&mut self, request: &str) -> Option<(u64, String)> {
        let response = Self::exchange(self.stream.as_mut()?, request);
        let response = response.inspect_err(|_| self.stream = None).ok()?;
        Some((number_after(&response, "rc ").unwrap_or(u64::MAX), response))
    }

    /// Half of the ports use an explicit transaction, and the others are single updates.
    pub(super) fn write(&mut self, number: Number, route: Route) -> WriteAttempt {
        self.stream = self.stream.take().or_else(|| self.connect().ok());
        let final_request = match route {
            _ if self.stream.is_none() => return WriteAttempt::NoEffect,
            None => format!("dlt_sub(dn {number}, timeout 5)"),
            Some(rn) if rand::random() => {
                format!("ent_sub(dn {number}, rn {rn}, pt 1, force yes, timeout 5)")
            }
            Some(rn) => {
                let steps = [
                    "begin_txn(type write, timeout 5)".into(),
                    format!("ent_sub(dn {number}, rn {rn}, pt 1, force yes)"),
                ];
                if !steps.iter().all(|step| matches!(self.ask(step), Some((SUCCESS, _)))) {
                    self.stream = None;
                    return WriteAttempt::NoEffect;
                }
                "end_txn()".into()
            }
        };
        WriteAttempt::Write(match self.ask(&final_request) {
            Some((SUCCESS, response)) => WriteOutcome::Done(number_after(&response, "dblevel ")),
            Some((WRITE_UNAVAILABLE | NO_WRITE_PERMISSION, _)) => return WriteAttempt::NoEffect,
            Some((NOT_FOUND, _)) if route.is_none() => return WriteAttempt::NotFound,
            None | Some((INTERNAL_ERROR, _)) => WriteOutcome::Unknown(None),
            Some((_, response)) => WriteOutcome::Rejected(response),
        })
    }
}

fn number_after(response: &str, label: &str) -> Option<u64> {
    response.split_once(label)?.1.split([',', ')']).next()?.parse().ok()
}
