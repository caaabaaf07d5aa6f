//! What a card with a long history costs beside the baseline, and how punctual scheduled changes are.

use std::fs::File;
use std::io::{BufWriter, Write};
use std::ops::Range;
use std::path::{Path, PathBuf};
use std::thread;
use std::time::{Duration, Instant};

use anyhow::{Context, Result, ensure};
use enumd_chaos::Cluster;
use enumd_chaos::loadgen::Dataset;
use enumd_config::Time;
use enumd_sys::now_ms;

use crate::baseline::{self, PerRelease};
use crate::cards::{self, PortingClient};
use crate::table::{self, Spread, megabytes, spread};
use crate::usage::Usage;
use crate::writes::in_parallel;

const NATIONAL: Dataset = Dataset { count: 120_000_000, edition: 0 };
const PORTED_AGAIN: Dataset = Dataset { edition: 1, ..NATIONAL };
const CHANGES: u64 = 10_000_000;
const ROUNDS: u64 = 7;

/// The serial of the number that the nth change ports. The changes are spread over the whole database.
fn serial(change: u64) -> u64 {
    change * 11
}

fn number(change: u64) -> u64 {
    Dataset::number(serial(change))
}

fn new_routing_number(change: u64) -> u64 {
    PORTED_AGAIN.routing_number(serial(change)).expect("it is in the dataset")
}

/// Writes a feed file of these changes. `dated` gives each a time of its own.
fn write_changes(
    folder: &Path,
    changes: Range<u64>,
    dated: Option<&dyn Fn(u64) -> Time>,
) -> Result<PathBuf> {
    let path = folder.join("changes.csv");
    let mut out = BufWriter::new(File::create(&path)?);
    writeln!(out, "number,rn{}", if dated.is_some() { ",effective" } else { "" })?;
    for change in changes {
        let at = dated.map(|dated| format!(",{}", dated(change))).unwrap_or_default();
        writeln!(out, "{},{}{at}", number(change), new_routing_number(change))?;
    }
    out.into_inner()?.sync_all()?;
    Ok(path)
}

fn port(client: &PortingClient, change: u64, at: Option<Time>) -> Result<()> {
    client.set_route(number(change), new_routing_number(change), at)
}

fn resident(cluster: &Cluster) -> u64 {
    Usage::of(cluster.process(1)).resident()
}

/// Makes all but the last `left` changes: one by one, in daily files, and in a
/// file so large that a snapshot follows. Both releases then have the same log to replay.
fn make_changes(cluster: &Cluster, folder: &Path, left: u64) -> Result<()> {
    const CLIENTS: u32 = 32;
    const SINGLES: u64 = 200_000;
    const DAILY: u64 = 100_000;
    const LARGE_FROM: u64 = 8_500_000;
    in_parallel(CLIENTS, |nth| {
        let client = PortingClient::new(cluster, 1);
        (u64::from(nth)..SINGLES)
            .step_by(CLIENTS as usize)
            .try_for_each(|change| port(&client, change, None))
    })?;
    let daily = (SINGLES..LARGE_FROM).step_by(DAILY as usize).map(|first| first..first + DAILY);
    for changes in daily.chain(std::iter::once(LARGE_FROM..CHANGES - left)) {
        cards::import(cluster, &write_changes(folder, changes, None)?, &[])?;
    }
    cards::wait_until_idle(cluster)
}

pub(crate) fn beside_baseline(folder: &Path) -> Result<()> {
    const PORTS_A_ROUND: u64 = 1000;
    let left = ROUNDS * PORTS_A_ROUND;
    let mut clusters = cards::start_both_releases(folder, NATIONAL)?;
    let fresh_restart_seconds = cards::restart_seconds(&mut clusters, NATIONAL)?;
    for cluster in clusters.both() {
        make_changes(cluster, folder, left)?;
    }
    let mut change_ms = PerRelease::<Vec<f64>>::default();
    for first in (CHANGES - left..CHANGES).step_by(PORTS_A_ROUND as usize) {
        for (cluster, times) in clusters.both().into_iter().zip(change_ms.both_mut()) {
            let client = PortingClient::new(cluster, 1);
            let start = Instant::now();
            (first..first + PORTS_A_ROUND).try_for_each(|change| port(&client, change, None))?;
            times.push(start.elapsed().as_secs_f64() * 1e3 / PORTS_A_ROUND as f64);
        }
    }
    clusters.both().into_iter().try_for_each(cards::wait_until_idle)?;
    let resident_mb = |cluster: &Cluster| resident(cluster) as f64 / 1e6;
    let running_mb = clusters.map(resident_mb);
    let restart_seconds = cards::restart_seconds(&mut clusters, NATIONAL)?;
    clusters.both().into_iter().try_for_each(cards::wait_until_idle)?;
    let snapshot_mb = clusters.map(|cluster| {
        cluster.data(1).join("snapshot").metadata().map_or(0.0, |file| file.len() as f64 / 1e6)
    });
    baseline::print(
        "Figure",
        [
            ("Resident, MB", running_mb),
            ("Resident after a restart, MB", clusters.map(resident_mb)),
            ("Snapshot, MB", snapshot_mb),
            ("Restart before the changes, s", fresh_restart_seconds),
            ("Restart, s", restart_seconds),
            ("One change, ms", change_ms.median()),
        ],
    );
    time_history_lookups(&clusters.current)
}

