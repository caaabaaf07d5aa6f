//! `enumd restore`.

use std::fs::File;
use std::io::{self, BufReader};
use std::path::PathBuf;

use anyhow::Context;
use enumd_numbers::Schedule;
use enumd_replication::{Folder, State, backup};

use super::backup::summary;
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
    let file = args.file.display();
    let data = args.data.display();
    let read = if args.file.as_os_str() == "-" {
        backup::read(io::stdin().lock())
    } else {
        File::open(&args.file).and_then(|input| backup::read(BufReader::new(input)))
    };
    let state =
        read.with_context(|| format!("{file} cannot be restored, and nothing was written"))?;
    backup::restore(&state, &Folder::open(&args.data)?)?;
    output::print(format_args!(
        "Restored {}\n{}Start a new system from it with `enumd serve --data {data}`, or its unit with --init.\n",
        summary(&state),
        pending_line(&state)
    ))
}

/// A line that counts the pending changes. It is empty if there are none.
fn pending_line(state: &State) -> String {
    let schedules = || state.layers().iter().map(|layer| &layer.schedule);
    let pending: u64 = schedules().map(Schedule::rows_with_files).sum();
    let now_ms = enumd_sys::now_ms();
    match schedules().map(|schedule| schedule.rows_due_by(now_ms)).sum::<u64>() {
        _ if state.next_pending().is_none() => String::new(),
        0 => format!("Pending changes: {pending}, with 0 overdue.\n"),
        overdue => format!(
            "Pending changes: {pending}, with {overdue} overdue. Those take effect as soon as the system starts.\n"
        ),
    }
}
