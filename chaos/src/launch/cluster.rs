//! Cards on a loopback subnet of their own.

use std::net::{IpAddr, SocketAddr};
use std::path::{Path, PathBuf};
use std::process::{Command, ExitStatus};
use std::time::{Duration, Instant};
use std::{env, fs, io, thread};

use serde_json::Value;

use super::relay::Relays;
use super::subnet::Subnet;
use super::{Api, Link, POLL_INTERVAL, Process, Signal};

const DNS_PORT: u16 = 5300;
const ADMIN_PORT: u16 = 8053;
const PDBI_PORT: u16 = 5873;
const PEER_PORT: u16 = 7053;
const RELAY_PORT: u16 = 7054;
/// Each [`Cluster::move_peer`] adds this to the card's peer and relay ports.
const PORT_STEP: u16 = 2;

/// The first five members vote.
pub const VOTERS: usize = 5;

/// Enough for sixteen unoptimised cards to join on a busy machine.
const SETTLE_TIMEOUT: Duration = Duration::from_secs(90);

/// A status needs no majority, so a card that takes longer is stuck.
const STATUS_TIMEOUT: Duration = Duration::from_secs(5);

struct CardProcess {
    extra_args: Vec<String>,
    process: Option<Process>,
    frozen: bool,
    /// How many times its peer address has changed.
    moves: u16,
}

/// A system of card processes, which are killed when this is dropped.
///
/// Cards count from 1. Card `k` is at 127.x.y.`k` with the default ports, has location 1100 + `k`,
/// and keeps its data in `card-k` and its log in `card-k.log`. Naming a card that was not added
/// is a panic.
pub struct Cluster {
    cards: Vec<CardProcess>,
    relays: Option<Relays>,
    has_pdbi: bool,
    subnet: Subnet,
    program: PathBuf,
    dir: PathBuf,
    token: String,
    key: String,
}

impl Cluster {
    /// A cluster with no card yet. `program` is the `enumd` binary.
    pub fn new(program: &Path, dir: &Path) -> io::Result<Self> {
        fs::create_dir_all(dir)?;
        let secret = || format!("{:032x}", rand::random::<u128>());
        Ok(Self {
            cards: Vec::new(),
            relays: None,
            has_pdbi: false,
            subnet: Subnet::claim()?,
            program: program.to_owned(),
            dir: dir.to_owned(),
            token: secret(),
            key: secret(),
        })
    }

    /// Starts this many cards, and waits until they have settled.
    pub fn of(cards: usize, program: &Path, dir: &Path) -> io::Result<Self> {
        let mut cluster = Self::new(program, dir)?;
        for _ in 0..cards {
            cluster.add()?;
        }
        cluster.settle()?;
        Ok(cluster)
    }

    /// Like [`Cluster::new`], but cards call each other through relays: see [`Cluster::set_link`].
    pub fn with_relays(program: &Path, dir: &Path) -> io::Result<Self> {
        Ok(Self { relays: Some(Relays::default()), ..Self::new(program, dir)? })
    }

    /// Makes the cards that are started from now on open their PDBI ports.
    pub fn open_pdbi(&mut self) {
        self.has_pdbi = true;
    }

    /// Sets the binary for commands, and for the cards that are started from now on.
    pub fn set_program(&mut self, program: &Path) {
        self.program = program.to_owned();
    }

    /// Starts the next card, and returns its number without waiting for it.
    pub fn add(&mut self) -> io::Result<usize> {
        self.add_with(&[])
    }

    /// Like [`Cluster::add`], with more flags. These override the launcher's own.
    pub fn add_with(&mut self, extra_args: &[&str]) -> io::Result<usize> {
        let k = self.cards.len() + 1;
        self.open_relay(k)?;
        let extra_args = extra_args.iter().map(|&arg| arg.to_owned()).collect();
        self.cards.push(CardProcess { extra_args, process: None, frozen: false, moves: 0 });
        self.start(k)?;
        Ok(k)
    }

    fn open_relay(&mut self, k: usize) -> io::Result<()> {
        let front = self.advertised(k);
        let peer = self.peer(k);
        self.relays.as_mut().map_or(Ok(()), |relays| relays.open(front, peer))
    }

    /// Gives card `k` a new peer address, from its next start on.
    pub fn move_peer(&mut self, k: usize) -> io::Result<()> {
        self.cards[k - 1].moves += 1;
        self.open_relay(k)
    }

