//! Where results go: standard output, or a file that appears whole or not at all.

use std::fmt::Display;
use std::fs::{self, File};
use std::io::{self, Write};
use std::path::Path;

use anyhow::Context;
use enumd_config::text::printable;
use tempfile::NamedTempFile;

use crate::exit::ReaderGone;

/// Unlike `print!`, this does not panic on a closed pipe.
pub(crate) fn print(text: impl Display) -> anyhow::Result<()> {
    let mut out = io::stdout().lock();
    match write!(out, "{text}").and_then(|()| out.flush()) {
        Err(error) if error.kind() == io::ErrorKind::BrokenPipe => Err(ReaderGone.into()),
        written => Ok(written?),
    }
}

pub(crate) fn print_json(value: &impl serde::Serialize) -> anyhow::Result<()> {
    print(serde_json::to_string_pretty(value)? + "\n")
}

/// A line of progress or complaint, which may quote any file. There is nowhere to report a failure to write it.
pub(crate) fn note(line: impl Display) {
    writeln!(io::stderr(), "{}", printable(&line.to_string())).ok();
}

/// Has `fill` write what `path` is to hold; `-` is standard output. If it fails, an old file stays.
pub(crate) fn save<T>(
    path: &Path,
    fill: impl FnOnce(&mut dyn Write) -> anyhow::Result<T>,
) -> anyhow::Result<T> {
    let failed = || format!("cannot write {}", path.display());
    if path == Path::new("-") {
        let mut out = io::stdout().lock();
        let result = fill(&mut out)?;
        return out.flush().map(|()| result).with_context(failed);
    }
    if fs::metadata(path).is_ok_and(|found| !found.is_file()) {
        return fill(&mut File::create(path).with_context(failed)?);
    }
    let path = &fs::canonicalize(path).unwrap_or_else(|_| path.into());
    let folder =
        path.parent().filter(|folder| !folder.as_os_str().is_empty()).unwrap_or(Path::new("."));
    let mut draft = NamedTempFile::new_in(folder).with_context(failed)?;
    let result = fill(&mut draft)?;
    draft.as_file().sync_all().with_context(failed)?;
    draft.persist(path).with_context(failed)?;
    File::open(folder).and_then(|folder| folder.sync_all()).with_context(failed)?;
    Ok(result)
}

/// Passes on what a card says of the export or backup that it sends.
pub(crate) fn warn_of_old_data(warning: Option<String>) {
    if let Some(warning) = warning {
        note(format_args!("warning: {warning}; for the latest data, give --admin another card"));
    }
}
