//! The value of `--where`.

use std::str::FromStr;

use crate::error::OptionError;

/// `COLUMN=VALUE` or `COLUMN!=VALUE`. Several values for one column are alternatives.
#[derive(Clone, Debug)]
pub struct Condition {
    pub(crate) column: String,
    pub(crate) value: String,
    pub(crate) excludes: bool,
}

impl FromStr for Condition {
    type Err = OptionError;

    fn from_str(text: &str) -> Result<Self, OptionError> {
        let (column, value) = text.split_once('=').unwrap_or_default();
        let excludes = column.ends_with('!');
        match column.trim_end_matches('!').trim() {
            "" => Err(OptionError::Condition(text.into())),
            "0" => Err(OptionError::Position),
            column => Ok(Self { column: column.into(), value: value.into(), excludes }),
        }
    }
}
