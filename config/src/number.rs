//! Telephone numbers, blocks of them, and the digits that they begin with.

use std::fmt;
use std::str::FromStr;

use serde::{Deserialize, Serialize};

use crate::value::plain_values;

/// The low bits hold the value, and the bits above them hold the length. 10^15 needs 50 bits.
const VALUE_BITS: u32 = 50;

/// A telephone number in international form: 5 to 15 decimal digits.
///
/// Numbers sort by length, then by value, so a block is one run of them.
#[derive(
    Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize, derive_more::Into,
)]
#[serde(try_from = "u64", into = "u64")]
pub struct Number(u64);

#[derive(Debug, Clone, PartialEq, Eq, thiserror::Error)]
pub enum NumberError {
    #[error("a number has 5 to 15 digits, and this one has {0}")]
    Length(usize),
    #[error("a prefix has 1 to 15 digits, and this one has {0}")]
    PrefixLength(usize),
    #[error("a number has only digits after an optional +, and this one has {0:?}")]
    Character(char),
    #[error("a number in international form starts with its country code, not with 0")]
    LeadingZero,
    #[error("{0:#x} is not a stored number")]
    Bits(u64),
}

/// The length and the value of `least` to 15 ASCII digits, in one word.
#[inline]
fn pack(digits: &[u8], least: usize) -> Result<u64, NumberError> {
    let mut value = 0_u64;
    for &digit in digits {
        if !digit.is_ascii_digit() {
            return Err(NumberError::Character(digit.into()));
        }
        value = value.wrapping_mul(10).wrapping_add(u64::from(digit - b'0'));
    }
    if !(least..=Number::MAX_DIGITS).contains(&digits.len()) {
        return Err(NumberError::Length(digits.len()));
    }
    if digits[0] == b'0' {
        return Err(NumberError::LeadingZero);
    }
    Ok((digits.len() as u64) << VALUE_BITS | value)
}

/// The digits of a number that may have a `+` and punctuation.
fn digits_in(text: &str) -> Result<String, NumberError> {
    let digits = Number::unpunctuated(text);
    match digits.chars().find(|c| !c.is_ascii_digit()) {
        Some(other) => Err(NumberError::Character(other)),
        None => Ok(digits),
    }
}

impl Number {
    /// `text` without its `+`, and without what people write between digits.
    pub fn unpunctuated(text: &str) -> String {
        let bare = text.replace([' ', '-', '.', '(', ')'], "");
        bare.strip_prefix('+').unwrap_or(&bare).into()
    }

    pub const MIN_DIGITS: usize = 5;
    pub const MAX_DIGITS: usize = 15;

    /// The number that these ASCII digits spell.
    #[inline]
    pub fn from_digits(digits: &[u8]) -> Result<Self, NumberError> {
        pack(digits, Self::MIN_DIGITS).map(Self)
    }

    /// The stored form. It sorts as numbers do, and neighbours differ by one.
    #[inline]
    pub fn bits(self) -> u64 {
        self.0
    }

    #[inline]
    pub fn digits(self) -> usize {
        (self.0 >> VALUE_BITS) as usize
    }

    /// The digits read as one integer.
    #[inline]
    pub fn value(self) -> u64 {
        self.0 & ((1 << VALUE_BITS) - 1)
    }
}

impl TryFrom<u64> for Number {
    type Error = NumberError;

    #[inline]
    fn try_from(bits: u64) -> Result<Self, NumberError> {
        let number = Self(bits);
        let length = number.value().checked_ilog10().map_or(0, |log| log as usize + 1);
        let is_valid =
            length == number.digits() && (Self::MIN_DIGITS..=Self::MAX_DIGITS).contains(&length);
        is_valid.then_some(number).ok_or(NumberError::Bits(bits))
    }
}

/// Takes a number as people write one: `+1 (202) 555-0101` is 12025550101.
impl FromStr for Number {
    type Err = NumberError;

    fn from_str(text: &str) -> Result<Self, NumberError> {
        Self::from_digits(digits_in(text)?.as_bytes())
    }
}

impl fmt::Display for Number {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.value().fmt(f)
    }
}

impl fmt::Debug for Number {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "+{self}")
    }
}

/// 1 to 15 digits in international form: a prefix, or what a query asks for, which may be too short
/// to be a [`Number`].
#[derive(
    Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize, derive_more::Into,
)]
#[serde(try_from = "u64", into = "u64")]
pub struct Digits(u64);

plain_values!(Digits);

impl Digits {
    /// The powers of ten.
    pub const POWERS: [u64; Number::MAX_DIGITS + 1] = {
        let mut powers = [1; Number::MAX_DIGITS + 1];
        let mut place = 1;
        while place < powers.len() {
            powers[place] = 10 * powers[place - 1];
            place += 1;
        }
        powers
    };

    #[inline]
    pub fn from_ascii(digits: &[u8]) -> Result<Self, NumberError> {
        pack(digits, 1).map(Self).map_err(|error| match error {
            NumberError::Length(length) => NumberError::PrefixLength(length),
            other => other,
        })
    }

    /// `None` for 0 or a value of over 15 digits.
    #[inline]
    pub fn from_value(value: u64) -> Option<Self> {
        let count = u64::from(value.checked_ilog10()?) + 1;
        (count <= Number::MAX_DIGITS as u64).then_some(Self(count << VALUE_BITS | value))
    }

