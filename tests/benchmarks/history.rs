//! What the history costs beside release 1.0, which keeps none, and how punctual scheduled changes are.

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

use crate::cards;
use crate::http::Client;
use crate::table::{self, median, megabytes};
use crate::usage::Usage;
use crate::writes::in_parallel;

const NATIONAL: Dataset = Dataset { count: 120_000_000, edition: 0 };
const PORTED_ON: Dataset = Dataset { edition: 1, ..NATIONAL };
const CHANGES: u64 = 10_000_000;
const ROUNDS: u64 = 7;

/// The serial of the number that a change is to. They are spread over the whole database.
fn serial(change: u64) -> u64 {
    change * 11
}

fn route(change: u64) -> (u64, u64) {
    (
        Dataset::number(serial(change)),
        PORTED_ON.routing_number(serial(change)).expect("it is in the dataset"),
    )
}

/// A file of these changes. `dated` gives each a time of its own.
fn file(
    folder: &Path,
    changes: Range<u64>,
    dated: Option<&dyn Fn(u64) -> Time>,
) -> Result<PathBuf> {
    let path = folder.join("changes.csv");
    let mut out = BufWriter::new(File::create(&path)?);
    writeln!(out, "number,rn{}", if dated.is_some() { ",effective" } else { "" })?;
    for change in changes {
        let ((number, rn), at) = (route(change), dated.map(|dated| format!(",{}", dated(change))));
        writeln!(out, "{number},{rn}{}", at.unwrap_or_default())?;
    }
    out.into_inner()?.sync_all()?;
    Ok(path)
}

