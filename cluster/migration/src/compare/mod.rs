//! Queries two DNS servers, of any make, for a list of numbers, and compares their answers.

mod answer;
mod report;

use std::cell::Cell;
use std::io::{self, Read};
use std::net::SocketAddr;
use std::time::Duration;

use enumd_client::{ResolveError, Resolver, StartError};
use enumd_config::{Digits, Domain};
use futures_util::future::join;
use futures_util::{StreamExt, stream};
use hickory_proto::op::{Edns, Message, Query};
use hickory_proto::rr::{Name, RecordType};
use tokio::time::{Instant, sleep_until};

use self::answer::Answer;
pub use self::answer::Mismatch;
pub use self::report::Report;

/// The numbers are held in memory, at 8 bytes each.
const MAX_NUMBERS: usize = 200_000_000;
/// How many numbers are queried at once. At 25 ms from the servers, that allows 10,000 a second.
const MAX_IN_FLIGHT: usize = 256;
/// Queries are retried, so that a lost datagram or brief congestion is not reported as a
/// difference.
const TRIES: usize = 3;
/// A server that answers none of this many numbers in a row is taken to be gone.
const MAX_TIMEOUTS_IN_A_ROW: usize = 2 * MAX_IN_FLIGHT;
/// Queries that have fallen behind their rate catch up by this much at most, which is a few ticks of the timer.
const MAX_BURST: Duration = Duration::from_millis(5);
/// The usual EDNS limit, which avoids IP fragmentation.
const MAX_PAYLOAD_BYTES: u16 = 1232;

#[derive(Debug, thiserror::Error)]
pub enum CompareError {
    #[error(transparent)]
    Start(#[from] StartError),
    #[error("{0} does not answer; check that it runs, and that it admits this host")]
    Silent(SocketAddr),
}

/// Reads one number from each line. Blank lines and those that begin with `#` are ignored.
pub fn read_numbers(input: impl Read) -> Result<Vec<Digits>, enumd_feed::Error> {
    let mut numbers = Vec::new();
    enumd_feed::read_lines(input, |line, text| {
        let text = String::from_utf8_lossy(text);
        match text.trim() {
            text if text.is_empty() || text.starts_with('#') => {}
            _ if numbers.len() == MAX_NUMBERS => return Err(io::Error::other(format!("it has over {MAX_NUMBERS} numbers; split it"))),
            text => numbers.push(text.trim_matches('"').parse().map_err(|_| {
                let start = String::from_iter(text.chars().take(40));
                io::Error::other(format!("line {line} is {start:?}; give one number on each line, in international form and with no header"))
            })?),
        }
        Ok(())
    })?;
    if numbers.is_empty() { Err(enumd_feed::Error::Empty) } else { Ok(numbers) }
}

struct Server {
    resolver: Resolver,
    /// The time between two queries.
    interval: Duration,
    next_query: Cell<Instant>,
}

impl Server {
    async fn ask(&self, name: &Name, number: Digits) -> Answer {
        let mut query = Message::query();
        // The server may be a resolver.
        query.metadata.recursion_desired = true;
        query.add_query(Query::query(name.clone(), RecordType::NAPTR));
        let without_edns = query.to_vec().expect("one question fits");
        query.edns.insert(Edns::new()).set_max_payload(MAX_PAYLOAD_BYTES);
        let mut packet = query.to_vec().expect("one question fits");
        let mut answer = Answer::Timeout;
        for _ in 0..TRIES {
            let send_at = self.next_query.get().max(Instant::now() - MAX_BURST);
            self.next_query.set(send_at + self.interval);
            sleep_until(send_at).await;
            answer = match self.resolver.exchange(&packet).await {
                Ok(reply) => Answer::of(&reply, name, number),
                Err(ResolveError::Rejected(code) | ResolveError::Unavailable(code)) => {
                    Answer::of_code(code.into())
                }
                Err(_) => Answer::Timeout,
            };
            match answer {
                Answer::Records(_) => break,
                // The server may not support EDNS.
                Answer::Error(_) => packet.clone_from(&without_edns),
                Answer::Timeout => {}
            }
        }
        answer
    }
}

fn name_of(number: Digits, suffix: &Domain) -> Name {
    let digits = number.to_string();
    let labels = digits.as_bytes().rchunks(1).chain(suffix.as_str().split('.').map(str::as_bytes));
    Name::from_labels(labels).expect("15 digits and a suffix fit in a name")
}

/// Each server gets at most `rate` queries a second. `progress` is called for each number that is done.
pub async fn compare(
    numbers: &[Digits],
    addresses: [SocketAddr; 2],
    suffix: &Domain,
    rate: u32,
    mut progress: impl FnMut(),
) -> Result<Report, CompareError> {
    let server = |address| {
        let interval = Duration::from_secs(1) / rate;
        let next_query = Instant::now().into();
        Resolver::start(&[address]).map(|resolver| Server { resolver, interval, next_query })
    };
    let first = server(addresses[0])?;
    let second = server(addresses[1])?;
    let ask_both = async |&number: &Digits| {
        let name = name_of(number, suffix);
        let (from_first, from_second) =
            join(first.ask(&name, number), second.ask(&name, number)).await;
        (number, [from_first, from_second])
    };
    let mut answered = stream::iter(numbers).map(ask_both).buffer_unordered(MAX_IN_FLIGHT);
    let mut report = Report::default();
    let mut timeouts_in_a_row = [0; 2];
    while let Some((number, answers)) = answered.next().await {
        report.add(number, &answers);
        progress();
        for ((count, answer), address) in timeouts_in_a_row.iter_mut().zip(&answers).zip(addresses)
        {
            *count = if *answer == Answer::Timeout { *count + 1 } else { 0 };
            if *count == MAX_TIMEOUTS_IN_A_ROW {
                return Err(CompareError::Silent(address));
            }
        }
    }
    Ok(report)
}
