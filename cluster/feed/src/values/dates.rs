//! Dates and times as people, databases and spreadsheets write them.

use enumd_config::{Zone, parse_offset};
use jiff::Timestamp;
use jiff::civil::{Date, DateTime, Time};
use jiff::fmt::strtime;
use jiff::tz::Offset;

use crate::options::{DateFormat, DateOrder};
use crate::period::{ByReading, DateReading};

const MONTHS: [&str; 12] = [
    "january",
    "february",
    "march",
    "april",
    "may",
    "june",
    "july",
    "august",
    "september",
    "october",
    "november",
    "december",
];
const WEEKDAYS: [&str; 7] =
    ["monday", "tuesday", "wednesday", "thursday", "friday", "saturday", "sunday"];

/// A date as a cell gives it, with everything that the cell leaves open.
pub(crate) struct WrittenDate {
    /// The two are equal unless the cell is ambiguous.
    pub(crate) dates: ByReading<Date>,
    /// Set if the cell is valid under one reading only, which settles it for the file.
    pub(crate) proven_reading: Option<DateReading>,
    /// The date has dots, which are used only where the day comes first.
    pub(crate) is_dotted: bool,
    /// What it would be with the year first, where dashes and a year of two digits allow that.
    pub(crate) if_year_first: Option<Date>,
    pub(crate) time: Option<Time>,
    pub(crate) zone: WrittenZone,
}

/// The time zone, as far as a cell states it.
pub(crate) enum WrittenZone {
    Unspecified,
    /// Such as CST or IST. An abbreviation may mean several zones, so it can only confirm one.
    Abbreviation(String),
    Offset(Offset),
    Zone(Zone),
}

impl WrittenDate {
    fn plain(date: Date) -> Self {
        Self {
            dates: ByReading::from_fn(|_| date),
            proven_reading: None,
            is_dotted: false,
            if_year_first: None,
            time: None,
            zone: WrittenZone::Unspecified,
        }
    }

    fn at(local: DateTime, zone: WrittenZone) -> Self {
        Self { time: Some(local.time()), zone, ..Self::plain(local.date()) }
    }

    /// The earliest moment that it can mean, in Unix milliseconds.
    pub(crate) fn earliest_ms(&self) -> Option<i64> {
        /// No clock on Earth is further ahead.
        const MAX_OFFSET: Offset = Offset::constant(14);
        let date = self.dates.day_first.min(self.dates.month_first);
        let local = date.to_datetime(self.time.unwrap_or_default());
        let offset = if let WrittenZone::Offset(offset) = self.zone { offset } else { MAX_OFFSET };
        offset.to_timestamp(local).ok().map(Timestamp::as_millisecond)
    }
}

/// What a cell may have in place of a date.
#[derive(Clone, Copy)]
pub(crate) enum DateWord {
    Absent,
    LongAgo,
    Now,
    Never,
}

impl DateWord {
    pub(crate) fn of(text: &str) -> Option<Self> {
        const WORDS: [(&[&str], DateWord); 4] = [
            (&["null", "\\n", "none", "nil", "n/a", "na"], DateWord::Absent),
            (&["-infinity", "-inf"], DateWord::LongAgo),
            (&["now"], DateWord::Now),
            (&["never", "infinity", "+infinity", "inf", "\u{221e}"], DateWord::Never),
        ];
        if text.bytes().all(|byte| b"0-/.: ".contains(&byte)) {
            return Some(Self::Absent);
        }
        let has_text = |words: &[&str]| words.iter().any(|word| word.eq_ignore_ascii_case(text));
        WORDS.iter().find(|(words, _)| has_text(words)).map(|(_, meaning)| *meaning)
    }
}

/// Parses a cell of a date column, which may also be a bare count of seconds or days.
pub(crate) fn read_date_cell(text: &str, format: Option<&DateFormat>) -> Option<WrittenDate> {
    let pattern = format.and_then(|format| format.pattern.as_deref());
    let text = text.strip_suffix(".0").filter(|rest| !rest.contains(':')).unwrap_or(text);
    pattern
        .and_then(|pattern| parse_with_pattern(text, pattern))
        .or_else(|| read(text, format.map(|format| format.order)))
        .or_else(|| parse_count(text))
}

fn parse_with_pattern(text: &str, pattern: &str) -> Option<WrittenDate> {
    let fields = strtime::parse(pattern, text).ok()?;
    match fields.to_timestamp() {
        Ok(moment) => Some(in_utc(moment)),
        Err(_) => {
            let zone = match fields.iana_time_zone() {
                Some(name) => WrittenZone::Zone(name.parse().ok()?),
                None => WrittenZone::Unspecified,
            };
            let time = fields.hour().and(fields.to_time().ok());
            Some(WrittenDate { time, zone, ..WrittenDate::plain(fields.to_date().ok()?) })
        }
    }
}

