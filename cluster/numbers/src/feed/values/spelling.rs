//! Numbers and entity ids as people and spreadsheets write them.

use std::str::FromStr;

use enumd_config::{EntityId, Number, NumberError};

use super::text;
use crate::feed::error::{OptionError, Problem};

/// A country calling code.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Country {
    digits: [u8; 3],
    len: usize,
}

impl Country {
    fn digits(&self) -> &[u8] {
        &self.digits[..self.len]
    }

    /// In Italy the 0 of an area code is dialled from abroad too.
    fn keeps_zero(self) -> bool {
        self.digits() == b"39"
    }
}

impl FromStr for Country {
    type Err = OptionError;

    fn from_str(text: &str) -> Result<Self, OptionError> {
        let code = text.strip_prefix('+').or(text.strip_prefix("00")).unwrap_or(text);
        let mut digits = [0; 3];
        if !is_digits(code) || code.len() > digits.len() || code.starts_with('0') {
            return Err(OptionError::Country(text.into()));
        }
        digits[..code.len()].copy_from_slice(code.as_bytes());
        Ok(Self { digits, len: code.len() })
    }
}

#[inline]
pub(crate) fn number(cell: &[u8], country: Option<Country>) -> Result<Number, Problem> {
    if cell.strip_prefix(b"+").unwrap_or(cell).iter().all(u8::is_ascii_digit) {
        return dialled(cell, country);
    }
    let text = text::plain(cell);
    match computed(&text)? {
        Some(_) if country.is_some_and(Country::keeps_zero) => Err(Problem::LostZeros),
        Some(digits) => dialled(digits.as_bytes(), country),
        None => dialled(unpunctuated(&text)?.as_bytes(), country),
    }
}

/// `digits` may start with +, 00 or a trunk 0.
#[inline]
fn dialled(digits: &[u8], country: Option<Country>) -> Result<Number, Problem> {
    if let Some(international) = digits.strip_prefix(b"+").or(digits.strip_prefix(b"00")) {
        return Ok(Number::from_digits(international)?);
    }
    let Some(country) = country else {
        return match digits {
            [b'0', ..] => Err(Problem::National),
            _ => Ok(Number::from_digits(digits)?),
        };
    };
    let national = digits.strip_prefix(b"0").filter(|_| !country.keeps_zero()).unwrap_or(digits);
    let len = country.len + national.len();
    let mut buffer = [0; Number::MAX_DIGITS];
    let whole = buffer.get_mut(..len).ok_or(NumberError::Length(len))?;
    whole[..country.len].copy_from_slice(country.digits());
    whole[country.len..].copy_from_slice(national);
    Ok(Number::from_digits(whole)?)
}

/// The digits of a number as people write it, after its + if it has one.
fn unpunctuated(text: &str) -> Result<String, Problem> {
    /// A slash further in starts a second number, as in 12025550101/02.
    const MAX_AREA_CODE: usize = 6;
    if text.starts_with('-') || is_date(text) {
        return Err(Problem::NotDigits);
    }
    let mut bare = text.strip_prefix("tel:").unwrap_or(text).replace([' ', '-', '.'], "");
    let abroad = bare.trim_start_matches('(');
    let code = abroad.strip_prefix('+').or(abroad.strip_prefix("00"));
    if code.is_some_and(|code| !code.starts_with("39")) {
        bare = bare.replacen("(0)", "", 1);
    }
    bare.retain(|c| c != '(' && c != ')');
    if let Some(slash) = bare.find('/').filter(|&slash| slash <= MAX_AREA_CODE) {
        bare.remove(slash);
    }
    match bare.strip_prefix('+').unwrap_or(&bare).chars().find(|c| !c.is_ascii_digit()) {
        Some(other) => Err(NumberError::Character(other).into()),
        None => Ok(bare),
    }
}

