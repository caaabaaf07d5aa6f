//! `enumd numbers import`. The file is read and sorted here, so that a bad one cannot hurt a card.

use std::path::PathBuf;

use enumd_api::Client;
use enumd_config::Time;

use super::importer::{FeedFlags, Importer};
use super::port;
use crate::output;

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

pub(super) fn run(admin: &Client, args: &Args) -> anyhow::Result<()> {
    let mut importer = Importer::new(admin, &args.flags)?;
    importer.import.replace = args.replace;
    importer.import.at = args.at;
    importer.dry_run = args.dry_run;
    let written = importer.load(&args.file, None, |_| Ok(()))?;
    let level = written.level;
    match args.at {
        _ if args.dry_run => output::print(format_args!("Dry run: {written}. Nothing changed.\n")),
        None => output::print(format_args!("Imported at level {level}: {written}.\n")),
        Some(_) if port::has_passed(&written) => output::print(format_args!(
            "Accepted at level {level}. It takes effect now: {written}.\n"
        )),
        Some(at) => output::print(format_args!(
            "Scheduled for {at} at level {level}. As the database is now: {written}.\n"
        )),
    }
}
