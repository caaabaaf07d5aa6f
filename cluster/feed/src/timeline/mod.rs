//! Sorts a feed's dated rows into those that are current, those to come and those that have expired.
//!
//! At any time, of the rows of a number that are in force, the one that began last counts.

mod ambiguity;
mod partitions;

use std::cmp::Reverse;
use std::collections::HashMap;

use enumd_numbers::packed::{Code, DELETION, Entry, Palette, TargetKind};
use enumd_numbers::sweep::{Span, sweep};
use enumd_numbers::{Change, MAX_PENDING, Step, Timed};
use itertools::Itertools;

pub(crate) use self::ambiguity::DateAmbiguity;
use self::partitions::{DatedRow, Partitions};
use crate::error::Error;
use crate::period::{ByReading, DateReading, Period};
use crate::text::rows;

/// Rows of one number that are in force or to come. The work for a number grows with the square of this.
const MAX_RIVALS: usize = 10_000;

#[derive(Clone, Copy)]
pub(super) enum Standing {
    Current,
    Coming,
}

/// What came of the dates.
#[derive(Default)]
pub(super) struct Outcome {
    /// In the order of their times.
    pub(super) timed: Vec<Timed>,
    /// Which of each row's two periods was taken.
    pub(super) reading: DateReading,
    expired: u64,
    /// Rows that are in force or to come.
    live: u64,
    /// The first line whose row ends before it begins, and is not past.
    empty_on: Option<u32>,
}

impl Outcome {
    pub(super) fn note(&self) -> Option<String> {
        (self.expired > 0).then(|| {
            format!("{} had expired, and neither set nor deleted anything", rows(self.expired))
        })
    }

    pub(super) fn warning(&self) -> Option<String> {
        let warn = |line| {
            format!(
                "the row on line {line} ends before it begins, and was dropped; correct its dates"
            )
        };
        let all_expired = (self.live == 0 && self.expired > 0).then(|| {
            "every row has expired, so the file changes nothing; if that is when its numbers stop \
             being ported, give --delete, and if the dates mean something else, --ignore-dates"
                .into()
        });
        self.empty_on.map(warn).or(all_expired)
    }
}

/// A change that is to come, for a piece of a row.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
struct Event {
    at_ms: u64,
    /// Of the row that begins to count, or that ends and leaves none.
    order: u32,
    expires: bool,
    code: Code,
    start: u64,
    end: u64,
}

/// The rows of one part, read one way.
struct Reading<'a> {
    rows: &'a [DatedRow],
    reading: DateReading,
    kind: TargetKind,
    now_ms: u64,
    narrowest_wins: bool,
}

#[derive(Default)]
pub(super) struct Timeline {
    palette: Palette,
    partitions: Partitions,
}

impl Timeline {
    #[inline]
    pub(super) fn push(
        &mut self,
        change: Change,
        line: u64,
        periods: ByReading<Period>,
    ) -> Result<(), Error> {
        let code = change.record.map_or(DELETION, |record| self.palette.intern(record));
        let line = line.try_into().unwrap_or(u32::MAX);
        let row = DatedRow { entry: change.target.entry(code), line, order: 0, periods };
        self.partitions.push(change.target.kind(), &row)
    }

    /// Gives `take` each row that is in force or to come, with its line. Of two for one number, the later counts.
    pub(super) fn finish(
        self,
        ambiguity: &DateAmbiguity,
        now_ms: u64,
        narrowest_wins: bool,
        mut take: impl FnMut(Standing, Change, u64) -> Result<(), Error>,
    ) -> Result<Outcome, Error> {
        let mut outcome =
            Outcome { reading: ambiguity.reading().unwrap_or_default(), ..Outcome::default() };
        for partition in self.partitions.read() {
            let (kind, mut rows) = partition?;
            place_undated_deletions(&mut rows, now_ms);
            let read = |reading| Reading { rows: &rows, reading, kind, now_ms, narrowest_wins };
            if ambiguity.reading().is_none()
                && read(DateReading::DayFirst).course()?
                    != read(DateReading::MonthFirst).course()?
            {
                return Err(ambiguity.order_error());
            }
            let taken = read(outcome.reading);
            if rows.iter().any(|row| taken.coming(row).next().is_some()) {
                outcome.timed.extend(
                    taken.course()?.1.into_iter().filter_map(|it| it.timed(kind, &self.palette)),
                );
            }
            if outcome.timed.len() > MAX_PENDING {
                return Err(Error::Misread(format!(
                    "the file's dates would schedule over {MAX_PENDING} changes, which is the most that may be \
                     pending; split it, or give --ignore-dates if they do not say when its rows begin and end"
                )));
            }
            rows.sort_by_key(|row| row.periods[outcome.reading].from_ms);
            for DatedRow { entry, line, periods, .. } in rows {
                let period = periods[outcome.reading];
                let Some(target) = kind.target(entry) else { continue };
                let change = Change { target, record: self.palette.record(entry.code) };
                let Period { from_ms, until_ms } = period;
                if until_ms <= from_ms && from_ms > now_ms {
                    outcome.empty_on = Some(outcome.empty_on.map_or(line, |first| first.min(line)));
                } else if until_ms <= now_ms {
                    outcome.expired += 1;
                } else {
                    outcome.live += 1;
                    let standing =
                        if from_ms > now_ms { Standing::Coming } else { Standing::Current };
                    take(standing, change, line.into())?;
                }
            }
        }
        ambiguity.check_zone()?;
        outcome.timed.sort_unstable_by_key(|row| (row.at_ms, row.target));
        Ok(outcome)
    }
}