    /// Changes the flags that [`Cluster::add_with`] gave card `k`, from its next start on.
    pub fn set_flags(&mut self, k: usize, extra_args: &[&str]) {
        self.cards[k - 1].extra_args = extra_args.iter().map(|&arg| arg.to_owned()).collect();
    }

    /// Starts card `k` again, after killing it if it still runs.
    pub fn start(&mut self, k: usize) -> io::Result<()> {
        self.kill(k);
        let log = self.dir.join(format!("card-{k}.log"));
        self.cards[k - 1].process = Some(Process::spawn(self.serve_command(k), &log)?);
        Ok(())
    }

    /// Only a card that is alone gets `--init`, so that a wiped one never makes a second system.
    fn serve_command(&self, k: usize) -> Command {
        let extra_args = &self.cards[k - 1].extra_args;
        let given = |flag: &str| extra_args.iter().any(|arg| arg == flag);
        let mut command = self.command(k);
        command.arg("serve").arg("--data").arg(self.data(k)).args(extra_args);
        let mut flags = vec![
            ("--loc", Self::location(k)),
            ("--dns", self.dns(k).to_string()),
            ("--admin", self.admin(k).to_string()),
            ("--peer", self.peer(k).to_string()),
            ("--workers", "1".to_owned()),
        ];
        if let Some(address) = self.pdbi(k) {
            flags.push(("--pdbi", address.to_string()));
        }
        if self.relays.is_some() {
            flags.push(("--advertise", self.advertised(k).to_string()));
        }
        if !given("--init") && !given("--join") {
            let others = self.cards().filter(|&other| other != k);
            let others: Vec<_> = others.map(|other| self.advertised(other).to_string()).collect();
            if others.is_empty() {
                command.arg("--init");
            } else {
                flags.push(("--join", others.join(",")));
            }
        }
        for (flag, value) in flags.iter().filter(|(flag, _)| !given(flag)) {
            command.args([flag, value.as_str()]);
        }
        command
    }

    /// Sends SIGKILL, and returns when the card is gone.
    pub fn kill(&mut self, k: usize) {
        let card = &mut self.cards[k - 1];
        card.frozen = false;
        if let Some(process) = &card.process {
            process.kill();
        }
    }

    /// Sends SIGTERM, and waits for the card to end.
    pub fn terminate(&mut self, k: usize) -> io::Result<ExitStatus> {
        self.cards[k - 1].frozen = false;
        self.process(k).terminate()
    }

    pub fn freeze(&mut self, k: usize) {
        self.cards[k - 1].frozen = true;
        self.process(k).signal(Signal::STOP);
    }

    pub fn thaw(&mut self, k: usize) {
        self.cards[k - 1].frozen = false;
        self.process(k).signal(Signal::CONT);
    }

    /// Kills the card, and deletes its data.
    pub fn wipe(&mut self, k: usize) -> io::Result<()> {
        self.kill(k);
        fs::remove_dir_all(self.data(k))
    }

    /// Sets what happens to traffic in one direction. It needs [`Cluster::with_relays`].
    pub fn set_link(&self, from: usize, to: usize, link: Link) {
        let relays = self.relays.as_ref().expect("links are set on a cluster with relays");
        relays.set(self.ip(from), self.ip(to), link);
    }

    /// Opens every link.
    pub fn heal_links(&self) {
        if let Some(relays) = &self.relays {
            relays.heal();
        }
    }

    /// The card's latest process, which may have ended.
    pub fn process(&self, k: usize) -> &Process {
        self.cards[k - 1].process.as_ref().expect("the card was started")
    }

    /// Every card that was added.
    pub fn cards(&self) -> impl Iterator<Item = usize> + use<> {
        1..=self.cards.len()
    }

    /// The cards that have neither ended nor been frozen.
    pub fn running(&self) -> Vec<usize> {
        let runs = |card: &CardProcess| {
            !card.frozen && card.process.as_ref().is_some_and(|process| process.exited().is_none())
        };
        self.cards().filter(|&k| runs(&self.cards[k - 1])).collect()
    }

    pub fn location(k: usize) -> String {
        crate::history::loc(k).to_string()
    }

    pub fn data(&self, k: usize) -> PathBuf {
        self.dir.join(format!("card-{k}"))
    }

