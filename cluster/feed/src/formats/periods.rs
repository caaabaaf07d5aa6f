//! Reads when each row of a table is in force.

use enumd_config::{Code, Finding, TimeError};
use jiff::civil::{self, Date, DateTime};
use jiff::tz::Offset;
use jiff::{SignedDuration, Timestamp};

use super::layout::{FieldError, Layout};
use super::row::TableRow;
use crate::options::Options;
use crate::options::columns::Field;
use crate::period::{ByReading, DateReading, Period};
use crate::row_error::RowError;
use crate::text;
use crate::timeline::DateAmbiguity;
use crate::values::dates::{self, DateWord, WrittenDate, WrittenZone};

/// Databases write "no end" as this day, or a later one.
const NO_END: Date = civil::date(2099, 12, 31);
/// They also write it as the first day that their type can hold, which is this one or earlier.
const EPOCH: Date = civil::date(1970, 1, 1);
/// 2099-12-31 with a year of two digits.
const SHORT_NO_END: Date = civil::date(1999, 12, 31);
/// Ports are agreed at most this far ahead.
const MAX_LEAD_MS: u64 = 366 * 86_400 * 1000;
/// No clock on Earth is further behind UTC.
const MAX_BEHIND_UTC_MS: u64 = 12 * 3600 * 1000;

pub(super) struct PeriodReader<'a> {
    options: &'a Options,
    now_ms: u64,
    pub(super) ambiguity: DateAmbiguity,
    /// The first cell with words in place of a date.
    first_non_date: Option<String>,
    /// The first cell that would be in the near future if it were read with the year first.
    first_maybe_year_first: Option<String>,
    /// The first end that is still to come and has no time of day, and whether another end has one.
    first_last_day: Option<String>,
    has_timed_end: bool,
}

impl<'a> PeriodReader<'a> {
    pub(super) fn new(options: &'a Options) -> Self {
        Self {
            options,
            now_ms: options.now_ms.unwrap_or(0),
            ambiguity: DateAmbiguity::default(),
            first_non_date: None,
            first_maybe_year_first: None,
            first_last_day: None,
            has_timed_end: false,
        }
    }

    /// The row's period under each reading of its dates, or `None` if the table has no dates. A
    /// deletion takes effect at the row's end, if it has one.
    #[inline]
    pub(super) fn read(
        &mut self,
        layout: &Layout,
        row: &TableRow,
        deletes: bool,
    ) -> Result<Option<ByReading<Period>>, FieldError> {
        if !layout.has(Field::Effective) && !layout.has(Field::Until) {
            return Ok(None);
        }
        let from = self.read_field(layout, row, Field::Effective)?;
        let until = self.read_field(layout, row, Field::Until)?;
        Ok(Some(ByReading::from_fn(|reading| {
            let from_ms = from[reading].unwrap_or(0);
            let until_ms = until[reading];
            match until_ms {
                Some(until_ms) if deletes => Period { from_ms: until_ms, until_ms: u64::MAX },
                _ => Period { from_ms, until_ms: until_ms.unwrap_or(u64::MAX) },
            }
        })))
    }

    fn read_field(
        &mut self,
        layout: &Layout,
        row: &TableRow,
        field: Field,
    ) -> Result<ByReading<Option<u64>>, FieldError> {
        let joined;
        let cell = match layout.indexes(field) {
            [] => return Ok(ByReading::default()),
            [index] => row.cell(*index),
            _ => {
                joined = Vec::from_iter(layout.cells(row, field)).join(&b' ');
                joined.trim_ascii()
            }
        };
        let plain = text::plain(cell);
        let line = row.line.number;
        let cell_name = || {
            let column = layout.column_name(layout.indexes(field));
            format!("\"{}\" on line {line}, in {column}", text::display(cell))
        };
        match (DateWord::of(&plain), field) {
            (None, _) => {}
            (Some(DateWord::Never), Field::Effective) => {
                return Err((Some(field), RowError::NeverBegins));
            }
            (Some(DateWord::Now), _) | (Some(DateWord::LongAgo), Field::Until) => {
                return Ok(ByReading::from_fn(|_| Some(self.now_ms)));
            }
            (Some(_), _) => return Ok(ByReading::default()),
        }
        let Some(written) = dates::read_date_cell(&plain, self.options.date_format.as_ref()) else {
            // A spreadsheet's errors, such as #REF!, begin with #.
            if layout.is_named(field) || plain.contains(|c: char| c.is_ascii_digit() || c == '#') {
                return Err((Some(field), RowError::Date));
            }
            self.first_non_date.get_or_insert_with(cell_name);
            return Ok(ByReading::default());
        };
        let if_year_first = written.if_year_first.map(|date| self.moment(date.into(), &written).0);
        if if_year_first
            .is_some_and(|at_ms| (self.now_ms..self.now_ms + MAX_LEAD_MS).contains(&at_ms))
        {
            self.first_maybe_year_first.get_or_insert_with(cell_name);
        }
        let mut moments = ByReading::default();
        let is_ambiguous = written.dates.day_first != written.dates.month_first;
        for reading in DateReading::BOTH {
            let date = written.dates[reading];
            let Some(local) = local_time(date, &written, field) else { continue };
            let (at_ms, zone_error) = self.moment(local, &written);
            moments[reading] = Some(at_ms);
            if let Some(zone_error) = zone_error {
                self.ambiguity.zone_error[reading]
                    .get_or_insert_with(|| zone_error.explain(&cell_name()));
            }
        }
        let latest_ms = moments.day_first.max(moments.month_first);
        if field == Field::Until && latest_ms.is_some() {
            self.has_timed_end |= written.time.is_some();
            if written.time.is_none() && latest_ms > Some(self.now_ms) {
                self.first_last_day.get_or_insert_with(cell_name);
            }
        }
        if let Some(reading) = written.proven_reading {
            self.ambiguity.is_proven[reading] = true;
        } else if is_ambiguous {
            self.ambiguity.has_undotted |= !written.is_dotted;
            let first = if latest_ms > Some(self.now_ms) {
                &mut self.ambiguity.first_future
            } else {
                &mut self.ambiguity.first_past
            };
            first.get_or_insert_with(cell_name);
        }
        Ok(moments)
    }

