//! A system of cards, set up for a benchmark.

use std::fs::{self, File, Permissions};
use std::net::{SocketAddr, UdpSocket};
use std::os::unix::fs::PermissionsExt;
use std::path::{Path, PathBuf};

use std::time::{Duration, Instant};

use anyhow::{Result, ensure};
use enumd_chaos::loadgen::{self, Dataset};
use enumd_chaos::{Cluster, Process, wait_for};
use enumd_config::Time;

use crate::baseline::{self, PerRelease};
use crate::http::Client;

use crate::usage::Usage;

pub(crate) const ENUMD: &str = env!("CARGO_BIN_EXE_enumd");
/// Several times what the slowest server takes to load ten million numbers.
pub(crate) const WAIT_TIMEOUT: Duration = Duration::from_secs(900);

/// Starts cards of this build, with one worker each. The ACL, flow control and the measurements are always on.
pub(crate) fn start(folder: &Path, count: usize) -> Result<Cluster> {
    start_with(Path::new(ENUMD), folder, count)
}

/// Like [`start`], with another build of enumd.
pub(crate) fn start_with(program: &Path, folder: &Path, count: usize) -> Result<Cluster> {
    let cluster = Cluster::of(count, program, folder)?;
    cluster.api(1).script("ent-enum-acl:ipaddr=127.*.*.*\nchg-enumopts:cardtps=10000000")?;
    cluster.settle()?;
    Ok(cluster)
}

/// Starts cards, loads `dataset`, and waits until they are idle.
pub(crate) fn start_loaded(folder: &Path, count: usize, dataset: Dataset) -> Result<Cluster> {
    start_loaded_with(Path::new(ENUMD), folder, count, dataset)
}

/// Starts one card of the baseline, and loads `dataset`.
pub(crate) fn start_loaded_baseline(folder: &Path, dataset: Dataset) -> Result<Cluster> {
    start_loaded_with(&baseline::program()?, &folder.join("baseline"), 1, dataset)
}

pub(crate) fn may_be_realtime() -> bool {
    let raised = std::thread::spawn(|| enumd_sys::set_realtime(true).is_ok());
    raised.join().expect("it does not panic")
}

/// Starts one card that may not take real-time priority, and loads `dataset`.
pub(crate) fn start_loaded_without_realtime(folder: &Path, dataset: Dataset) -> Result<Cluster> {
    const WITHOUT_REALTIME: &str = "prlimit --rtprio=0 setpriv --bounding-set -sys_nice";
    let program = folder.join("ordinary-enumd");
    fs::write(&program, format!("#!/bin/sh\nexec {WITHOUT_REALTIME} '{ENUMD}' \"$@\"\n"))?;
    fs::set_permissions(&program, Permissions::from_mode(0o755))?;
    start_loaded_with(&program, &folder.join("ordinary"), 1, dataset)
}

/// Starts one card of each release, and loads `dataset` into both.
pub(crate) fn start_both_releases(folder: &Path, dataset: Dataset) -> Result<PerRelease<Cluster>> {
    let feed = write_feed(folder, dataset)?;
    let loaded = |program: &Path, name| -> Result<Cluster> {
        let cluster = start_with(program, &folder.join(name), 1)?;
        load(&cluster, &feed, dataset)?;
        wait_until_idle(&cluster)?;
        Ok(cluster)
    };
    Ok(PerRelease {
        baseline: loaded(&baseline::program()?, "baseline")?,
        current: loaded(Path::new(ENUMD), "current")?,
    })
}

fn start_loaded_with(
    program: &Path,
    folder: &Path,
    count: usize,
    dataset: Dataset,
) -> Result<Cluster> {
    let cluster = start_with(program, folder, count)?;
    load(&cluster, &write_feed(folder, dataset)?, dataset)?;
    wait_until_idle(&cluster)?;
    Ok(cluster)
}

/// Writes `dataset` as a feed file, and returns its path.
pub(crate) fn write_feed(folder: &Path, dataset: Dataset) -> Result<PathBuf> {
    let path = folder.join("feed.csv");
    let file = File::create(&path)?;
    dataset.write_feed(&file)?;
    // Otherwise the cards' first sync would have to flush this file too.
    file.sync_all()?;
    Ok(path)
}

pub(crate) fn replace_numbers(cluster: &Cluster, feed: &Path) -> Result<()> {
    import(cluster, feed, &["--replace", "--force"]).map(drop)
}

/// Runs `enumd numbers import`, and returns its output.
pub(crate) fn import(cluster: &Cluster, feed: &Path, flags: &[&str]) -> Result<String> {
    let output = cluster.command(1).args(["numbers", "import"]).args(flags).arg(feed).output()?;
    ensure!(output.status.success(), "{}", String::from_utf8_lossy(&output.stderr));
    Ok(String::from_utf8(output.stdout)?)
}