    /// Any `k` up to 253 has an address, so those above the cards' serve for other processes.
    pub fn ip(&self, k: usize) -> IpAddr {
        self.subnet.host(k).into()
    }

    pub fn dns(&self, k: usize) -> SocketAddr {
        (self.ip(k), DNS_PORT).into()
    }

    pub fn admin(&self, k: usize) -> SocketAddr {
        (self.ip(k), ADMIN_PORT).into()
    }

    pub fn pdbi(&self, k: usize) -> Option<SocketAddr> {
        self.has_pdbi.then(|| (self.ip(k), PDBI_PORT).into())
    }

    pub fn peer(&self, k: usize) -> SocketAddr {
        self.current_address(k, PEER_PORT)
    }

    fn current_address(&self, k: usize, first_port: u16) -> SocketAddr {
        let moves = self.cards.get(k - 1).map_or(0, |card| card.moves);
        (self.ip(k), first_port + PORT_STEP * moves).into()
    }

    /// The address that other cards call: the relay's, if there is one.
    fn advertised(&self, k: usize) -> SocketAddr {
        self.current_address(k, if self.relays.is_some() { RELAY_PORT } else { PEER_PORT })
    }

    pub fn token(&self) -> &str {
        &self.token
    }

    pub fn api(&self, k: usize) -> Api {
        Api::new(self.admin(k), &self.token)
    }

    /// A command that runs the program against card `k`. The caller's `ENUMD_*` variables are
    /// removed, so that it cannot reach another system.
    pub fn command(&self, k: usize) -> Command {
        let mut command = Command::new(&self.program);
        for (name, _) in env::vars_os() {
            if name.as_encoded_bytes().starts_with(b"ENUMD_") {
                command.env_remove(name);
            }
        }
        command
            .env("ENUMD_ADMIN", self.admin(k).to_string())
            .env("ENUMD_TOKEN", &self.token)
            .env("ENUMD_CLUSTER_KEY", &self.key);
        command
    }

    /// The running card that says it leads. Of several, the one with the latest term.
    pub fn leader(&self) -> Option<usize> {
        let claims = self.running().into_iter().filter_map(|k| {
            let status = self.status(k).ok()?;
            (status["leader"] == Self::location(k)).then(|| (status["term"].as_u64(), k))
        });
        claims.max().map(|(_, k)| k)
    }

    /// Waits until the running cards all see each other IS-NR at one level, under one running
    /// leader, and five of them vote, or all if they are fewer.
    pub fn settle(&self) -> io::Result<()> {
        let running = self.running();
        let deadline = Instant::now() + SETTLE_TIMEOUT;
        loop {
            if let Some(&k) = running.iter().find(|&&k| self.process(k).exited().is_some()) {
                let log = self.process(k).log();
                return Err(io::Error::other(format!("card {k} has ended:\n{log}")));
            }
            let Err(obstacle) = self.check_settled(&running) else { return Ok(()) };
            if Instant::now() > deadline {
                let message = format!(
                    "waited {SETTLE_TIMEOUT:?} in vain for the cards to settle: {obstacle}"
                );
                return Err(io::Error::new(io::ErrorKind::TimedOut, message));
            }
            thread::sleep(POLL_INTERVAL);
        }
    }

    /// The error says which card has not settled.
    fn check_settled(&self, running: &[usize]) -> Result<(), String> {
        let mut first = None;
        for &k in running {
            let status = self.status(k).map_err(|error| format!("card {k}: {error}"))?;
            let rows = status["cards"].as_array().map(Vec::as_slice).unwrap_or_default();
            let row = |&k: &usize| rows.iter().find(|row| row["loc"] == Self::location(k));
            let rows: Vec<_> = running.iter().filter_map(row).collect();
            let settled = rows.len() == running.len()
                && rows.iter().any(|row| row["loc"] == status["leader"])
                && rows.iter().filter(|row| row["voter"] == true).count() >= rows.len().min(VOTERS)
                && rows.iter().all(|row| {
                    let view = (status["leader"].clone(), row["level"].clone());
                    row["state"] == "IS-NR" && *first.get_or_insert(view.clone()) == view
                });
            if !settled {
                return Err(format!("card {k} says {status}"));
            }
        }
        first.map(drop).ok_or_else(|| "no card runs".to_owned())
    }

    fn status(&self, k: usize) -> io::Result<Value> {
        self.api(k).within(STATUS_TIMEOUT).status()
    }
}
