//! `enumd numbers import`. The file is read and sorted here, so that a bad one cannot hurt a card.

use std::path::{Path, PathBuf};
use std::sync::mpsc;
use std::thread;

use anyhow::Context;
use enumd_api::{Client, LoadEnding, Written};
use enumd_config::{Code, Time};
use enumd_numbers::Sorter;

use super::feed_reader::{FeedFlags, FeedReader, if_supported};
use super::load::OpenLoad;
use super::port;
use crate::input::{open, progress, reading_progress};
use crate::{output, terminal};

#[derive(clap::Args)]
pub(super) struct Args {
    /// CSV, XML, PDBI, .xlsx, .gz or .zip; - is standard input
    file: PathBuf,
    /// Swap the whole database for the file's rows
    #[arg(long, conflicts_with = "delete")]
    replace: bool,
    /// Show how the file is read and what it would do, and change nothing
    #[arg(long)]
    dry_run: bool,
    /// Stage the file now, and have it take effect at this time, such as '2027-01-05 02:00 Europe/Paris'
    #[arg(long, value_name = "TIME")]
    at: Option<Time>,
    #[command(flatten)]
    flags: FeedFlags,
}

/// Reads, sorts and sends one file as a load. `check_unchanged` is called once it has been read.
pub(super) fn load_file(
    admin: &Client,
    path: &Path,
    reader: &FeedReader,
    ending: LoadEnding,
    check_unchanged: impl FnOnce() -> anyhow::Result<()>,
) -> anyhow::Result<Written> {
    let (input, size) = open(path)?;
    let name = if path == Path::new("-") {
        "standard input".into()
    } else {
        path.file_name().unwrap_or_default().to_string_lossy()
    };
    let mut load = OpenLoad::begin(admin, &name)?;
    let mut sorter = Sorter::new(&std::env::temp_dir());
    let bar = reading_progress(size)?;
    let report = reader.read(bar.wrap_read(input), |change| sorter.push(change));
    drop(bar);
    let refused = || format!("{name} is refused, and nothing changed");
    let mut report = report.with_context(refused)?;
    check_unchanged()?;
    let bar = progress(None, "Sending {bytes}")?;
    let sort_failed = || "cannot sort in the temporary folder; set TMPDIR to one with room";
    let mut chunks = sorter.finish().with_context(sort_failed)?;
    // The next chunk is merged while the cards take this one.
    thread::scope(|scope| {
        let (sender, merged) = mpsc::sync_channel(1);
        let chunks = &mut chunks;
        scope.spawn(move || chunks.try_for_each(|chunk| sender.send(chunk)));
        for chunk in merged {
            let chunk = chunk.with_context(sort_failed)?;
            load.send(&chunk)?;
            bar.inc(chunk.len() as u64);
        }
        anyhow::Ok(())
    })?;
    drop(bar);
    report.note_collisions(chunks.collisions());
    load.send_timed(&report.timed)?;
    let is_reviewed = reader.review(&load, &mut report)?;
    reader
        .check_and_report(&mut report, if_supported(load.preview(ending.replace))?)
        .with_context(refused)?;
    let erases_history = report.warnings.iter().any(|warning| warning.code == Code::HistoryLost);
    if erases_history && !ending.dry_run && ending.feed.is_none() && terminal::is_attended() {
        anyhow::ensure!(
            terminal::confirm(terminal::ERASE_HISTORY)?,
            "it was not confirmed, so nothing changed"
        );
    }
    // A card that cannot review a load refuses this field.
    let starts_ms = report.starts_ms().filter(|_| is_reviewed);
    let latest_date = starts_ms.map(|(_, latest)| Time::from_ms(latest).to_string());
    let written = load.finish(LoadEnding { latest_date, ..ending })?;
    reader.report_write(&report, &written);
    if written.beyond_history {
        output::note(
            "note: the file is too large to undo, as it changes more rows than histrows; the history begins again after it",
        );
    }
    Ok(written)
}

pub(super) fn run(admin: &Client, args: &Args) -> anyhow::Result<()> {
    let replace = args.replace;
    let force = args.flags.waivers().has(Code::DropsRows);
    let dry_run = args.dry_run;
    let reader = FeedReader::new(admin, &args.flags, replace, dry_run)?.taking_effect(args.at);
    let at = args.at.map(|at| at.to_string());
    let ending = LoadEnding { replace, force, dry_run, at, ..LoadEnding::default() };
    let written = load_file(admin, &args.file, &reader, ending, || Ok(()))?;
    let level = written.level;
    match args.at {
        _ if dry_run => output::print(format_args!("Dry run: {written}. Nothing changed.\n")),
        None => output::print(format_args!("Imported at level {level}: {written}.\n")),
        Some(_) if port::has_passed(&written) => output::print(format_args!(
            "Accepted at level {level}. It takes effect now: {written}.\n"
        )),
        Some(at) => output::print(format_args!(
            "Scheduled for {at} at level {level}. As the database is now: {written}.\n"
        )),
    }
}
