//! The loop that sends queries and receives their replies, on the calling thread.

use std::io;
use std::os::fd::AsFd;
use std::time::{Duration, Instant};

use enumd_sys::{BATCH, Inbox};
use nix::errno::Errno;
use nix::poll::{PollFd, PollFlags, ppoll};
use nix::sys::epoll::{Epoll, EpollCreateFlags, EpollEvent, EpollFlags, EpollTimeout};
use nix::sys::prctl::set_timerslack;
use rand::rngs::SmallRng;
use rand::{RngExt, SeedableRng};

use super::source::Source;
use super::tracker::{Match, QueryTracker, SentQuery};
use super::{Dataset, Plan, Report, Watcher, wire};

/// The queries in flight when no rate is set: a few batches, so that the server never waits.
const WINDOW: usize = 256;
/// How often lost queries are counted and the watcher is told.
const SWEEP_INTERVAL: Duration = Duration::from_millis(100);
/// The kernel's default of 50 µs would be added to every delay.
const TIMER_SLACK_NANOS: u64 = 1000;

/// One source port, and the queries that it has sent.
struct Port {
    source: Source,
    tracker: QueryTracker,
}

struct Generator<'a, W> {
    plan: &'a Plan,
    watcher: &'a mut W,
    ports: Vec<Port>,
    /// The port that sent last. At a fixed rate, the ports take turns.
    last_port: usize,
    poller: Epoll,
    inbox: Inbox,
    queries: Vec<u8>,
    random: SmallRng,
    start: Instant,
    report: Report,
}

/// Sends the load, then waits for the last replies for at most [`super::LOSS_TIMEOUT`].
pub fn run(plan: &Plan, watcher: &mut impl Watcher) -> io::Result<Report> {
    set_timerslack(TIMER_SLACK_NANOS)?;
    let mut generator = Generator::new(plan, watcher)?;
    let mut sending = true;
    let mut sweep_at = Duration::ZERO;
    while sending || generator.ports.iter().any(|port| port.tracker.awaited() > 0) {
        let now = generator.start.elapsed();
        if sending {
            generator.report.elapsed = now;
            sending = now < plan.duration;
        }
        if now >= sweep_at {
            sweep_at = now + SWEEP_INTERVAL;
            sending &= generator.sweep(now, sending);
        }
        let wake_at = match plan.rate {
            _ if !sending => sweep_at,
            Some(rate) => generator.send_due(rate, now).min(sweep_at).min(plan.duration),
            None => sweep_at.min(plan.duration),
        };
        generator.receive(wake_at, sending)?;
    }
    Ok(generator.report)
}

impl<'a, W: Watcher> Generator<'a, W> {
    fn new(plan: &'a Plan, watcher: &'a mut W) -> io::Result<Self> {
        let mut queries = Vec::new();
        wire::query(&mut queries, 0, Dataset::number(0), plan.cookie);
        let poller = Epoll::new(EpollCreateFlags::EPOLL_CLOEXEC)?;
        let open = |port| {
            let source = Source::open(plan.server, queries.len(), plan.segments)?;
            poller.add(&source.socket, EpollEvent::new(EpollFlags::EPOLLIN, port as u64))?;
            Ok(Port { source, tracker: QueryTracker::default() })
        };
        Ok(Self {
            plan,
            watcher,
            ports: (0..plan.source_ports).map(open).collect::<io::Result<_>>()?,
            last_port: 0,
            poller,
            inbox: Inbox::default(),
            queries,
            random: SmallRng::seed_from_u64(rand::random()),
            start: Instant::now(),
            report: Report::new(),
        })
    }

    /// Counts the lost queries and replaces them. Returns whether the watcher wants the run to go
    /// on.
    fn sweep(&mut self, now: Duration, sending: bool) -> bool {
        for port in 0..self.ports.len() {
            self.report.lost += self.ports[port].tracker.expire(now);
            if sending {
                self.refill(port);
            }
        }
        self.watcher.should_continue(&self.report)
    }

