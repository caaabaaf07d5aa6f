//! Large databases: the time to load them, their memory, and answers from them.

use std::fs::File;
use std::io::{BufWriter, Write};
use std::path::Path;
use std::process::Stdio;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::thread;
use std::time::{Duration, Instant};

use anyhow::{Context, Result, ensure};
use enumd_chaos::loadgen::{self, Dataset, Plan, Report, Watcher};
use enumd_chaos::{Cluster, wait_for};
use rand::rngs::SmallRng;
use rand::{RngExt, SeedableRng};

use crate::baseline;
use crate::cards::{self, WAIT_TIMEOUT};
use crate::peers::PeerLauncher;
use crate::rounds::{self, Candidate};
use crate::table::{self, megabytes};
use crate::usage::Usage;

const HEADING: &str = "Server | Load | Restart | Resident | Bytes a number, loaded | Restarted";
/// Queries go on for this long after a replacement, while the cards write their snapshots.
const QUERY_TIME_AFTER_LOAD: Duration = Duration::from_secs(5);

/// The highest `memory` figure of any card.
fn largest(cluster: &Cluster, memory: fn(Usage) -> u64) -> u64 {
    cluster.cards().map(|card| memory(Usage::of(cluster.process(card)))).max().unwrap_or(0)
}

/// Three cards that hold `dataset`, and their row under [`HEADING`].
fn loaded(folder: &Path, dataset: Dataset) -> Result<(Cluster, String)> {
    let mut cluster = cards::start(folder, 3)?;
    let empty = largest(&cluster, Usage::resident);
    let load = cards::load(&cluster, &cards::write_feed(folder, dataset)?, dataset)?;
    cards::wait_until_idle(&cluster)?;
    let resident = largest(&cluster, Usage::resident);
    let restart = cards::restart(&mut cluster, 3, dataset)?;
    cluster.settle()?;
    let [loaded, restarted] = [resident, Usage::of(cluster.process(3)).resident()]
        .map(|bytes| (bytes - empty) as f64 / dataset.count as f64);
    let row = format!(
        "3 cards, {} million | {load:.1?} | {restart:.2?} | {} | {loaded:.1} | {restarted:.1}",
        dataset.count / 1_000_000,
        megabytes(resident)
    );
    Ok((cluster, row))
}

pub(crate) fn ten_million(folder: &Path) -> Result<()> {
    let dataset = Dataset::new(10_000_000);
    let (cluster, ours) = loaded(folder, dataset)?;
    let launcher = PeerLauncher { folder, cluster: &cluster, dataset };
    let peers = launcher.name_servers()?;
    let [echo, _] = launcher.echoes()?;
    let theirs = peers.iter().map(|peer| {
        let name = peer.name;
        let time = peer.startup_time;
        let bytes = Usage::of(&peer.process).resident();
        format!("{name} | {time:.1?} | | {} | {} | ", megabytes(bytes), bytes / dataset.count)
    });
    table::print(HEADING, [ours].into_iter().chain(theirs));
    let [knot, nsd, echo] =
        [&peers[0], &peers[1], &echo].map(|peer| Candidate::peer(peer, dataset));
    let measurements =
        rounds::measure([Candidate::card("enumd", &cluster, dataset), knot, nsd, echo])?;
    rounds::print_costs("256 source ports", &measurements);
    Ok(())
}

pub(crate) fn national(folder: &Path) -> Result<()> {
    let [small, tenth, whole] = [1, 12, 120].map(|millions| Dataset::new(millions * 1_000_000));
    let (_, tenth_row) = loaded(&folder.join("tenth"), tenth)?;
    let (cluster, whole_row) = loaded(folder, whole)?;
    table::print(HEADING, [tenth_row, whole_row]);

    let next = Dataset { edition: 1, ..whole };
    replace(&cluster, &cards::write_feed(folder, next)?, whole, next)?;

    let small_cluster = cards::start_loaded(&folder.join("small"), 3, small)?;
    let measurements = rounds::measure([
        Candidate::card("1 million numbers", &small_cluster, small),
        Candidate::card("120 million numbers", &cluster, next),
    ])?;
    rounds::print_costs("256 source ports", &measurements);
    Ok(())
}

