//! `enumd restore`.

use std::fs::File;
use std::io::{self, BufReader};
use std::path::PathBuf;

use anyhow::Context;
use enumd_replication::{Folder, backup};

use super::backup::contents;
use crate::output;

#[derive(clap::Args)]
pub(crate) struct Args {
    /// - is standard input
    file: PathBuf,
    /// A folder that holds no card's data
    #[arg(long, value_name = "DIR")]
    data: PathBuf,
}

pub(crate) fn run(args: &Args) -> anyhow::Result<()> {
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
