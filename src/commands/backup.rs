//! `enumd backup`.

use std::io::{self, BufReader, Read, Write};
use std::path::PathBuf;

use anyhow::Context;
use enumd_replication::{Format, State, backup};

use crate::admin::AdminArgs;
use crate::output;

#[derive(clap::Args)]
pub(crate) struct Args {
    /// - is standard output
    file: PathBuf,
    #[command(flatten)]
    cards: AdminArgs,
}

/// A reader that also writes all that it reads, so that a backup is checked as it is saved.
struct Tee<'a, R>(R, &'a mut dyn Write);

impl<R: Read> Read for Tee<'_, R> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let read = self.0.read(buffer)?;
        self.1.write_all(&buffer[..read]).map(|()| read)
    }
}

pub(super) fn summary(state: &State) -> String {
    let level = state.level();
    let numbers = state.numbers().numbers();
    let blocks = state.numbers().blocks();
    let prefixes = match state.numbers().prefixes() {
        0 => String::new(),
        count => format!(", {count} prefixes"),
    };
    let layers = match state.layers().len() {
        1 => String::new(),
        count => format!(" in {count} layers"),
    };
    format!(
        "level {level}, {numbers} numbers, {blocks} blocks{prefixes}{layers}, digest {:016x}",
        state.digest()
    )
}

pub(crate) fn run(args: Args) -> anyhow::Result<()> {
    crate::signals::ignore_hang_up()?;
    let download = args.cards.connect()?.backup(Format::NEWEST.into())?;
    output::warn_of_old_data(download.warning);
    let state = output::save(&args.file, |out| {
        backup::read(BufReader::new(Tee(download.content, out))).context("the backup was not saved")
    })?;
    let done = format!("Saved {}: {}", args.file.display(), summary(&state));
    if args.file.as_os_str() == "-" {
        output::note(done);
        return Ok(());
    }
    output::print(done + "\n")
}
