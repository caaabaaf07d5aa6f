//! `enumd demo`: real card processes and a balancer on loopback, with sample data.

mod layout;

use std::io::{self, Write};
use std::os::unix::fs::OpenOptionsExt;
use std::path::PathBuf;
use std::time::{Duration, Instant};
use std::{env, fs, thread};

use anyhow::{Context, bail};
use enumd_api::{CardState, Client, Status};
use enumd_chaos::{Process, Signal, VOTERS};
use tokio::sync::mpsc;
use tokio::time::sleep;

use crate::{output, signals};
use layout::{BALANCER, DEFAULT_BASE_PORT, Layout, shell_quoted};

const START_TIMEOUT: Duration = Duration::from_secs(120);
const POLL_INTERVAL: Duration = Duration::from_millis(100);

#[derive(clap::Args)]
pub(crate) struct Args {
    /// How many cards to run
    #[arg(long, value_name = "N", default_value_t = 3, value_parser = clap::value_parser!(u16).range(1..=16))]
    cards: u16,
    /// Keep the data and the logs here, and go on from what is there [default: a temporary folder]
    #[arg(long)]
    dir: Option<PathBuf>,
    /// The balancer's DNS port. Card k answers on P+k
    #[arg(long, value_name = "P", default_value_t = DEFAULT_BASE_PORT, value_parser = clap::value_parser!(u16).range(1024..=65400))]
    base_port: u16,
}

struct Demo {
    layout: Layout,
    /// The balancer, then the cards.
    processes: Vec<Option<Process>>,
}

pub(crate) fn run(args: Args) -> anyhow::Result<()> {
    let scratch = tempfile::TempDir::with_prefix("enumd-demo-");
    let scratch = scratch.context("cannot make a temporary folder")?;
    let dir = std::path::absolute(args.dir.as_deref().unwrap_or(scratch.path()))?;
    let layout =
        Layout { program: env::current_exe()?, dir, cards: args.cards, base_port: args.base_port };
    layout.check_ports()?;
    fs::create_dir_all(&layout.dir)
        .with_context(|| format!("cannot make {}", layout.dir.display()))?;
    let mut demo = Demo { processes: (0..=layout.cards).map(|_| None).collect(), layout };
    let stop = signals::first_of(signals::STOP_OR_HANG_UP)?;
    let runtime = tokio::runtime::Builder::new_current_thread().enable_all().build()?;
    let result = runtime.block_on(async {
        tokio::select! { failure = demo.run() => failure, _ = stop => Ok(()) }
    });
    // Cards are safe to kill. A clean stop would only wait to hand the lead to cards that are
    // stopping too.
    demo.processes.iter().flatten().for_each(|process| process.signal(Signal::KILL));
    drop(demo);
    result.inspect(|()| output::note("\nThe demo has stopped."))
}

impl Demo {
    async fn run(&mut self) -> anyhow::Result<()> {
        let token = self.secret("admin.token", "ENUMD_TOKEN")?;
        self.secret("cluster.key", "ENUMD_CLUSTER_KEY")?;
        let admin = Client::new(&self.layout.card_addresses(Layout::admin), Some(token), None)?;
        let Layout { cards, base_port, .. } = self.layout;
        let flags = format!("--cards {cards} --base-port {base_port}\n");
        let flags_file = self.layout.dir.join("demo");
        let earlier_flags = fs::read_to_string(&flags_file).ok();
        let resumed = earlier_flags.is_some();
        if let Some(earlier) = earlier_flags.filter(|earlier| *earlier != flags) {
            let dir = self.layout.dir.display();
            let earlier = earlier.trim();
            bail!("{dir} holds a demo made with {earlier}; give those flags, or another --dir");
        }
        output::note(format_args!("Starting {}...", output::pluralize(cards.into(), "card")));
        (1..=cards).try_for_each(|card| self.start(card, card == 1 && !resumed))?;
        self.wait_for_cards(&admin, resumed).await?;
        if !resumed {
            admin.run_script(include_str!("sample.cmd"), false)?;
            admin.port(&serde_json::from_str(include_str!("sample.json"))?)?;
            fs::write(flags_file, flags)?;
            self.wait_for_cards(&admin, false).await?;
        }
        self.start(BALANCER, false)?;
        self.wait_until("the balancer listens", |demo| {
            std::net::TcpStream::connect(demo.layout.admin(BALANCER)).is_ok()
        })
        .await?;
        let level = admin.status()?.cards.iter().filter_map(|card| card.level).max().unwrap_or(0);
        self.print_instructions(level + 1)?;
        self.supervise().await
    }

    /// The secret in `file` in the demo's folder. A missing file is written first, from `variable`
    /// or at random.
    fn secret(&self, file: &str, variable: &str) -> anyhow::Result<String> {
        let path = self.layout.dir.join(file);
        if !path.exists() {
            let secret = env::var(variable).unwrap_or_else(|_| enumd_node::new_secret());
            let mut file =
                fs::File::options().write(true).create_new(true).mode(0o600).open(&path)?;
            writeln!(file, "{secret}")?;
        }
        Ok(fs::read_to_string(path)?.trim().into())
    }

    fn start(&mut self, process: u16, founding: bool) -> anyhow::Result<()> {
        let command = self.layout.command(process, founding);
        let log = self.layout.log(process);
        self.processes[usize::from(process)] = Some(Process::spawn(command, &log)?);
        Ok(())
    }

