//! A cluster of real cards for one test, with shorthands for common steps. Cards are numbered from 1.

use std::ops::{Deref, DerefMut};
use std::path::{Path, PathBuf};
use std::process::Command;
use std::{fs, thread};

use enumd_chaos::{Cluster, Process, wait_for};
use serde_json::Value;
use tempfile::TempDir;

use super::{CommandResult, PROGRAM, WAIT_TIMEOUT, dns, squeezed, until};

pub(crate) struct Rig {
    cluster: Cluster,
    pub dir: TempDir,
}

impl Rig {
    /// A temporary folder and a range of loopback addresses, with no card yet.
    pub(crate) fn empty() -> Self {
        let dir = TempDir::new().unwrap();
        Self { cluster: Cluster::new(Path::new(PROGRAM), dir.path()).unwrap(), dir }
    }

    /// Starts this many cards with an empty ACL, so that they answer no client.
    pub(crate) fn with_empty_acl(cards: usize) -> Self {
        let mut rig = Self::empty();
        (0..cards).for_each(|_| rig.add_settled());
        rig
    }

    /// Adds a card, and waits until the cluster has settled.
    pub(crate) fn add_settled(&mut self) {
        self.add().unwrap();
        self.settle().unwrap();
    }

    /// Starts `card` again, after killing it if it still runs, and waits until the cluster has settled.
    pub(crate) fn restart(&mut self, card: usize) {
        self.start(card).unwrap();
        self.settle().unwrap();
    }

    /// Starts this many cards, with 127.0.0.1 in the ACL.
    pub(crate) fn of(cards: usize) -> Self {
        Self::with(cards, &[])
    }

    /// Like [`Self::of`], with extra flags for `enumd serve`.
    pub(crate) fn with(cards: usize, flags: &[&str]) -> Self {
        let mut rig = Self::empty();
        for _ in 0..cards {
            rig.add_with(flags).unwrap();
        }
        rig.settle().unwrap();
        rig.cmd(1, "ent-enum-acl:ipaddr=127.0.0.1");
        rig.settle().unwrap();
        rig
    }

    /// Runs `enumd` against `card`, in the rig's folder.
    pub(crate) fn run(&self, card: usize, arguments: &[&str]) -> CommandResult {
        CommandResult::of(self.command(card).args(arguments).current_dir(&self.dir))
    }

    /// The command with the arguments in `line`, to run in the rig's folder and against card 1.
    pub(crate) fn enumd(&self, line: &str) -> Command {
        let mut command = self.command(1);
        command.current_dir(&self.dir).args(line.split(' '));
        command
    }

    /// Runs the command that [`Self::enumd`] makes of `line`.
    pub(crate) fn line(&self, line: &str) -> CommandResult {
        CommandResult::of(&mut self.enumd(line))
    }

    /// `enumd serve` at the addresses of `card`, with neither `--init` nor `--join`.
    pub(crate) fn serve(&self, card: usize, data: &str) -> Command {
        let dns = self.dns(card);
        let admin = self.admin(card);
        let peer = self.peer(card);
        self.enumd(&format!(
            "serve --data {data} --workers 1 --dns {dns} --admin {admin} --peer {peer}"
        ))
    }

    /// Starts `command`, and returns once it has printed `words`.
    #[track_caller]
    pub(crate) fn start_until(&self, command: Command, words: &str) -> Process {
        let log = self.path(&format!("{:x}.log", rand::random::<u64>()));
        let process = Process::spawn(command, &log).unwrap();
        let printed = || process.log().contains(words);
        until(words, || printed() || process.exited().is_some());
        assert!(printed(), "it ended before {words:?}:\n{}", process.log());
        process
    }

    /// Starts a balancer in front of card 1, at the DNS address of `host`.
    pub(crate) fn start_balancer(&self, host: usize) -> Process {
        let line = format!("balance --listen {} --server {}", self.dns(host), self.dns(1));
        self.start_until(self.enumd(&line), "balancing on")
    }

    /// Runs a script of EAGLE commands, which must succeed. Returns its output, with white space collapsed.
    #[track_caller]
    pub(crate) fn cmd(&self, card: usize, script: &str) -> String {
        squeezed(&self.run(card, &["cmd", script]).ok())
    }

