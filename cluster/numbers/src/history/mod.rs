//! What each transaction replaced. Together with the current database, that gives any number's
//! past.
//!
//! A transaction begins as a segment of its own. Small ones are later merged, thousands at a time,
//! into a segment whose rows are sorted by key, so that finding a number takes one search in each
//! segment. The oldest segments are dropped when the bounds are reached. Nothing here reads a
//! clock, so every card has the same history.

mod headers;
mod last_changes;
mod missed_ends;
mod route_changes;
mod rows;
mod segment;
mod undo;

use std::fmt;
use std::io::{self, Read, Write};
use std::sync::Arc;

use enumd_config::Format;
use imbl::Vector;

pub use self::missed_ends::{MissedEnds, Restoration};
pub use self::route_changes::RouteChange;
use self::segment::Segment;
pub use self::segment::Shortcut;
pub use self::undo::Reversal;
use crate::decode::invalid;
use crate::palette::Palette;
use crate::{Database, Origin, Provenance, Summary, varint};

/// Small transactions are merged up to this many rows, so that a row's transaction index fits in
/// two bytes.
const SEGMENT_ROWS: u64 = 1 << 14;
/// A merged segment has at most 1/16 of the rows that may be kept, so that dropping one loses no
/// more than that.
const MIN_SEGMENTS: u64 = 16;
const DAY_MS: u64 = 24 * 3600 * 1000;

/// A level, and when it was reached.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Moment {
    pub level: u64,
    pub at_ms: u64,
}

/// The earlier level that a transaction results from.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Cause {
    /// It carries out what this level scheduled.
    Scheduled(u64),
    /// It reverts this level.
    Undoes(u64),
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct HistoryTransaction {
    pub moment: Moment,
    pub origin: Origin,
    pub cause: Option<Cause>,
}

/// How much history is kept.
#[derive(Clone, Copy, Debug)]
pub struct HistoryLimits {
    pub days: u64,
    pub rows: u64,
}

impl HistoryLimits {
    /// When a change made at `at_ms` becomes too old to keep.
    pub fn expiry_ms(self, at_ms: u64) -> u64 {
        at_ms.saturating_add(self.days * DAY_MS)
    }

    /// Whether a transaction with this summary is small enough to keep.
    pub fn admit(self, summary: Summary) -> bool {
        summary.added + summary.changed + summary.deleted <= self.rows
    }
}

/// A clone is cheap, and never sees later changes.
#[derive(Clone, Default)]
pub struct History {
    horizon: Moment,
    /// The transaction at the horizon was too large to keep.
    overflowed: bool,
    palette: Palette,
    /// The oldest first.
    segments: Vector<Arc<Segment>>,
    rows: u64,
    /// How many of the newest segments have not been merged yet, and how many rows they have.
    unmerged: usize,
    unmerged_rows: u64,
}

impl History {
    /// The first format that can hold its records.
    pub fn first_format(&self) -> Format {
        self.palette.first_format().max(Format::V2)
    }

    /// An empty history that starts at `horizon`.
    pub fn beginning(horizon: Moment) -> Self {
        Self { horizon, ..Self::default() }
    }

    /// Where the history starts: every change after this is known.
    pub fn horizon(&self) -> Moment {
        self.horizon
    }

    /// Whether the transaction at the horizon was too large to keep.
    pub fn has_overflowed(&self) -> bool {
        self.overflowed
    }

    /// How many changed rows it holds.
    pub fn rows(&self) -> u64 {
        self.rows
    }

    /// Records the transaction that turned `old` into `new`. One that is too large to keep
    /// empties the history.
    pub fn record(
        &mut self,
        transaction: HistoryTransaction,
        [old, new]: [&Database; 2],
        shortcut: Option<&Shortcut>,
        summary: Summary,
        bounds: HistoryLimits,
    ) {
        let moment = transaction.moment;
        let segment = bounds
            .admit(summary)
            .then(|| Segment::between(old, new, shortcut, transaction, &mut self.palette));
        let Some(segment) = segment.filter(|segment| segment.rows <= bounds.rows) else {
            *self = Self { overflowed: true, ..Self::beginning(moment) };
            return;
        };
        if segment.rows > 0 {
            let is_full =
                self.unmerged_rows + segment.rows > SEGMENT_ROWS.min(bounds.rows / MIN_SEGMENTS);
            let first_unmerged = self.segments.get(self.segments.len() - self.unmerged);
            let is_a_day_old = first_unmerged
                .is_some_and(|first| first.headers.last.at_ms.abs_diff(moment.at_ms) > DAY_MS);
            if is_full || is_a_day_old {
                self.merge_newest();
            }
            self.unmerged += 1;
            self.unmerged_rows += segment.rows;
            self.rows += segment.rows;
            self.segments.push_back(Arc::new(segment));
        }
    }