    /// Polls `is_done`. It fails if a process ends meanwhile, or after [`START_TIMEOUT`].
    async fn wait_until(
        &self,
        what: &str,
        mut is_done: impl FnMut(&Self) -> bool,
    ) -> anyhow::Result<()> {
        let began = Instant::now();
        while !is_done(self) {
            for (number, process) in (0..).zip(&self.processes) {
                // A card that was deleted in an earlier run ends at once, as it should.
                let deleted = || enumd_replication::Folder::was_removed(&self.layout.data(number));
                let failed = |process: &&Process| process.exited().is_some() && !deleted();
                if let Some(process) = process.as_ref().filter(failed) {
                    bail!(
                        "{} could not start:\n{}",
                        Layout::name(number),
                        process.log().trim_end()
                    );
                }
            }
            anyhow::ensure!(
                began.elapsed() < START_TIMEOUT,
                "gave up waiting until {what}; see the logs, which --dir keeps"
            );
            sleep(POLL_INTERVAL).await;
        }
        Ok(())
    }

    /// Waits until all cards are in service and the voters are chosen. A resumed system may have
    /// cards that are inhibited or deleted, so it needs only a leader, and no card behind.
    async fn wait_for_cards(&self, admin: &Client, resumed: bool) -> anyhow::Result<()> {
        let cards = usize::from(self.layout.cards);
        let is_ready = |status: Status| {
            let current = status.cards.iter().filter(|card| card.lag == Some(0));
            let ready =
                current.filter(|card| resumed || card.state == CardState::InService).count();
            let voters = status.cards.iter().filter(|card| card.voter).count();
            let formed = ready == cards && voters == cards.min(VOTERS);
            status.leader.is_some() && if resumed { ready == status.cards.len() } else { formed }
        };
        self.wait_until("the cards are in service", |_| admin.status().is_ok_and(is_ready)).await
    }

    /// Writes the `env` file, and prints the commands to try. `next_level` is the level that the
    /// user's first change will have.
    fn print_instructions(&self, next_level: u64) -> anyhow::Result<()> {
        let layout = &self.layout;
        let env_file = layout.dir.join("env");
        let folder = layout.program.parent().unwrap_or(&layout.program);
        let admins = layout.card_addresses(Layout::admin).join(",");
        let token_file = shell_quoted(&layout.dir.join("admin.token"));
        let exports = format!(
            "ENUMD_ADMIN={admins} ENUMD_TOKEN_FILE={token_file} PATH={}",
            shell_quoted(folder)
        );
        fs::write(&env_file, format!("unset ENUMD_TOKEN\nexport {exports}:\"$PATH\"\n"))?;
        let enumd = format!(". {}; enumd", shell_quoted(&env_file));
        let port = layout.base_port;
        let first_card_pid = self.processes[1].as_ref().map_or(0, Process::pid);

        output::print(format_args!(
            "enumd is running. Cards: {cards}, on DNS ports {first} to {last}, behind a balancer on port {port}.
Paste these into a second terminal, in this order.

Ask who serves +1 202 555 0101:
  dig @127.0.0.1 -p {port} +short NAPTR 1.0.1.0.5.5.5.2.0.2.1.e164.arpa
Port it to another network, then ask again:
  {enumd} numbers set +12025550101 --rn 12025550191
Schedule a port of another number for 20 seconds from now, and see it wait:
  {enumd} numbers set +12025550103 --rn 12025550190 --at \"$(date -u -d +20sec +%FT%TZ)\"
  {enumd} numbers pending
See who changed the first number and when, then undo that port:
  {enumd} numbers history +12025550101
  {enumd} numbers undo {next_level}
Kill card 1101, then ask again:
  kill -9 {first_card_pid}
See the cards, and the reasons for an answer:
  {enumd} status
  {enumd} explain +12025550101

Console: http://{console}/ with the token in {token_file}
Metrics: http://{console}/metrics
Logs:    {logs}
Ctrl-C stops everything.
",
            cards = layout.cards, first = port + 1, last = port + layout.cards, console = layout.admin(1), logs = layout.dir.display(),
        ))
    }

    /// Reports each process that ends, and restarts those that have ended when Enter is pressed.
    async fn supervise(&mut self) -> anyhow::Result<()> {
        let (pressed, mut enter) = mpsc::channel(1);
        // A job in the background that read its terminal would be stopped.
        if in_foreground() {
            thread::spawn(move || {
                let mut lines = io::stdin().lines().map_while(Result::ok);
                lines.try_for_each(|_| pressed.blocking_send(()))
            });
        }
        loop {
            let restart = tokio::select! { Some(()) = enter.recv() => true, () = sleep(POLL_INTERVAL * 3) => false };
            for number in 0..=self.layout.cards {
                let name = Layout::name(number);
                let slot = &mut self.processes[usize::from(number)];
                if slot.take_if(|process| process.exited().is_some()).is_some() {
                    let note = format!(
                        "The process of {name} has ended. Press Enter here to start it again."
                    );
                    output::note(note);
                }
                if restart && slot.is_none() {
                    self.start(number, false)?;
                    let pid = self.processes[usize::from(number)].as_ref().map_or(0, Process::pid);
                    output::note(format_args!("Started {name} again, as process {pid}."));
                }
            }
        }
    }
}

fn in_foreground() -> bool {
    nix::unistd::tcgetpgrp(io::stdin()).map_or(true, |group| group == nix::unistd::getpgrp())
}
