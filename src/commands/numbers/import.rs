//! `enumd numbers import`. The file is read and sorted here, so that a bad one cannot hurt a card.

use std::path::{Path, PathBuf};

use enumd_api::{Client, LoadEnding};
use enumd_config::Time;
use enumd_feed::{Error, layers};

use super::importer::{FeedFlags, Importer, explained};
use super::{layered, port};
use crate::input::{open, reading_progress};
use crate::output;

#[derive(clap::Args)]
pub(super) struct Args {
    /// CSV, XML, PDBI, .xlsx, .gz or .zip; - is standard input
    file: PathBuf,
    /// Swap all rows of the layer for the file's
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
    let (input, size) = open(&args.file)?;
    let name = if args.file == Path::new("-") {
        "standard input".into()
    } else {
        args.file.file_name().unwrap_or_default().to_string_lossy()
    };
    let mut load = importer.import.open(&name)?;
    let (is_layered, input) = layers::recognise(input).map_err(|cause| {
        explained(Error::Read(cause).into(), &format!("{name} is refused, and nothing changed"))
    })?;
    let written = if is_layered {
        layered::import(&importer, load, &name, reading_progress(size)?.wrap_read(input))?
    } else {
        let report = importer.read(&mut load, &name, input, size, |_| Ok(()))?;
        importer.confirm(&report)?;
        importer.finish(load, &report, LoadEnding::default())?
    };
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