/// The digits of a value that a program printed as a quantity: `1234.0`, `1,234,567`, or
/// `1.234E+03` with every digit there. Such a value has lost any leading zeros.
pub(crate) fn computed(text: &str) -> Result<Option<String>, Problem> {
    if let Some((mantissa, exponent)) = text.split_once(['e', 'E']) {
        let (whole, fraction) = mantissa.split_once(['.', ',']).unwrap_or((mantissa, ""));
        let digits = [whole, fraction].concat();
        // With neither a point nor a sign, as in 1e5, it is an id in hex.
        let marked = !fraction.is_empty() || exponent.starts_with('+');
        return match exponent.parse::<usize>() {
            Ok(_) if !marked || !is_digits(&digits) => Ok(None),
            Ok(exponent) if exponent == fraction.len() => Ok(Some(digits)),
            Ok(exponent) if exponent > fraction.len() => Err(Problem::Scientific),
            Ok(exponent) if fraction[exponent..].bytes().all(|digit| digit == b'0') => {
                Ok(Some(digits[..whole.len() + exponent].into()))
            }
            Ok(_) => Err(Problem::NotDigits),
            Err(_) => Ok(None),
        };
    }
    let groups: Vec<&str> = text.split(['.', ',']).collect();
    if !groups.iter().all(|group| is_digits(group)) || (text.starts_with('0') && text != "0.0") {
        return Ok(None);
    }
    let thousands =
        |groups: &[&str]| groups[0].len() <= 3 && groups[1..].iter().all(|group| group.len() == 3);
    let both_marks = text.contains('.') && text.contains(',');
    match groups.as_slice() {
        [whole, "0" | "00"] => Ok(Some((*whole).into())),
        [whole @ .., "0" | "00"] if both_marks && thousands(whole) => Ok(Some(whole.concat())),
        [_, _] => Err(Problem::NotDigits),
        [_, _, ..] if !both_marks && thousands(&groups) => Ok(Some(groups.concat())),
        _ => Ok(None),
    }
}

/// An entity's id, which keeps its zeros and takes no country code, and whether it was
/// [`computed`]. `none` is no id.
#[inline]
pub(crate) fn entity_id(cell: &[u8]) -> Result<Option<(EntityId, bool)>, Problem> {
    if let Ok(id) = EntityId::from_ascii(cell.strip_prefix(b"+").unwrap_or(cell)) {
        return Ok(Some((id, false)));
    }
    let text = text::plain(cell);
    if is_none(&text) {
        Ok(None)
    } else if let Some(digits) = computed(&text)? {
        Ok(Some((digits.parse()?, true)))
    } else if text.starts_with('-') || is_date(&text) {
        Err(Problem::NotDigits)
    } else {
        let bare = text.replace([' ', '-', '(', ')'], "");
        Ok(Some((bare.strip_prefix('+').unwrap_or(&bare).parse()?, false)))
    }
}

pub(crate) fn label_set(cell: &[u8]) -> Result<Option<u16>, Problem> {
    if let Some(set) = quantity(cell).and_then(|set| set.try_into().ok()) {
        return Ok(Some(set));
    }
    is_none(&text::plain(cell)).then_some(None).ok_or(Problem::LabelSet)
}

/// A count or a label set.
pub(crate) fn quantity(cell: &[u8]) -> Option<u64> {
    str::from_utf8(cell).ok().and_then(|text| text.parse().ok()).or_else(|| {
        let text = text::plain(cell).replace(' ', "");
        computed(&text).ok()?.unwrap_or(text).parse().ok()
    })
}

/// Whether a cell is meant as a number, good or bad, and not as a title or a header.
pub(crate) fn looks_like_number(cell: &[u8]) -> bool {
    let text = text::plain(cell);
    let digits = text.chars().filter(char::is_ascii_digit).count();
    let letters = text.chars().filter(|c| c.is_alphabetic()).count();
    digits >= 3 && digits > 2 * letters && !text.split([' ', 'T']).any(is_date)
}

