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

use crate::cards::{self, WAIT_TIMEOUT};
use crate::contest::{self, Entrant};
use crate::peers::Site;
use crate::table::{self, megabytes};
use crate::usage::Usage;

const HEADING: &str = "Server | Load | Restart | Resident | Bytes a number, loaded | Restarted";
/// Queries go on for this long after a replacement, while the cards write their snapshots.
const AFTERMATH: Duration = Duration::from_secs(5);

fn largest(cluster: &Cluster, memory: fn(Usage) -> u64) -> u64 {
    cluster.cards().map(|k| memory(Usage::of(cluster.process(k)))).max().unwrap_or(0)
}

/// Three cards that hold `dataset`, and their row under [`HEADING`].
fn loaded(folder: &Path, dataset: Dataset) -> Result<(Cluster, String)> {
    let mut cluster = cards::start(folder, 3)?;
    let empty = largest(&cluster, Usage::resident);
    let load = cards::load(&cluster, &cards::feed(folder, dataset)?, dataset)?;
    cards::at_rest(&cluster)?;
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
    let site = Site { folder, cluster: &cluster, dataset };
    let (peers, [echo, _]) = (site.name_servers()?, site.echoes()?);
    let theirs = peers.iter().map(|peer| {
        let (name, time, bytes) = (peer.name, peer.start_up, Usage::of(&peer.process).resident());
        format!("{name} | {time:.1?} | | {} | {} | ", megabytes(bytes), bytes / dataset.count)
    });
    table::print(HEADING, [ours].into_iter().chain(theirs));
    let [knot, nsd, echo] = [&peers[0], &peers[1], &echo].map(|it| Entrant::peer(it, dataset));
    let scores = contest::hold([Entrant::card("enumd", &cluster, dataset), knot, nsd, echo])?;
    contest::print_costs("256 source ports", &scores);
    Ok(())
}

pub(crate) fn national(folder: &Path) -> Result<()> {
    let [small, tenth, whole] = [1, 12, 120].map(|millions| Dataset::new(millions * 1_000_000));
    let (_, tenth_row) = loaded(&folder.join("tenth"), tenth)?;
    let (cluster, whole_row) = loaded(folder, whole)?;
    table::print(HEADING, [tenth_row, whole_row]);

    let next = Dataset { edition: 1, ..whole };
    replace(&cluster, &cards::feed(folder, next)?, whole, next)?;

    let baseline = cards::holding(&folder.join("small"), 3, small)?;
    let scores = contest::hold([
        Entrant::card("1 million numbers", &baseline, small),
        Entrant::card("120 million numbers", &cluster, next),
    ])?;
    contest::print_costs("256 source ports", &scores);
    Ok(())
}

pub(crate) fn restart(folder: &Path) -> Result<()> {
    let dataset = Dataset::new(120_000_000);
    let [old, new] = cards::restarts(&mut cards::of_both_releases(folder, dataset)?, dataset)?;
    println!(
        "A card restarts in {new:.2} s, and one of release 1.0 in {old:.2} s: a ratio of {:.2}.\n",
        new / old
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
    let (start, mut import) = (Instant::now(), cluster.command(1));
    let mut import = import
        .args(["numbers", "import", "-"])
        .stdin(Stdio::piped())
        .stdout(Stdio::null())
        .spawn()?;
    dataset.write_feed(import.stdin.take().context("it has a pipe")?)?;
    ensure!(import.wait()?.success(), "the import failed");
    (1..=2).try_for_each(|k| cards::await_answer(cluster.dns(k), cluster.process(k), dataset))?;
    let load = start.elapsed();
    // Snapshots are taken during a load too. Only the last has every row, in three bytes or more.
    let has_all = |k| {
        cluster.data(k).join("snapshot").metadata().is_ok_and(|it| it.len() >= 3 * dataset.count)
    };
    wait_for("the snapshots", WAIT_TIMEOUT, || (1..=2).all(has_all).then_some(()))?;
    cards::at_rest(&cluster)?;

    let catch_up = cards::restart(&mut cluster, 3, dataset)?;
    cluster.settle()?;
    cards::at_rest(&cluster)?;
    let bytes = |cluster: &Cluster, k| {
        (Usage::of(cluster.process(k)).resident() - empty) as f64 / dataset.count as f64
    };
    let held = [1, 2, 3].map(|k| bytes(&cluster, k));
    let cards = [("Loaded", 1), ("Caught up", 3)]
        .map(|(name, k)| Entrant::nth_card(name, &cluster, k, dataset));
    contest::print_costs("256 source ports", &contest::hold(cards)?);
    let restart = cards::restart(&mut cluster, 3, dataset)?;
    println!(
        "Two cards loaded a billion numbers in {load:.0?}. The third caught up in {catch_up:.1?}, and restarts in {restart:.1?}. They hold {held:.2?} bytes for each number.\n"
    );
    Ok(())
}

/// Judges every answer: the old edition's until the first of the new, and from then on the new one's.
struct Switch<'a> {
    next: Dataset,
    switched: bool,
    stop: &'a AtomicBool,
}

