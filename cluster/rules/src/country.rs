//! Where a number's country code ends.

/// The length of the country code that begins `digits`, which are ASCII and in international form.
/// In the ITU's plan the first two digits decide it. The result never exceeds `digits.len()`.
#[inline]
pub fn country_code_length(digits: &[u8]) -> usize {
    let [first, second, ..] = *digits else { return digits.len() };
    // The low four bits of an ASCII digit are its value.
    match (first & 0xf) * 10 + (second & 0xf) {
        10..=19 | 70..=79 => 1,
        20 | 27 | 30..=34 | 36 | 39..=41 | 43..=49 | 51..=58 | 60..=66 => 2,
        81 | 82 | 84 | 86 | 90..=95 | 98 => 2,
        _ => digits.len().min(3),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn country_codes_have_their_assigned_lengths() {
        for code in
            ["1", "7", "20", "27", "39", "44", "86", "98", "212", "352", "420", "598", "971"]
        {
            let number = format!("{code}5550101");
            assert_eq!(country_code_length(number.as_bytes()), code.len(), "{code}");
        }
        assert_eq!([&b""[..], b"3", b"35"].map(country_code_length), [0, 1, 2]);
    }
}
