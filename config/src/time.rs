//! Times and zones, as people give them.

use std::fmt;
use std::str::FromStr;

use jiff::civil::DateTime;
use jiff::fmt::temporal::DateTimeParser;
use jiff::tz::{AmbiguousOffset, Offset, TimeZone};
use jiff::{Timestamp, Zoned};

/// A moment from 1970 to 9999. It displays as RFC 3339, in UTC.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Time(Timestamp);

/// A zone's name, or a fixed offset.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Zone(TimeZone);

#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
pub enum TimeError {
    #[error(
        "{0:?} is not a time; write it as 2027-01-05T02:00:00+01:00, or as '2027-01-05 02:00 Europe/Paris'"
    )]
    Form(String),
    #[error("{0:?} has no zone; add Z, an offset such as +01:00, or a name such as Europe/Paris")]
    NoZone(String),
    #[error(
        "{0:?} is not a zone; give a name such as Europe/Paris or UTC, or an offset such as +01:00"
    )]
    Zone(String),
    #[error(
        "the clocks skip {0} in that zone, as they go forward; give a time before or after the change"
    )]
    Skipped(DateTime),
    #[error(
        "{0} comes twice in that zone, as the clocks go back; write {0}{first} for the first, or {0}{second} for the second",
        first = rfc_3339(*.1), second = rfc_3339(*.2)
    )]
    Repeated(DateTime, Offset, Offset),
    #[error("a time is in the years 1970 to 9999")]
    Range,
}

fn rfc_3339(offset: Offset) -> String {
    let sign = if offset.is_negative() { '-' } else { '+' };
    let minutes = offset.seconds().abs() / 60;
    format!("{sign}{:02}:{:02}", minutes / 60, minutes % 60)
}

impl Time {
    /// From Unix milliseconds. A time after the year 9999 becomes the latest possible one.
    pub fn from_ms(ms: u64) -> Self {
        let within = i64::try_from(ms).ok().and_then(|ms| Timestamp::from_millisecond(ms).ok());
        Self(within.unwrap_or(Timestamp::MAX))
    }

    /// In Unix milliseconds, rounded down.
    pub fn ms(self) -> u64 {
        self.0.as_millisecond().unsigned_abs()
    }

    /// In Unix milliseconds, rounded up.
    pub fn ms_rounded_up(self) -> u64 {
        self.ms() + u64::from(self.0.subsec_nanosecond() % 1_000_000 != 0)
    }
}

impl Zone {
    /// The moment of a local time. One that a change of the clocks skips or repeats is refused.
    pub fn exactly(&self, local: DateTime) -> Result<Timestamp, TimeError> {
        match self.0.to_ambiguous_timestamp(local).offset() {
            AmbiguousOffset::Unambiguous { offset } => {
                offset.to_timestamp(local).map_err(|_| TimeError::Range)
            }
            AmbiguousOffset::Gap { .. } => Err(TimeError::Skipped(local)),
            AmbiguousOffset::Fold { before, after } => {
                Err(TimeError::Repeated(local, before, after))
            }
        }
    }

    /// Whether the zone has this abbreviation in winter or in summer, or has only numeric ones.
    pub fn may_be_called(&self, abbreviation: &str, year: i16) -> bool {
        [1, 7].into_iter().any(|month| {
            let moment = DateTime::new(year, month, 15, 12, 0, 0, 0)
                .and_then(|local| self.0.to_timestamp(local));
            let Ok(moment) = moment else { return true };
            let own = self.0.to_offset_info(moment);
            own.abbreviation() == abbreviation || own.abbreviation().starts_with(['+', '-'])
        })
    }

    /// The first moment at which the zone's clocks show `local`, or have passed it.
    pub fn first(&self, local: DateTime) -> Result<Timestamp, TimeError> {
        self.0.to_timestamp(local).map_err(|_| TimeError::Range)
    }
}

impl FromStr for Zone {
    type Err = TimeError;

    fn from_str(text: &str) -> Result<Self, TimeError> {
        let name = if text.eq_ignore_ascii_case("z") { "UTC" } else { text.trim() };
        let zone =
            DateTimeParser::new().parse_time_zone(name).ok().filter(|zone| !zone.is_unknown());
        // The database has these as fixed offsets, but people write them in summer too.
        let is_misleading = ["EST", "MST"].iter().any(|fixed| fixed.eq_ignore_ascii_case(name));
        zone.filter(|_| !is_misleading).map(Self).ok_or_else(|| TimeError::Zone(text.into()))
    }
}