/// Imports `feed`, and returns the time until every card answers from it.
pub(crate) fn load(cluster: &Cluster, feed: &Path, dataset: Dataset) -> Result<Duration> {
    let start = Instant::now();
    replace_numbers(cluster, feed)?;
    cluster
        .cards()
        .try_for_each(|card| wait_for_answer(cluster.dns(card), cluster.process(card), dataset))?;
    Ok(start.elapsed())
}

/// Kills and restarts a card, and returns the time from its start until it answers.
pub(crate) fn restart(cluster: &mut Cluster, card: usize, dataset: Dataset) -> Result<Duration> {
    cluster.kill(card);
    let start = Instant::now();
    cluster.start(card)?;
    wait_for_answer(cluster.dns(card), cluster.process(card), dataset)?;
    Ok(start.elapsed())
}

/// The median seconds that a card of each release takes to restart. They take turns.
pub(crate) fn restart_seconds(
    clusters: &mut PerRelease<Cluster>,
    dataset: Dataset,
) -> Result<PerRelease<f64>> {
    const ROUNDS: usize = 7;
    let mut seconds = PerRelease::<Vec<f64>>::default();
    for _ in 0..ROUNDS {
        for (cluster, seconds) in clusters.both_mut().into_iter().zip(seconds.both_mut()) {
            seconds.push(restart(cluster, 1, dataset)?.as_secs_f64());
            cluster.settle()?;
        }
    }
    Ok(seconds.median())
}

/// Waits until the cards use almost no CPU, as they do once the snapshots that follow a load are written.
pub(crate) fn wait_until_idle(cluster: &Cluster) -> Result<()> {
    let is_idle = || (cpu_share(cluster, Duration::from_secs(2)) < 0.05).then_some(());
    Ok(wait_for("the cards to be idle", WAIT_TIMEOUT, is_idle)?)
}

/// The share of one core that the cards use together, over `period`.
pub(crate) fn cpu_share(cluster: &Cluster, period: Duration) -> f64 {
    let used =
        || cluster.cards().map(|card| Usage::of(cluster.process(card)).cpu()).sum::<Duration>();
    let before = used();
    std::thread::sleep(period);
    (used() - before).div_duration_f64(period)
}

/// Polls until `server` gives the route of the dataset's last number.
pub(crate) fn wait_for_answer(
    server: SocketAddr,
    process: &Process,
    dataset: Dataset,
) -> Result<()> {
    const PAUSE: Duration = Duration::from_millis(2);
    let serial = dataset.count - 1;
    let start = Instant::now();
    while !answers_correctly(server, dataset, serial)? {
        let may_still_answer = process.exited().is_none() && start.elapsed() < WAIT_TIMEOUT;
        ensure!(may_still_answer, "{server} never gave the right answer:\n{}", process.log());
        std::thread::sleep(PAUSE);
    }
    Ok(())
}

/// Whether `server` gives the dataset's route for the number with this serial.
pub(crate) fn answers_correctly(server: SocketAddr, dataset: Dataset, serial: u64) -> Result<bool> {
    let socket = UdpSocket::bind("127.0.0.1:0")?;
    socket.connect(server)?;
    socket.set_read_timeout(Some(Duration::from_millis(100)))?;
    let mut query = Vec::new();
    let mut reply = [0; 512];
    loadgen::query(&mut query, 1, Dataset::number(serial), false);
    let length = socket.send(&query).and_then(|_| socket.recv(&mut reply));
    Ok(length.is_ok_and(|length| loadgen::is_correct_answer(dataset, serial, &reply[..length])))
}

/// Ports numbers through one card.
pub(crate) struct PortingClient(Client);

impl PortingClient {
    pub(crate) fn new(cluster: &Cluster, card: usize) -> Self {
        Self(Client::new(cluster.admin(card), Some(cluster.token())))
    }

    /// Adds the number with this serial, as a larger dataset would have it.
    pub(crate) fn port(&self, serial: u64) -> Result<()> {
        let rn = Dataset::new(serial + 1).routing_number(serial).expect("it is the last");
        self.set_route(Dataset::number(serial), rn, None)
    }

    /// Gives `number` the routing number `rn`, now or `at` a set time.
    pub(crate) fn set_route(&self, number: u64, rn: u64, at: Option<Time>) -> Result<()> {
        let query = at.map(|at| format!("?at={at}")).unwrap_or_default();
        let path = format!("/api/v1/numbers/{number}{query}");
        self.0.send("PUT", &path, &format!(r#"{{"rn": "{rn}"}}"#))
    }
}
