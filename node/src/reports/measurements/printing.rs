//! `rept-meas` and `rept-ftp-meas`.

use std::path::Path;

use enumd_config::commands::{Listing, Period};
use enumd_replication::Replica;
use itertools::Itertools;

use super::Collection;
use super::files::{DAILY, HOURLY, latest};

/// The reports of `period`, from this card's files in `folder`, or else the counts so far with a notice.
pub(crate) async fn print(
    replica: &Replica,
    folder: &Path,
    period: Period,
    as_files: bool,
) -> String {
    // A remark must not pass for a row of CSV.
    let mark = if as_files { "# " } else { "" };
    let of_period = |name, option| {
        tokio::task::block_in_place(|| latest(folder, name)).ok_or_else(|| {
            Some(format!(
                "this card has no {name} report yet, which needs chg-mtc-measopts:{option}=on"
            ))
        })
    };
    let written = match period {
        Period::SinceStart => Err(None),
        Period::LastHour => of_period(HOURLY, "mtchenum"),
        Period::LastDay => of_period(DAILY, "mtcdenum"),
        Period::Unknown => Err(Some("ENUM's reports have type=mtch or type=mtcd".into())),
    };
    let lack = match written {
        Ok((end, reports)) => {
            return format!(
                "{mark}For the period that ended at {end}\n{}",
                spell(&reports, as_files)
            );
        }
        Err(lack) => lack,
    };
    let notice = lack.map(|lack| {
        format!("{mark}Notice: {lack}. These are the counts since each card's start\n")
    });
    let collection = Collection::gather(replica).await;
    notice.unwrap_or_default()
        + &spell(&collection.reports(), as_files)
        + &collection.missing_cards(mark)
}

/// The system's report is the first.
fn spell(reports: &[(&str, Listing)], as_files: bool) -> String {
    if as_files {
        return reports
            .iter()
            .map(|(level, report)| format!("# enum-{level}.csv\n{}", report.csv()))
            .join("\n");
    }
    reports[0].1.first_row_as_lines()
        + &reports[1..].iter().map(|(_, report)| format!("\n{report}")).join("")
}
