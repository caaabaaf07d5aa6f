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

use super::Collection;

pub(super) const HOURLY: &str = "hourly";
pub(super) const DAILY: &str = "daily";
const HOUR_MS: u64 = 3_600_000;
/// Counts are gathered this often, which bounds what is lost with a card's process.
const GATHER_MS: u64 = 60_000;
/// Of each period: a month of hours, or two years of days.
const KEPT_PERIODS: usize = 744;

struct Schedule {
    name: &'static str,
    period_ms: u64,
    wanted: fn(&Options) -> bool,
    /// This period's counts so far.
    counted: Collection,
}

impl Schedule {
    fn both() -> [Self; 2] {
        let schedule =
            |name, period_ms, wanted| Self { name, period_ms, wanted, counted: Default::default() };
        [
            schedule(HOURLY, HOUR_MS, |options| options.hourly_reports),
            schedule(DAILY, 24 * HOUR_MS, |options| options.daily_reports),
        ]
    }

    /// Takes the counts that are new at `at_ms`, and writes the reports if a period ends then.
    fn close(
        &mut self,
        at_ms: u64,
        new: &Collection,
        options: &Options,
        folder: &Path,
    ) -> io::Result<()> {
        self.counted.add(new);
        if !at_ms.is_multiple_of(self.period_ms) {
            return Ok(());
        }
        let counted = std::mem::take(&mut self.counted);
        if !(self.wanted)(options) {
            return Ok(());
        }
        fs::create_dir_all(folder)?;
        let end = Timestamp::from_millisecond(at_ms as i64)
            .map_err(io::Error::other)?
            .strftime("%Y%m%dT%H%MZ");
        let reports: Vec<_> =
            counted.reports().into_iter().chain([("coverage", counted.coverage())]).collect();
        for (level, report) in &reports {
            let draft = folder.join(format!(".{}.part", self.name));
            fs::write(&draft, report.csv())?;
            fs::rename(draft, folder.join(format!("enum-{}-{end}-{level}.csv", self.name)))?;
        }
        let prefix = format!("enum-{}-", self.name);
        let mut ours: Vec<_> = fs::read_dir(folder)?.flatten().collect();
        ours.retain(|file| file.file_name().to_string_lossy().starts_with(&prefix));
        ours.sort_by_key(|file| std::cmp::Reverse(file.file_name()));
        ours.iter()
            .skip(KEPT_PERIODS * reports.len())
            .try_for_each(|old| fs::remove_file(old.path()))
    }
}

/// The end of the last period whose reports are all written, and those.
pub(super) fn latest(folder: &Path, name: &str) -> Option<(String, Vec<(&'static str, Listing)>)> {
    let prefix = format!("enum-{name}-");
    let end_of = |file: fs::DirEntry| {
        Some(
            file.file_name()
                .to_str()?
                .strip_prefix(&prefix)?
                .strip_suffix("-coverage.csv")?
                .to_owned(),
        )
    };
    let end = fs::read_dir(folder).ok()?.flatten().filter_map(end_of).max()?;
    let read = |level| {
        let text = fs::read_to_string(folder.join(format!("{prefix}{end}-{level}.csv"))).ok()?;
        Some((level, Listing::from_csv(&text)?))
    };
    let levels = Collection::default().reports().map(|(level, _)| level);
    let reports = levels.into_iter().chain(["coverage"]).map(read).collect::<Option<_>>()?;
    Some((end, reports))
}

/// When to gather next: on the next whole minute, but an hour's end is not passed over, though the
/// clock or a slow card may make that late.
fn next_gathering(last_ms: Option<u64>, now_ms: u64) -> u64 {
    let minute_ms = (now_ms.max(last_ms.unwrap_or(0)) / GATHER_MS + 1) * GATHER_MS;
    let hour_ms = minute_ms / HOUR_MS * HOUR_MS;
    if last_ms.is_some_and(|last_ms| last_ms < hour_ms) { hour_ms } else { minute_ms }
}

pub(crate) async fn write_on_schedule(replica: &'static Replica, folder: PathBuf) {
    let (mut schedules, mut base, mut last_ms) = (Schedule::both(), Collection::default(), None);
    loop {
        let at_ms = next_gathering(last_ms, now_ms());
        last_ms = Some(at_ms);
        tokio::time::sleep(Duration::from_millis(at_ms.saturating_sub(now_ms()))).await;
        let wanted =
            |state: &Arc<State>| schedules.iter().any(|one| (one.wanted)(&state.tables().options));
        let Some(state) = replica.state().filter(wanted) else {
            (schedules, base) = (Schedule::both(), Collection::default());
            continue;
        };
        let counted =
            base.advance(Collection::gather(replica).await, (at_ms - 1) / HOUR_MS * HOUR_MS);
        for schedule in &mut schedules {
            if let Err(error) = tokio::task::block_in_place(|| {
                schedule.close(at_ms, &counted, &state.tables().options, &folder)
            }) {
                let (name, folder) = (schedule.name, folder.display());
                tracing::error!("cannot write the {name} reports to {folder}: {error}");
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use enumd_config::Location;

    use super::*;
    use crate::reports::measurements::CardCounts;
    use crate::routing::RowKey;

    #[test]
    fn counts_are_gathered_each_minute_and_no_hours_end_is_passed_over_or_taken_twice() {
        let minutes = |count: u64| 5 * HOUR_MS + count * GATHER_MS;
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
        let (mut schedules, mut base) = (Schedule::both(), Collection::default());
        // The card has run for long when it is first seen, and restarts in the third hour.
        for (hour, started_ms, count) in [(22, 1, 10), (23, 1, 25), (24, 23 * HOUR_MS, 4)] {
            let card = CardCounts {
                started_ms,
                rows: [(RowKey::Entity("12".parse().unwrap()), count)].into(),
                ..CardCounts::default()
            };
            let now = base.advance(
                Collection { cards: [(Location::FIRST, card)].into(), ..Collection::default() },
                (hour - 1) * HOUR_MS,
            );
            schedules.iter_mut().for_each(|schedule| {
                schedule.close(hour * HOUR_MS, &now, &options, folder.path()).unwrap()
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
        let last =
            |name| latest(folder.path(), name).map(|(end, reports)| (end, reports[2].1.csv()));
        assert_eq!(last(HOURLY), Some(("19700102T0000Z".into(), read("hourly-19700102T0000Z"))));
        assert_eq!(last(DAILY).unwrap().1, read("daily-19700102T0000Z"));
        assert_eq!(complete, [false, true, false, false]);
        assert_eq!(fs::read_dir(folder.path()).unwrap().count(), 20);
    }
}
