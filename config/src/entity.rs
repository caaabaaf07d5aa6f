//! Entities, the networks that numbers are ported to, and the hex digits that name them.

use std::fmt;
use std::str::FromStr;

use serde::{Deserialize, Serialize};

use crate::value::plain_values;

/// The low bits hold the digits, four bits each, and the bits above them hold the length.
const DIGIT_BITS: u32 = 60;

/// What each byte is worth as a digit. A feed has an id on every row, and this is quicker than comparing.
const HEX_VALUES: [Option<u32>; 256] = {
    let mut values = [None; 256];
    let mut byte = 0;
    while byte < values.len() {
        values[byte] = (byte as u8 as char).to_digit(16);
        byte += 1;
    }
    values
};

/// 1 to 15 hex digits whose leading zeros count. They sort by length, then digit by digit.
#[derive(
    Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize, derive_more::Into,
)]
#[serde(try_from = "u64", into = "u64")]
pub struct HexDigits(u64);

plain_values!(HexDigits);

/// A routing number or a signalling point. `010000` and `10000` differ.
pub type EntityId = HexDigits;

#[derive(Debug, Clone, PartialEq, Eq, thiserror::Error)]
pub enum HexDigitsError {
    #[error("it must have 1 to 15 hex digits, and has {0}")]
    Length(usize),
    #[error("it must have only the hex digits 0-9 and a-f, and has {0:?}")]
    Character(char),
    #[error("{0:#x} is not a stored string of digits")]
    Bits(u64),
}

impl HexDigits {
    pub const MAX_DIGITS: usize = 15;

    #[inline]
    pub fn from_ascii(text: &[u8]) -> Result<Self, HexDigitsError> {
        let mut value = 0;
        for &byte in text {
            let digit =
                HEX_VALUES[usize::from(byte)].ok_or(HexDigitsError::Character(byte.into()))?;
            value = value << 4 | u64::from(digit);
        }
        if !(1..=Self::MAX_DIGITS).contains(&text.len()) {
            return Err(HexDigitsError::Length(text.len()));
        }
        Ok(Self((text.len() as u64) << DIGIT_BITS | value))
    }

    /// The stored form.
    #[inline]
    pub fn bits(self) -> u64 {
        self.0
    }

    #[inline]
    pub fn digits(self) -> usize {
        (self.0 >> DIGIT_BITS) as usize
    }

    /// The digits read as one integer.
    #[inline]
    pub fn value(self) -> u64 {
        self.0 & ((1 << DIGIT_BITS) - 1)
    }

    /// Writes the digits as lower-case ASCII into `buffer`, and returns the part that it used.
    #[inline]
    pub fn spell(self, buffer: &mut [u8; Self::MAX_DIGITS]) -> &[u8] {
        let text = &mut buffer[..self.digits()];
        for (place, byte) in text.iter_mut().rev().enumerate() {
            *byte = b"0123456789abcdef"[(self.0 >> (4 * place) & 0xf) as usize];
        }
        text
    }
}

impl TryFrom<u64> for HexDigits {
    type Error = HexDigitsError;

    fn try_from(bits: u64) -> Result<Self, HexDigitsError> {
        let hex = Self(bits);
        let is_valid = hex.digits() > 0 && hex.value() >> (4 * hex.digits()) == 0;
        is_valid.then_some(hex).ok_or(HexDigitsError::Bits(bits))
    }
}

impl FromStr for HexDigits {
    type Err = HexDigitsError;

    fn from_str(text: &str) -> Result<Self, HexDigitsError> {
        match text.chars().find(|c| !c.is_ascii_hexdigit()) {
            Some(other) => Err(HexDigitsError::Character(other)),
            None => Self::from_ascii(text.as_bytes()),
        }
    }
}

impl fmt::Display for HexDigits {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(&String::from_utf8_lossy(self.spell(&mut [0; Self::MAX_DIGITS])))
    }
}

impl fmt::Debug for HexDigits {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        fmt::Display::fmt(self, f)
    }
}

#[derive(
    Clone,
    Copy,
    Debug,
    PartialEq,
    Eq,
    PartialOrd,
    Ord,
    Hash,
    Serialize,
    Deserialize,
    derive_more::Display,
)]
#[display(rename_all = "lowercase")]
pub enum EntityKind {
    /// A routing number: the number was ported to another network.
    Rn,
    /// A signalling point: the number is served by this network.
    Sp,
}

/// What serves a number.
#[derive(
    Clone,
    Copy,
    Debug,
    PartialEq,
    Eq,
    PartialOrd,
    Ord,
    Hash,
    Serialize,
    Deserialize,
    derive_more::Display,
)]
#[display("{kind} {id}")]
pub struct Entity {
    pub kind: EntityKind,
    pub id: EntityId,
}

#[cfg(test)]
mod tests {
    use super::*;

    fn hex(text: &str) -> HexDigits {
        text.parse().unwrap()
    }

    #[test]
    fn leading_zeros_count_and_case_does_not() {
        assert_ne!(hex("010000"), hex("10000"));
        assert_eq!(hex("0D2502").to_string(), "0d2502");
    }

    #[test]
    fn digits_of_one_length_compare_one_by_one() {
        assert!(hex("12399") < hex("123a0") && hex("123ff") < hex("12400"));
    }

    #[test]
    fn the_length_is_bounded() {
        assert_eq!("".parse::<HexDigits>(), Err(HexDigitsError::Length(0)));
        assert_eq!("f".repeat(16).parse::<HexDigits>(), Err(HexDigitsError::Length(16)));
        assert_eq!(HexDigits::try_from(hex(&"f".repeat(15)).bits()), Ok(hex(&"f".repeat(15))));
    }
}
