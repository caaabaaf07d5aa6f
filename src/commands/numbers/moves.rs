//! `enumd numbers move`.

use enumd_api::{Client, Moved, RoutingMove};
use enumd_config::Time;

use super::history::sample_lines;
use super::port::has_passed;
use crate::output::{self, pluralize};

#[derive(clap::Args)]
pub(super) struct Args {
    /// The routing number that the rows have
    #[arg(long, value_name = "ID")]
    from_rn: String,
    /// The routing number that they get
    #[arg(long, value_name = "ID")]
    to_rn: String,
    /// Move the rows that have it at this time, such as '2027-01-05 02:00 Europe/Paris'
    #[arg(long, value_name = "TIME")]
    at: Option<Time>,
    /// Show what it would do, and change nothing
    #[arg(long)]
    dry_run: bool,
}

pub(super) fn run(
    admin: &Client,
    Args { from_rn, to_rn, at, dry_run }: Args,
) -> anyhow::Result<()> {
    let Moved { written, sample } =
        admin.move_rows(&RoutingMove { from_rn, to_rn }, at, dry_run)?;
    output::warn(&written.warnings);
    let rows = pluralize(written.changed, "row");
    let level = written.level;
    let mut lines = vec![match at {
        _ if dry_run => format!("Dry run: {rows} would be moved. Nothing changed."),
        None => format!("Moved {rows} at level {level}."),
        Some(_) if has_passed(&written) => {
            format!("Accepted at level {level}. It takes effect now, on {rows}.")
        }
        Some(at) => format!("Scheduled for {at} at level {level}. It would move {rows} now."),
    }];
    lines.extend(sample_lines(&sample));
    output::print(lines.join("\n") + "\n")
}
