//! Ports beside etcd's puts, and what sixteen cards cost.

use std::path::Path;
use std::sync::OnceLock;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};
use std::thread;
use std::time::{Duration, Instant};

use anyhow::{Result, ensure};
use enumd_chaos::loadgen::Dataset;
use enumd_chaos::{Cluster, wait_for};

use crate::baseline::{self, PerRelease};
use crate::cards::{self, PortingClient, WAIT_TIMEOUT};
use crate::etcd::{self, Etcd};
use crate::http::Client;
use crate::table::{self, median};

const DATASET: Dataset = Dataset { count: 1_000_000, edition: 0 };
const ROUNDS: usize = 5;
const RUN_TIME: Duration = Duration::from_secs(1);
const KILLS: usize = 7;

/// Runs `work` on `count` threads, giving each its number.
pub(crate) fn in_parallel(count: u32, work: impl Fn(u32) -> Result<()> + Sync) -> Result<()> {
    thread::scope(|scope| {
        let work = &work;
        let threads: Vec<_> = (0..count).map(|nth| scope.spawn(move || work(nth))).collect();
        threads.into_iter().try_for_each(|thread| thread.join().expect("it does not panic"))
    })
}

/// Writes a second, when each of `clients` sends its next as soon as the last is acknowledged.
fn write_rate<W: Fn(u64) -> Result<()>>(
    clients: u32,
    serials: &AtomicU64,
    connect: impl Fn() -> W + Sync,
) -> Result<f64> {
    let first = serials.load(Relaxed);
    let start = Instant::now();
    in_parallel(clients, |_| {
        let write = connect();
        while start.elapsed() < RUN_TIME {
            write(serials.fetch_add(1, Relaxed))?;
        }
        Ok(())
    })?;
    Ok((serials.load(Relaxed) - first) as f64 / start.elapsed().as_secs_f64())
}

pub(crate) fn three_cards(folder: &Path) -> Result<()> {
    let mut cluster = cards::start_loaded(folder, 3, DATASET)?;
    let mut etcd = Etcd::beside(&cluster, folder)?;
    let serials = AtomicU64::new(DATASET.count);
    let mut rows = Vec::new();
    // `offset` counts from the leader to the member that takes the writes.
    for (clients, through, offset) in
        [(1, "the leader", 0), (1, "a follower", 1), (64, "the leader", 0)]
    {
        let card = (leader(&cluster)? - 1 + offset) % 3 + 1;
        let member = (etcd.leader()? + offset) % 3;
        let port = || {
            let client = PortingClient::new(&cluster, card);
            move |serial| client.port(serial)
        };
        let put = || {
            let client = Client::new(etcd.address(member), None);
            move |serial| client.send("POST", etcd::PUT, &etcd::put(Dataset::number(serial)))
        };
        let mut our_rates = Vec::new();
        let mut their_rates = Vec::new();
        for _ in 0..ROUNDS {
            our_rates.push(write_rate(clients, &serials, port)?);
            their_rates.push(write_rate(clients, &serials, put)?);
        }
        let [ours, theirs] = [our_rates, their_rates]
            .map(median)
            .map(|rate| format!("{rate:.0} | {:.2}", f64::from(clients) * 1e3 / rate));
        rows.push(format!("{clients}, through {through} | {ours} | {theirs}"));
    }
    table::print("Clients | enumd, a second | ms each | etcd, a second | ms each", rows);
    print_propagation_time(&cluster, serials.into_inner())?;
    print_failover_times(&mut cluster, &mut etcd)
}

fn leader(cluster: &Cluster) -> Result<usize> {
    cluster.settle()?;
    Ok(wait_for("a leader", WAIT_TIMEOUT, || cluster.leader())?)
}

/// Prints the time from sending a port until the last card answers with it. The cards are asked one by one.
fn print_propagation_time(cluster: &Cluster, first_serial: u64) -> Result<()> {
    const PORTS: u64 = 200;
    let client = PortingClient::new(cluster, leader(cluster)?);
    let time = |serial| {
        let start = Instant::now();
        client.port(serial)?;
        for card in cluster.cards() {
            while !cards::answers_correctly(cluster.dns(card), Dataset::new(serial + 1), serial)? {
                ensure!(start.elapsed() < WAIT_TIMEOUT, "card {card} never had the port");
            }
        }
        Ok(start.elapsed())
    };
    let times = (first_serial..first_serial + PORTS).map(time).collect::<Result<Vec<_>>>()?;
    let [p50, p99] = table::percentiles(times, [50, 99]);
    let count = cluster.cards().count();
    println!("The last of {count} cards answers with a port after {p50:.1?} (p99 {p99:.1?}).\n");
    Ok(())
}

