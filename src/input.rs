//! Files that a command reads, and the bar that shows how far it has come.

use std::fs::File;
use std::io::{self, Read};
use std::path::Path;

use anyhow::Context;
use indicatif::{ProgressBar, ProgressFinish, ProgressStyle};

/// Opens a file, or standard input for `-`, and returns it with its size if that is known.
pub(crate) fn open(path: &Path) -> anyhow::Result<(Box<dyn Read>, Option<u64>)> {
    if path == Path::new("-") {
        return Ok((Box::new(io::stdin().lock()), None));
    }
    let file = File::open(path).with_context(|| format!("cannot read {}", path.display()))?;
    let size =
        file.metadata().ok().filter(|metadata| metadata.is_file()).map(|metadata| metadata.len());
    Ok((Box::new(file), size))
}

/// A progress bar, which is shown only on a terminal.
pub(crate) fn progress(length: Option<u64>, template: &str) -> anyhow::Result<ProgressBar> {
    let bar = length.map_or_else(ProgressBar::no_length, ProgressBar::new);
    Ok(bar
        .with_style(ProgressStyle::with_template(template)?)
        .with_finish(ProgressFinish::AndClear))
}

pub(crate) fn reading_progress(size: Option<u64>) -> anyhow::Result<ProgressBar> {
    match size {
        Some(_) => progress(size, "Reading {wide_bar} {bytes}/{total_bytes}, {eta} left"),
        None => progress(size, "Reading {bytes}"),
    }
}