pub(crate) fn restart(folder: &Path) -> Result<()> {
    let dataset = Dataset::new(120_000_000);
    let mut clusters = cards::start_both_releases(folder, dataset)?;
    baseline::print(
        "120 million numbers",
        [("Restart, s", cards::restart_seconds(&mut clusters, dataset)?)],
    );
    Ok(())
}

/// The third card is down during the load, and the log is trimmed before it returns, so it needs a snapshot.
pub(crate) fn billion(folder: &Path) -> Result<()> {
    let dataset = Dataset::new(1_000_000_000);
    let mut cluster = cards::start(folder, 3)?;
    let empty = largest(&cluster, Usage::resident);
    cluster.kill(3);

    // As a file it would take 24 GB.
    let start = Instant::now();
    let mut import = cluster.command(1);
    let mut import = import
        .args(["numbers", "import", "-"])
        .stdin(Stdio::piped())
        .stdout(Stdio::null())
        .spawn()?;
    dataset.write_feed(import.stdin.take().context("it has a pipe")?)?;
    ensure!(import.wait()?.success(), "the import failed");
    (1..=2).try_for_each(|card| {
        cards::wait_for_answer(cluster.dns(card), cluster.process(card), dataset)
    })?;
    let load = start.elapsed();
    // Snapshots are taken during a load too. Only the last has every row, in three bytes or more.
    let has_all = |card| {
        cluster
            .data(card)
            .join("snapshot")
            .metadata()
            .is_ok_and(|file| file.len() >= 3 * dataset.count)
    };
    wait_for("the snapshots", WAIT_TIMEOUT, || (1..=2).all(has_all).then_some(()))?;
    cards::wait_until_idle(&cluster)?;

    let catch_up = cards::restart(&mut cluster, 3, dataset)?;
    cluster.settle()?;
    cards::wait_until_idle(&cluster)?;
    let bytes = |cluster: &Cluster, card| {
        (Usage::of(cluster.process(card)).resident() - empty) as f64 / dataset.count as f64
    };
    let held = [1, 2, 3].map(|card| bytes(&cluster, card));
    let cards = [("Loaded", 1), ("Caught up", 3)]
        .map(|(name, card)| Candidate::nth_card(name, &cluster, card, dataset));
    rounds::print_costs("256 source ports", &rounds::measure(cards)?);
    let restart = cards::restart(&mut cluster, 3, dataset)?;
    println!(
        "Two cards loaded a billion numbers in {load:.0?}. The third caught up in {catch_up:.1?}, and restarts in {restart:.1?}. They hold {held:.2?} bytes for each number.\n"
    );
    Ok(())
}

/// Checks that a card switches datasets once: after its first answer from the new one, no old answer is right.
struct SwitchChecker<'a> {
    next: Dataset,
    switched: bool,
    stop: &'a AtomicBool,
}

impl Watcher for SwitchChecker<'_> {
    const CHECK_EVERY: u64 = 1;

    fn accepts(&mut self, old: Dataset, serial: u64, reply: &[u8]) -> bool {
        let is_new = loadgen::is_correct_answer(self.next, serial, reply);
        self.switched |= is_new;
        is_new || !self.switched && loadgen::is_correct_answer(old, serial, reply)
    }

    fn should_continue(&mut self, _: &Report) -> bool {
        !self.stop.load(Relaxed)
    }
}

