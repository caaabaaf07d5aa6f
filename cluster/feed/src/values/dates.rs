//! Dates and times as people, databases and spreadsheets write them.

use enumd_config::Zone;
use jiff::Timestamp;
use jiff::civil::{Date, DateTime, Time};
use jiff::fmt::strtime;
use jiff::tz::Offset;

use crate::options::{DateFormat, Order};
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

/// What a cell says.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) struct WrittenDate {
    /// With the day first, and with the month first. They are the same unless the cell leaves that open.
    pub(crate) dates: ByReading<Date>,
    /// The order that the cell shows its file to have.
    pub(crate) shows: Option<DateReading>,
    /// It has dots, which only those write who put the day first.
    pub(crate) is_dotted: bool,
    /// What it would be with the year first, where dashes and a year of two digits allow that.
    pub(crate) if_year_first: Option<Date>,
    pub(crate) time: Option<Time>,
    pub(crate) clock: Clock,
}

/// Whose time it is.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) enum Clock {
    Unsaid,
    /// Such as CST or IST. It means several zones, and so can only confirm one.
    Abbreviation(String),
    Offset(Offset),
    Zone(Zone),
}

impl WrittenDate {
    fn plain(date: Date) -> Self {
        Self {
            dates: ByReading::from_fn(|_| date),
            shows: None,
            is_dotted: false,
            if_year_first: None,
            time: None,
            clock: Clock::Unsaid,
        }
    }

    fn at(local: DateTime, clock: Clock) -> Self {
        Self { time: Some(local.time()), clock, ..Self::plain(local.date()) }
    }

    /// The earliest moment that it can mean, in Unix milliseconds.
    pub(crate) fn earliest_ms(&self) -> Option<i64> {
        /// No clock on Earth is further ahead.
        const EASTMOST: Offset = Offset::constant(14);
        let local = self
            .dates
            .day_first
            .min(self.dates.month_first)
            .to_datetime(self.time.unwrap_or_default());
        let offset = if let Clock::Offset(offset) = self.clock { offset } else { EASTMOST };
        offset.to_timestamp(local).ok().map(Timestamp::as_millisecond)
    }
}

/// Whether a cell says that there is no date.
pub(crate) fn is_absent(text: &str) -> bool {
    const WORDS: [&str; 10] =
        ["null", "\\n", "none", "nil", "n/a", "na", "never", "infinity", "-infinity", "now"];
    text.bytes().all(|byte| b"0-/.: ".contains(&byte))
        || WORDS.iter().any(|it| it.eq_ignore_ascii_case(text))
}

/// A cell of a column that is known to have dates, and so may also have a bare count of seconds or days.
pub(crate) fn read_known(text: &str, format: Option<&DateFormat>) -> Option<WrittenDate> {
    let pattern = format.and_then(|format| format.pattern.as_deref());
    let text = text.strip_suffix(".0").filter(|rest| !rest.contains(':')).unwrap_or(text);
    pattern
        .and_then(|pattern| by_pattern(text, pattern))
        .or_else(|| read(text, format.map(|format| format.order)))
        .or_else(|| by_count(text))
}

fn by_pattern(text: &str, pattern: &str) -> Option<WrittenDate> {
    let fields = strtime::parse(pattern, text).ok()?;
    match fields.to_timestamp() {
        Ok(moment) => Some(in_utc(moment)),
        Err(_) => {
            let clock = fields
                .iana_time_zone()
                .map(str::parse)
                .transpose()
                .ok()?
                .map_or(Clock::Unsaid, Clock::Zone);
            let time = fields.hour().and(fields.to_time().ok());
            Some(WrittenDate { time, clock, ..WrittenDate::plain(fields.to_date().ok()?) })
        }
    }
}

fn in_utc(moment: Timestamp) -> WrittenDate {
    WrittenDate::at(Offset::UTC.to_datetime(moment), Clock::Offset(Offset::UTC))
}

/// Unix seconds or milliseconds, or a spreadsheet's count of days.
fn by_count(text: &str) -> Option<WrittenDate> {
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
        // It may as well be a day and an hour.
        10 if text.starts_with("20") && read(&format!("{text}00"), None).is_some() => None,
        9 | 10 => moment(count * 1e3).map(in_utc),
        12 | 13 => moment(count).map(in_utc),
        _ => None,
    }
}

