//! `enumd backup` and `enumd restore`.

use std::fs::File;
use std::io::{self, BufReader, Read, Write};
use std::path::PathBuf;

use anyhow::Context;
use enumd_replication::{Folder, State, backup};

use crate::admin::AdminArgs;
use crate::output;

#[derive(clap::Args)]
pub(crate) struct BackupArgs {
    /// - is standard output
    file: PathBuf,
    #[command(flatten)]
    cards: AdminArgs,
}

#[derive(clap::Args)]
pub(crate) struct RestoreArgs {
    /// - is standard input
    file: PathBuf,
    /// A folder that holds no card's data
    #[arg(long, value_name = "DIR")]
    data: PathBuf,
}

/// Writes what it reads, so that a backup is checked as it is saved.
struct Tee<'a, R>(R, &'a mut dyn Write);

impl<R: Read> Read for Tee<'_, R> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let read = self.0.read(buffer)?;
        self.1.write_all(&buffer[..read]).map(|()| read)
    }
}

fn contents(state: &State) -> String {
    let (level, numbers, blocks) =
        (state.level(), state.numbers().numbers(), state.numbers().blocks());
    format!("level {level}, {numbers} numbers, {blocks} blocks, digest {:016x}", state.digest())
}

pub(crate) fn backup(args: BackupArgs) -> anyhow::Result<()> {
    let download = args.cards.connect()?.call("GET", "backup", &[])?.into_body().into_reader();
    let state = output::save(&args.file, |out| {
        backup::read(BufReader::new(Tee(download, out))).context("the backup was not saved")
    })?;
    let done = format!("Saved {}: {}", args.file.display(), contents(&state));
    if args.file.as_os_str() == "-" {
        output::note(done);
        return Ok(());
    }
    output::print(done + "\n")
}

pub(crate) fn restore(args: &RestoreArgs) -> anyhow::Result<()> {
    let (file, data) = (args.file.display(), args.data.display());
    let read = if args.file.as_os_str() == "-" {
        backup::read(io::stdin().lock())
    } else {
        File::open(&args.file).and_then(|input| backup::read(BufReader::new(input)))
    };
    let state =
        read.with_context(|| format!("{file} cannot be restored, and nothing was written"))?;
    backup::restore(&state, &Folder::open(&args.data)?)?;
    output::print(format_args!(
        "Restored {}\nStart a new system from it with `enumd serve --data {data}`, or its unit with --init.\n",
        contents(&state)
    ))
}
