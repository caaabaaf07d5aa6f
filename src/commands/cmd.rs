//! `enumd cmd`.

use std::fs::File;
use std::io::{self, IsTerminal, Read};
use std::path::{Path, PathBuf};

use anyhow::Context;
use enumd_api::{Client, ErrorCode};
use enumd_config::commands::{MAX_SCRIPT_BYTES, Script};
use enumd_config::tables::Tables;
use enumd_config::text;

use crate::admin::AdminArgs;
use crate::output;
use crate::terminal::{self, Confirm, ERASE_HISTORY};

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
    /// At a terminal, do not ask before a change that stops all calls, reroutes numbers or erases history
    #[arg(long)]
    yes: bool,
    #[command(flatten)]
    cards: AdminArgs,
}

pub(crate) fn run(args: Args) -> anyhow::Result<()> {
    let runner = ScriptRunner {
        admin: args.cards.connect()?,
        dry_run: args.dry_run,
        confirms_harm: !args.yes && terminal::is_attended(),
    };
    let script = match args.file {
        _ if !args.commands.is_empty() => args.commands.join("\n"),
        None if io::stdin().is_terminal() => {
            return terminal::run(|line, confirm| runner.execute(line, confirm));
        }
        file => read_script(file.as_deref().unwrap_or(Path::new("-")))?,
    };
    runner.execute(&script, &mut terminal::confirm)
}

fn read_script(path: &Path) -> anyhow::Result<String> {
    let failed = || format!("cannot read the script {}", path.display());
    let input: Box<dyn Read> = if path == Path::new("-") {
        Box::new(io::stdin())
    } else {
        Box::new(File::open(path).with_context(failed)?)
    };
    let mut bytes = Vec::new();
    input.take(MAX_SCRIPT_BYTES as u64 + 1).read_to_end(&mut bytes).with_context(failed)?;
    let max_mib = MAX_SCRIPT_BYTES >> 20;
    anyhow::ensure!(bytes.len() <= MAX_SCRIPT_BYTES, "a script is at most {max_mib} MiB; split it");
    Ok(text::decode(&bytes))
}

struct ScriptRunner {
    admin: Client,
    dry_run: bool,
    /// Whether to ask the user before a script that has a warning.
    confirms_harm: bool,
}

impl ScriptRunner {
    fn execute(&self, script: &str, confirm: &mut Confirm<'_>) -> anyhow::Result<()> {
        // Help needs no card. Any other script is sent even if it does not parse here, because the
        // card may be of a later release.
        let only_reads = match Script::parse(script) {
            Ok(parsed) if parsed.is_empty() => anyhow::bail!("the script has no commands"),
            Ok(parsed) if parsed.is_help() => {
                return output::print(parsed.run(&Tables::default(), &Default::default())?.text());
            }
            parsed => parsed.is_ok_and(|parsed| parsed.writes().next().is_none()),
        };
        let confirmed = if self.confirms_harm && !self.dry_run && !only_reads {
            self.confirm_harm(script, confirm)?
        } else {
            Vec::new()
        };
        let result = self.admin.run_script(script, self.dry_run)?;
        output::warn(result.warnings.iter().filter(|warning| !confirmed.contains(warning)));
        let commands = output::pluralize(result.changes, "command");
        output::print(result.output)?;
        match result.changes {
            0 => Ok(()),
            _ if self.dry_run => output::print(format_args!(
                "Dry run: {commands} would be accepted. Nothing changed.\n"
            )),
            _ => output::print(format_args!("Completed {commands} at level {}.\n", result.level)),
        }
    }

    /// Makes a dry run, and asks the user if the script would do such harm. Returns the warnings
    /// that the user has accepted.
    fn confirm_harm(&self, script: &str, confirm: &mut Confirm<'_>) -> anyhow::Result<Vec<String>> {
        let warnings = match self.admin.run_script(script, true) {
            // A card that lags may refuse what the current tables allow. The real run decides.
            Err(error) if error.code() == Some(ErrorCode::Rejected) => Vec::new(),
            dry_run_result => dry_run_result?.warnings,
        };
        output::warn(&warnings);
        let stops_calls = warnings.iter().any(|warning| warning.starts_with("all calls stop"));
        let only_history = warnings.iter().all(|warning| warning.starts_with("the history"));
        let question = match (stops_calls, only_history) {
            (true, _) => "Stop all calls? [y/N] ",
            (false, true) => ERASE_HISTORY,
            (false, false) => "Make this change? [y/N] ",
        };
        anyhow::ensure!(
            warnings.is_empty() || confirm(question)?,
            "it was not confirmed, so nothing changed"
        );
        Ok(warnings)
    }
}
