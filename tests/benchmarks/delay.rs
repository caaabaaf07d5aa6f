//! The delay of an answer, on a quiet card and on one that takes a stream of number changes.

use std::path::Path;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};
use std::sync::{Barrier, Mutex, OnceLock};
use std::thread;
use std::time::{Duration, Instant};

use anyhow::{Context, Result, ensure};
use enumd_chaos::Cluster;
use enumd_chaos::loadgen::Report;

use crate::answers::MILLION;
use crate::cards::{self, PortingClient};
use crate::peers::PeerLauncher;
use crate::rounds::{self, Candidate};
use crate::table;
use crate::usage::on_client_core;

const CHANGES_A_SECOND: u32 = 1000;
/// Each client waits for its last change, so with too few the changes would arrive only as fast as the card commits them.
/// This many keep the rate up even if a commit takes a tenth of a second.
const CLIENTS: u32 = 100;

pub(crate) fn under_changes(folder: &Path) -> Result<()> {
    let ordinary = if cards::may_be_realtime() {
        cards::start_loaded_without_realtime(folder, MILLION)?
    } else {
        println!("This user may not take real-time priority, so no card has it.\n");
        cards::start_loaded(&folder.join("ordinary"), 1, MILLION)?
    };
    let ordinary_card = Candidate::card("Ordinary priority", &ordinary, MILLION);
    let cluster = cards::start_loaded(folder, 1, MILLION)?;
    let old = cards::start_loaded_baseline(folder, MILLION)?;
    let launcher = PeerLauncher { folder, cluster: &cluster, dataset: MILLION };
    let [_, nsd] = launcher.name_servers()?;
    let card = Candidate::card("enumd", &cluster, MILLION);
    let nsd = Candidate::peer(&nsd, MILLION);
    let old_card = Candidate::card("Baseline", &old, MILLION);
    let [saturated_nsd] = rounds::measure([nsd])?;
    let rate = saturated_nsd.rate() as u32 / 2;
    // The other card must be on the servers' core before its first round.
    ordinary_card.run()?;
    let streams = [
        (card.named("enumd, with 1,000 changes a second"), &cluster),
        (ordinary_card.named("Ordinary priority, with those changes"), &ordinary),
        (old_card.named("Baseline, with those changes"), &old),
        (card.named("enumd, while another card on its core takes them"), &ordinary),
    ]
    .map(|(candidate, target)| (candidate, ChangeStream::to(target)));
    let [busy, ordinary_busy, old_busy, beside] =
        streams.each_ref().map(|(candidate, _)| *candidate);
    let candidates = [nsd, card, busy, ordinary_card, ordinary_busy, old_card, old_busy, beside]
        .map(|candidate| candidate.with(|plan| plan.rate = Some(rate)));
    let serials = AtomicU64::new(MILLION.count);
    let run = |candidate: &Candidate| {
        let with_changes = streams.iter().find(|(busy, _)| busy.name == candidate.name);
        match with_changes {
            Some((_, stream)) => stream.during(candidate, &serials).context(candidate.name),
            None => candidate.run(),
        }
    };
    let measurements = rounds::measure_rounds(rounds::ROUNDS, candidates, run)?;
    rounds::print_delays(&format!("{rate} queries a second"), &measurements);
    let rows =
        streams.map(|(candidate, stream)| format!("{} | {}", candidate.name, stream.summary()));
    table::print("A change is committed in | p50 | p99", rows);
    Ok(())
}

/// Clients that change numbers on one card, one request for each. They keep their connections from round to round.
struct ChangeStream {
    clients: Vec<PortingClient>,
    /// For each change, from when it was due until it was committed.
    delays: Mutex<Vec<Duration>>,
}

impl ChangeStream {
    fn to(cluster: &Cluster) -> Self {
        let clients = (0..CLIENTS).map(|_| PortingClient::new(cluster, 1)).collect();
        Self { clients, delays: Mutex::default() }
    }

    /// Runs the candidate while changes arrive. Its generator keeps to ordinary priority: with more it would starve
    /// the clients, which flatters the card.
    fn during(&self, candidate: &Candidate, serials: &AtomicU64) -> Result<(Report, Duration)> {
        // Starting the clients' threads would hold the generator up.
        let all_started = Barrier::new(CLIENTS as usize + 1);
        let start = OnceLock::new();
        let length = candidate.plan.duration;
        let client = |nth| {
            all_started.wait();
            self.send_share(nth, *start.get_or_init(Instant::now), length, serials)
        };
        thread::scope(|scope| {
            let clients =
                scope.spawn(|| on_client_core(|| crate::writes::in_parallel(CLIENTS, client)));
            all_started.wait();
            let outcome = candidate.run();
            clients.join().expect("the clients do not panic").and(outcome)
        })
    }

    /// Sends the changes that fall to the `nth` client, each at its time.
    fn send_share(
        &self,
        nth: u32,
        start: Instant,
        length: Duration,
        serials: &AtomicU64,
    ) -> Result<()> {
        let changes = (u64::from(nth)..).step_by(CLIENTS as usize);
        let times = changes.map(|change| Duration::from_secs(change) / CHANGES_A_SECOND);
        for due in times.take_while(|&due| due < length) {
            thread::sleep(due.saturating_sub(start.elapsed()));
            self.clients[nth as usize].port(serials.fetch_add(1, Relaxed))?;
            self.delays.lock().expect("no client panics").push(start.elapsed() - due);
        }
        let took = start.elapsed();
        ensure!(took < length.mul_f64(1.2), "the changes of {length:?} took {took:.2?}");
        Ok(())
    }

    fn summary(self) -> String {
        let delays = self.delays.into_inner().expect("no client panics");
        let [p50, p99] = table::percentiles(delays, [50, 99]);
        format!("{p50:.1?} | {p99:.1?}")
    }
}
