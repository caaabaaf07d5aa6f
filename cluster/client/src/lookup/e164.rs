//! The number that is looked up.

use std::ops::RangeInclusive;
use std::str::FromStr;

use crate::uri::{Uri, UriError};

/// More than E.164's 15, because a routing prefix may stand before the number.
pub(super) const DIGIT_COUNT: RangeInclusive<usize> = 2..=20;

/// A number in international form, of 2 to 20 digits.
#[derive(Clone, Debug, PartialEq, Eq, Hash, derive_more::Display)]
pub struct E164(String);

/// Why text or a URI holds no valid [`E164`] number.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum E164Error {
    #[error("a number has 2 to 20 digits, and this one has {0}")]
    Length(usize),
    #[error("a number has only digits after its +, and this one has {0:?}")]
    Character(char),
    #[error("the URI holds no global number: write one as tel:+DIGITS or sip:+DIGITS@HOST")]
    NotGlobal,
    #[error(transparent)]
    Uri(#[from] UriError),
}

impl E164 {
    /// The digits, without the `+`.
    pub fn digits(&self) -> &str {
        &self.0[1..]
    }

    fn parse_number(number: &str) -> Result<Self, E164Error> {
        let bare = number.replace([' ', '-', '.', '(', ')'], "");
        let digits = bare.strip_prefix('+').unwrap_or(&bare);
        if let Some(other) = digits.chars().find(|c| !c.is_ascii_digit()) {
            return Err(E164Error::Character(other));
        }
        if !DIGIT_COUNT.contains(&digits.len()) {
            return Err(E164Error::Length(digits.len()));
        }
        Ok(Self(format!("+{digits}")))
    }
}

/// The global number of a tel URI or in a SIP URI's user part. Parameters are ignored.
impl TryFrom<&Uri> for E164 {
    type Error = E164Error;

    fn try_from(uri: &Uri) -> Result<Self, E164Error> {
        let number = uri.number().filter(|number| number.starts_with('+'));
        Self::parse_number(&number.ok_or(E164Error::NotGlobal)?)
    }
}

/// Parses a number as people write one, such as `+1 (202) 555-0101`, or a URI that holds one.
impl FromStr for E164 {
    type Err = E164Error;

    fn from_str(text: &str) -> Result<Self, E164Error> {
        if text.contains(':') {
            Self::try_from(&text.parse::<Uri>()?)
        } else {
            Self::parse_number(text)
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn read(text: &str) -> Result<String, E164Error> {
        text.parse::<E164>().map(|number| number.to_string())
    }

    #[test]
    fn only_the_number_is_taken_from_what_is_written() {
        for text in [
            "12025550101",
            "+1 (202) 555-0101",
            "tel:+1-202-555-0101;cic=+10001",
            "sip:+12025550101;npdi;rn=+12025550199@example.com:5060;user=phone",
            "sips:%2B12025550101:1234@192.0.2.1",
        ] {
            assert_eq!(read(text).as_deref(), Ok("+12025550101"), "{text}");
        }
    }

    #[test]
    fn a_number_has_2_to_20_digits() {
        assert!(read("+12").is_ok() && read(&"1".repeat(20)).is_ok());
        assert_eq!(read("+1"), Err(E164Error::Length(1)));
        assert_eq!(read(&"1".repeat(21)), Err(E164Error::Length(21)));
        assert_eq!(read("+1202x"), Err(E164Error::Character('x')));
    }

    #[test]
    fn a_name_or_a_local_number_is_not_a_global_number() {
        assert_eq!(read("sip:user123@example.com"), Err(E164Error::NotGlobal));
        assert_eq!(read("tel:5550101;phone-context=+1202"), Err(E164Error::NotGlobal));
    }
}
