//! The domains under which numbers are served.

use super::fields::fields;
use crate::{Digits, Domain};

fields! {
    pub struct Suffix {
        /// Set if the numbers under the suffix are national ones, of this country.
        tag 1 since V2: country: Option<Digits> = None, "[cc=CC]", read_country_code;
    }
}

pub(super) fn read_country_code(text: &str) -> Result<Option<Digits>, &'static str> {
    match Digits::from_ascii(text.as_bytes()) {
        Ok(code) if code.count() <= 3 => Ok(Some(code)),
        _ => Err("it must be a country code of 1 to 3 digits, or none"),
    }
}

impl Domain {
    /// The labels at its start that belong to a number, as in a zone that a parent delegates: digits,
    /// the last one first, and the `i` of infrastructure ENUM.
    pub fn number_labels(&self) -> impl Iterator<Item = u8> {
        self.as_str().split('.').map_while(|label| match *label.as_bytes() {
            [only @ (b'0'..=b'9' | b'i')] => Some(only),
            _ => None,
        })
    }
}
