//! A system of cards, set up for a benchmark.

use std::env;
use std::fs::{self, File, Permissions};
use std::net::{SocketAddr, UdpSocket};
use std::os::unix::fs::PermissionsExt;
use std::path::{Path, PathBuf};
use std::process::Command;
use std::time::{Duration, Instant};

use anyhow::{Result, ensure};
use enumd_chaos::loadgen::{self, Dataset};
use enumd_chaos::{Cluster, Process, wait_for};

use crate::http::Client;
use crate::table::median;
use crate::usage::Usage;

pub(crate) const ENUMD: &str = env!("CARGO_BIN_EXE_enumd");
/// Several times what the slowest server takes to load ten million numbers.
pub(crate) const WAIT_TIMEOUT: Duration = Duration::from_secs(900);

/// Cards with one worker each. The ACL, flow control and the measurements are always on.
pub(crate) fn start(folder: &Path, count: usize) -> Result<Cluster> {
    start_of(Path::new(ENUMD), folder, count)
}

/// `ENUMD_1_0`, or else a build from the repository's history.
pub(crate) fn release_1_0() -> Result<PathBuf> {
    const COMMIT: &str = "af5d408";
    if let Some(given) = env::var_os("ENUMD_1_0") {
        return Ok(given.into());
    }
    let root = Path::new(env!("CARGO_TARGET_TMPDIR")).join("release-1.0");
    if !root.join("bin/enumd").exists() {
        let mut install = Command::new(env!("CARGO"));
        install.args(["install", "--locked", "--rev", COMMIT, "enumd", "--root"]).arg(&root);
        install.args(["--git", concat!("file://", env!("CARGO_MANIFEST_DIR"))]);
        ensure!(install.status()?.success(), "cannot build release 1.0; name a build in ENUMD_1_0");
    }
    Ok(root.join("bin/enumd"))
}

pub(crate) fn start_of(program: &Path, folder: &Path, count: usize) -> Result<Cluster> {
    let cluster = Cluster::of(count, program, folder)?;
    cluster.api(1).script("ent-enum-acl:ipaddr=127.*.*.*\nchg-enumopts:cardtps=10000000")?;
    cluster.settle()?;
    Ok(cluster)
}

/// Cards that hold `dataset`.
pub(crate) fn holding(folder: &Path, count: usize, dataset: Dataset) -> Result<Cluster> {
    holding_of(Path::new(ENUMD), folder, count, dataset)
}

/// One card of release 1.0 that holds `dataset`.
pub(crate) fn old_holding(folder: &Path, dataset: Dataset) -> Result<Cluster> {
    holding_of(&release_1_0()?, &folder.join("old"), 1, dataset)
}

pub(crate) fn may_be_realtime() -> bool {
    let raised = std::thread::spawn(|| enumd_sys::set_realtime(true).is_ok());
    raised.join().expect("it does not panic")
}

/// One card that holds `dataset`, and lacks the right to real-time priority.
pub(crate) fn ordinary_holding(folder: &Path, dataset: Dataset) -> Result<Cluster> {
    const WITHOUT_THE_RIGHT: &str = "prlimit --rtprio=0 setpriv --bounding-set -sys_nice";
    let program = folder.join("ordinary-enumd");
    fs::write(&program, format!("#!/bin/sh\nexec {WITHOUT_THE_RIGHT} '{ENUMD}' \"$@\"\n"))?;
    fs::set_permissions(&program, Permissions::from_mode(0o755))?;
    holding_of(&program, &folder.join("ordinary"), 1, dataset)
}

/// A card of release 1.0 and one of this release, which both hold `dataset`.
pub(crate) fn of_both_releases(folder: &Path, dataset: Dataset) -> Result<[Cluster; 2]> {
    let feed = feed(folder, dataset)?;
    let loaded = |program: &Path, name| {
        let cluster = start_of(program, &folder.join(name), 1)?;
        load(&cluster, &feed, dataset)?;
        at_rest(&cluster).map(|()| cluster)
    };
    Ok([loaded(&release_1_0()?, "old")?, loaded(Path::new(ENUMD), "new")?])
}

fn holding_of(program: &Path, folder: &Path, count: usize, dataset: Dataset) -> Result<Cluster> {
    let cluster = start_of(program, folder, count)?;
    load(&cluster, &feed(folder, dataset)?, dataset)?;
    at_rest(&cluster)?;
    Ok(cluster)
}

pub(crate) fn feed(folder: &Path, dataset: Dataset) -> Result<PathBuf> {
    let path = folder.join("feed.csv");
    let file = File::create(&path)?;
    dataset.write_feed(&file)?;
    // Or the cards' first sync would wait for it.
    file.sync_all()?;
    Ok(path)
}