    /// Converts `local` to Unix milliseconds. For a time that may be in the future, it also returns
    /// any reason why the zone is in doubt.
    fn moment(&self, local: DateTime, written: &WrittenDate) -> (u64, Option<ZoneError>) {
        let ms = |moment: Option<Timestamp>| {
            let past_or_future =
                if local.year() < 1970 { Timestamp::UNIX_EPOCH } else { Timestamp::MAX };
            let moment = moment.unwrap_or(past_or_future).max(Timestamp::UNIX_EPOCH);
            moment.as_millisecond().unsigned_abs()
                + u64::from(moment.subsec_nanosecond() % 1_000_000 != 0)
        };
        let zone = match (&written.zone, &self.options.zone) {
            (WrittenZone::Offset(offset), _) => return (ms(offset.to_timestamp(local).ok()), None),
            (WrittenZone::Zone(zone), _) | (_, Some(zone)) => zone,
            (_, None) => {
                let at_ms = ms(Offset::UTC.to_timestamp(local).ok());
                let may_be_future = at_ms + MAX_BEHIND_UTC_MS > self.now_ms;
                return (at_ms, may_be_future.then_some(ZoneError::Unspecified));
            }
        };
        let at_ms = ms(zone.first(local).ok());
        if let WrittenZone::Abbreviation(word) = &written.zone
            && at_ms + 2 * MAX_BEHIND_UTC_MS > self.now_ms
            && !zone.may_be_called(word, local.year())
        {
            return (at_ms, Some(ZoneError::Contradicted));
        }
        // A local time that occurs twice, as clocks go back, may mean an hour later.
        let may_be_future = written.time.is_some() && at_ms + 3_600_000 > self.now_ms;
        let error = if may_be_future { zone.exactly(local).err() } else { None };
        (at_ms, error.map(ZoneError::SkippedOrRepeated))
    }

    pub(super) fn warnings(&self) -> impl Iterator<Item = Finding> {
        let non_date = self.first_non_date.iter().map(|cell| {
            Code::NotADate.with(format!(
                "{cell}, is no date, so its row was read as having none; correct it, pick the rows with --where, \
                 or give --ignore-dates"
            ))
        });
        // A spreadsheet stores midnight as it does a day with no time.
        let last_day = self.first_last_day.iter().filter(|_| self.has_timed_end).map(|cell| {
            Code::UnclearEnd.with(format!(
                "{cell}, has no time, unlike other ends, so its row lasts through that day; if it means the \
                 midnight that begins the day, write the day before"
            ))
        });
        non_date.chain(last_day).chain(self.first_maybe_year_first.iter().map(|cell| {
            Code::UnclearYear.with(format!("{cell}, was read with the year last; say which order it has with --date-format ymd, dmy or mdy"))
        }))
    }
}

enum ZoneError {
    Unspecified,
    SkippedOrRepeated(TimeError),
    Contradicted,
}

impl ZoneError {
    fn explain(self, cell: &str) -> String {
        match self {
            Self::Unspecified => format!(
                "{cell}, may be still to come, and the file does not say in which zone; give it with --timezone, \
                 as in --timezone Europe/Paris"
            ),
            Self::Contradicted => format!(
                "{cell}, is not in the zone that --timezone gives; give the file's own zone, or if it has \
                 several, write each time with its offset"
            ),
            Self::SkippedOrRepeated(error) => format!("{cell}, is unclear: {error}"),
        }
    }
}

/// When a row begins, or when it stops being in force. `None` for a date that means "no end".
fn local_time(date: Date, written: &WrittenDate, field: Field) -> Option<DateTime> {
    let local = date.to_datetime(written.time.unwrap_or_default());
    match written.time {
        _ if field == Field::Effective => Some(local),
        _ if date >= NO_END || date <= EPOCH || date == SHORT_NO_END => None,
        // A last day, or a last second such as 23:59:59, is still in force.
        None => local.tomorrow().ok(),
        Some(time) if is_end_of_hour(time) => {
            let last_second = local.with().subsec_nanosecond(0).build().ok()?;
            last_second.checked_add(SignedDuration::from_secs(1)).ok()
        }
        Some(_) => Some(local),
    }
}

/// Whether `time` is the last second of an hour, which marks an inclusive end. SQL Server writes
/// that with 997 milliseconds.
fn is_end_of_hour(time: civil::Time) -> bool {
    (time.minute(), time.second()) == (59, 59) && matches!(time.millisecond(), 0 | 997..)
}
