//! Where results go: standard output, or a file that appears whole or not at all.

use std::fmt::Display;
use std::fs::{self, File};
use std::io::{self, Write};
use std::path::Path;

use anyhow::Context;
use enumd_config::text::printable;
use tempfile::NamedTempFile;

/// The reader of standard output has all that it wants, as with `| head`. The exit status is 0.
#[derive(Debug, thiserror::Error)]
#[error("standard output is closed")]
pub(crate) struct StdoutClosed;

/// Unlike `print!`, this does not panic on a closed pipe. Control characters are made harmless, for
/// the text may have the name of any file or feed.
pub(crate) fn print(text: impl Display) -> anyhow::Result<()> {
    let mut out = io::stdout().lock();
    match out.write_all(printable(&text.to_string()).as_bytes()).and_then(|()| out.flush()) {
        Err(error) if error.kind() == io::ErrorKind::BrokenPipe => Err(StdoutClosed.into()),
        written => Ok(written?),
    }
}

pub(crate) fn print_json(value: &impl serde::Serialize) -> anyhow::Result<()> {
    print(serde_json::to_string_pretty(value)? + "\n")
}

/// Prints a line on standard error. Control characters are made harmless, for it may quote any
/// file. A failure to write is ignored, as there is nowhere to report it.
pub(crate) fn note(line: impl Display) {
    writeln!(io::stderr(), "{}", printable(&line.to_string())).ok();
}

pub(crate) fn warn(warnings: impl IntoIterator<Item: Display>) {
    warnings.into_iter().for_each(|warning| note(format_args!("warning: {warning}")));
}

/// "1 card" or "2 cards".
pub(crate) fn pluralize(count: u64, noun: &str) -> String {
    format!("{count} {noun}{}", if count == 1 { "" } else { "s" })
}

/// Replaces the file at `path` atomically with what `write_content` writes, so that on failure the
/// old file stays. `-` is standard output, and a device or a pipe is written directly.
pub(crate) fn save<T>(
    path: &Path,
    write_content: impl FnOnce(&mut dyn Write) -> anyhow::Result<T>,
) -> anyhow::Result<T> {
    let failed = || format!("cannot write {}", path.display());
    if path == Path::new("-") {
        let mut out = io::stdout().lock();
        let result = write_content(&mut out)?;
        return out.flush().map(|()| result).with_context(failed);
    }
    if fs::metadata(path).is_ok_and(|metadata| !metadata.is_file()) {
        return write_content(&mut File::create(path).with_context(failed)?);
    }
    let path = &fs::canonicalize(path).unwrap_or_else(|_| path.into());
    let folder =
        path.parent().filter(|folder| !folder.as_os_str().is_empty()).unwrap_or(Path::new("."));
    let mut temporary = NamedTempFile::new_in(folder).with_context(failed)?;
    let result = write_content(&mut temporary)?;
    temporary.as_file().sync_all().with_context(failed)?;
    temporary.persist(path).with_context(failed)?;
    File::open(folder).and_then(|folder| folder.sync_all()).with_context(failed)?;
    Ok(result)
}

/// Prints a card's warning that the export or backup which it sends may be out of date.
pub(crate) fn warn_of_old_data(warning: Option<String>) {
    if let Some(warning) = warning {
        note(format_args!("warning: {warning}; for the latest data, give --admin another card"));
    }
}
