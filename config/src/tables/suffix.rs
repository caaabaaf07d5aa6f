//! The domains under which numbers are served.

use crate::{Digits, Domain};

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Suffix {
    /// Set if the numbers under it are national ones, of this country.
    pub country: Option<Digits>,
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