    /// When no rate is set, tops a port up to its share of the window once half of that is
    /// answered.
    fn refill(&mut self, port: usize) {
        let share = (WINDOW / self.ports.len()).clamp(1, BATCH);
        let awaited = self.ports[port].tracker.awaited();
        if self.plan.rate.is_none() && awaited <= share / 2 {
            let now = self.start.elapsed();
            self.send(port, share - awaited, now, |_| now);
        }
    }

    /// Sends up to a batch of the queries that are due, and returns when the next is due.
    fn send_due(&mut self, rate: u32, now: Duration) -> Duration {
        let planned = |nth: u64| Duration::from_secs(nth) / rate;
        let mut due =
            (self.report.sent..).take(BATCH).take_while(|&nth| planned(nth) <= now).count();
        let each = due.div_ceil(self.ports.len());
        while due > 0 {
            self.last_port = (self.last_port + 1) % self.ports.len();
            self.send(self.last_port, each.min(due), now, planned);
            due = due.saturating_sub(each);
        }
        planned(self.report.sent)
    }

    fn send(
        &mut self,
        port: usize,
        count: usize,
        now: Duration,
        planned: impl Fn(u64) -> Duration,
    ) {
        let Port { source, tracker } = &mut self.ports[port];
        let Plan { dataset, ported_percent, cookie, .. } = *self.plan;
        self.queries.clear();
        for _ in 0..count {
            let ported = self.random.random_range(0..100) < ported_percent;
            let first = if ported { 0 } else { dataset.count };
            let serial = first + self.random.random_range(0..dataset.count);
            let id =
                tracker.record_query(SentQuery { serial, planned: planned(self.report.sent) }, now);
            wire::query(&mut self.queries, id, Dataset::number(serial), cookie);
            self.report.sent += 1;
        }
        source.send(&self.queries);
    }

    /// Receives the replies that have arrived, or else sleeps until one does or it is `wake_at`.
    fn receive(&mut self, wake_at: Duration, sending: bool) -> io::Result<()> {
        let mut events = [EpollEvent::empty(); BATCH];
        let ready = self.poller.wait(&mut events, EpollTimeout::ZERO)?;
        for event in &events[..ready] {
            let port = event.data() as usize;
            self.receive_replies(port);
            if sending {
                self.refill(port);
            }
        }
        if ready == 0
            && let Some(sleep) = wake_at.checked_sub(self.start.elapsed())
        {
            // epoll's own time-out counts in whole milliseconds.
            let mut poller = [PollFd::new(self.poller.0.as_fd(), PollFlags::POLLIN)];
            match ppoll(&mut poller, Some(sleep.into()), None) {
                Ok(_) | Err(Errno::EINTR) => {}
                Err(error) => return Err(error.into()),
            }
        }
        Ok(())
    }

    fn receive_replies(&mut self, port: usize) {
        let Port { source, tracker } = &mut self.ports[port];
        let report = &mut self.report;
        // Asking for no more than are awaited saves a failed read. An error from a closed port
        // counts as no reply.
        let count = self.inbox.receive(&source.socket, tracker.awaited().max(1)).unwrap_or(0);
        let now = self.start.elapsed();
        for reply in (0..count).map(|nth| self.inbox.packet(nth)) {
            let Some(header) = reply.first_chunk() else {
                report.strays += 1;
                continue;
            };
            let is_answer = wire::is_answer(header);
            match tracker.match_reply(u16::from_be_bytes([header[0], header[1]])) {
                Match::First(SentQuery { serial, planned }) if is_answer => {
                    if report.answered.is_multiple_of(W::CHECK_EVERY) {
                        report.checked += 1;
                        report.wrong +=
                            u64::from(!self.watcher.accepts(self.plan.dataset, serial, reply));
                    }
                    report.count_answer(now - planned);
                }
                Match::First(_) => report.refused += 1,
                Match::Duplicate => report.duplicates += 1,
                Match::Stray => report.strays += 1,
            }
        }
    }
}
