//! `enumd numbers import`. The file is read and sorted here, so that a bad one cannot hurt a card.

use std::fs::File;
use std::io::{self, Read};
use std::path::{Path, PathBuf};

use anyhow::Context;
use enumd_api::{Client, LoadEnding, Written};
use enumd_numbers::Sorter;
use enumd_numbers::feed::{self, Columns, Country, Operators};
use indicatif::{ProgressBar, ProgressFinish, ProgressStyle};

use super::load::Load;
use crate::output;

#[derive(clap::Args)]
pub(super) struct Args {
    /// CSV, PDBI, .xlsx, .gz or .zip; - is standard input
    file: PathBuf,
    /// Swap the whole database for the file's rows
    #[arg(long)]
    replace: bool,
    /// Replace it even if that drops over 10% of the rows or numbers
    #[arg(long, requires = "replace")]
    force: bool,
    /// Print the summary, and change nothing
    #[arg(long)]
    dry_run: bool,
    #[command(flatten)]
    layout: Layout,
}

/// How a feed's files are to be read.
#[derive(clap::Args)]
pub(super) struct Layout {
    /// Which column, by header or position, holds each field
    #[arg(long, value_name = "FIELD=COLUMN,...")]
    columns: Option<Columns>,
    /// The numbers are national, of the country with this code
    #[arg(long, value_name = "CC")]
    country: Option<Country>,
    /// A file that maps operators' names to an rn or sp
    #[arg(long, value_name = "FILE")]
    operators: Option<PathBuf>,
    /// Load the good rows, and list the bad ones
    #[arg(long)]
    skip_bad: bool,
}

impl Layout {
    pub(super) fn options(&self) -> anyhow::Result<feed::Options> {
        let operators = |path: &Path| {
            Operators::read(open(path)?.0)
                .with_context(|| format!("in the operators file {}", path.display()))
        };
        Ok(feed::Options {
            columns: self.columns.clone().unwrap_or_default(),
            country: self.country,
            operators: self.operators.as_deref().map(operators).transpose()?,
            skip_bad: self.skip_bad,
        })
    }
}

/// The input, and its size if that is known.
pub(super) fn open(path: &Path) -> anyhow::Result<(Box<dyn Read>, Option<u64>)> {
    if path == Path::new("-") {
        return Ok((Box::new(io::stdin().lock()), None));
    }
    let file = File::open(path).with_context(|| format!("cannot read {}", path.display()))?;
    let size = file.metadata().ok().filter(|found| found.is_file()).map(|found| found.len());
    Ok((Box::new(file), size))
}

/// Shown only on a terminal.
fn progress(length: Option<u64>, template: &str) -> anyhow::Result<ProgressBar> {
    let bar = length.map_or_else(ProgressBar::no_length, ProgressBar::new);
    Ok(bar
        .with_style(ProgressStyle::with_template(template)?)
        .with_finish(ProgressFinish::AndClear))
}

pub(super) fn tell(report: &feed::Report) {
    let text = report.to_string();
    if !text.is_empty() {
        output::note(text.trim_end());
    }
}

/// Reads, sorts and sends one file. `unchanged` is asked once it has been read.
pub(super) fn transfer(
    admin: &Client,
    path: &Path,
    options: &feed::Options,
    ending: LoadEnding,
    unchanged: impl FnOnce() -> anyhow::Result<()>,
) -> anyhow::Result<Written> {
    let (input, size) = open(path)?;
    let name = if path == Path::new("-") {
        "standard input".into()
    } else {
        path.file_name().unwrap_or_default().to_string_lossy()
    };
    let mut load = Load::begin(admin, &name)?;
    let mut sorter = Sorter::new(&std::env::temp_dir());
    let template = match size {
        Some(_) => "Reading {wide_bar} {bytes}/{total_bytes}, {eta} left",
        None => "Reading {bytes}",
    };
    let bar = progress(size, template)?;
    let report = feed::read(bar.wrap_read(input), options, |change| sorter.push(change));
    drop(bar);
    let report = report.with_context(|| format!("{name} is refused, and nothing changed"))?;
    unchanged()?;
    tell(&report);
    let bar = progress(None, "Sending {bytes}")?;
    let sorting = || "cannot sort in the temporary folder; set TMPDIR to one with room";
    for chunk in sorter.finish().with_context(sorting)? {
        let chunk = chunk.with_context(sorting)?;
        load.send(&chunk)?;
        bar.inc(chunk.len() as u64);
    }
    load.finish(ending)
}

pub(super) fn run(admin: &Client, args: &Args) -> anyhow::Result<()> {
    let Args { replace, force, dry_run, .. } = *args;
    let ending = LoadEnding { replace, force, dry_run, ..LoadEnding::default() };
    match transfer(admin, &args.file, &args.layout.options()?, ending, || Ok(()))? {
        written if args.dry_run => {
            output::print(format_args!("Dry run: {written}. Nothing changed.\n"))
        }
        written => output::print(format_args!("Imported at level {}: {written}.\n", written.level)),
    }
}
