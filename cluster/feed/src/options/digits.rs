//! The values of `--country`, `--dn-prefix` and `--rn-prefix`.

use std::str::FromStr;

use enumd_config::HexDigits;

use crate::error::OptionError;

/// A country calling code.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Country(pub(crate) String);

impl FromStr for Country {
    type Err = OptionError;

    fn from_str(text: &str) -> Result<Self, OptionError> {
        match text.strip_prefix('+').or(text.strip_prefix("00")).unwrap_or(text).as_bytes() {
            code @ [b'1'..=b'9', ..] if code.len() <= 3 && code.iter().all(u8::is_ascii_digit) => {
                Ok(Self(String::from_utf8_lossy(code).into()))
            }
            _ => Err(OptionError::Country(text.into())),
        }
    }
}

/// Digits to put before each number or routing number. Only the latter may have hex digits.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct LeadingDigits(pub(crate) String);

impl FromStr for LeadingDigits {
    type Err = OptionError;

    fn from_str(text: &str) -> Result<Self, OptionError> {
        let digits = text.strip_prefix('+').unwrap_or(text).parse::<HexDigits>().ok();
        let leaving_room = digits.filter(|digits| digits.digits() < HexDigits::MAX_DIGITS);
        leaving_room
            .map(|digits| Self(digits.to_string()))
            .ok_or_else(|| OptionError::Digits(text.into()))
    }
}