/// 2026-12-21, 21.12.2026 or 12/21/2026.
pub(crate) fn is_date(text: &str) -> bool {
    let within = |part: &str, range: std::ops::RangeInclusive<u16>| {
        is_digits(part) && part.len() <= 4 && part.parse().is_ok_and(|part| range.contains(&part))
    };
    let (year, day) =
        (|part| within(part, 1900..=2099), |part: &str| part.len() <= 2 && within(part, 1..=31));
    match text.split(['-', '.', '/']).collect::<Vec<_>>()[..] {
        [first, middle, last] => {
            day(middle) && (year(first) && day(last) || day(first) && year(last))
        }
        _ => false,
    }
}

fn is_none(text: &str) -> bool {
    text.is_empty() || text.eq_ignore_ascii_case("none")
}

fn is_digits(text: &str) -> bool {
    !text.is_empty() && text.bytes().all(|byte| byte.is_ascii_digit())
}

#[cfg(test)]
mod tests {
    use super::*;

    fn read(text: &str, country: &str) -> Result<String, Problem> {
        number(text.as_bytes(), country.parse().ok()).map(|number| number.to_string())
    }

    #[test]
    fn every_spelling_of_a_number_gives_its_digits() {
        for text in [
            "+44 7700 900001",
            "0044 7700-900001",
            "(+44) 7700 900001",
            "+44 (0)7700 900001",
            "+44.7700900001",
            "tel:+44-7700-900001",
            "\u{202a}+44\u{a0}7700\u{2011}900001\u{202c}",
            "４４７７００９００００１",
            "=\"447700900001\"",
            "'447700900001",
            "447700900001.0",
            "447,700,900,001",
            "447.700.900.001,00",
            "4.47700900001E+11",
            "4,4770090000100e11",
        ] {
            assert_eq!(read(text, "").unwrap(), "447700900001", "{text}");
        }
    }

    #[test]
    fn a_country_takes_the_place_of_the_trunk_zero_except_in_italy() {
        for text in
            ["07700 900001", "7700900001", "07700/900001", "+447700900001", "00447700900001"]
        {
            assert_eq!(read(text, "44").unwrap(), "447700900001", "{text}");
        }
        assert_eq!(read("01.99.00.12.00", "33").unwrap(), "33199001200");
        assert_eq!(read("06 5550101", "39").unwrap(), "39065550101");
        assert_eq!(read("+39 (0)6 5550101", "").unwrap(), "39065550101");
        assert!(matches!(read("65550101.0", "39"), Err(Problem::LostZeros)));
        assert!(matches!(read("07700900001", ""), Err(Problem::National)));
    }

    #[test]
    fn what_could_be_another_number_is_refused() {
        for text in ["4.47701E+11", "4,47701E+11", "4E+11", "4.477009009e11"] {
            assert!(matches!(read(text, ""), Err(Problem::Scientific)), "{text}");
            assert!(matches!(entity_id(text.as_bytes()), Err(Problem::Scientific)), "{text}");
        }
        for text in [
            "12025550101.5",
            "2026-12-21",
            "21.12.2026",
            "-12025550101",
            "12025550101/02",
            "1202555x101",
            "+",
        ] {
            assert!(read(text, "").is_err() && read(text, "1").is_err(), "{text}");
        }
    }

    #[test]
    fn an_entity_id_keeps_its_zeros_and_its_hex() {
        for (text, id) in [
            ("010000", "010000"),
            ("0044", "0044"),
            ("1E5", "1e5"),
            ("+1 202-555", "1202555"),
            ("12.0", "12"),
        ] {
            assert_eq!(entity_id(text.as_bytes()).unwrap().unwrap().0.to_string(), id);
        }
        assert!(
            ["n/a", "-", "1.234", "NULL"].iter().all(|text| entity_id(text.as_bytes()).is_err())
        );
    }
}