/// A deletion with no date undoes the rows above it that have begun, whatever their dates.
fn place_undated_deletions(rows: &mut [DatedRow], now_ms: u64) {
    let is_undated = |row: &DatedRow| row.entry.deletes() && row.periods.day_first.from_ms == 0;
    let keys = rows
        .iter()
        .filter(|row| is_undated(row))
        .map(|row| ((row.entry.start, row.entry.end), ByReading::<u64>::default()));
    let mut latest: HashMap<_, _> = keys.collect();
    for row in rows.iter_mut() {
        let Some(latest) = latest.get_mut(&(row.entry.start, row.entry.end)) else { continue };
        let is_undated = is_undated(row);
        for reading in DateReading::BOTH {
            let period = &mut row.periods[reading];
            if is_undated {
                period.from_ms = latest[reading];
            } else if period.from_ms <= now_ms {
                latest[reading] = period.from_ms.max(latest[reading]);
            }
        }
    }
}

impl Reading<'_> {
    /// The row's start and end, as far as they are still to come.
    fn coming(&self, row: &DatedRow) -> impl Iterator<Item = u64> {
        let Period { from_ms, until_ms } = row.periods[self.reading];
        [from_ms, until_ms].into_iter().filter(|&at_ms| self.now_ms < at_ms && at_ms < u64::MAX)
    }

    fn winner<'a>(&self, rivals: &[Span<&'a DatedRow>], at_ms: u64) -> Option<&'a DatedRow> {
        let in_force = rivals
            .iter()
            .map(|it| it.value)
            .filter(|row| row.periods[self.reading].contains(at_ms));
        in_force.max_by_key(|row| {
            let size = self.narrowest_wins.then_some(row.entry.end - row.entry.start);
            (Reverse(size), row.periods[self.reading].from_ms, row.order)
        })
    }

    /// What counts now, piece by piece, and what happens later.
    fn course(&self) -> Result<(Vec<Entry>, Vec<Event>), Error> {
        let live = self.rows.iter().filter(|row| row.periods[self.reading].until_ms > self.now_ms);
        let spans = live.map(|row| Span { start: row.entry.start, end: row.entry.end, value: row });
        let (mut now, mut events) = (Vec::new(), Vec::new());
        sweep(spans.collect(), |start, end, rivals| {
            if rivals.len() > MAX_RIVALS {
                return Err(Error::Limit(format!("{MAX_RIVALS} dated rows for one number")));
            }
            let mut last = self.winner(rivals, self.now_ms);
            now.extend(last.map(|row| Entry { start, end, ..row.entry }));
            for at_ms in
                rivals.iter().flat_map(|it| self.coming(it.value)).sorted_unstable().dedup()
            {
                let next = self.winner(rivals, at_ms);
                if let Some(row) =
                    next.or(last).filter(|_| next.map(|it| it.order) != last.map(|it| it.order))
                {
                    let (order, code) = (row.order, row.entry.code);
                    events.push(Event { at_ms, order, expires: next.is_none(), code, start, end });
                }
                last = next;
            }
            Ok(())
        })?;
        events.sort_unstable();
        let joined = events.into_iter().coalesce(|one, next| {
            let goes_on = Event { start: one.end + 1, end: next.end, ..one } == next;
            if goes_on && self.kind == TargetKind::Blocks {
                Ok(Event { end: next.end, ..one })
            } else {
                Err((one, next))
            }
        });
        Ok((now, joined.collect()))
    }
}

impl Event {
    fn timed(self, kind: TargetKind, palette: &Palette) -> Option<Timed> {
        let Self { at_ms, expires, code, start, end, .. } = self;
        let step = match palette.record(code) {
            record if expires => Step::Expire(record?),
            record => record.map_or(Step::Delete, Step::Set),
        };
        Some(Timed { at_ms, target: kind.target(Entry { start, end, code })?, step })
    }
}