    fn merge_newest(&mut self) {
        if self.unmerged > 1 {
            let unmerged =
                Vec::from_iter(self.segments.split_off(self.segments.len() - self.unmerged));
            self.segments.push_back(Arc::new(Segment::merge(&unmerged)));
        }
        self.unmerged = 0;
        self.unmerged_rows = 0;
    }

    /// When [`Self::trim`] will next find something too old.
    pub fn next_expiry_ms(&self, bounds: HistoryLimits) -> Option<u64> {
        self.segments.front().map(|oldest| bounds.expiry_ms(oldest.headers.last.at_ms))
    }

    /// Drops the oldest segments until the history is within `bounds`.
    pub fn trim(&mut self, bounds: HistoryLimits, now_ms: u64) {
        while let Some(oldest) = self.segments.front().map(|segment| segment.headers.last)
            && (self.rows > bounds.rows || bounds.expiry_ms(oldest.at_ms) <= now_ms)
        {
            self.drop_oldest();
            self.forget_through(oldest);
        }
    }

    /// Moves the horizon up to `moment`.
    pub fn forget_through(&mut self, moment: Moment) {
        if moment.level > self.horizon.level {
            self.horizon = moment;
            self.overflowed = false;
        }
        while self
            .segments
            .front()
            .is_some_and(|segment| segment.headers.last.level <= moment.level)
        {
            self.drop_oldest();
        }
    }

    fn drop_oldest(&mut self) {
        let Some(oldest) = self.segments.pop_front() else { return };
        self.rows -= oldest.rows;
        if self.unmerged > self.segments.len() {
            self.unmerged -= 1;
            self.unmerged_rows -= oldest.rows;
        }
        if self.segments.is_empty() {
            self.palette = Palette::default();
        }
    }

    /// Whether it has what `level` replaced.
    pub fn has_level(&self, level: u64) -> bool {
        let segment = self.segments.iter().find(|segment| segment.headers.last.level >= level);
        let mut headers = segment.into_iter().flat_map(|segment| segment.headers.iter());
        level > self.horizon.level && headers.any(|header| header.moment.level == level)
    }

    /// The last level that changed a row at or before `at_ms`, or else the horizon's.
    pub fn level_at(&self, at_ms: u64) -> u64 {
        let Some(segment) =
            self.segments.iter().rfind(|segment| segment.headers.earliest_ms <= at_ms)
        else {
            return self.horizon.level;
        };
        let moments = segment.headers.iter().map(|header| header.moment);
        let levels = moments.filter(|moment| moment.at_ms <= at_ms).map(|moment| moment.level);
        levels.fold(self.horizon.level, u64::max)
    }

    pub fn write_to(&self, out: &mut impl Write) -> io::Result<()> {
        varint::write(out, self.horizon.level)?;
        varint::write(out, self.horizon.at_ms)?;
        varint::write(out, self.overflowed.into())?;
        varint::write(out, self.unmerged as u64)?;
        varint::write(out, self.palette.len() as u64)?;
        self.palette.records().try_for_each(|record| varint::write_record(out, record))?;
        varint::write(out, self.segments.len() as u64)?;
        self.segments.iter().try_for_each(|segment| segment.write_to(out))
    }

    /// Reads every row, and checks that it is valid.
    pub fn verify(&self) -> bool {
        self.segments.iter().all(|segment| segment.verify(&self.palette))
    }

    pub fn read_from(input: &mut impl Read, provenance: Provenance) -> io::Result<Self> {
        let horizon = Moment { level: varint::read(input)?, at_ms: varint::read(input)? };
        let overflowed = varint::read(input)? != 0;
        let unmerged = varint::read(input)? as usize;
        let mut palette = Palette::default();
        for _ in 0..varint::read(input)? {
            palette.intern(varint::read_record(input)?);
        }
        let segments = varint::read_list(input, Segment::read_from)?;
        let rows_of = |segments: &[Segment]| {
            segments.iter().try_fold(0, |sum: u64, segment| sum.checked_add(segment.rows))
        };
        let miscounted = || invalid("the history is miscounted");
        let rows = rows_of(&segments).ok_or_else(miscounted)?;
        let first_unmerged = segments.len().checked_sub(unmerged).ok_or_else(miscounted)?;
        let unmerged_rows = rows_of(&segments[first_unmerged..]).ok_or_else(miscounted)?;
        let segments = segments.into_iter().map(Arc::new).collect();
        let history =
            Self { horizon, overflowed, palette, segments, rows, unmerged, unmerged_rows };
        let is_sound = provenance == Provenance::Verified || history.verify();
        is_sound.then_some(history).ok_or_else(|| invalid("a row of the history is malformed"))
    }
}

impl fmt::Debug for History {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "History({} rows after level {})", self.rows, self.horizon.level)
    }
}