/// A date, then perhaps a time of day, then perhaps a zone.
pub(crate) fn read(text: &str, order: Option<Order>) -> Option<WrittenDate> {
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
    written.clock = rest.clock()?;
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

fn date_of_numbers([first, second, third]: [&str; 3], order: Order) -> Option<Date> {
    match order {
        Order::Dmy => date(third, second.parse().ok()?, first),
        Order::Mdy => date(third, first.parse().ok()?, second),
        Order::Ymd => date(first, second.parse().ok()?, third),
    }
}

/// What is left of a cell.
struct Cursor<'a>(&'a str);

impl<'a> Cursor<'a> {
    fn take_while(&mut self, fits: impl Fn(u8) -> bool) -> &'a str {
        let taken;
        (taken, self.0) = self.0.split_at(self.0.bytes().take_while(|&byte| fits(byte)).count());
        taken
    }

    fn skip(&mut self, marks: &str) -> &'a str {
        self.take_while(|byte| marks.as_bytes().contains(&byte))
    }

    fn digits(&mut self) -> &'a str {
        self.take_while(|byte| byte.is_ascii_digit())
    }

    /// Takes the next word if `fits` finds it among `words`, and gives its place there.
    fn word_that(&mut self, words: &[&str], fits: impl Fn(&str, &str) -> bool) -> Option<usize> {
        let mut ahead = Cursor(self.0);
        let word = ahead.take_while(|byte| byte.is_ascii_alphabetic());
        let place = words.iter().position(|known| !word.is_empty() && fits(known, word))?;
        self.0 = ahead.0;
        Some(place)
    }

    fn word_among(&mut self, words: &[&str]) -> Option<usize> {
        self.word_that(words, str::eq_ignore_ascii_case)
    }

    /// A name may be cut to three letters or more.
    fn name_among(&mut self, names: &[&str]) -> Option<usize> {
        self.word_that(names, |name, word| {
            word.len() >= 3
                && name.get(..word.len()).is_some_and(|start| start.eq_ignore_ascii_case(word))
        })
    }

    fn month(&mut self) -> Option<i8> {
        self.name_among(&MONTHS).map(|place| place as i8 + 1)
    }

    /// The next number, after the marks between the parts of a date.
    fn part(&mut self) -> &'a str {
        self.skip(" ,-/.");
        let digits = self.digits();
        self.word_among(&["st", "nd", "rd", "th"]);
        digits
    }

    /// Also gives the digits of a time that is written in one with the date.
    fn date(&mut self, order: Option<Order>) -> Option<(WrittenDate, &'a str)> {
        let plain = |date: Option<Date>| Some((WrittenDate::plain(date?), ""));
        if let Some(month) = self.month() {
            let (day, year) = (self.part(), self.part());
            return plain(date(year, month, day));
        }
        let first = Some(self.0)
            .filter(|it| it.starts_with(|c: char| c.is_ascii_digit()))
            .map(|_| self.part())?;
        if first.len() >= 8 {
            let (digits, time) = first.split_at(8);
            let (order, cuts) = match order.unwrap_or(Order::Ymd) {
                Order::Ymd => (Order::Ymd, [4, 6]),
                other => (other, [2, 4]),
            };
            let date = date_of_numbers(
                [&digits[..cuts[0]], &digits[cuts[0]..cuts[1]], &digits[cuts[1]..]],
                order,
            )?;
            // Any other is more likely a count of seconds.
            let is_likely = (1900..2200).contains(&date.year()) || date.year() == Date::MAX.year();
            return (is_likely && first.len() != 10 && first.len() != 13)
                .then(|| (WrittenDate::plain(date), time));
        }
        let marks = self.skip(" -/.");
        let is_dotted = marks.starts_with('.');
        if let Some(month) = self.month() {
            let last = self.part();
            return plain(if first.len() == 4 {
                date(first, month, last)
            } else {
                date(last, month, first)
            });
        }
        let numbers = [first, self.digits(), self.part()];
        if let Some(order) = (first.len() == 4).then_some(Order::Ymd).or(order) {
            return plain(date_of_numbers(numbers, order));
        }
        let (day_first, month_first, shows) =
            match (date_of_numbers(numbers, Order::Dmy), date_of_numbers(numbers, Order::Mdy)) {
                (Some(day_first), Some(month_first)) => (day_first, month_first, None),
                (Some(date), None) => (date, date, Some(DateReading::DayFirst)),
                (None, Some(date)) => (date, date, Some(DateReading::MonthFirst)),
                (None, None) => return None,
            };
        let dates = ByReading { day_first, month_first };
        let if_year_first = date_of_numbers(numbers, Order::Ymd).filter(|_| marks == "-");
        let written =
            WrittenDate { dates, shows, is_dotted, if_year_first, ..WrittenDate::plain(day_first) };
        Some((written, ""))
    }

    fn time(&mut self) -> Option<Time> {
        let (hour, mut units, mut nanos) = (self.digits(), [0; 2], 0);
        if hour.len() > 2 {
            return time_of_digits(hour);
        }
        let mut given = 0;
        while given < units.len() && self.skip(":.h").len() == 1 {
            units[given] = Some(self.digits()).filter(|it| it.len() == 2)?.parse().ok()?;
            given += 1;
        }
        if given == units.len() && self.skip(".,").len() == 1 {
            nanos = format!("{:0<9.9}", self.digits()).parse().ok()?;
        }
        self.skip(" ");
        let hour = match (hour.parse::<i8>().ok()?, self.word_among(&["am", "pm"])) {
            (hour @ 1..=12, Some(half)) => hour % 12 + 12 * half as i8,
            (hour, None) if given > 0 => hour,
            _ => return None,
        };
        Time::new(hour, units[0], units[1], nanos).ok()
    }

    /// All the rest.
    fn clock(mut self) -> Option<Clock> {
        self.skip(" ");
        let is_utc = self.word_among(&["z", "utc", "gmt"]).is_some();
        match self.0.trim_start().as_bytes() {
            [] => Some(if is_utc { Clock::Offset(Offset::UTC) } else { Clock::Unsaid }),
            [sign @ (b'+' | b'-'), ..] => {
                let digits = self.0.trim_start()[1..].split(['[', ' ']).next()?.replace(':', "");
                let (hours, minutes) = digits.split_at_checked(if digits.len() > 2 {
                    digits.len() - 2
                } else {
                    digits.len()
                })?;
                let minutes = if minutes.is_empty() { 0 } else { minutes.parse::<u8>().ok()? };
                let seconds = i32::from(hours.parse::<u8>().ok()?) * 3600 + i32::from(minutes) * 60;
                let offset = Offset::from_seconds(if *sign == b'-' { -seconds } else { seconds });
                offset.ok().filter(|_| minutes < 60).map(Clock::Offset)
            }
            _ if is_utc => None,
            word if (3..=5).contains(&word.len()) && word.iter().all(u8::is_ascii_uppercase) => {
                Some(Clock::Abbreviation(self.0.trim_start().into()))
            }
            _ => self.0.trim_matches(['[', ']']).parse().ok().map(Clock::Zone),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn spell(text: &str, format: &str) -> String {
        let format = (!format.is_empty()).then(|| format.parse().unwrap());
        let Some(WrittenDate {
            dates: ByReading { day_first: date, month_first: other },
            time,
            clock,
            ..
        }) = read_known(text, format.as_ref())
        else {
            return "unread".into();
        };
        let other = if other == date { String::new() } else { format!(" or {other}") };
        let clock = match clock {
            Clock::Unsaid | Clock::Abbreviation(_) => String::new(),
            Clock::Offset(offset) => format!(" {offset}"),
            Clock::Zone(_) => " zoned".into(),
        };
        format!("{date}{other}{}{clock}", time.map_or(String::new(), |time| format!(" {time}")))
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
            "7",
            "é1",
            "2027010502",
            "050120270200",
        ] {
            assert_eq!(spell(text, ""), "unread", "{text}");
        }
    }
}
