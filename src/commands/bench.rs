//! `enumd bench`: load for sizing a card.

use std::path::PathBuf;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::time::Duration;

use anyhow::{Context, ensure};
use clap::value_parser;
use enumd_chaos::loadgen::{self, Dataset, Plan, Report, Watcher};
use indicatif::{HumanCount, ProgressBar};
use serde_json::json;

use crate::exit::Unreachable;
use crate::{input, output, servers, signals};

const HELP: &str = "The card must hold the made-up numbers, so use a system that takes no calls:
  enumd bench --write-feed - | enumd numbers import -
  enumd cmd chg-enumopts:cardtps=10000000
  enumd bench";

#[derive(clap::Args)]
#[command(after_help = HELP)]
pub(crate) struct Args {
    /// The card or balancer to load
    #[arg(long, value_name = "ADDR", default_value = "127.0.0.1:5300")]
    server: String,
    /// How many made-up numbers the card holds
    #[arg(long, value_name = "COUNT", default_value_t = 1_000_000)]
    #[arg(value_parser = value_parser!(u64).range(1..=Dataset::MAX_COUNT))]
    numbers: u64,
    /// Write those numbers as a feed, and send nothing; - is standard output
    #[arg(long, value_name = "FILE")]
    #[arg(conflicts_with_all = ["server", "rate", "seconds", "ported", "source_ports", "cookie", "json"])]
    write_feed: Option<PathBuf>,
    /// Queries a second [default: as fast as they are answered]
    #[arg(long, value_parser = value_parser!(u32).range(1..=10_000_000))]
    rate: Option<u32>,
    /// How long to send for, up to an hour
    #[arg(long, default_value_t = 10, value_parser = value_parser!(u64).range(1..=3600))]
    seconds: u64,
    /// The share of queries that ask for a ported number
    #[arg(long, value_name = "PERCENT", default_value_t = 100)]
    #[arg(value_parser = value_parser!(u8).range(..=100))]
    ported: u8,
    /// How many sockets to send from, up to 1000
    #[arg(long, value_name = "COUNT", default_value_t = 256)]
    #[arg(value_parser = value_parser!(u16).range(1..=1000))]
    source_ports: u16,
    /// Send EDNS with a client cookie
    #[arg(long)]
    cookie: bool,
    /// Print the result as JSON
    #[arg(long)]
    json: bool,
}

/// Shows the run's progress, and ends it early.
struct Progress {
    bar: ProgressBar,
    interrupted: &'static AtomicBool,
}

impl Watcher for Progress {
    /// The run ends at Ctrl-C, or once queries are lost and the server has never replied.
    fn should_continue(&mut self, so_far: &Report) -> bool {
        let rate = HumanCount(so_far.answers_per_second() as u64);
        self.bar.set_position(so_far.elapsed.as_secs());
        self.bar.set_message(format!("{rate} answers a second, {} lost", HumanCount(so_far.lost)));
        !self.interrupted.load(Relaxed)
            && (so_far.lost == 0 || so_far.answered + so_far.refused > 0)
    }
}

pub(crate) fn run(args: Args) -> anyhow::Result<()> {
    let dataset = Dataset::new(args.numbers);
    if let Some(path) = &args.write_feed {
        return output::save(path, |out| Ok(dataset.write_feed(out)?));
    }
    let server = servers::preferred_address("--server", &args.server)?;
    let plan = Plan {
        server,
        dataset,
        ported_percent: args.ported,
        source_ports: args.source_ports.into(),
        rate: args.rate,
        duration: Duration::from_secs(args.seconds),
        cookie: args.cookie,
        // Few switches use UDP segmentation, and with it a card would seem faster than it is.
        segments: false,
    };
    let bar = input::progress(Some(args.seconds), "{pos}/{len} s: {msg}")?;
    let interrupted = signals::interrupted()?;
    let report = loadgen::run(&plan, &mut Progress { bar, interrupted })
        .with_context(|| format!("cannot send to {server}"))?;
    if report.answered + report.refused == 0 {
        let remedy = "check that a card listens there, and that its ACL admits this host";
        return Err(Unreachable(format!("no reply from {server}: {remedy}")).into());
    }
    print_report(&report, args.json)?;
    if args
        .rate
        .is_some_and(|rate| report.sent < u64::from(rate) * report.elapsed.as_secs() * 9 / 10)
    {
        output::note("The generator could not keep up with --rate: run several, on other cores.");
    }
    if report.lost > 0 {
        output::note(
            "Lost queries had no reply within a second. A card discards those over its cardtps: see rtrv-enumopts.",
        );
    }
    ensure!(report.answered > 0, "{server} refused every query: see `enumd status`");
    ensure!(
        report.wrong == 0,
        "{} of the {} answers checked were wrong. The card must hold the numbers of `enumd bench \
         --numbers {} --write-feed FILE` and no others, and answer with a PSTNTEL or PSTNSIP profile",
        report.wrong,
        report.checked,
        args.numbers
    );
    Ok(())
}

fn print_report(report: &Report, as_json: bool) -> anyhow::Result<()> {
    let Report { sent, answered, refused, lost, duplicates, strays, checked, wrong, .. } = *report;
    let rate = report.answers_per_second().round() as u64;
    let [p50, p99, p999] = [0.5, 0.99, 0.999].map(|share| report.delay(share).as_micros() as u64);
    if as_json {
        return output::print_json(&json!({
            "answers_per_second": rate,
            "sent": sent, "answered": answered, "refused": refused, "lost": lost,
            "duplicates": duplicates, "strays": strays, "checked": checked, "wrong": wrong,
            "delay_us": {"p50": p50, "p99": p99, "p99.9": p999},
        }));
    }
    let loss = 100.0 * lost as f64 / sent as f64;
    output::print(format_args!(
        "Rate     {rate} answers a second\n\
         Queries  {sent} sent, {answered} answered, {refused} refused, {lost} lost ({loss:.3}%)\n\
         Replies  {checked} checked, {wrong} wrong, {duplicates} duplicate, {strays} stray\n\
         Delay    p50 {p50} µs, p99 {p99} µs, p99.9 {p999} µs\n"
    ))
}