    #[inline]
    pub fn count(self) -> usize {
        (self.0 >> VALUE_BITS) as usize
    }

    #[inline]
    pub fn value(self) -> u64 {
        self.0 & ((1 << VALUE_BITS) - 1)
    }

    /// The first `count` digits, one at least, or all if there are fewer.
    #[inline]
    pub fn first(self, count: usize) -> Self {
        let count = count.clamp(1, self.count());
        Self((count as u64) << VALUE_BITS | (self.value() / Self::POWERS[self.count() - count]))
    }

    pub fn starts_with(self, prefix: Self) -> bool {
        self.first(prefix.count()) == prefix
    }

    /// `None` if there are too few digits for a number.
    #[inline]
    pub fn number(self) -> Option<Number> {
        (self.count() >= Number::MIN_DIGITS).then_some(Number(self.0))
    }

    /// The numbers that begin with these digits: a block for each length, the shortest first.
    pub fn blocks(self) -> impl Iterator<Item = Block> {
        (self.count().max(Number::MIN_DIGITS)..=Number::MAX_DIGITS).map(move |length| {
            let size = Self::POWERS[length - self.count()];
            let start = (length as u64) << VALUE_BITS | (self.value() * size);
            Block { start: Number(start), end: Number(start + size - 1) }
        })
    }
}

impl From<Number> for Digits {
    #[inline]
    fn from(number: Number) -> Self {
        Self(number.0)
    }
}

impl TryFrom<u64> for Digits {
    type Error = NumberError;

    fn try_from(bits: u64) -> Result<Self, NumberError> {
        let digits = Self::from_value(Self(bits).value());
        digits.filter(|digits| digits.0 == bits).ok_or(NumberError::Bits(bits))
    }
}

impl FromStr for Digits {
    type Err = NumberError;

    fn from_str(text: &str) -> Result<Self, NumberError> {
        Self::from_ascii(digits_in(text)?.as_bytes())
    }
}

impl fmt::Display for Digits {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.value().fmt(f)
    }
}

impl fmt::Debug for Digits {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "+{self}")
    }
}

/// A run of numbers of one length, both ends included.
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
    derive_more::Into,
)]
#[serde(try_from = "(Number, Number)", into = "(Number, Number)")]
#[display("{start}..{end}")]
pub struct Block {
    start: Number,
    end: Number,
}

#[derive(Debug, Clone, PartialEq, Eq, thiserror::Error)]
pub enum BlockError {
    #[error("a block's ends must have one length, and {0} and {1} differ in length")]
    Lengths(Number, Number),
    #[error("a block cannot end before it starts, and {1} comes before {0}")]
    Reversed(Number, Number),
}

impl Block {
    pub fn new(start: Number, end: Number) -> Result<Self, BlockError> {
        if start.digits() != end.digits() {
            Err(BlockError::Lengths(start, end))
        } else if end < start {
            Err(BlockError::Reversed(start, end))
        } else {
            Ok(Self { start, end })
        }
    }

    pub fn start(self) -> Number {
        self.start
    }

    pub fn end(self) -> Number {
        self.end
    }

    /// How many numbers it holds.
    pub fn size(self) -> u64 {
        self.end.0 - self.start.0 + 1
    }
}

impl TryFrom<(Number, Number)> for Block {
    type Error = BlockError;

    fn try_from((start, end): (Number, Number)) -> Result<Self, BlockError> {
        Self::new(start, end)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn number(text: &str) -> Number {
        text.parse().unwrap()
    }

    #[test]
    fn punctuation_is_not_part_of_a_number() {
        assert_eq!(number("+1 (202) 555-0101").to_string(), "12025550101");
    }

    #[test]
    fn what_is_not_a_number_says_why() {
        assert_eq!("1234".parse::<Number>(), Err(NumberError::Length(4)));
        assert_eq!("1234567890123456".parse::<Number>(), Err(NumberError::Length(16)));
        assert_eq!("12025é".parse::<Number>(), Err(NumberError::Character('é')));
        assert_eq!("07700900001".parse::<Number>(), Err(NumberError::LeadingZero));
    }

    #[test]
    fn only_whole_numbers_come_back_from_storage() {
        assert_eq!(Number::try_from(number("99999").bits()), Ok(number("99999")));
        assert!(Number::try_from(number("99999").bits() + 1).is_err());
        assert!(Number::try_from(0).is_err());
    }

    #[test]
    fn a_prefix_has_1_to_15_digits_and_a_block_for_each_length() {
        let digits = |text: &str| text.parse::<Digits>();
        assert_eq!(digits(""), Err(NumberError::PrefixLength(0)));
        assert_eq!(digits(&"1".repeat(16)), Err(NumberError::PrefixLength(16)));
        assert!(Digits::try_from(u64::from(digits("9").unwrap()) + 1).is_err());
        let blocks = Vec::from_iter(digits("+44").unwrap().blocks().map(|it| it.to_string()));
        assert_eq!((blocks.len(), &*blocks[0]), (11, "44000..44999"));
    }

    #[test]
    fn a_block_runs_forwards_within_one_length() {
        assert!(Block::new(number("12345"), number("12345")).is_ok());
        assert!(matches!(
            Block::new(number("12346"), number("12345")),
            Err(BlockError::Reversed(..))
        ));
        assert!(matches!(
            Block::new(number("12345"), number("123456")),
            Err(BlockError::Lengths(..))
        ));
    }
}
