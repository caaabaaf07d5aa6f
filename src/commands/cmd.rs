//! `enumd cmd`.

use std::fs::File;
use std::io::{self, IsTerminal, Read};
use std::path::{Path, PathBuf};

use anyhow::Context;
use enumd_api::Client;
use enumd_config::commands::{MAX_SCRIPT_BYTES, Script};
use enumd_config::tables::Tables;
use enumd_config::text;

use crate::admin::AdminArgs;
use crate::{output, terminal};

#[derive(clap::Args)]
pub(crate) struct Args {
    /// Such as ent-enum-acl:ipaddr=10.1.*.*; `help` lists them
    #[arg(value_name = "COMMAND", conflicts_with = "file")]
    commands: Vec<String>,
    /// A script, one command a line; - is standard input
    #[arg(long, value_name = "SCRIPT")]
    file: Option<PathBuf>,
    /// Check the commands against the tables, and change nothing
    #[arg(long)]
    dry_run: bool,
    #[command(flatten)]
    cards: AdminArgs,
}

pub(crate) fn run(args: Args) -> anyhow::Result<()> {
    let admin = args.cards.connect()?;
    let script = match args.file {
        _ if !args.commands.is_empty() => args.commands.join("\n"),
        None if io::stdin().is_terminal() => {
            return terminal::run(|line| execute(&admin, line, args.dry_run));
        }
        file => read(file.as_deref().unwrap_or(Path::new("-")))?,
    };
    execute(&admin, &script, args.dry_run)
}

fn read(path: &Path) -> anyhow::Result<String> {
    let failed = || format!("cannot read the script {}", path.display());
    let input: Box<dyn Read> = if path == Path::new("-") {
        Box::new(io::stdin())
    } else {
        Box::new(File::open(path).with_context(failed)?)
    };
    let mut bytes = Vec::new();
    input.take(MAX_SCRIPT_BYTES as u64 + 1).read_to_end(&mut bytes).with_context(failed)?;
    let most = MAX_SCRIPT_BYTES >> 20;
    anyhow::ensure!(bytes.len() <= MAX_SCRIPT_BYTES, "a script is at most {most} MiB; split it");
    Ok(text::decode(&bytes))
}

fn execute(admin: &Client, script: &str, dry_run: bool) -> anyhow::Result<()> {
    // Help needs no card. Anything else is the card's to judge, for it may be of a later release.
    match Script::parse(script) {
        Ok(parsed) if parsed.is_empty() => anyhow::bail!("the script has no commands"),
        Ok(parsed) if parsed.is_help() => {
            return output::print(parsed.run(&Tables::default(), &Default::default())?.text());
        }
        _ => {}
    }
    let result = admin.run_script(script, dry_run)?;
    let commands =
        format!("{} command{}", result.changes, if result.changes == 1 { "" } else { "s" });
    output::print(result.output)?;
    match result.changes {
        0 => Ok(()),
        _ if dry_run => {
            output::print(format_args!("Dry run: {commands} would be accepted. Nothing changed.\n"))
        }
        _ => output::print(format_args!("Completed {commands} at level {}.\n", result.level)),
    }
}
