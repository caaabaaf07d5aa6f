//! `rept-meas` and `rept-ftp-meas`.

use std::path::Path;

use enumd_config::commands::{Listing, Period};
use enumd_replication::Replica;
use itertools::Itertools;
use tokio::task::block_in_place;

use super::files::{DAILY, HOURLY, latest_reports};
use super::system_counts::SystemCounts;

/// The reports of `period`, from this card's files in `folder`. If there are none, it prints a notice and
/// the counts since each card's start.
pub(crate) async fn print(
    replica: &Replica,
    folder: &Path,
    period: Period,
    as_files: bool,
) -> String {
    // Among CSV files, a remark is made a comment, so that it is not taken for a row.
    let prefix = if as_files { "# " } else { "" };
    let notice = |cause: &str| {
        format!("{prefix}Notice: {cause}. These are the counts since each card's start\n")
    };
    let notice = match period {
        Period::SinceStart => String::new(),
        Period::Unknown => notice("ENUM's reports have type=mtch or type=mtcd"),
        Period::LastHour | Period::LastDay => {
            let is_hourly = matches!(period, Period::LastHour);
            let (name, option) = if is_hourly { (HOURLY, "mtchenum") } else { (DAILY, "mtcdenum") };
            if let Some((end, reports)) = block_in_place(|| latest_reports(folder, name)) {
                let reports = format_reports(&reports, as_files);
                return format!("{prefix}For the period that ended at {end}\n{reports}");
            }
            notice(&format!(
                "this card has no {name} report yet, which needs chg-mtc-measopts:{option}=on"
            ))
        }
    };
    let counts = SystemCounts::gather(replica).await;
    notice + &format_reports(&counts.reports(), as_files) + &counts.missing_cards_line(prefix)
}

/// The first report is the system's. It has one row, which is printed as a line for each register.
fn format_reports(reports: &[(&str, Listing)], as_files: bool) -> String {
    if as_files {
        return reports
            .iter()
            .map(|(name, report)| format!("# enum-{name}.csv\n{}", report.csv()))
            .join("\n");
    }
    reports[0].1.first_row_as_lines()
        + &reports[1..].iter().map(|(_, report)| format!("\n{report}")).join("")
}
