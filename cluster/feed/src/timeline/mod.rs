//! Divides a feed's dated rows into current, future and expired ones, and derives the changes to
//! schedule.
//!
//! At any time, of a number's rows that are in force, the one that began last wins.

mod ambiguity;
mod partitions;
mod past_rows;

use std::cmp::Reverse;
use std::collections::HashMap;

use enumd_config::{Code, Finding};
use enumd_numbers::packed::{self, Entry, Palette, TargetKind};
use enumd_numbers::sweep::{Span, sweep};
use enumd_numbers::{Change, Collisions, Difference, MAX_PENDING, Record, Step, Timed};
use foldhash::fast::RandomState;
use itertools::Itertools;

pub(crate) use self::ambiguity::DateAmbiguity;
use self::partitions::{DatedRow, Partitions};
use self::past_rows::MAX_ENDED_ROWS;
pub(crate) use self::past_rows::PastRows;
pub use self::past_rows::ReplacedRow;
use crate::error::Error;
use crate::period::{ByReading, DateReading, Period};
use crate::text::rows;

/// The most current and future rows of one number. The work for a number grows with their square.
const MAX_ROWS_PER_NUMBER: usize = 10_000;

#[derive(Clone, Copy)]
pub(super) enum RowState {
    Current,
    Future,
}

/// What the file's dates amounted to.
#[derive(Default)]
pub(super) struct TimelineSummary {
    /// The changes to schedule, in the order of their times.
    pub(super) timed: Vec<Timed>,
    /// How ambiguous dates were read.
    pub(super) reading: DateReading,
    pub(super) past: PastRows,
    /// Rows for one target that begin together, with different routes.
    pub(super) collisions: Option<Collisions>,
    expired: u64,
    /// How many rows are current or in the future.
    live: u64,
    /// The first line whose row ends before it begins, and is not past.
    first_inverted_line: Option<u32>,
}

impl TimelineSummary {
    fn note_repeat(&mut self, old: Option<Record>, Change { target, record: new }: Change) {
        if old.is_some() && new.is_some() && old != new {
            let example = Difference { target, old, new };
            self.collisions.get_or_insert(Collisions { count: 0, example }).count += 1;
        }
    }

    pub(super) fn note(&self) -> Option<String> {
        (self.expired > 0).then(|| {
            let unchecked = match self.expired > MAX_ENDED_ROWS as u64 {
                true => {
                    format!("; only the latest {MAX_ENDED_ROWS} were compared with the stored rows")
                }
                false => String::new(),
            };
            format!(
                "{} had expired, and neither set nor deleted anything{unchecked}",
                rows(self.expired)
            )
        })
    }

    pub(super) fn warning(&self) -> Option<Finding> {
        let warn = |line| {
            Code::EndsBeforeStart.with(format!(
                "the row on line {line} ends before it begins, and was dropped; correct its dates"
            ))
        };
        let all_expired = (self.live == 0 && self.expired > 0).then(|| {
            Code::AllExpired.with("every row has expired, so the file changes nothing; if that is when its numbers stop \
             being ported, give --delete, and if the dates mean something else, --ignore-dates")
        });
        self.first_inverted_line.map(warn).or(all_expired)
    }
}

/// A change at a future time, for the keys `start..=end`, which may be only a part of a row.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
struct FutureChange {
    at_ms: u64,
    /// The `order` of the row that takes over or, if `expires`, of the row that ends with no
    /// successor.
    order: u32,
    expires: bool,
    code: packed::Code,
    start: u64,
    end: u64,
}

