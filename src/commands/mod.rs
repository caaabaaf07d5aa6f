//! The subcommands, one to a file. Each parses its flags, calls a crate, and prints.

mod backup;
mod balance;
mod bench;
mod chaos;
mod cmd;
mod compare;
mod convert;
mod demo;
mod explain;
mod lookup;
mod manual;
mod numbers;
mod restore;
mod route;
mod serve;
mod status;
mod takeover;
mod trace;
mod upgrade;
mod users;

use clap::{CommandFactory, Parser};

use crate::exit;

/// A clustered ENUM server for number portability.
#[derive(Parser)]
#[command(name = "enumd", version, after_help = exit::HELP)]
pub(crate) enum Command {
    /// Run a small system with sample data on this host
    Demo(demo::Args),
    /// Run one card
    Serve(Box<serve::Args>),
    /// Check a settings file
    Check(serve::CheckArgs),
    /// Run EAGLE commands as one transaction; with none, open a terminal
    Cmd(cmd::Args),
    /// Show the cards and the active alarms
    Status(status::Args),
    /// Show why a number gets the answer that it does
    Explain(explain::Args),
    /// Show live queries from all cards, each with its reply and the reason
    Trace(trace::Args),
    /// Read, change, import and export the number database
    Numbers(numbers::Args),
    /// Add, list and remove named users, each with a token and a role
    Users(users::Args),
    /// Save the tables and the numbers to a file
    Backup(backup::Args),
    /// Check a backup, and make a data folder from which a new system starts
    Restore(restore::Args),
    /// When a majority is lost, make the cards that are left the system
    Takeover(takeover::Args),
    /// Show each card's release and the active format; with --finish, raise the format
    Upgrade(upgrade::Args),
    /// Turn a DNS zone into a script and a feed that give the same answers
    Convert(convert::Args),
    /// Ask two servers for each number in a file, and show where they differ
    Compare(compare::Args),
    /// Find the URIs of a number, as a switch would
    Lookup(lookup::Args),
    /// Show what an IMS core would do with a request URI
    Route(route::Args),
    /// Run a DNS proxy that spreads queries over cards and fails over between them
    Balance(balance::Args),
    /// Break a cluster on loopback, and check that it keeps its promises
    Chaos(chaos::Args),
    /// Send a card a bounded load, and report its rate, loss and delay
    Bench(bench::Args),
    /// Print the completions for a shell
    Completions(manual::CompletionsArgs),
    /// Print the manual page
    Man,
}

impl Command {
    pub(crate) fn run(self) -> anyhow::Result<()> {
        match self {
            Self::Demo(args) => demo::run(args),
            Self::Serve(args) => serve::run(*args),
            Self::Check(args) => serve::check(&args),
            Self::Cmd(args) => cmd::run(args),
            Self::Status(args) => status::run(args),
            Self::Explain(args) => explain::run(args),
            Self::Numbers(args) => numbers::run(args),
            Self::Trace(args) => trace::run(args),
            Self::Users(args) => users::run(args),
            Self::Backup(args) => backup::run(args),
            Self::Restore(args) => restore::run(&args),
            Self::Takeover(args) => takeover::run(args),
            Self::Upgrade(args) => upgrade::run(args),
            Self::Convert(args) => convert::run(&args),
            Self::Compare(args) => compare::run(&args),
            Self::Lookup(args) => lookup::run(args),
            Self::Route(args) => route::run(args),
            Self::Balance(args) => balance::run(args),
            Self::Chaos(args) => chaos::run(args),
            Self::Bench(args) => bench::run(args),
            Self::Completions(args) => manual::completions(&args, Self::command()),
            Self::Man => manual::page(Self::command()),
        }
    }
}
