//! The hourly and daily reports. Every card writes them for the whole system, so no file is lost with a card.

use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::time::Duration;
use std::{fs, io};

use enumd_config::commands::Listing;
use enumd_config::tables::Options;
use enumd_replication::{Replica, State};
use enumd_sys::now_ms;
use jiff::Timestamp;

use super::system_counts::SystemCounts;

pub(super) const HOURLY: &str = "hourly";
pub(super) const DAILY: &str = "daily";
const HOUR_MS: u64 = 3_600_000;
/// Counts are gathered this often, which bounds what is lost with a card's process.
const GATHER_EVERY_MS: u64 = 60_000;
/// How many periods' files are kept: a month of hours, or two years of days.
const KEPT_PERIODS: usize = 744;

struct ReportSchedule {
    name: &'static str,
    period_ms: u64,
    is_enabled: fn(&Options) -> bool,
    /// This period's counts so far.
    counted: SystemCounts,
}

impl ReportSchedule {
    fn hourly_and_daily() -> [Self; 2] {
        let schedule = |name, period_ms, is_enabled| Self {
            name,
            period_ms,
            is_enabled,
            counted: SystemCounts::default(),
        };
        [
            schedule(HOURLY, HOUR_MS, |options| options.hourly_reports),
            schedule(DAILY, 24 * HOUR_MS, |options| options.daily_reports),
        ]
    }

    /// Adds the counts that are new at `at_ms`. If a period ends then, writes its reports and deletes the oldest.
    fn record(
        &mut self,
        at_ms: u64,
        new: &SystemCounts,
        options: &Options,
        folder: &Path,
    ) -> io::Result<()> {
        self.counted.add(new);
        if !at_ms.is_multiple_of(self.period_ms) {
            return Ok(());
        }
        let counted = std::mem::take(&mut self.counted);
        if !(self.is_enabled)(options) {
            return Ok(());
        }
        fs::create_dir_all(folder)?;
        let end = Timestamp::from_millisecond(at_ms as i64)
            .map_err(io::Error::other)?
            .strftime("%Y%m%dT%H%MZ");
        let reports: Vec<_> =
            counted.reports().into_iter().chain([("coverage", counted.coverage())]).collect();
        for (report_name, report) in &reports {
            let draft = folder.join(format!(".{}.part", self.name));
            fs::write(&draft, report.csv())?;
            fs::rename(draft, folder.join(format!("enum-{}-{end}-{report_name}.csv", self.name)))?;
        }
        let prefix = format!("enum-{}-", self.name);
        let mut files: Vec<_> = fs::read_dir(folder)?.flatten().collect();
        files.retain(|file| file.file_name().to_string_lossy().starts_with(&prefix));
        files.sort_by_key(|file| std::cmp::Reverse(file.file_name()));
        files
            .iter()
            .skip(KEPT_PERIODS * reports.len())
            .try_for_each(|old| fs::remove_file(old.path()))
    }
}