fn time_history_lookups(cluster: &Cluster) -> Result<()> {
    let api = cluster.api(1);
    let held = format!("enumd_history_rows {CHANGES}\n");
    ensure!(api.get("/metrics")?.body.contains(&held), "the history lacks changes");
    let mut times = Vec::new();
    for change in (0..CHANGES).step_by(9973) {
        let start = Instant::now();
        let history = api.get(&format!("/api/v1/numbers/{}/history", number(change)))?.json();
        times.push(start.elapsed().as_secs_f64() * 1e3);
        let rn = history["changes"][0]["new"]["rn"].as_str().and_then(|rn| rn.parse().ok());
        ensure!(rn == Some(new_routing_number(change)), "{history}");
    }
    let asked = times.len();
    let Spread { median, max, .. } = spread(times);
    println!("One number's history, of {asked} asked: {median:.2} ms, and {max:.2} ms at most.\n");
    Ok(())
}

/// How many milliseconds after `at` the last card answers with a change. It is an error if any card is early.
fn lateness(cluster: &Cluster, change: u64, at: Time) -> Result<f64> {
    let mut waiting = cluster.running();
    while let Some(&card) = waiting.last() {
        if cards::answers_correctly(cluster.dns(card), PORTED_AGAIN, serial(change))? {
            ensure!(now_ms() >= at.ms(), "card {card} was early");
            waiting.pop();
        } else {
            ensure!(now_ms() < at.ms() + 60_000, "card {card} never made the change");
            thread::sleep(Duration::from_millis(1));
        }
    }
    Ok((now_ms() - at.ms()) as f64)
}

pub(crate) fn schedule(folder: &Path) -> Result<()> {
    const MILLION: u64 = 1_000_000;
    let soon = |ms| Time::from_ms(now_ms() + ms);
    let mut rows = Vec::new();
    let mut cluster = cards::start_loaded(&folder.join("three"), 3, Dataset::new(MILLION))?;
    for (name, changes, kills_leader) in [
        ("One port, to three cards", 0..20, false),
        ("The same, with the leader killed 0.1 s before", 20..27, true),
    ] {
        let mut late = Vec::new();
        for change in changes {
            let at = soon(600);
            let leader = cluster.leader().context("no card leads")?;
            port(&PortingClient::new(&cluster, 1), change, Some(at))?;
            if kills_leader {
                thread::sleep(Duration::from_millis(at.ms().saturating_sub(now_ms() + 100)));
                cluster.kill(leader);
            }
            late.push(lateness(&cluster, change, at)?);
            if kills_leader {
                cluster.start(leader)?;
                cluster.settle()?;
            }
        }
        let Spread { median, max, .. } = spread(late);
        rows.push(format!("{name} | {median:.0} | {max:.0}"));
    }
    drop(cluster);

    let cluster = cards::start_loaded(folder, 1, NATIONAL)?;
    for (name, changes) in [
        ("A file of 10,000, into 120 million", 0..10_000),
        ("A file of 100,000", 100_000..200_000),
        ("A file of a million", MILLION..2 * MILLION),
    ] {
        let path = write_changes(folder, changes.clone(), None)?;
        let at = soon(10_000);
        cards::import(&cluster, &path, &["--at", &at.to_string()])?;
        rows.push(format!("{name} | {:.0} |", lateness(&cluster, changes.start, at)?));
    }
    drop(cluster);

    let cluster = cards::start_loaded(&folder.join("small"), 1, Dataset::new(MILLION))?;
    cards::wait_until_idle(&cluster)?;
    let before = resident(&cluster);
    let first_ms = now_ms() + 3_600_000;
    let path = write_changes(
        folder,
        2 * MILLION..3 * MILLION,
        Some(&|change| Time::from_ms(first_ms + 1000 * change)),
    )?;
    let start = Instant::now();
    cards::import(&cluster, &path, &[])?;
    let took = start.elapsed();
    cards::wait_until_idle(&cluster)?;
    let at = soon(600);
    port(&PortingClient::new(&cluster, 1), 3 * MILLION, Some(at))?;
    rows.push(format!(
        "One port, with a million others pending | {:.0} |",
        lateness(&cluster, 3 * MILLION, at)?
    ));
    table::print("Change | Late, ms | At most", rows);
    let more = megabytes(resident(&cluster).saturating_sub(before));
    println!(
        "A file with a million times to come was scheduled in {took:.1?}, and takes {more}.\n"
    );
    Ok(())
}