impl Watcher for Switch<'_> {
    const JUDGE_EVERY: u64 = 1;

    fn accepts(&mut self, old: Dataset, serial: u64, reply: &[u8]) -> bool {
        let is_new = loadgen::is_right(self.next, serial, reply);
        self.switched |= is_new;
        is_new || !self.switched && loadgen::is_right(old, serial, reply)
    }

    fn proceeds(&mut self, _: &Report) -> bool {
        !self.stop.load(Relaxed)
    }
}

fn replace(cluster: &Cluster, feed: &Path, old: Dataset, next: Dataset) -> Result<()> {
    let (stop, steady) = (&AtomicBool::new(false), largest(cluster, Usage::resident));
    cluster.cards().try_for_each(|k| Usage::of(cluster.process(k)).forget_peak())?;
    let ask = |k| {
        // One source port keeps the replies in order.
        let (source_ports, rate, duration) = (1, Some(2000), WAIT_TIMEOUT);
        let plan = Plan { source_ports, rate, duration, ..contest::plan(cluster.dns(k), old) };
        let mut switch = Switch { next, switched: false, stop };
        let report = loadgen::run(&plan, &mut switch)?;
        let Report { sent, lost, refused, wrong, .. } = report;
        let (switched, p99) = (switch.switched, report.delay(0.99));
        let unanswered = lost + refused;
        Ok(format!("{k} | {sent} | {unanswered} | {wrong} | {switched} | {p99:.1?}"))
    };
    let (time, rows) = thread::scope(|scope| {
        let clients: Vec<_> = cluster.cards().map(|k| scope.spawn(move || ask(k))).collect();
        let time = cards::load(cluster, feed, next);
        thread::sleep(AFTERMATH);
        stop.store(true, Relaxed);
        let rows = clients.into_iter().map(|client| client.join().expect("it does not panic"));
        (time, rows.collect::<Result<Vec<_>>>())
    });
    cards::at_rest(cluster)?;
    let (peak, after) = (largest(cluster, Usage::peak), largest(cluster, Usage::resident));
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
        shape(folder, "Scattered over all countries, 8 to 15 digits", 10_000_000, scattered)?,
        shape(folder, "200,000 routing numbers", 10_000_000, routed)?,
        shape(folder, "Blocks", 1_000_000, block)?,
    ];
    table::print("Shape | Rows | Import | Bytes a row, loaded | Restarted", rows);
    Ok(())
}

fn shape(folder: &Path, name: &str, count: u64, row: impl FnMut(u64) -> String) -> Result<String> {
    let folder = tempfile::tempdir_in(folder)?;
    let path = folder.path().join("feed.csv");
    let mut feed = BufWriter::new(File::create(&path)?);
    writeln!(feed, "number,start,end,rn")?;
    (0..count).map(row).try_for_each(|row| writeln!(feed, "{row}"))?;
    feed.into_inner()?.sync_all()?;

    let mut cluster = cards::start(folder.path(), 1)?;
    let (empty, start) = (largest(&cluster, Usage::resident), Instant::now());
    cards::import(&cluster, &path)?;
    let time = start.elapsed();
    let measure = |cluster: &Cluster| {
        cards::at_rest(cluster)?;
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
