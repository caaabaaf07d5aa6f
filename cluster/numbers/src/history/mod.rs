//! What each transaction replaced. With the database of now, that gives any number's past.
//!
//! A transaction begins as a segment of its own. Small ones are then merged, some thousands at a time,
//! into a segment whose rows are sorted by key, so a number is found with one search in each. The oldest
//! segments go as the bounds are reached. Nothing here reads a clock, so every card has the same history.

mod heads;
mod rows;
mod segment;
mod trail;
mod undo;

use std::fmt;
use std::io::{self, Read, Write};
use std::sync::Arc;

use imbl::Vector;

use self::segment::Segment;
pub use self::trail::RouteChange;
pub use self::undo::Reversal;
use crate::format::invalid;
use crate::palette::Palette;
use crate::{Database, Origin, Staged, Summary, varint};

/// Small transactions are merged up to this many rows, so that a row names its own in two bytes.
const SEGMENT_ROWS: u64 = 1 << 14;
/// A segment has at most this share of the rows that may be kept, and so no more goes at once.
const LEAST_SEGMENTS: u64 = 16;
const DAY_MS: u64 = 24 * 3600 * 1000;

/// A level, and when it was reached.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Moment {
    pub level: u64,
    pub at_ms: u64,
}

/// The earlier level that a transaction follows from.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Cause {
    Scheduled(u64),
    Undoes(u64),
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Transaction {
    pub moment: Moment,
    pub origin: Origin,
    pub cause: Option<Cause>,
}

/// How much history is kept.
#[derive(Clone, Copy, Debug)]
pub struct Bounds {
    pub days: u64,
    pub rows: u64,
}

impl Bounds {
    /// When what happened at `at_ms` is too old to keep.
    pub fn expiry_ms(self, at_ms: u64) -> u64 {
        at_ms.saturating_add(self.days * DAY_MS)
    }

    /// Whether a transaction that did this much is small enough to keep.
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
    /// The segments at the end that wait to be merged, and their rows.
    loose: usize,
    loose_rows: u64,
}

impl History {
    pub fn beginning(horizon: Moment) -> Self {
        Self { horizon, ..Self::default() }
    }

    /// Every change after this is known.
    pub fn horizon(&self) -> Moment {
        self.horizon
    }

    /// Whether the transaction at the horizon was too large to keep.
    pub fn has_overflowed(&self) -> bool {
        self.overflowed
    }

    /// The changed rows that it holds.
    pub fn rows(&self) -> u64 {
        self.rows
    }

    /// Takes the transaction that turned `old` into `new`, with this summary. `merged` is a load that has
    /// every row which it can have changed.
    pub fn record(
        &mut self,
        transaction: Transaction,
        [old, new]: [&Database; 2],
        merged: Option<&Staged>,
        summary: Summary,
        bounds: Bounds,
    ) {
        let moment = transaction.moment;
        let segment = bounds
            .admit(summary)
            .then(|| Segment::between(old, new, merged, transaction, &mut self.palette));
        let Some(segment) = segment.filter(|segment| segment.rows <= bounds.rows) else {
            *self = Self { overflowed: true, ..Self::beginning(moment) };
            return;
        };
        if segment.rows > 0 {
            let is_full =
                self.loose_rows + segment.rows > SEGMENT_ROWS.min(bounds.rows / LEAST_SEGMENTS);
            let first_loose = self.segments.get(self.segments.len() - self.loose);
            if is_full
                || first_loose.is_some_and(|it| it.heads.last.at_ms.abs_diff(moment.at_ms) > DAY_MS)
            {
                self.merge_loose();
            }
            (self.loose, self.loose_rows) = (self.loose + 1, self.loose_rows + segment.rows);
            self.rows += segment.rows;
            self.segments.push_back(Arc::new(segment));
        }
    }

    fn merge_loose(&mut self) {
        if self.loose > 1 {
            let loose = Vec::from_iter(self.segments.split_off(self.segments.len() - self.loose));
            self.segments.push_back(Arc::new(Segment::merge(&loose)));
        }
        (self.loose, self.loose_rows) = (0, 0);
    }

    /// When [`Self::trim`] will next find something too old.
    pub fn next_expiry_ms(&self, bounds: Bounds) -> Option<u64> {
        self.segments.front().map(|oldest| bounds.expiry_ms(oldest.heads.last.at_ms))
    }

    /// Drops what is beyond the bounds.
    pub fn trim(&mut self, bounds: Bounds, now_ms: u64) {
        while let Some(oldest) = self.segments.front().map(|it| it.heads.last)
            && (self.rows > bounds.rows || bounds.expiry_ms(oldest.at_ms) <= now_ms)
        {
            self.drop_oldest();
            self.forget_through(oldest);
        }
    }

    /// Moves the horizon up to `moment`.
    pub fn forget_through(&mut self, moment: Moment) {
        if moment.level > self.horizon.level {
            (self.horizon, self.overflowed) = (moment, false);
        }
        while self.segments.front().is_some_and(|it| it.heads.last.level <= moment.level) {
            self.drop_oldest();
        }
    }

    fn drop_oldest(&mut self) {
        let Some(oldest) = self.segments.pop_front() else { return };
        self.rows -= oldest.rows;
        if self.loose > self.segments.len() {
            (self.loose, self.loose_rows) = (self.loose - 1, self.loose_rows - oldest.rows);
        }
        if self.segments.is_empty() {
            self.palette = Palette::default();
        }
    }

    /// The last level that changed a row by this time, or else the horizon's.
    pub fn level_at(&self, at_ms: u64) -> u64 {
        let segment = self.segments.iter().rfind(|it| it.heads.earliest_ms <= at_ms);
        let moments = segment.into_iter().flat_map(|it| it.heads.iter()).map(|head| head.moment);
        moments.filter(|it| it.at_ms <= at_ms).map(|it| it.level).fold(self.horizon.level, u64::max)
    }

    pub fn write_to(&self, out: &mut impl Write) -> io::Result<()> {
        let Moment { level, at_ms } = self.horizon;
        let counts = [self.loose, self.palette.len()].map(|count| count as u64);
        for value in [level, at_ms, self.overflowed.into()].into_iter().chain(counts) {
            varint::write(out, value)?;
        }
        self.palette.records().try_for_each(|record| varint::write_record(out, record))?;
        varint::write(out, self.segments.len() as u64)?;
        self.segments.iter().try_for_each(|segment| segment.write_to(out))
    }

    pub fn read_from(input: &mut impl Read) -> io::Result<Self> {
        let horizon = Moment { level: varint::read(input)?, at_ms: varint::read(input)? };
        let (overflowed, loose) = (varint::read(input)? != 0, varint::read(input)? as usize);
        let mut palette = Palette::default();
        varint::read_list(input, |input| Ok(_ = palette.intern(varint::read_record(input)?)))?;
        let segments = varint::read_list(input, |input| Segment::read_from(input, &palette))?;
        let rows_of = |segments: &[Segment]| {
            segments.iter().try_fold(0, |sum: u64, segment| sum.checked_add(segment.rows))
        };
        let loose_rows = segments.len().checked_sub(loose).and_then(|at| rows_of(&segments[at..]));
        let (rows, loose_rows) = rows_of(&segments)
            .zip(loose_rows)
            .ok_or_else(|| invalid("the history is miscounted"))?;
        let segments = segments.into_iter().map(Arc::new).collect();
        Ok(Self { horizon, overflowed, palette, segments, rows, loose, loose_rows })
    }
}

impl fmt::Debug for History {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "History({} rows after level {})", self.rows, self.horizon.level)
    }
}