fn in_utc(moment: Timestamp) -> WrittenDate {
    WrittenDate::at(Offset::UTC.to_datetime(moment), WrittenZone::Offset(Offset::UTC))
}

/// Unix seconds or milliseconds, or a spreadsheet's count of days.
fn parse_count(text: &str) -> Option<WrittenDate> {
    const DAYS_TO_1970: f64 = 25_569.0;
    let count: f64 = text.parse().ok().filter(|_| text.starts_with(|c| matches!(c, '1'..='9')))?;
    let moment = |ms: f64| Timestamp::from_millisecond(ms.round() as i64).ok();
    match text.split('.').next()?.len() {
        5 if count > DAYS_TO_1970 => {
            let local =
                Offset::UTC.to_datetime(moment(((count - DAYS_TO_1970) * 86_400.0).round() * 1e3)?);
            let time = Some(local.time()).filter(|_| count.fract() > 0.0);
            Some(WrittenDate { time, ..WrittenDate::plain(local.date()) })
        }
        // Ambiguous: it could also be `yyyymmddhh`.
        10 if text.starts_with("20") && read(&format!("{text}00"), None).is_some() => None,
        9 | 10 => moment(count * 1e3).map(in_utc),
        12 | 13 => moment(count).map(in_utc),
        _ => None,
    }
}

/// Parses a date, with an optional time of day and an optional zone.
pub(crate) fn read(text: &str, order: Option<DateOrder>) -> Option<WrittenDate> {
    let mut rest = Cursor(text);
    if rest.name_among(&WEEKDAYS).is_some() {
        rest.skip(" ,.");
    }
    let (mut written, compact_time) = rest.date(order)?;
    rest.skip(" ,_-");
    if rest.word_among(&["t", "at"]).is_some() {
        rest.skip(" ");
    }
    written.time = match compact_time {
        "" if !rest.0.starts_with(|c: char| c.is_ascii_digit()) => None,
        "" => Some(rest.time()?),
        digits => Some(time_of_digits(digits)?),
    };
    written.zone = rest.zone()?;
    Some(written)
}

/// `hhmm` or `hhmmss`.
fn time_of_digits(digits: &str) -> Option<Time> {
    let pair = |at: usize| digits.get(at..at + 2).map_or(Some(0), |pair| pair.parse().ok());
    [4, 6].contains(&digits.len()).then(|| Time::new(pair(0)?, pair(2)?, pair(4)?, 0).ok())?
}

fn date(year: &str, month: i8, day: &str) -> Option<Date> {
    let year = match (year.len(), year.parse::<i16>().ok()?) {
        (4, year) => year,
        (2, year) => year + if year < 70 { 2000 } else { 1900 },
        _ => return None,
    };
    Date::new(year, month, day.parse().ok().filter(|_| day.len() <= 2)?).ok()
}

fn date_of_numbers([first, second, third]: [&str; 3], order: DateOrder) -> Option<Date> {
    match order {
        DateOrder::Dmy => date(third, second.parse().ok()?, first),
        DateOrder::Mdy => date(third, first.parse().ok()?, second),
        DateOrder::Ymd => date(first, second.parse().ok()?, third),
    }
}

/// The unparsed rest of a cell.
struct Cursor<'a>(&'a str);