/// Replaces the database under queries, and prints the time, the memory and each card's answers.
fn replace(cluster: &Cluster, feed: &Path, old: Dataset, next: Dataset) -> Result<()> {
    let stop = &AtomicBool::new(false);
    let steady = largest(cluster, Usage::resident);
    cluster.cards().try_for_each(|card| Usage::of(cluster.process(card)).reset_peak())?;
    let ask = |card| {
        // One source port keeps the replies in order.

        let plan = Plan {
            source_ports: 1,
            rate: Some(2000),
            duration: WAIT_TIMEOUT,
            ..rounds::plan(cluster.dns(card), old)
        };
        let mut checker = SwitchChecker { next, switched: false, stop };
        let report = loadgen::run(&plan, &mut checker)?;
        let Report { sent, lost, refused, wrong, .. } = report;
        let switched = checker.switched;
        let p99 = report.delay(0.99);
        let unanswered = lost + refused;
        Ok(format!("{card} | {sent} | {unanswered} | {wrong} | {switched} | {p99:.1?}"))
    };
    let (time, rows) = thread::scope(|scope| {
        let clients: Vec<_> = cluster.cards().map(|card| scope.spawn(move || ask(card))).collect();
        let time = cards::load(cluster, feed, next);
        thread::sleep(QUERY_TIME_AFTER_LOAD);
        stop.store(true, Relaxed);
        let rows = clients.into_iter().map(|client| client.join().expect("it does not panic"));
        (time, rows.collect::<Result<Vec<_>>>())
    });
    cards::wait_until_idle(cluster)?;
    let peak = largest(cluster, Usage::peak);
    let after = largest(cluster, Usage::resident);
    println!(
        "A replacement took {:.1?}. A card held {} before it, {} after, and at the peak {:.2} times as much as before.\n",
        time?,
        megabytes(steady),
        megabytes(after),
        peak as f64 / steady as f64
    );
    table::print("Card | Queries | Unanswered | Wrong, or old after new | Switched | p99", rows?);
    Ok(())
}

/// Databases that are hard on the index.
pub(crate) fn shapes(folder: &Path) -> Result<()> {
    let mut random = SmallRng::seed_from_u64(1);
    let scattered = |nth| {
        let least = 10_u64.pow(random.random_range(7..15));
        format!("{},,,{}", random.random_range(least..least * 10), 100 + nth % 200)
    };
    let routed = |nth| format!("{},,,{}", Dataset::number(nth), 19_990_000_000 + nth % 200_000);
    let block = |nth| {
        let first = 12_000_000_000 + nth * 800;
        format!(",{first},{},{}", first + 499, 100 + nth % 200)
    };
    let rows = [
        measure_shape(
            folder,
            "Scattered over all countries, 8 to 15 digits",
            10_000_000,
            scattered,
        )?,
        measure_shape(folder, "200,000 routing numbers", 10_000_000, routed)?,
        measure_shape(folder, "Blocks", 1_000_000, block)?,
    ];
    table::print("Shape | Rows | Import | Bytes a row, loaded | Restarted", rows);
    Ok(())
}

/// Loads `count` rows that `row` makes into one card, and returns the table row of its costs.
fn measure_shape(
    folder: &Path,
    name: &str,
    count: u64,
    row: impl FnMut(u64) -> String,
) -> Result<String> {
    let folder = tempfile::tempdir_in(folder)?;
    let path = folder.path().join("feed.csv");
    let mut feed = BufWriter::new(File::create(&path)?);
    writeln!(feed, "number,start,end,rn")?;
    (0..count).map(row).try_for_each(|row| writeln!(feed, "{row}"))?;
    feed.into_inner()?.sync_all()?;

    let mut cluster = cards::start(folder.path(), 1)?;
    let empty = largest(&cluster, Usage::resident);
    let start = Instant::now();
    cards::replace_numbers(&cluster, &path)?;
    let time = start.elapsed();
    let measure = |cluster: &Cluster| {
        cards::wait_until_idle(cluster)?;
        let card = cluster.api(1).status()?["cards"][0].take();
        let held: u64 = ["numbers", "blocks"].iter().filter_map(|kind| card[kind].as_u64()).sum();
        ensure!(held > count * 99 / 100, "{card}");
        Ok((largest(cluster, Usage::resident) - empty) as f64 / held as f64)
    };
    let loaded = measure(&cluster)?;
    cluster.start(1)?;
    cluster.settle()?;
    Ok(format!("{name} | {count} | {time:.1?} | {loaded:.1} | {:.1}", measure(&cluster)?))
}
