//! The `enumd` program. Each subcommand is a thin layer over a crate.

mod admin;
mod commands;
mod exit;
mod input;
mod logging;
mod output;
mod servers;
mod signals;
mod terminal;
mod typed;

use std::process::ExitCode;

use clap::Parser;
use enumd_config::settings::LogFormat;

use crate::commands::Command;

fn main() -> ExitCode {
    let command = Command::parse();
    exit::with_parent();
    // `serve` starts the log itself, in the format that its settings give.
    if !matches!(command, Command::Serve(_)) {
        logging::start(LogFormat::Text);
    }
    exit::status(command.run())
}
