//! The hourly and daily reports. Every card writes them for the whole system, so no file is lost with a card.

use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::time::Duration;
use std::{fs, io};

use enumd_config::tables::Options;
use enumd_replication::State;
use enumd_sys::now_ms;
use jiff::Timestamp;

use super::Collection;
use crate::card::Card;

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
        [
            Self {
                name: "hourly",
                period_ms: HOUR_MS,
                wanted: |options| options.hourly_reports,
                counted: Collection::default(),
            },
            Self {
                name: "daily",
                period_ms: 24 * HOUR_MS,
                wanted: |options| options.daily_reports,
                counted: Collection::default(),
            },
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
        let mut ours: Vec<_> = fs::read_dir(folder)?
            .flatten()
            .filter(|file| file.file_name().to_string_lossy().starts_with(&prefix))
            .collect();
        ours.sort_by_key(|file| std::cmp::Reverse(file.file_name()));
        ours.iter()
            .skip(KEPT_PERIODS * reports.len())
            .try_for_each(|old| fs::remove_file(old.path()))
    }
}

pub(crate) async fn write_on_schedule(card: Arc<Card>, folder: PathBuf) {
    let (mut schedules, mut base, mut at_ms) = (Schedule::both(), Collection::default(), 0);
    loop {
        // An hour's end is not passed over, though the clock or a slow card may make this late.
        let next_ms = (now_ms().max(at_ms) / GATHER_MS + 1) * GATHER_MS;
        let hour_ms = next_ms / HOUR_MS * HOUR_MS;
        at_ms = if (1..hour_ms).contains(&at_ms) { hour_ms } else { next_ms };
        tokio::time::sleep(Duration::from_millis(at_ms.saturating_sub(now_ms()))).await;
        let wanted =
            |state: &Arc<State>| schedules.iter().any(|one| (one.wanted)(&state.tables().options));
        let Some(state) = card.replica.state().filter(wanted) else {
            (schedules, base) = (Schedule::both(), Collection::default());
            continue;
        };
        let counted = base.advance(card.collect().await, (at_ms - 1) / HOUR_MS * HOUR_MS);
        for schedule in &mut schedules {
            if let Err(error) = tokio::task::block_in_place(|| {
                schedule.close(at_ms, &counted, &state.tables().options, &folder)
            }) {
                tracing::error!(
                    "cannot write the {} reports to {}: {error}",
                    schedule.name,
                    folder.display()
                );
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use enumd_config::Location;

    use super::*;
    use crate::measurements::CardCounts;
    use crate::routing::RowKey;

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
        assert_eq!(complete, [false, true, false, false]);
        assert_eq!(fs::read_dir(folder.path()).unwrap().count(), 20);
    }
}
