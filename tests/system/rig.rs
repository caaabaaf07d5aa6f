//! A cluster for one test, with the words that the tests say most.

use std::ops::{Deref, DerefMut};
use std::path::{Path, PathBuf};
use std::process::Command;
use std::time::Duration;
use std::{fs, thread};

use enumd_chaos::{Cluster, wait_for};
use serde_json::Value;
use tempfile::TempDir;

use crate::dns;

pub(crate) const PROGRAM: &str = env!("CARGO_BIN_EXE_enumd");
/// Ample for a loaded machine. No test waits this long unless it fails.
pub(crate) const WAIT_TIMEOUT: Duration = Duration::from_secs(90);

#[track_caller]
pub(crate) fn until(what: &str, mut holds: impl FnMut() -> bool) {
    wait_for(what, WAIT_TIMEOUT, || holds().then_some(())).unwrap();
}

pub(crate) struct Ran {
    pub status: i32,
    pub out: String,
    pub err: String,
}

impl Ran {
    pub(crate) fn of(command: &mut Command) -> Self {
        let output = command.output().unwrap();
        let text = |bytes| String::from_utf8(bytes).unwrap();
        Self {
            status: output.status.code().unwrap(),
            out: text(output.stdout),
            err: text(output.stderr),
        }
    }

    #[track_caller]
    pub(crate) fn ok(self) -> String {
        assert_eq!(self.status, 0, "{}{}", self.out, self.err);
        self.out
    }

    #[track_caller]
    pub(crate) fn fails(&self, status: i32, words: &str) {
        assert!(
            self.status == status && self.err.contains(words),
            "status {}: {}{}",
            self.status,
            self.out,
            self.err
        );
    }
}

/// A report with single spaces, to search whatever its columns' widths.
pub(crate) fn squeezed(report: &str) -> String {
    report.split_whitespace().collect::<Vec<_>>().join(" ")
}

pub(crate) struct Rig {
    cluster: Cluster,
    pub dir: TempDir,
}

impl Rig {
    pub(crate) fn empty() -> Self {
        let dir = TempDir::new().unwrap();
        Self { cluster: Cluster::new(Path::new(PROGRAM), dir.path()).unwrap(), dir }
    }

    /// This many cards, in service and admitting loopback.
    pub(crate) fn of(cards: usize) -> Self {
        Self::with(cards, &[])
    }

    pub(crate) fn with(cards: usize, flags: &[&str]) -> Self {
        let mut rig = Self::empty();
        (0..cards).for_each(|_| _ = rig.add_with(flags).unwrap());
        rig.settle().unwrap();
        rig.cmd(1, "ent-enum-acl:ipaddr=127.0.0.1");
        rig.settle().unwrap();
        rig
    }

    pub(crate) fn run(&self, card: usize, arguments: &[&str]) -> Ran {
        Ran::of(self.command(card).args(arguments).current_dir(&self.dir))
    }

    #[track_caller]
    pub(crate) fn cmd(&self, card: usize, script: &str) -> String {
        squeezed(&self.run(card, &["cmd", script]).ok())
    }

    #[track_caller]
    pub(crate) fn port(&self, card: usize, number: &str, rn: &str) {
        self.run(card, &["numbers", "set", number, "--rn", rn]).ok();
    }

    pub(crate) fn file(&self, name: &str, text: impl AsRef<[u8]>) -> PathBuf {
        let path = self.dir.path().join(name);
        fs::create_dir_all(path.parent().unwrap()).unwrap();
        fs::write(&path, text).unwrap();
        path
    }

    /// Null, if the card does not answer.
    pub(crate) fn status(&self, card: usize) -> Value {
        self.api(card).status().unwrap_or_default()
    }

    /// What `card` says of `other`.
    pub(crate) fn sees(&self, card: usize, other: usize) -> Value {
        let status = self.status(card);
        let found = status["cards"]
            .as_array()
            .into_iter()
            .flatten()
            .find(|found| found["loc"] == Cluster::location(other));
        found.cloned().unwrap_or_default()
    }

    /// The numbers of the alarms and messages that the card has recorded, in order.
    pub(crate) fn history(&self, card: usize) -> Vec<u64> {
        let page = self
            .api(card)
            .get("/api/v1/alarms?limit=1000")
            .map(|reply| reply.json())
            .unwrap_or_default();
        page["items"]
            .as_array()
            .into_iter()
            .flatten()
            .filter_map(|event| event["uam"].as_u64().or(event["uim"].as_u64()))
            .collect()
    }

    /// Waits until the card's history holds these in this order, whatever is between them.
    #[track_caller]
    pub(crate) fn records(&self, card: usize, numbers: &[u64]) {
        until(&format!("card {card} records {numbers:?}"), || {
            let mut history = self.history(card).into_iter();
            numbers.iter().all(|number| history.any(|found| found == *number))
        });
    }

    pub(crate) fn route(&self, card: usize, number: &str) -> String {
        dns::route(self.dns(card), number)
    }

    #[track_caller]
    pub(crate) fn comes_to_route(&self, card: usize, number: &str, rn: &str) {
        let expected = format!("tel:+{number};npdi;rn=+{rn}");
        until(&format!("card {card} answers {expected}"), || self.route(card, number) == expected);
    }
}

impl Deref for Rig {
    type Target = Cluster;

    fn deref(&self) -> &Cluster {
        &self.cluster
    }
}

impl DerefMut for Rig {
    fn deref_mut(&mut self) -> &mut Cluster {
        &mut self.cluster
    }
}

impl Drop for Rig {
    fn drop(&mut self) {
        if thread::panicking() {
            self.cards()
                .for_each(|card| eprintln!("--- card {card}\n{}", self.process(card).log()));
        }
    }
}
