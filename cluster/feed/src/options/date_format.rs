//! The value of `--date-format`.

use std::str::FromStr;

use crate::error::OptionError;

/// The order of a date's day, month and year.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum DateOrder {
    Dmy,
    Mdy,
    Ymd,
}

/// An order, such as `dmy` or `dd/mm/yyyy`, or a pattern as `strptime` takes it.
#[derive(Clone)]
pub struct DateFormat {
    /// Tried first. A cell that does not match it is parsed as usual, with `order`.
    pub(crate) pattern: Option<String>,
    pub(crate) order: DateOrder,
}

impl FromStr for DateFormat {
    type Err = OptionError;

    fn from_str(text: &str) -> Result<Self, OptionError> {
        let pattern = text.contains('%').then(|| text.to_owned());
        let letters = match &pattern {
            None => text.to_ascii_lowercase(),
            Some(pattern) => pattern.split('%').skip(1).map(letters_of_directive).collect(),
        };
        let order = match ['d', 'm', 'y'].map(|letter| letters.find(letter)) {
            [Some(day), Some(month), Some(year)] if day < month && month < year => DateOrder::Dmy,
            [Some(day), Some(month), Some(year)] if month < day && day < year => DateOrder::Mdy,
            [Some(day), Some(month), Some(year)] if year < month && month < day => DateOrder::Ymd,
            [Some(_), Some(_), Some(_)] if pattern.is_some() => DateOrder::Ymd,
            _ => return Err(OptionError::DateFormat(text.into())),
        };
        Ok(Self { pattern, order })
    }
}

/// The parts of a date that one `%` directive reads, as `d`, `m` and `y`.
fn letters_of_directive(directive: &str) -> &'static str {
    match directive.chars().find(char::is_ascii_alphabetic) {
        Some('d' | 'e') => "d",
        Some('m' | 'b' | 'B' | 'h') => "m",
        Some('y' | 'Y') => "y",
        Some('D') => "mdy",
        Some('F' | 's') => "ymd",
        _ => "",
    }
}