/// The last period whose reports are all written: its end, and its reports. The coverage report is written last.
pub(super) fn latest_reports(
    folder: &Path,
    name: &str,
) -> Option<(String, Vec<(&'static str, Listing)>)> {
    let prefix = format!("enum-{name}-");
    let end_of = |file: fs::DirEntry| {
        let file_name = file.file_name();
        let end = file_name.to_str()?.strip_prefix(&prefix)?.strip_suffix("-coverage.csv")?;
        Some(end.to_owned())
    };
    let end = fs::read_dir(folder).ok()?.flatten().filter_map(end_of).max()?;
    let read = |report_name| {
        let text =
            fs::read_to_string(folder.join(format!("{prefix}{end}-{report_name}.csv"))).ok()?;
        Some((report_name, Listing::from_csv(&text)?))
    };
    let report_names = SystemCounts::default().reports().map(|(report_name, _)| report_name);
    let reports = report_names.into_iter().chain(["coverage"]).map(read).collect::<Option<_>>()?;
    Some((end, reports))
}

/// When to gather next: at the next whole minute. The end of an hour is never skipped, so it is returned
/// even if a jump of the clock or a slow card has put it in the past.
fn next_gathering(last_ms: Option<u64>, now_ms: u64) -> u64 {
    let minute_ms = (now_ms.max(last_ms.unwrap_or(0)) / GATHER_EVERY_MS + 1) * GATHER_EVERY_MS;
    let hour_ms = minute_ms / HOUR_MS * HOUR_MS;
    if last_ms.is_some_and(|last_ms| last_ms < hour_ms) { hour_ms } else { minute_ms }
}

pub(crate) async fn write_on_schedule(replica: &'static Replica, folder: PathBuf) {
    let mut schedules = ReportSchedule::hourly_and_daily();
    let mut baseline = SystemCounts::default();
    let mut last_ms = None;
    loop {
        let at_ms = next_gathering(last_ms, now_ms());
        last_ms = Some(at_ms);
        tokio::time::sleep(Duration::from_millis(at_ms.saturating_sub(now_ms()))).await;
        let any_is_enabled = |state: &Arc<State>| {
            schedules.iter().any(|schedule| (schedule.is_enabled)(&state.tables().options))
        };
        let Some(state) = replica.state().filter(any_is_enabled) else {
            schedules = ReportSchedule::hourly_and_daily();
            baseline = SystemCounts::default();
            continue;
        };
        let hour_began_ms = (at_ms - 1) / HOUR_MS * HOUR_MS;
        let counted = baseline.advance(SystemCounts::gather(replica).await, hour_began_ms);
        for schedule in &mut schedules {
            let record = || schedule.record(at_ms, &counted, &state.tables().options, &folder);
            if let Err(error) = tokio::task::block_in_place(record) {
                let name = schedule.name;
                let folder = folder.display();
                tracing::error!("cannot write the {name} reports to {folder}: {error}");
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use enumd_config::Location;

    use super::*;
    use crate::reports::CardCounts;
    use crate::routing::SelectionKey;

    #[test]
    fn counts_are_gathered_each_minute_and_no_hours_end_is_passed_over_or_taken_twice() {
        let minutes = |count: u64| 5 * HOUR_MS + count * GATHER_EVERY_MS;
        for (last, now, next) in [
            (None, minutes(1) + 7, minutes(2)),
            (Some(minutes(2)), minutes(2) + 7, minutes(3)),
            // A slow card, or a clock that jumps ahead.
            (Some(minutes(59)), minutes(62), minutes(60)),
            (Some(minutes(60)), minutes(62), minutes(63)),
            // A timer that fires early, or a clock that is set back.
            (Some(minutes(60)), minutes(60) - 1, minutes(61)),
            (Some(minutes(60)), minutes(30), minutes(61)),
        ] {
            assert_eq!(next_gathering(last, now), next, "after {last:?}, at {now}");
        }
    }

    #[test]
    fn each_file_holds_what_was_counted_in_its_own_period() {
        let folder = tempfile::tempdir().unwrap();
        let options = Options { hourly_reports: true, daily_reports: true, ..Options::default() };
        let mut schedules = ReportSchedule::hourly_and_daily();
        let mut baseline = SystemCounts::default();
        // The card has run for long when it is first seen, and restarts in the third hour.
        for (hour, started_ms, count) in [(22, 1, 10), (23, 1, 25), (24, 23 * HOUR_MS, 4)] {
            let card = CardCounts {
                started_ms,
                selections: [(SelectionKey::Entity("12".parse().unwrap()), count)].into(),
                ..CardCounts::default()
            };
            let now = baseline.advance(
                SystemCounts { cards: [(Location::FIRST, card)].into(), ..SystemCounts::default() },
                (hour - 1) * HOUR_MS,
            );
            schedules.iter_mut().for_each(|schedule| {
                schedule.record(hour * HOUR_MS, &now, &options, folder.path()).unwrap()
            });
        }
        let read = |name: &str| {
            fs::read_to_string(folder.path().join(format!("enum-{name}-entity.csv"))).unwrap()
        };
        assert_eq!(read("hourly-19700101T2300Z"), "TABLE,ROW,ENUMENTMSGS\nENUMPRID,12,15\n");
        assert!(read("hourly-19700102T0000Z").ends_with(",4\n"));
        assert!(read("daily-19700102T0000Z").ends_with(",19\n"));
        let complete = [
            "hourly-19700101T2200Z",
            "hourly-19700101T2300Z",
            "hourly-19700102T0000Z",
            "daily-19700102T0000Z",
        ]
        .map(|name| {
            let path = folder.path().join(format!("enum-{name}-coverage.csv"));
            fs::read_to_string(path).unwrap() == "LOC,COMPLETE\n1101,yes\n"
        });
        let last = |name| {
            latest_reports(folder.path(), name).map(|(end, reports)| (end, reports[2].1.csv()))
        };
        assert_eq!(last(HOURLY), Some(("19700102T0000Z".into(), read("hourly-19700102T0000Z"))));
        assert_eq!(last(DAILY).unwrap().1, read("daily-19700102T0000Z"));
        assert_eq!(complete, [false, true, false, false]);
        assert_eq!(fs::read_dir(folder.path()).unwrap().count(), 20);
    }
}
