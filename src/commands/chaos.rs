//! `enumd chaos`: runs fault scenarios against cards that it starts itself.

use std::env;
use std::fs::File;
use std::io::{self, Write};
use std::path::PathBuf;
use std::time::Duration;

use anyhow::Context;
use enumd_chaos::{SCENARIOS, Scenario, Settings, report};

use crate::exit::Usage;
use crate::output;

/// The default scenarios. They take about a minute, and have a fault of each kind.
const SHORT_SET: [&str; 6] =
    ["leader-kill", "kill-all", "partition", "rolling-restart", "wipe-and-rejoin", "disk-full"];

/// The default duration of `random`. Each of its rounds tries one mix of faults, so it needs
/// several.
const RANDOM_SECONDS: u64 = 30;

#[derive(clap::Args)]
pub(crate) struct Args {
    /// What to run, as `--list` names it. Without any, a short set that takes about a minute
    #[arg(value_name = "SCENARIO")]
    scenarios: Vec<String>,
    /// Run every scenario
    #[arg(long, conflicts_with = "scenarios")]
    all: bool,
    /// Repeat the faults of an earlier run. By default, a new seed is drawn and printed
    #[arg(long, value_name = "N")]
    seed: Option<u64>,
    /// Repeat each scenario's faults for this long. By default once, and for `random` 30 seconds
    #[arg(long, value_name = "SECONDS")]
    duration: Option<u64>,
    /// List the scenarios
    #[arg(long)]
    list: bool,
    /// Write an HTML page with a timeline of each scenario
    #[arg(long, value_name = "FILE")]
    report: Option<PathBuf>,
    /// Where the cards keep their data. By default, the folder for temporary files
    #[arg(long, value_name = "DIR")]
    dir: Option<PathBuf>,
}

pub(crate) fn run(args: Args) -> anyhow::Result<()> {
    if args.list {
        let line = |scenario: &Scenario| format!("{:<21} {}\n", scenario.name, scenario.summary);
        return output::print(SCENARIOS.iter().map(line).collect::<String>());
    }
    let scenarios = chosen_scenarios(&args)?;
    // A bad path is found now, and not after the run.
    let create =
        |path| File::create(path).with_context(|| format!("cannot write the report to {path:?}"));
    let page = args.report.as_ref().map(create).transpose()?;
    let program = env::current_exe().context("cannot find this program's own file")?;
    let dir = args.dir.unwrap_or_else(env::temp_dir);
    let seed = args.seed.unwrap_or_else(|| rand::random_range(..1_000_000));
    let interrupted = crate::signals::interrupted()?;

    let began = jiff::Timestamp::now();
    let mut verdicts = Vec::new();
    let outcome = scenarios.iter().try_for_each(|scenario| {
        output::note(format_args!("{}: {}", scenario.name, scenario.summary));
        let default_seconds = if scenario.name == "random" { RANDOM_SECONDS } else { 0 };
        let duration = Duration::from_secs(args.duration.unwrap_or(default_seconds));
        let settings = Settings { program: &program, dir: &dir, seed, duration, interrupted };
        let verdict = verdicts.push_mut(scenario.run(&settings)?);
        // A closed pipe must not turn a failure into exit status 0.
        output::print(format_args!("{verdict}\n")).ok();
        io::Result::Ok(())
    });
    if let Some(mut page) = page {
        page.write_all(report(&verdicts, scenarios.len(), began).as_bytes())
            .context("cannot write the report")?;
    }
    match outcome {
        Err(error) if error.kind() == io::ErrorKind::Interrupted => anyhow::bail!("interrupted"),
        outcome => outcome?,
    }
    let failed = verdicts.iter().filter(|verdict| !verdict.passed()).count();
    let all = verdicts.len();
    anyhow::ensure!(
        failed == 0,
        "{failed} of {all} scenarios failed; --seed {seed} repeats the faults"
    );
    output::print(format_args!("{all} of {all} scenarios passed\n"))
}

fn chosen_scenarios(args: &Args) -> Result<Vec<&'static Scenario>, Usage> {
    let find = |name: &str| {
        let remedy = "`enumd chaos --list` shows them";
        Scenario::named(name)
            .ok_or_else(|| Usage(format!("no scenario is named {name:?}: {remedy}")))
    };
    if args.all {
        Ok(SCENARIOS.iter().collect())
    } else if args.scenarios.is_empty() {
        SHORT_SET.into_iter().map(find).collect()
    } else {
        args.scenarios.iter().map(|name| find(name)).collect()
    }
}
