//! A cluster for one test, with the words that the tests say most.

use std::ops::{Deref, DerefMut};
use std::path::{Path, PathBuf};
use std::process::Command;
use std::{fs, thread};

use enumd_chaos::{Cluster, Process, wait_for};
use serde_json::Value;
use tempfile::TempDir;

use super::{PROGRAM, Ran, WAIT_TIMEOUT, dns, squeezed, until};

pub(crate) struct Rig {
    cluster: Cluster,
    pub dir: TempDir,
}

impl Rig {
    pub(crate) fn empty() -> Self {
        let dir = TempDir::new().unwrap();
        Self { cluster: Cluster::new(Path::new(PROGRAM), dir.path()).unwrap(), dir }
    }

    /// This many cards, in service, that admit no client yet.
    pub(crate) fn closed(cards: usize) -> Self {
        let mut rig = Self::empty();
        (0..cards).for_each(|_| rig.add_settled());
        rig
    }

    pub(crate) fn add_settled(&mut self) {
        self.add().unwrap();
        self.settle().unwrap();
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

    /// The command with the arguments in `line`, to run in the rig's folder and against card 1.
    pub(crate) fn enumd(&self, line: &str) -> Command {
        let mut command = self.command(1);
        command.current_dir(&self.dir).args(line.split(' '));
        command
    }

    pub(crate) fn line(&self, line: &str) -> Ran {
        Ran::of(&mut self.enumd(line))
    }

    /// `enumd serve` at card `k`'s addresses, with neither `--init` nor `--join`.
    pub(crate) fn serve(&self, k: usize, data: &str) -> Command {
        let (dns, admin, peer) = (self.dns(k), self.admin(k), self.peer(k));
        self.enumd(&format!(
            "serve --data {data} --workers 1 --dns {dns} --admin {admin} --peer {peer}"
        ))
    }

    /// Starts `command`, and returns once it has printed `words`.
    #[track_caller]
    pub(crate) fn start_until(&self, command: Command, words: &str) -> Process {
        let process =
            Process::spawn(command, &self.path(&format!("{:x}.log", rand::random::<u64>())))
                .unwrap();
        let printed = || process.log().contains(words);
        until(words, || printed() || process.exited().is_some());
        assert!(printed(), "it ended before {words:?}:\n{}", process.log());
        process
    }

    #[track_caller]
    pub(crate) fn cmd(&self, card: usize, script: &str) -> String {
        squeezed(&self.run(card, &["cmd", script]).ok())
    }

    #[track_caller]
    pub(crate) fn port(&self, card: usize, number: &str, rn: &str) {
        self.run(card, &["numbers", "set", number, "--rn", rn]).ok();
    }

    /// Gives the user's token.
    #[track_caller]
    pub(crate) fn add_user(&self, name: &str, role: &str) -> String {
        let printed = self.run(1, &["users", "add", name, "--role", role]).ok();
        printed.strip_suffix('\n').unwrap().into()
    }

    /// The value of one series of a card's metrics.
    #[track_caller]
    pub(crate) fn metric(&self, card: usize, series: &str) -> f64 {
        let text = self.api(card).get("/metrics").unwrap().body;
        let value = text.lines().find_map(|line| line.strip_prefix(series)?.strip_prefix(' '));
        value.unwrap_or_else(|| panic!("no {series} in:\n{text}")).parse().unwrap()
    }

    /// Waits until the card's status has an alarm with this number, and gives its text.
    #[track_caller]
    pub(crate) fn raises(&self, card: usize, uam: u64) -> String {
        let standing =
            || self.status(card)["alarms"].as_array()?.iter().find(|it| it["uam"] == uam).cloned();
        wait_for(&format!("UAM {uam}"), WAIT_TIMEOUT, standing).unwrap()["text"]
            .as_str()
            .unwrap()
            .into()
    }

    pub(crate) fn path(&self, name: &str) -> PathBuf {
        self.dir.path().join(name)
    }

    pub(crate) fn file(&self, name: &str, text: impl AsRef<[u8]>) -> PathBuf {
        let path = self.path(name);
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

    /// The changes to a number's route, as `card` lists them.
    #[track_caller]
    pub(crate) fn changes(&self, card: usize, number: &str) -> Vec<Value> {
        let history = self.run(card, &["numbers", "history", number, "--json"]).ok();
        serde_json::from_value(serde_json::from_str::<Value>(&history).unwrap()["changes"].take())
            .unwrap()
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