impl<'a> Cursor<'a> {
    fn take_while(&mut self, fits: impl Fn(u8) -> bool) -> &'a str {
        let (taken, rest) = self.0.split_at(self.0.bytes().take_while(|&byte| fits(byte)).count());
        self.0 = rest;
        taken
    }

    fn skip(&mut self, punctuation: &str) -> &'a str {
        self.take_while(|byte| punctuation.as_bytes().contains(&byte))
    }

    fn digits(&mut self) -> &'a str {
        self.take_while(|byte| byte.is_ascii_digit())
    }

    /// Consumes the next word if `fits` matches it with one of `words`, and returns its index
    /// there.
    fn word_matching(
        &mut self,
        words: &[&str],
        fits: impl Fn(&str, &str) -> bool,
    ) -> Option<usize> {
        let mut ahead = Cursor(self.0);
        let word = ahead.take_while(|byte| byte.is_ascii_alphabetic());
        let index = words.iter().position(|known| !word.is_empty() && fits(known, word))?;
        self.0 = ahead.0;
        Some(index)
    }

    fn word_among(&mut self, words: &[&str]) -> Option<usize> {
        self.word_matching(words, str::eq_ignore_ascii_case)
    }

    /// A name may be cut to three letters or more.
    fn name_among(&mut self, names: &[&str]) -> Option<usize> {
        self.word_matching(names, |name, word| {
            word.len() >= 3
                && name.get(..word.len()).is_some_and(|start| start.eq_ignore_ascii_case(word))
        })
    }

    fn month(&mut self) -> Option<i8> {
        self.name_among(&MONTHS).map(|index| index as i8 + 1)
    }

    /// The next number of a date, without the punctuation before it or a suffix such as "th".
    fn part(&mut self) -> &'a str {
        self.skip(" ,-/.");
        let digits = self.digits();
        self.word_among(&["st", "nd", "rd", "th"]);
        digits
    }

    /// Also returns the digits of a time that is joined to the date, as in `202701251430`.
    fn date(&mut self, order: Option<DateOrder>) -> Option<(WrittenDate, &'a str)> {
        let plain = |date: Option<Date>| Some((WrittenDate::plain(date?), ""));
        if let Some(month) = self.month() {
            let day = self.part();
            let year = self.part();
            return plain(date(year, month, day));
        }
        if !self.0.starts_with(|c: char| c.is_ascii_digit()) {
            return None;
        }
        let first = self.part();
        if first.len() >= 8 {
            let (digits, time) = first.split_at(8);
            let order = order.unwrap_or(DateOrder::Ymd);
            let (leading, rest) = digits.split_at(if order == DateOrder::Ymd { 4 } else { 2 });
            let (middle, last) = rest.split_at(2);
            let date = date_of_numbers([leading, middle, last], order)?;
            // Any other is more likely a count of seconds.
            let is_likely = (1900..2200).contains(&date.year()) || date.year() == Date::MAX.year();
            return (is_likely && first.len() != 10 && first.len() != 13)
                .then(|| (WrittenDate::plain(date), time));
        }
        let punctuation = self.skip(" -/.");
        let is_dotted = punctuation.starts_with('.');
        if let Some(month) = self.month() {
            let last = self.part();
            let (year, day) = if first.len() == 4 { (first, last) } else { (last, first) };
            return plain(date(year, month, day));
        }
        let numbers = [first, self.digits(), self.part()];
        if let Some(order) = (first.len() == 4).then_some(DateOrder::Ymd).or(order) {
            return plain(date_of_numbers(numbers, order));
        }
        let (day_first, month_first, proven_reading) = match (
            date_of_numbers(numbers, DateOrder::Dmy),
            date_of_numbers(numbers, DateOrder::Mdy),
        ) {
            (Some(day_first), Some(month_first)) => (day_first, month_first, None),
            (Some(date), None) => (date, date, Some(DateReading::DayFirst)),
            (None, Some(date)) => (date, date, Some(DateReading::MonthFirst)),
            (None, None) => return None,
        };
        let dates = ByReading { day_first, month_first };
        let if_year_first = date_of_numbers(numbers, DateOrder::Ymd).filter(|_| punctuation == "-");
        let written = WrittenDate {
            dates,
            proven_reading,
            is_dotted,
            if_year_first,
            ..WrittenDate::plain(day_first)
        };
        Some((written, ""))
    }

    fn time(&mut self) -> Option<Time> {
        let hour = self.digits();
        let mut minute_and_second = [0; 2];
        let mut nanos = 0;
        if hour.len() > 2 {
            return time_of_digits(hour);
        }
        let mut given = 0;
        while given < minute_and_second.len() && self.skip(":.h").len() == 1 {
            minute_and_second[given] =
                Some(self.digits()).filter(|digits| digits.len() == 2)?.parse().ok()?;
            given += 1;
        }
        if given == minute_and_second.len() && self.skip(".,").len() == 1 {
            nanos = format!("{:0<9.9}", self.digits()).parse().ok()?;
        }
        self.skip(" ");
        let hour = match (hour.parse::<i8>().ok()?, self.word_among(&["am", "pm"])) {
            (hour @ 1..=12, Some(half)) => hour % 12 + 12 * half as i8,
            (hour, None) if given > 0 => hour,
            _ => return None,
        };
        let [minute, second] = minute_and_second;
        Time::new(hour, minute, second, nanos).ok()
    }

    /// Parses all that remains as a time zone.
    fn zone(self) -> Option<WrittenZone> {
        let text = self.0.trim_start();
        if text.is_empty() {
            return Some(WrittenZone::Unspecified);
        }
        // A name may follow an offset, as in `+01:00[Europe/Paris]` or `GMT+0100 (CET)`.
        let first_word = text.split(['[', ' ']).next().filter(|word| word.contains(['+', '-']));
        if let Some(offset) = parse_offset(text).or_else(|| parse_offset(first_word?)) {
            Some(WrittenZone::Offset(offset))
        } else if (3..=5).contains(&text.len())
            && text.bytes().all(|byte| byte.is_ascii_uppercase())
        {
            Some(WrittenZone::Abbreviation(text.into()))
        } else {
            text.trim_matches(['[', ']']).parse().ok().map(WrittenZone::Zone)
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn spell(text: &str, format: &str) -> String {
        let format = (!format.is_empty()).then(|| format.parse().unwrap());
        let Some(written) = read_date_cell(text, format.as_ref()) else { return "unread".into() };
        let WrittenDate { dates, time, zone, .. } = written;
        let ByReading { day_first: date, month_first: other } = dates;
        let other = if other == date { String::new() } else { format!(" or {other}") };
        let zone = match zone {
            WrittenZone::Unspecified | WrittenZone::Abbreviation(_) => String::new(),
            WrittenZone::Offset(offset) => format!(" {offset}"),
            WrittenZone::Zone(_) => " zoned".into(),
        };
        format!("{date}{other}{}{zone}", time.map_or(String::new(), |time| format!(" {time}")))
    }

    #[test]
    fn a_day_is_read_however_it_is_written() {
        for text in [
            "2027-01-25",
            "2027/1/25",
            "2027.01.25",
            "20270125",
            "20270125.0",
            "25/01/2027",
            "1/25/2027",
            "25.1.27",
            "25-01-2027",
            "25 Jan 2027",
            "25-JAN-27",
            "25Jan2027",
            "January 25th, 2027",
            "Mon, 25 Jan 2027",
            "2027-Jan-25",
            "46412",
        ] {
            assert_eq!(spell(text, ""), "2027-01-25", "{text}");
        }
    }

    #[test]
    fn times_and_zones_follow_the_day() {
        for (text, meant) in [
            ("2027-01-25 14:30", "14:30:00"),
            ("2027-01-25T14:30:05.25Z", "14:30:05.25 +00"),
            ("2027-01-25T14:30:00+03:00", "14:30:00 +03"),
            ("2027-01-25 14:30:00-0330", "14:30:00 -03:30"),
            ("2027-01-25 14:30:00+01", "14:30:00 +01"),
            ("2027-01-25 14:30 GMT+2", "14:30:00 +02"),
            ("2027-01-25 14:30 UTC -5", "14:30:00 -05"),
            ("2027-01-25 14:30 +0100 CET", "14:30:00 +01"),
            ("2027-01-25 14:30 Europe/Paris", "14:30:00 zoned"),
            ("2027-01-25 14:30 CST", "14:30:00"),
            ("20270125143005", "14:30:05"),
            ("202701251430", "14:30:00"),
            ("20270125T143005Z", "14:30:05 +00"),
            ("1/25/2027 2:30 PM", "14:30:00"),
            ("1/25/2027 12:05:00 am", "00:05:00"),
            ("25 Jan 2027 at 2pm", "14:00:00"),
            ("25-JAN-27 14.30.05", "14:30:05"),
            ("25/01/2027 14h30", "14:30:00"),
            ("1800887400", "14:30:00 +00"),
            ("1800887400500", "14:30:00.5 +00"),
            ("46412.5", "12:00:00"),
        ] {
            assert_eq!(spell(text, ""), format!("2027-01-25 {meant}"), "{text}");
        }
    }

    #[test]
    fn a_format_settles_the_order() {
        assert_eq!(spell("01/05/2027", ""), "2027-05-01 or 2027-01-05");
        for (text, format) in [
            ("05/01/2027", "dmy"),
            ("01/05/2027", "MM/DD/YYYY"),
            ("01/05/2027", "%m/%d/%Y %H:%M"),
            ("05012027", "ddmmyyyy"),
            ("27/01/05", "ymd"),
            ("270105", "%y%m%d"),
            ("2027-05-01", "%Y-%d-%m"),
            ("2027-01-05", "dmy"),
        ] {
            assert_eq!(spell(text, format), "2027-01-05", "{text} as {format}");
        }
        assert_eq!(spell("25/01/2027", "mdy"), "unread");
    }

    #[test]
    fn what_is_no_date_is_not_read() {
        for text in [
            "31/02/2027",
            "2027-13-01",
            "14:30",
            "2027-01",
            "2027-01-25 25:00",
            "2027-01-25 soon",
            "2027-01-25 14:30 MSK-3",
            "7",
            "é1",
            "2027010502",
            "050120270200",
        ] {
            assert_eq!(spell(text, ""), "unread", "{text}");
        }
    }
}