/// Works out which row wins when, for one partition under one reading of its dates.
struct Resolver<'a> {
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
        let code = self.palette.code_for(change.record);
        let line = line.try_into().unwrap_or(u32::MAX);
        let row = DatedRow { entry: change.target.entry(code), line, order: 0, periods };
        self.partitions.push(change.target.kind(), &row)
    }

    /// Passes `take` each current or future row, with its line. Rows come in the order of their
    /// starts, so of two for one number the later wins.
    pub(super) fn finish(
        mut self,
        ambiguity: &DateAmbiguity,
        now_ms: u64,
        narrowest_wins: bool,
        mut take: impl FnMut(RowState, Change, u64) -> Result<(), Error>,
    ) -> Result<TimelineSummary, Error> {
        let reading = ambiguity.reading().unwrap_or_default();
        let mut summary = TimelineSummary { reading, ..TimelineSummary::default() };
        for partition in self.partitions.read() {
            let (kind, mut rows) = partition?;
            date_undated_deletions(&mut rows, now_ms);
            let resolver_for =
                |reading| Resolver { rows: &rows, reading, kind, now_ms, narrowest_wins };
            if ambiguity.reading().is_none()
                && resolver_for(DateReading::DayFirst).resolve()?
                    != resolver_for(DateReading::MonthFirst).resolve()?
            {
                return Err(ambiguity.order_error());
            }
            let resolver = resolver_for(reading);
            if rows.iter().any(|row| resolver.future_times(row).next().is_some()) {
                let (_, changes) = resolver.resolve()?;
                summary.timed.extend(
                    changes.into_iter().filter_map(|change| change.timed(kind, &self.palette)),
                );
            }
            if summary.timed.len() > MAX_PENDING {
                return Err(Error::Misread(Code::TooLarge.with(format!(
                    "the file's dates would schedule over {MAX_PENDING} changes, which is the most that may be \
                     pending; split it, or give --ignore-dates if they do not say when its rows begin and end"
                ))));
            }
            rows.sort_by_key(|row| row.periods[reading].from_ms);
            let mut codes = HashMap::with_capacity_and_hasher(rows.len(), RandomState::default());
            for DatedRow { entry, line, periods, .. } in rows {
                let period = periods[reading];
                let Some(target) = kind.target(entry) else { continue };
                let change = Change { target, record: self.palette.record(entry.code) };
                let Period { from_ms, until_ms } = period;
                if until_ms <= from_ms && from_ms > now_ms {
                    summary.first_inverted_line =
                        Some(summary.first_inverted_line.map_or(line, |first| first.min(line)));
                } else if until_ms <= now_ms {
                    summary.expired += 1;
                    summary.past.note_ended(until_ms, change);
                } else {
                    summary.live += 1;
                    if (1..=now_ms).contains(&from_ms) {
                        summary.past.note_start(from_ms);
                    }
                    if let Some(earlier) =
                        codes.insert((entry.start, entry.end, from_ms), entry.code)
                    {
                        summary.note_repeat(self.palette.record(earlier), change);
                    }
                    let state = if from_ms > now_ms { RowState::Future } else { RowState::Current };
                    take(state, change, line.into())?;
                }
            }
        }
        ambiguity.check_zone()?;
        summary.timed.sort_unstable_by_key(|row| (row.at_ms, row.target));
        summary.past.keep_latest_ended();
        summary.past.partitions = self.partitions;
        summary.past.reading = reading;
        summary.past.now_ms = now_ms;
        Ok(summary)
    }
}

/// Gives each undated deletion the latest past start of the rows above it for its target, so that
/// it overrides them whatever their dates.
fn date_undated_deletions(rows: &mut [DatedRow], now_ms: u64) {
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

impl Resolver<'_> {
    /// Those of the row's start and end that are in the future.
    fn future_times(&self, row: &DatedRow) -> impl Iterator<Item = u64> {
        let Period { from_ms, until_ms } = row.periods[self.reading];
        [from_ms, until_ms].into_iter().filter(|&at_ms| self.now_ms < at_ms && at_ms < u64::MAX)
    }

    fn winner<'a>(&self, candidates: &[Span<&'a DatedRow>], at_ms: u64) -> Option<&'a DatedRow> {
        let in_force = candidates
            .iter()
            .map(|span| span.value)
            .filter(|row| row.periods[self.reading].contains(at_ms));
        in_force.max_by_key(|row| {
            let size = self.narrowest_wins.then_some(row.entry.end - row.entry.start);
            (Reverse(size), row.periods[self.reading].from_ms, row.order)
        })
    }

    /// The entries that win now, split where rows overlap, and the changes that follow.
    fn resolve(&self) -> Result<(Vec<Entry>, Vec<FutureChange>), Error> {
        let live = self.rows.iter().filter(|row| row.periods[self.reading].until_ms > self.now_ms);
        let spans = live.map(|row| Span { start: row.entry.start, end: row.entry.end, value: row });
        let mut now = Vec::new();
        let mut changes = Vec::new();
        sweep(spans.collect(), |start, end, candidates| {
            if candidates.len() > MAX_ROWS_PER_NUMBER {
                return Err(Error::Limit(format!(
                    "{MAX_ROWS_PER_NUMBER} dated rows for one number"
                )));
            }
            let mut last = self.winner(candidates, self.now_ms);
            if let Some(row) = last {
                now.push(Entry { start, end, ..row.entry });
            }
            let times = candidates.iter().flat_map(|span| self.future_times(span.value));
            for at_ms in times.sorted_unstable().dedup() {
                let next = self.winner(candidates, at_ms);
                let winner_changes = next.map(|row| row.order) != last.map(|row| row.order);
                if winner_changes && let Some(row) = next.or(last) {
                    changes.push(FutureChange {
                        at_ms,
                        order: row.order,
                        expires: next.is_none(),
                        code: row.entry.code,
                        start,
                        end,
                    });
                }
                last = next;
            }
            Ok(())
        })?;
        changes.sort_unstable();
        let joined = changes.into_iter().coalesce(|one, next| {
            let is_adjacent = FutureChange { start: one.end + 1, end: next.end, ..one } == next;
            if is_adjacent && self.kind == TargetKind::Blocks {
                Ok(FutureChange { end: next.end, ..one })
            } else {
                Err((one, next))
            }
        });
        Ok((now, joined.collect()))
    }
}

impl FutureChange {
    fn timed(self, kind: TargetKind, palette: &Palette) -> Option<Timed> {
        let Self { at_ms, expires, code, start, end, .. } = self;
        let step = match palette.record(code) {
            record if expires => Step::Expire(record?),
            record => record.map_or(Step::Delete, Step::Set),
        };
        Some(Timed { at_ms, target: kind.target(Entry { start, end, code })?, step })
    }
}
