//! Times, as people give them.

use std::fmt;
use std::str::FromStr;

use jiff::Timestamp;
use jiff::civil::DateTime;

use crate::zone::{TimeError, Zone};

/// A moment from 1970 to 9999. It displays as RFC 3339, in UTC.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Time(Timestamp);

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

fn local_with_zone(text: &str) -> Result<Timestamp, TimeError> {
    let malformed = || TimeError::Form(text.into());
    if text.parse::<DateTime>().is_ok() {
        return Err(TimeError::NoZone(text.into()));
    }
    let (local, zone) = text.rsplit_once(' ').ok_or_else(malformed)?;
    let mut local = local.trim_end();
    if zone.starts_with(|c: char| c.is_ascii_digit() || "+-".contains(c)) {
        local = local.strip_suffix(" UTC").or(local.strip_suffix(" GMT")).unwrap_or(local);
    }
    // The parser would ignore an offset, which may contradict the zone.
    if local.parse::<Timestamp>().is_ok() {
        return Err(malformed());
    }
    let parsed: DateTime = local.parse().map_err(|_| malformed())?;
    let has_hour = local.contains([' ', 'T', 't']);
    // In a URL's query, the + of an offset arrives as a space.
    let zone: Zone = match zone.starts_with(|c: char| c.is_ascii_digit()) {
        // Such as `10 30`, which is a mistyped time.
        true if zone.len() <= 2 && !local.contains(':') => return Err(malformed()),
        true if has_hour => format!("+{zone}").parse().map_err(|_| malformed())?,
        true => return Err(malformed()),
        false => zone.parse()?,
    };
    if has_hour { zone.exactly(parsed) } else { zone.first(parsed) }
}

/// Reads RFC 9557's form, in which a zone's name follows in brackets, and must agree with any offset.
fn with_bracketed_zone(text: &str, time: &str, zone: &str) -> Result<Timestamp, TimeError> {
    let Ok(moment) = time.parse::<Timestamp>() else {
        return local_with_zone(&format!("{time} {zone}"));
    };
    let zone: Zone = zone.trim_start_matches('!').parse()?;
    match time.parse::<DateTime>() {
        Ok(local) if local != zone.local_time(moment) => Err(TimeError::Form(text.into())),
        _ => Ok(moment),
    }
}

impl FromStr for Time {
    type Err = TimeError;

    fn from_str(text: &str) -> Result<Self, TimeError> {
        let text = &text.trim().replace(char::is_whitespace, " ");
        let moment = match text.strip_suffix(']').and_then(|rest| rest.split_once('[')) {
            Some((time, zone)) => with_bracketed_zone(text, time, zone)?,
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
            "2027-01-04 20:00 UTC-5",
            "2027-01-05 04:00 GMT +3",
            "2027-01-05T04:00[UTC+3]",
            "2027-01-05T01:00Z[Europe/Paris]",
            "2027-01-05\u{a0}06:30 Asia/Calcutta",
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
            ("2027-01-05 02:00 MSK-3", "is not a zone"),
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