fn port(client: &Client, change: u64, at: Option<Time>) -> Result<()> {
    let ((number, rn), query) =
        (route(change), at.map(|at| format!("?at={at}")).unwrap_or_default());
    client.send("PUT", &format!("/api/v1/numbers/{number}{query}"), &format!(r#"{{"rn": "{rn}"}}"#))
}

fn client(cluster: &Cluster) -> Client {
    Client::new(cluster.admin(1), Some(cluster.token()))
}

fn resident(cluster: &Cluster) -> u64 {
    Usage::of(cluster.process(1)).resident()
}

/// Nearly all of the changes: one by one, in daily files, and in a
/// file so large that a snapshot follows. Both releases then have the same log to replay.
fn make_changes(cluster: &Cluster, folder: &Path, left: u64) -> Result<()> {
    const CLIENTS: u32 = 32;
    const SINGLES: u64 = 200_000;
    const DAILY: u64 = 100_000;
    const LARGE_FROM: u64 = 8_500_000;
    in_parallel(CLIENTS, |nth| {
        let client = client(cluster);
        (u64::from(nth)..SINGLES)
            .step_by(CLIENTS as usize)
            .try_for_each(|change| port(&client, change, None))
    })?;
    let daily = (SINGLES..LARGE_FROM).step_by(DAILY as usize).map(|first| first..first + DAILY);
    for changes in daily.chain(std::iter::once(LARGE_FROM..CHANGES - left)) {
        cards::import_with(cluster, &file(folder, changes, None)?, &[])?;
    }
    cards::at_rest(cluster)
}

pub(crate) fn beside_release_1_0(folder: &Path) -> Result<()> {
    const PORTS_A_ROUND: u64 = 1000;
    let left = ROUNDS * PORTS_A_ROUND;
    let mut cards = cards::of_both_releases(folder, NATIONAL)?;
    cards.iter().try_for_each(|cluster| make_changes(cluster, folder, left))?;
    let mut change_ms: [Vec<f64>; 2] = Default::default();
    for first in (CHANGES - left..CHANGES).step_by(PORTS_A_ROUND as usize) {
        for (cluster, times) in cards.iter().zip(&mut change_ms) {
            let (client, start) = (client(cluster), Instant::now());
            (first..first + PORTS_A_ROUND).try_for_each(|change| port(&client, change, None))?;
            times.push(start.elapsed().as_secs_f64() * 1e3 / PORTS_A_ROUND as f64);
        }
    }
    cards.iter().try_for_each(cards::at_rest)?;
    let megabytes = |cards: &[Cluster; 2]| cards.each_ref().map(|it| resident(it) as f64 / 1e6);
    let running = megabytes(&cards);
    let restart_s = cards::restarts(&mut cards, NATIONAL)?;
    cards.iter().try_for_each(cards::at_rest)?;
    let on_disk = cards
        .each_ref()
        .map(|it| it.data(1).join("snapshot").metadata().map_or(0.0, |it| it.len() as f64 / 1e6));
    let row = |(name, [old, new]): (&str, [f64; 2])| {
        format!("{name} | {old:.3} | {new:.3} | {:.2}", new / old)
    };
    let rows = [
        ("Resident, MB", running),
        ("Resident after a restart, MB", megabytes(&cards)),
        ("Snapshot, MB", on_disk),
        ("Restart, s", restart_s),
        ("One change, ms", change_ms.map(median)),
    ];
    table::print("| Release 1.0 | This release | Ratio", rows.map(row));
    ask_history(&cards[1])
}

fn ask_history(cluster: &Cluster) -> Result<()> {
    let api = cluster.api(1);
    let held = format!("enumd_history_rows {CHANGES}\n");
    ensure!(api.get("/metrics")?.body.contains(&held), "the history lacks changes");
    let mut times = Vec::new();
    for change in (0..CHANGES).step_by(9973) {
        let start = Instant::now();
        let history = api.get(&format!("/api/v1/numbers/{}/history", route(change).0))?.json();
        times.push(start.elapsed().as_secs_f64() * 1e3);
        let rn = history["changes"][0]["new"]["rn"].as_str().and_then(|rn| rn.parse().ok());
        ensure!(rn == Some(route(change).1), "{history}");
    }
    let longest = times.iter().copied().fold(0.0, f64::max);
    println!(
        "One number's history, of {} asked: {:.2} ms, and {longest:.2} ms at most.\n",
        times.len(),
        median(times)
    );
    Ok(())
}

/// How many milliseconds after `at` the last card answers with a change. It is an error if any is early.
fn lateness(cluster: &Cluster, change: u64, at: Time) -> Result<f64> {
    let mut waiting = cluster.running();
    while let Some(&k) = waiting.last() {
        if cards::answers(cluster.dns(k), PORTED_ON, serial(change))? {
            ensure!(now_ms() >= at.ms(), "card {k} was early");
            waiting.pop();
        } else {
            ensure!(now_ms() < at.ms() + 60_000, "card {k} never made the change");
            thread::sleep(Duration::from_millis(1));
        }
    }
    Ok((now_ms() - at.ms()) as f64)
}

pub(crate) fn schedule(folder: &Path) -> Result<()> {
    const MILLION: u64 = 1_000_000;
    let soon = |ms| Time::from_ms(now_ms() + ms);
    let mut rows = Vec::new();
    let mut cluster = cards::holding(&folder.join("three"), 3, Dataset::new(MILLION))?;
    for (name, changes, kills) in [
        ("One port, to three cards", 0..20, false),
        ("The same, with the leader killed 0.1 s before", 20..27, true),
    ] {
        let mut late = Vec::new();
        for change in changes {
            let (at, leader) = (soon(600), cluster.leader().context("no card leads")?);
            port(&client(&cluster), change, Some(at))?;
            if kills {
                thread::sleep(Duration::from_millis(at.ms().saturating_sub(now_ms() + 100)));
                cluster.kill(leader);
            }
            late.push(lateness(&cluster, change, at)?);
            if kills {
                cluster.start(leader)?;
                cluster.settle()?;
            }
        }
        rows.push(format!(
            "{name} | {:.0} | {:.0}",
            median(late.clone()),
            late.into_iter().fold(0.0, f64::max)
        ));
    }
    drop(cluster);

    let cluster = cards::holding(folder, 1, NATIONAL)?;
    for (name, changes) in [
        ("A file of 10,000, into 120 million", 0..10_000),
        ("A file of 100,000", 100_000..200_000),
        ("A file of a million", MILLION..2 * MILLION),
    ] {
        let (path, at) = (file(folder, changes.clone(), None)?, soon(10_000));
        cards::import_with(&cluster, &path, &["--at", &at.to_string()])?;
        rows.push(format!("{name} | {:.0} |", lateness(&cluster, changes.start, at)?));
    }
    drop(cluster);

    let cluster = cards::holding(&folder.join("small"), 1, Dataset::new(MILLION))?;
    cards::at_rest(&cluster)?;
    let (before, first_ms) = (resident(&cluster), now_ms() + 3_600_000);
    let path = file(
        folder,
        2 * MILLION..3 * MILLION,
        Some(&|change| Time::from_ms(first_ms + 1000 * change)),
    )?;
    let start = Instant::now();
    cards::import_with(&cluster, &path, &[])?;
    let took = start.elapsed();
    cards::at_rest(&cluster)?;
    let at = soon(600);
    port(&client(&cluster), 3 * MILLION, Some(at))?;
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
