//! The scenarios, and the running of one.

mod capacity;
mod links;
mod processes;
mod random;
mod storage;

use std::path::Path;
use std::sync::atomic::AtomicBool;
use std::time::{Duration, Instant};
use std::{fs, io};

use crate::faults::Testbed;
use crate::{Cluster, Verdict};

/// One round of faults. It leaves the cards in agreement, so it can be repeated.
type Round = fn(&mut Testbed) -> io::Result<()>;

/// A named sequence of faults, and the cluster that it needs.
pub struct Scenario {
    pub name: &'static str,
    pub summary: &'static str,
    cards: usize,
    /// Relays cost two threads a connection, so only scenarios that set links have them.
    relays: bool,
    /// The changes go through PDBI, and not the admin API.
    pdbi: bool,
    round: Round,
}

/// How to run a scenario.
pub struct Settings<'a> {
    /// The `enumd` binary.
    pub program: &'a Path,
    /// Each scenario works in a new folder in this one, which is kept if it fails.
    pub dir: &'a Path,
    pub seed: u64,
    /// Rounds of faults are repeated until this has passed. There is always one.
    pub duration: Duration,
    /// Once set, the run ends with [`io::ErrorKind::Interrupted`].
    pub interrupted: &'a AtomicBool,
}

/// A scenario whose cards connect to each other directly.
const fn direct(name: &'static str, cards: usize, round: Round, summary: &'static str) -> Scenario {
    Scenario { name, summary, cards, relays: false, pdbi: false, round }
}

/// A scenario whose cards connect through relays, so that it can cut and slow their links.
const fn relayed(
    name: &'static str,
    cards: usize,
    round: Round,
    summary: &'static str,
) -> Scenario {
    Scenario { relays: true, ..direct(name, cards, round, summary) }
}

#[rustfmt::skip]
pub const SCENARIOS: &[Scenario] = &[
    direct("leader-kill", 3, processes::leader_kill, "Kills the leader"),
    Scenario { pdbi: true, ..direct("pdbi", 3, processes::leaders_fail, "Ports through PDBI while three leaders are killed or frozen") },
    direct("card-kill", 3, processes::card_kill, "Kills a follower"),
    direct("freeze", 3, processes::freeze, "Freezes the leader, then a follower"),
    direct("starved", 3, processes::starved, "Lets each card run only for moments"),
    direct("moved", 3, processes::moved, "Starts one card, two, and then all at new peer addresses"),
    direct("kill-all", 3, processes::kill_all, "Kills all cards at once, and starts one alone"),
    direct("majority-loss", 5, processes::majority_loss, "Kills three cards of five"),
    relayed("takeover", 5, links::takeover, "Loses a site of three cards, takes over with two, and brings it back"),
    relayed("partition", 3, links::partition, "Cuts the leader off"),
    relayed("one-way-partition", 3, links::one_way, "Cuts the leader's links in one direction"),
    relayed("slow-link", 3, links::slow, "Delays one card's links, then all links"),
    relayed("black-hole", 3, links::black_hole, "Drops the leader's large messages, and passes its heartbeats"),
    direct("rolling-restart", 3, processes::rolling_restart, "Stops and starts each card in turn"),
    relayed("kill-during-load", 3, storage::kill_during_load, "Kills the importer, then the leader, in mid-import"),
    relayed("kill-during-snapshot", 3, storage::kill_during_snapshot, "Kills the receiver of a snapshot, then its sender"),
    direct("wipe-and-rejoin", 3, storage::wipe_and_rejoin, "Deletes the leader's data, then a follower's"),
    direct("damaged-files", 3, storage::damaged_files, "Damages a snapshot, a log and the tables"),
    direct("disk-full", 3, storage::disk_full, "Fills a follower's disk, the leader's, then all"),
    direct("overload", 2, capacity::overload, "Sends one card, then both, twice their rate"),
    direct("sixteen-cards", 16, capacity::sixteen_cards, "Takes 16 cards down through UAM 122 and 120, and back"),
    relayed("random", 5, random::round, "Mixes overlapping faults, drawn from the seed"),
];

impl Scenario {
    pub fn named(name: &str) -> Option<&'static Self> {
        SCENARIOS.iter().find(|scenario| scenario.name == name)
    }

    /// Runs the scenario and judges it. However it ends, no process is left.
    ///
    /// An error means that there is no verdict. Cards that misbehave give a verdict that fails.
    pub fn run(&'static self, settings: &Settings) -> io::Result<Verdict> {
        let name = format!("enumd-chaos-{}-{:08x}", self.name, rand::random::<u32>());
        let dir = settings.dir.join(name);
        let launch = if self.relays { Cluster::with_relays } else { Cluster::new };
        let mut cluster = launch(settings.program, &dir).map_err(|error| {
            io::Error::new(error.kind(), format!("cannot work in {}: {error}", dir.display()))
        })?;
        if self.pdbi {
            cluster.open_pdbi();
        }
        let mut testbed =
            Testbed::new(cluster, self.cards, &dir, settings.seed, settings.interrupted);
        let outcome = self.run_rounds(&mut testbed, settings.duration);
        let history = testbed.close();
        let stopped = match outcome {
            Err(error) if error.kind() == io::ErrorKind::Interrupted => {
                return fs::remove_dir_all(&dir).and(Err(error));
            }
            outcome => outcome.err(),
        };
        let mut verdict = Verdict::judge(self.name, self.summary, settings.seed, history, stopped);
        if verdict.passed() {
            fs::remove_dir_all(&dir)?;
        } else {
            verdict.keep_in(dir)?;
        }
        Ok(verdict)
    }

    fn run_rounds(&self, testbed: &mut Testbed, duration: Duration) -> io::Result<()> {
        testbed.open()?;
        let began = Instant::now();
        loop {
            testbed.run_for(BETWEEN_FAULTS)?;
            (self.round)(testbed)?;
            if began.elapsed() >= duration {
                return testbed.audit();
            }
        }
    }
}

/// Time for the clients to build up some history that the next fault can lose.
const BETWEEN_FAULTS: Duration = Duration::from_millis(500);