fn local_with_zone(text: &str) -> Result<Timestamp, TimeError> {
    let malformed = || TimeError::Form(text.into());
    if text.parse::<DateTime>().is_ok() {
        return Err(TimeError::NoZone(text.into()));
    }
    let (local, zone) = text.rsplit_once(' ').ok_or_else(malformed)?;
    let local = local.trim_end();
    // The parser would ignore an offset, which may contradict the zone.
    if local.parse::<Timestamp>().is_ok() {
        return Err(malformed());
    }
    let parsed: DateTime = local.parse().map_err(|_| malformed())?;
    let has_hour = local.contains([' ', 'T', 't']);
    // In a URL's query, the + of an offset arrives as a space.
    let zone: Zone = match zone.starts_with(|c: char| c.is_ascii_digit()) {
        true if has_hour => format!("+{zone}").parse().map_err(|_| malformed())?,
        true => return Err(malformed()),
        false => zone.parse()?,
    };
    if has_hour { zone.exactly(parsed) } else { zone.first(parsed) }
}

impl FromStr for Time {
    type Err = TimeError;

    fn from_str(text: &str) -> Result<Self, TimeError> {
        let text = text.trim();
        let moment = match text.strip_suffix(']').and_then(|rest| rest.split_once('[')) {
            Some((local, zone)) if local.parse::<Timestamp>().is_err() => {
                local_with_zone(&format!("{local} {zone}"))?
            }
            Some(_) => text.parse::<Zoned>().map_err(|_| TimeError::Form(text.into()))?.timestamp(),
            None => text.parse().or_else(|_| local_with_zone(text))?,
        };
        (moment >= Timestamp::UNIX_EPOCH).then_some(Self(moment)).ok_or(TimeError::Range)
    }
}

impl fmt::Display for Time {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self.0.subsec_nanosecond() {
            nanos if nanos > 0 && nanos % 1_000_000 == 0 => write!(f, "{:.3}", self.0),
            _ => write!(f, "{}", self.0),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn read(text: &str) -> String {
        text.parse::<Time>().map_or_else(|error| error.to_string(), |time| time.to_string())
    }

    #[test]
    fn a_time_has_an_offset_or_a_zone() {
        for text in [
            "2027-01-05T01:00:00Z",
            "2027-01-05t02:00:00.000+01:00",
            "2027-01-04 20:00-05:00",
            "2027-01-05 02:00 Europe/Paris",
            " 2027-01-05T02:00:00  europe/paris ",
            "2027-01-05 01:00 UTC",
            "2027-01-05 02:00 +01:00",
            "2027-01-05T02:00:00 01:00",
            "2027-01-05T02:00[Europe/Paris]",
            "2027-01-05T02:00+01:00[Europe/Paris]",
            "2027-01-05 Atlantic/Azores",
        ] {
            assert_eq!(read(text), "2027-01-05T01:00:00Z", "{text}");
        }
        assert_eq!(read("2027-07-05 02:00 Europe/Paris"), "2027-07-05T00:00:00Z");
    }

    #[test]
    fn a_time_that_could_mean_two_moments_or_none_is_refused() {
        for (text, words) in [
            ("2027-01-05 02:00", "has no zone"),
            ("2027-01-05", "has no zone"),
            ("2027-01-05 02:00 Europe/Pariss", "is not a zone"),
            ("2027-03-28 02:30 Europe/Paris", "the clocks skip"),
            ("2027-10-31 02:30 Europe/Paris", "2027-10-31T02:30:00+02:00 for the first"),
            ("2027-01-05T02:00+03:00 Europe/Paris", "is not a time"),
            ("2027-01-05T02:00+03:00[Europe/Paris]", "is not a time"),
            ("05/01/2027 02:00 UTC", "is not a time"),
            ("2027-01-05 25:00", "is not a time"),
            ("1969-12-31T00:00:00Z", "1970 to 9999"),
        ] {
            assert!(read(text).contains(words), "{text}: {}", read(text));
        }
    }

    #[test]
    fn a_fraction_of_a_millisecond_is_never_early() {
        let time: Time = "1970-01-01T00:00:01.0001Z".parse().unwrap();
        assert_eq!((time.ms(), time.ms_rounded_up()), (1000, 1001));
        assert_eq!(Time::from_ms(1500).to_string(), "1970-01-01T00:00:01.500Z");
    }
}
