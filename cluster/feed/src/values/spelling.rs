//! Numbers and entity ids as people and spreadsheets write them.

use enumd_config::{EntityId, Number, NumberError};

use crate::row_error::RowError;
use crate::text;

/// A number without its punctuation. A leading + is kept. `keeps_zero` says whether a country code
/// is followed by its trunk 0.
pub(crate) fn unpunctuated(
    text: &str,
    keeps_zero: impl Fn(&str) -> bool,
) -> Result<String, RowError> {
    /// A slash further in starts a second number, as in 12025550101/02.
    const MAX_AREA_CODE: usize = 6;
    let single_digits = text.split('.').take_while(|label| label.len() == 1).count();
    if text.starts_with('-') || is_date(text) {
        return Err(RowError::NotDigits);
    } else if text.contains("..") {
        return Err(RowError::Range);
    } else if single_digits >= Number::MIN_DIGITS {
        return Err(RowError::EnumName);
    }
    let mut bare = text.strip_prefix("tel:").unwrap_or(text).replace([' ', '-', '.'], "");
    let unbracketed = bare.trim_start_matches('(');
    let after_international_prefix =
        unbracketed.strip_prefix('+').or(unbracketed.strip_prefix("00"));
    if after_international_prefix
        .is_some_and(|rest| !keeps_zero(rest.split('(').next().unwrap_or(rest)))
    {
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

/// A prefix without its trailing wildcards, as in `4477*` and `7700 9xx xxx`.
pub(crate) fn without_wildcards(text: &str) -> &str {
    text.trim_end_matches(['*', 'x', 'X', ' ', '-', '%'])
}

/// The digits of a value that a program printed as a quantity: `1234.0`, `1,234,567`, or
/// `1.234E+03` with every digit there. Such a value has lost any leading zeros.
pub(crate) fn spreadsheet_number(text: &str) -> Result<Option<String>, RowError> {
    if let Some((mantissa, exponent)) = text.split_once(['e', 'E']) {
        let (whole, fraction) = mantissa.split_once(['.', ',']).unwrap_or((mantissa, ""));
        let digits = [whole, fraction].concat();
        // With neither a point nor a sign, as in 1e5, it is an id in hex.
        let marked = !fraction.is_empty() || exponent.starts_with('+');
        return match exponent.parse::<usize>() {
            Ok(_) if !marked || !is_digits(&digits) => Ok(None),
            Ok(exponent) if exponent == fraction.len() => Ok(Some(digits)),
            Ok(exponent) if exponent > fraction.len() => Err(RowError::Scientific),
            Ok(exponent) if fraction[exponent..].bytes().all(|digit| digit == b'0') => {
                Ok(Some(digits[..whole.len() + exponent].into()))
            }
            Ok(_) => Err(RowError::NotDigits),
            Err(_) => Ok(None),
        };
    }
    let groups: Vec<&str> = text.split(['.', ',']).collect();
    if !groups.iter().all(|group| is_digits(group)) || (text.starts_with('0') && text != "0.0") {
        return Ok(None);
    }
    let thousands =
        |groups: &[&str]| groups[0].len() <= 3 && groups[1..].iter().all(|group| group.len() == 3);
    let has_point_and_comma = text.contains('.') && text.contains(',');
    match groups.as_slice() {
        [whole, "0" | "00"] => Ok(Some((*whole).into())),
        [whole @ .., "0" | "00"] if has_point_and_comma && thousands(whole) => {
            Ok(Some(whole.concat()))
        }
        [_, _] => Err(RowError::NotDigits),
        [_, _, ..] if !has_point_and_comma && thousands(&groups) => Ok(Some(groups.concat())),
        _ => Ok(None),
    }
}

/// An entity's id, which keeps its zeros and takes no country code, and whether it was
/// [`spreadsheet_number`]. `none` is no id.
#[inline]
pub(crate) fn entity_id(cell: &[u8]) -> Result<Option<(EntityId, bool)>, RowError> {
    if let Ok(id) = EntityId::from_ascii(cell.strip_prefix(b"+").unwrap_or(cell)) {
        return Ok(Some((id, false)));
    }
    let text = text::plain(cell);
    if is_none(&text) {
        Ok(None)
    } else if let Some(digits) = spreadsheet_number(&text)? {
        Ok(Some((digits.parse()?, true)))
    } else if text.starts_with('-') || is_date(&text) {
        Err(RowError::NotDigits)
    } else {
        let bare = text.replace([' ', '-', '(', ')'], "");
        Ok(Some((bare.strip_prefix('+').unwrap_or(&bare).parse()?, false)))
    }
}

pub(crate) fn label_set(cell: &[u8]) -> Result<Option<u16>, RowError> {
    if let Some(set) = quantity(cell).and_then(|set| set.try_into().ok()) {
        return Ok(Some(set));
    }
    is_none(&text::plain(cell)).then_some(None).ok_or(RowError::LabelSet)
}

/// Parses a count or a label set.
pub(crate) fn quantity(cell: &[u8]) -> Option<u64> {
    str::from_utf8(cell).ok().and_then(|text| text.parse().ok()).or_else(|| {
        let text = text::plain(cell).replace(' ', "");
        spreadsheet_number(&text).ok()?.unwrap_or(text).parse().ok()
    })
}

/// Whether a cell is meant as a number, good or bad, and not as a title or a header.
pub(crate) fn looks_like_number(cell: &[u8]) -> bool {
    let text = text::plain(cell);
    let digits = text.chars().filter(char::is_ascii_digit).count();
    let letters = text.chars().filter(|c| c.is_alphabetic()).count();
    digits >= 3 && digits > 2 * letters && !text.split([' ', 'T']).any(is_date)
}

/// Like [`looks_like_number`], for a prefix, which may have a single digit.
pub(crate) fn looks_like_prefix(cell: &[u8]) -> bool {
    let text = text::plain(cell);
    let digits = without_wildcards(&text);
    is_digits(&digits.replace(['+', ' '], "")) || looks_like_number(digits.as_bytes())
}

/// 2026-12-21, 21.12.2026 or 12/21/2026.
pub(crate) fn is_date(text: &str) -> bool {
    let within = |part: &str, range: std::ops::RangeInclusive<u16>| {
        is_digits(part) && part.len() <= 4 && part.parse().is_ok_and(|part| range.contains(&part))
    };
    let year = |part| within(part, 1900..=2099);
    let day = |part: &str| part.len() <= 2 && within(part, 1..=31);
    match text.split(['-', '.', '/']).collect::<Vec<_>>()[..] {
        [first, middle, last] => {
            day(middle) && (year(first) && day(last) || day(first) && year(last))
        }
        _ => false,
    }
}

/// 20261221 or 20261221020000.
pub(crate) fn is_compact_date(cell: &[u8]) -> bool {
    let is_within =
        |at: usize, first: &[u8], last: &[u8]| (first..=last).contains(&&cell[at..at + 2]);
    [8, 14].contains(&cell.len())
        && cell.iter().all(u8::is_ascii_digit)
        && is_within(0, b"19", b"20")
        && is_within(4, b"01", b"12")
        && is_within(6, b"01", b"31")
}

fn is_none(text: &str) -> bool {
    text.is_empty() || text.eq_ignore_ascii_case("none")
}

pub(crate) fn is_digits(text: &str) -> bool {
    !text.is_empty() && text.bytes().all(|byte| byte.is_ascii_digit())
}

#[cfg(test)]
mod tests {
    use super::*;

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
