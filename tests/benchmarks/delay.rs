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
use crate::cards::{self, Porter};
use crate::contest::{self, Entrant};
use crate::peers::Site;
use crate::table;
use crate::usage::on_client_core;

const CHANGES_A_SECOND: u32 = 1000;
/// Each waits for its last change, so with too few the changes would arrive only as fast as the card commits them.
/// These keep the rate up while a commit takes a tenth of a second.
const CLIENTS: u32 = 100;

pub(crate) fn under_changes(folder: &Path) -> Result<()> {
    let ordinary = if cards::may_be_realtime() {
        cards::ordinary_holding(folder, MILLION)?
    } else {
        println!("This user may not take real-time priority, so no card has it.\n");
        cards::holding(&folder.join("ordinary"), 1, MILLION)?
    };
    let ordinary_card = Entrant::card("Ordinary priority", &ordinary, MILLION);
    let (cluster, old) =
        (cards::holding(folder, 1, MILLION)?, cards::old_holding(folder, MILLION)?);
    let site = Site { folder, cluster: &cluster, dataset: MILLION };
    let [_, nsd] = site.name_servers()?;
    let (card, nsd) = (Entrant::card("enumd", &cluster, MILLION), Entrant::peer(&nsd, MILLION));
    let old_card = Entrant::card("enumd 1.0", &old, MILLION);
    let [top] = contest::hold([nsd])?;
    let rate = top.rate() as u32 / 2;
    // The other card must be on the servers' core before its first round.
    ordinary_card.run()?;
    let streams = [
        (card.named("enumd, with 1,000 changes a second"), &cluster),
        (ordinary_card.named("Ordinary priority, with those changes"), &ordinary),
        (old_card.named("enumd 1.0, with those changes"), &old),
        (card.named("enumd, while another card on its core takes them"), &ordinary),
    ]
    .map(|(entrant, target)| (entrant, ChangeStream::to(target)));
    let [busy, ordinary_busy, old_busy, beside] = streams.each_ref().map(|(entrant, _)| *entrant);
    let entrants = [nsd, card, busy, ordinary_card, ordinary_busy, old_card, old_busy, beside]
        .map(|it| it.with(|plan| plan.rate = Some(rate)));
    let serials = AtomicU64::new(MILLION.count);
    let run = |entrant: &Entrant| match streams.iter().find(|(it, _)| it.name == entrant.name) {
        Some((_, stream)) => stream.during(entrant, &serials).context(entrant.name),
        None => entrant.run(),
    };
    let scores = contest::hold_with(entrants, run)?;
    contest::print_delays(&format!("{rate} queries a second"), &scores);
    let rows = streams.map(|(entrant, stream)| format!("{} | {}", entrant.name, stream.summary()));
    table::print("A change is committed in | p50 | p99", rows);
    Ok(())
}

/// Clients that change numbers on one card, one request for each. They keep their connections from round to round.
struct ChangeStream {
    porters: Vec<Porter>,
    /// For each change, from when it was due until it was committed.
    delays: Mutex<Vec<Duration>>,
}

impl ChangeStream {
    fn to(cluster: &Cluster) -> Self {
        let porters = (0..CLIENTS).map(|_| Porter::new(cluster, 1)).collect();
        Self { porters, delays: Mutex::default() }
    }

    /// Runs the entrant while changes arrive. Its generator keeps to ordinary priority: with more it would starve
    /// the clients, which flatters the card.
    fn during(&self, entrant: &Entrant, serials: &AtomicU64) -> Result<(Report, Duration)> {
        // Starting the clients' threads would hold the generator up.
        let (all_started, start) = (Barrier::new(CLIENTS as usize + 1), OnceLock::new());
        let length = entrant.plan.duration;
        let client = |nth| {
            all_started.wait();
            self.send_share(nth, *start.get_or_init(Instant::now), length, serials)
        };
        thread::scope(|scope| {
            let clients =
                scope.spawn(|| on_client_core(|| crate::writes::in_parallel(CLIENTS, client)));
            all_started.wait();
            let outcome = entrant.run();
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
            self.porters[nth as usize].port(serials.fetch_add(1, Relaxed))?;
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