/// How long it takes until a write succeeds. Attempts overlap, so that one which is lost with the
/// old leader does not add its time-out to the result.
fn write_outage(write: impl Fn() -> bool + Sync) -> Result<Duration> {
    let start = Instant::now();
    let resumed = OnceLock::new();
    thread::scope(|scope| {
        let attempt = || {
            scope.spawn(|| write().then(|| resumed.get_or_init(|| start.elapsed())));
            resumed.get().copied()
        };
        Ok(wait_for("a write to succeed", WAIT_TIMEOUT, attempt)?)
    })
}

/// Kills the leader, measures the time without writes, and starts it again.
fn failover_time(cluster: &mut Cluster) -> Result<Duration> {
    let card = leader(cluster)?;
    let survivor = cluster.api(card % 3 + 1).within(Duration::from_secs(1));
    cluster.kill(card);
    let port = || survivor.request("PUT", "/api/v1/numbers/12025550101", r#"{"rn": "1"}"#);
    let outage = write_outage(|| port().is_ok_and(|reply| reply.status == 200))?;
    cluster.start(card)?;
    Ok(outage)
}

/// Kills the leaders of this build and of the baseline by turns.
pub(crate) fn failover_beside_baseline(folder: &Path) -> Result<()> {
    /// A kill comes at any moment between two heartbeats, so single times vary by half.
    const KILLS: usize = 60;
    let mut clusters = PerRelease {
        baseline: Cluster::of(3, &baseline::program()?, &folder.join("baseline"))?,
        current: Cluster::of(3, Path::new(cards::ENUMD), &folder.join("current"))?,
    };
    let mut times = PerRelease::<Vec<f64>>::default();
    for _ in 0..KILLS {
        for (cluster, times) in clusters.both_mut().into_iter().zip(times.both_mut()) {
            cluster.settle()?;
            thread::sleep(Duration::from_millis(rand::random_range(1000..1150)));
            times.push(failover_time(cluster)?.as_secs_f64());
        }
    }
    let mean = times.map(|times| times.iter().sum::<f64>() / KILLS as f64);
    let worst = times.map(|times| times.iter().copied().fold(0.0, f64::max));
    let figures = [("Median", times.median()), ("Mean", mean), ("Worst", worst)];
    baseline::print("Seconds until writes resume after the leader is killed", figures);
    Ok(())
}

fn print_failover_times(cluster: &mut Cluster, etcd: &mut Etcd) -> Result<()> {
    let mut ours = Vec::new();
    let mut theirs = Vec::new();
    for _ in 0..KILLS {
        let member = etcd.leader()?;
        etcd.kill(member);
        theirs.push(write_outage(|| etcd.takes_a_write((member + 1) % 3))?);
        etcd.start(member)?;
        ours.push(failover_time(cluster)?);
    }
    let rows = [("enumd", ours), ("etcd", theirs)].map(|(name, times)| {
        let [best, median, worst] = table::percentiles(times, [0, 50, 100]);
        format!("{name} | {best:.2?} | {median:.2?} | {worst:.2?}")
    });
    table::print("Writes resume after the leader is killed | Best | Median | Worst", rows);
    Ok(())
}

pub(crate) fn sixteen_cards(folder: &Path) -> Result<()> {
    /// Time for the leader to choose the voters, and for the threads that served the joins to end.
    const SETTLING: Duration = Duration::from_secs(15);
    // One system at a time, because each would keep the cores warm for the other.
    let idle = |program: &Path, name: String| -> Result<f64> {
        let cluster = cards::start_with(program, &folder.join(name), 16)?;
        thread::sleep(SETTLING);
        Ok(100.0 * cards::cpu_share(&cluster, 6 * RUN_TIME))
    };
    let round = |nth| {
        let old = idle(&baseline::program()?, format!("old{nth}"))?;
        let new = idle(Path::new(cards::ENUMD), format!("new{nth}"))?;
        Ok(format!("{nth} | {new:.2} | {old:.2} | {:.2}", new / old))
    };
    let rows = (1..=5).map(round).collect::<Result<Vec<_>>>()?;
    table::print("Sixteen idle cards, round | % of one core | Baseline | Ratio", rows);
    print_propagation_time(&cards::start(folder, 16)?, 0)
}