pub(crate) fn import(cluster: &Cluster, feed: &Path) -> Result<()> {
    import_with(cluster, feed, &["--replace", "--force"]).map(drop)
}

/// Gives what the command printed.
pub(crate) fn import_with(cluster: &Cluster, feed: &Path, flags: &[&str]) -> Result<String> {
    let output = cluster.command(1).args(["numbers", "import"]).args(flags).arg(feed).output()?;
    ensure!(output.status.success(), "{}", String::from_utf8_lossy(&output.stderr));
    Ok(String::from_utf8(output.stdout)?)
}

/// The time from the start of an import until every card answers with it.
pub(crate) fn load(cluster: &Cluster, feed: &Path, dataset: Dataset) -> Result<Duration> {
    let start = Instant::now();
    import(cluster, feed)?;
    cluster.cards().try_for_each(|k| await_answer(cluster.dns(k), cluster.process(k), dataset))?;
    Ok(start.elapsed())
}

/// The time from starting a killed card until it answers.
pub(crate) fn restart(cluster: &mut Cluster, k: usize, dataset: Dataset) -> Result<Duration> {
    cluster.kill(k);
    let start = Instant::now();
    cluster.start(k)?;
    await_answer(cluster.dns(k), cluster.process(k), dataset)?;
    Ok(start.elapsed())
}

/// The median seconds that each card takes to restart. They are taken in turn.
pub(crate) fn restarts(cards: &mut [Cluster; 2], dataset: Dataset) -> Result<[f64; 2]> {
    const ROUNDS: usize = 7;
    let mut times: [Vec<f64>; 2] = Default::default();
    for _ in 0..ROUNDS {
        for (cluster, times) in cards.iter_mut().zip(&mut times) {
            times.push(restart(cluster, 1, dataset)?.as_secs_f64());
            cluster.settle()?;
        }
    }
    Ok(times.map(median))
}

/// Waits for the snapshots that follow a load.
pub(crate) fn at_rest(cluster: &Cluster) -> Result<()> {
    let rests = || (cpu_share(cluster, Duration::from_secs(2)) < 0.05).then_some(());
    Ok(wait_for("the cards to rest", WAIT_TIMEOUT, rests)?)
}

/// The share of one core that the cards use together, over `spell`.
pub(crate) fn cpu_share(cluster: &Cluster, spell: Duration) -> f64 {
    let used = || cluster.cards().map(|k| Usage::of(cluster.process(k)).cpu()).sum::<Duration>();
    let before = used();
    std::thread::sleep(spell);
    (used() - before).div_duration_f64(spell)
}

/// Asks again and again, until `server` gives the route of the dataset's last number.
pub(crate) fn await_answer(server: SocketAddr, process: &Process, dataset: Dataset) -> Result<()> {
    const PAUSE: Duration = Duration::from_millis(2);
    let (serial, start) = (dataset.count - 1, Instant::now());
    while !answers(server, dataset, serial)? {
        let hopeful = process.exited().is_none() && start.elapsed() < WAIT_TIMEOUT;
        ensure!(hopeful, "{server} never gave the right answer:\n{}", process.log());
        std::thread::sleep(PAUSE);
    }
    Ok(())
}

pub(crate) fn answers(server: SocketAddr, dataset: Dataset, serial: u64) -> Result<bool> {
    let socket = UdpSocket::bind("127.0.0.1:0")?;
    socket.connect(server)?;
    socket.set_read_timeout(Some(Duration::from_millis(100)))?;
    let (mut query, mut reply) = (Vec::new(), [0; 512]);
    loadgen::query(&mut query, 1, Dataset::number(serial), false);
    let length = socket.send(&query).and_then(|_| socket.recv(&mut reply));
    Ok(length.is_ok_and(|length| loadgen::is_right(dataset, serial, &reply[..length])))
}

/// Ports numbers through one card.
pub(crate) struct Porter(Client);

impl Porter {
    pub(crate) fn new(cluster: &Cluster, k: usize) -> Self {
        Self(Client::new(cluster.admin(k), Some(cluster.token())))
    }

    /// Adds the number with this serial, as a larger dataset would have it.
    pub(crate) fn port(&self, serial: u64) -> Result<()> {
        let rn = Dataset::new(serial + 1).routing_number(serial).expect("it is the last");
        let path = format!("/api/v1/numbers/{}", Dataset::number(serial));
        self.0.send("PUT", &path, &format!(r#"{{"rn": "{rn}"}}"#))
    }
}