    /// Ports `number` to the routing number `rn`, through `card`.
    #[track_caller]
    pub(crate) fn port(&self, card: usize, number: &str, rn: &str) {
        self.run(card, &["numbers", "set", number, "--rn", rn]).ok();
    }

    /// Like [`Self::port`], but it may fail.
    pub(crate) fn try_port(&self, card: usize, number: &str, rn: &str) -> CommandResult {
        self.run(card, &["numbers", "set", number, "--rn", rn])
    }

    /// Writes a file in the rig's folder, and imports it through card 1 with these `flags`.
    pub(crate) fn import(
        &self,
        name: &str,
        text: impl AsRef<[u8]>,
        flags: &[&str],
    ) -> CommandResult {
        self.file(name, text);
        self.run(1, &[&["numbers", "import", name], flags].concat())
    }

    /// Adds a user, and returns the new token.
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

    /// Waits until the card's status has an alarm with this number, and returns its text.
    #[track_caller]
    pub(crate) fn wait_for_alarm(&self, card: usize, uam: u64) -> String {
        let standing = || {
            self.status(card)["alarms"]
                .as_array()?
                .iter()
                .find(|alarm| alarm["uam"] == uam)
                .cloned()
        };
        let alarm = wait_for(&format!("UAM {uam}"), WAIT_TIMEOUT, standing).unwrap();
        alarm["text"].as_str().unwrap().into()
    }

    pub(crate) fn path(&self, name: &str) -> PathBuf {
        self.dir.path().join(name)
    }

    /// Writes a file in the rig's folder, and returns its path.
    pub(crate) fn file(&self, name: &str, text: impl AsRef<[u8]>) -> PathBuf {
        let path = self.path(name);
        fs::create_dir_all(path.parent().unwrap()).unwrap();
        fs::write(&path, text).unwrap();
        path
    }

    /// The system's status as `card` reports it, or JSON null if the card does not answer.
    pub(crate) fn status(&self, card: usize) -> Value {
        self.api(card).status().unwrap_or_default()
    }

    /// The entry for `other` in the status that `card` reports, or JSON null if there is none.
    pub(crate) fn card_status(&self, card: usize, other: usize) -> Value {
        let status = self.status(card);
        let found = status["cards"]
            .as_array()
            .into_iter()
            .flatten()
            .find(|found| found["loc"] == Cluster::location(other));
        found.cloned().unwrap_or_default()
    }

    /// The numbers of the alarms and messages that the card has recorded, in order.
    pub(crate) fn event_numbers(&self, card: usize) -> Vec<u64> {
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

    /// Waits until the card has recorded these alarms and messages in this order. Others may come between.
    #[track_caller]
    pub(crate) fn wait_for_events(&self, card: usize, numbers: &[u64]) {
        until(&format!("card {card} records {numbers:?}"), || {
            let mut history = self.event_numbers(card).into_iter();
            numbers.iter().all(|number| history.any(|found| found == *number))
        });
    }

    /// Waits until the card's log has `words`.
    #[track_caller]
    pub(crate) fn logs(&self, card: usize, words: &str) {
        until(words, || self.process(card).log().contains(words));
    }

    /// The changes to a number's route, as `card` lists them.
    #[track_caller]
    pub(crate) fn changes(&self, card: usize, number: &str) -> Vec<Value> {
        let history = self.run(card, &["numbers", "history", number, "--json"]).ok();
        serde_json::from_value(serde_json::from_str::<Value>(&history).unwrap()["changes"].take())
            .unwrap()
    }

    /// The card's answer to a NAPTR query, as [`dns::receive`] prints it.
    pub(crate) fn route(&self, card: usize, number: &str) -> String {
        dns::route(self.dns(card), number)
    }

    /// Waits until the card's answer for `number` has the routing number `rn`.
    #[track_caller]
    pub(crate) fn wait_for_route(&self, card: usize, number: &str, rn: &str) {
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
            for card in self.cards() {
                eprintln!("--- card {card}\n{}", self.process(card).log());
            }
        }
    }
}
