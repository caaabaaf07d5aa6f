//! Converts a number, as a feed writes it, to its international form.

use enumd_config::{Code, Digits, EntityId, Finding, Number, NumberError};
use enumd_rules::plan::{Extent, Fit, Plan, fit_of, is_possible_number};

use super::ranges::{HyphenatedCell, RangeDetector};
use super::spelling;
use crate::options::Options;
use crate::row_error::RowError;
use crate::text::{self, CellCache};

/// How a feed writes its national numbers.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Style {
    /// With nothing before them, or only a trunk 0.
    Bare,
    /// After the country code, or after a trunk prefix that a number may begin with too, as Russia's 8.
    Prefixed,
}

/// The first number that fitted both styles, for each combination of `style` and `fitted_better`.
struct Guess {
    style: Style,
    /// Whether the style fitted the plan better. If not, the other rows decided, or it was a tie.
    fitted_better: bool,
    line: u64,
    national: String,
}

/// The styles that some number in the feed has left no doubt about.
#[derive(Clone, Copy, Default)]
struct ProvenStyles {
    bare: bool,
    prefixed: bool,
}

/// Parses a feed's numbers, and learns from them how the feed writes national ones.
pub(crate) struct NumberParser<'a> {
    options: &'a Options,
    /// The plan of `--country`.
    plan: Option<&'static Plan>,
    /// The plan whose country code is `--rn-prefix`, if it is one.
    rn_plan: Option<&'static Plan>,
    proven: ProvenStyles,
    guesses: Vec<Guess>,
    ranges: RangeDetector,
    routing_numbers: CellCache<Result<EntityId, RowError>>,
    /// The line that is being read, for warnings.
    pub(crate) line: u64,
}

impl<'a> NumberParser<'a> {
    pub(crate) fn new(options: &'a Options) -> Self {
        let plan = options.country.as_ref().and_then(|country| Plan::of_code(&country.0));
        let rn_plan = options.rn_prefix.as_ref().and_then(|prefix| Plan::of_code(&prefix.0));
        Self {
            options,
            plan,
            rn_plan,
            proven: ProvenStyles::default(),
            guesses: Vec::new(),
            ranges: RangeDetector::default(),
            routing_numbers: CellCache::default(),
            line: 0,
        }
    }

    #[inline]
    pub(crate) fn number(&mut self, cell: &[u8]) -> Result<Number, RowError> {
        require_number(self.read(cell, Extent::Whole, self.dn_prefix()))
    }

    /// A number to which `--dn-prefix` does not apply.
    pub(crate) fn absolute_number(&mut self, cell: &[u8]) -> Result<Number, RowError> {
        require_number(self.read(cell, Extent::Whole, b""))
    }

    #[inline]
    pub(crate) fn prefix(&mut self, cell: &[u8]) -> Result<Digits, RowError> {
        self.read(cell, Extent::Prefix, self.dn_prefix())
    }

    fn dn_prefix(&self) -> &'a [u8] {
        self.options.dn_prefix.as_ref().map_or(&[], |prefix| prefix.0.as_bytes())
    }

    #[inline]
    fn read(&mut self, cell: &[u8], extent: Extent, dn_prefix: &[u8]) -> Result<Digits, RowError> {
        if cell.strip_prefix(b"+").unwrap_or(cell).iter().all(u8::is_ascii_digit) {
            return self.parse_digits(cell, extent, dn_prefix);
        }
        let text = text::plain(cell);
        let text =
            if extent == Extent::Prefix { spelling::without_wildcards(&text) } else { &text };
        match spelling::spreadsheet_number(text)? {
            Some(digits)
                if self
                    .plan
                    .is_some_and(|plan| plan.may_have_lost_zero(digits.as_bytes(), extent)) =>
            {
                Err(RowError::LostZeros)
            }
            Some(digits) => self.parse_digits(digits.as_bytes(), extent, dn_prefix),
            None if text.ends_with("xx") || text.ends_with("XX") => Err(RowError::Wildcard),
            None => self.punctuated(text, extent, dn_prefix),
        }
    }

    /// Parses a number with punctuation in it, unless it is a range in one cell.
    fn punctuated(
        &mut self,
        text: &str,
        extent: Extent,
        dn_prefix: &[u8],
    ) -> Result<Digits, RowError> {
        let whole = unpunctuated(text)
            .and_then(|digits| self.parse_digits(digits.as_bytes(), extent, dn_prefix));
        let halves = text
            .rsplit_once(['-', '/'])
            .map(|(first, last)| (unpunctuated(first), unpunctuated(last)));
        let is_grouped = extent == Extent::Prefix && text.matches('-').count() > 1;
        let Some((Ok(first), Ok(last))) = halves.filter(|_| !is_grouped) else { return whole };
        // A part of a number says nothing of how the feed writes its numbers.
        let proven = self.proven;
        let guess_count = self.guesses.len();
        let first_alone = self.parse_digits(first.as_bytes(), extent, dn_prefix).ok();
        self.proven = proven;
        self.guesses.truncate(guess_count);
        let fit = |number: Option<Digits>| {
            number.map_or(Fit::Impossible, |digits| fit_of(digits.value()))
        };
        let halves = HyphenatedCell {
            first,
            last,
            first_fit: fit(first_alone),
            whole_fit: fit(whole.as_ref().ok().copied()),
        };
        if self.ranges.is_range(&halves, extent, self.line) { Err(RowError::Range) } else { whole }
    }

    /// `digits` may start with +, with an international prefix or with a trunk prefix.
    #[inline]
    fn parse_digits(
        &mut self,
        digits: &[u8],
        extent: Extent,
        dn_prefix: &[u8],
    ) -> Result<Digits, RowError> {
        if let Some(international) = digits.strip_prefix(b"+") {
            return Ok(Digits::from_ascii(international)?);
        } else if !dn_prefix.is_empty() && !digits.is_empty() {
            return self.parse_digits(&[dn_prefix, digits].concat(), extent, b"");
        } else if let Some(international) = self.after_international_prefix(digits, extent) {
            return Ok(Digits::from_ascii(international)?);
        }
        let Some(country) = self.options.country.as_ref().filter(|_| !digits.is_empty()) else {
            return match digits {
                [b'0', ..] => Err(RowError::National),
                _ => Ok(Digits::from_ascii(digits)?),
            };
        };
        let national = match self.plan {
            Some(plan) => self.national(plan, digits, extent),
            None => digits.strip_prefix(b"0").unwrap_or(digits),
        };
        let code = country.0.as_bytes();
        let mut buffer = [0; Number::MAX_DIGITS];
        let length = code.len() + national.len();
        let all = buffer.get_mut(..length).ok_or(NumberError::PrefixLength(length))?;
        all[..code.len()].copy_from_slice(code);
        all[code.len()..].copy_from_slice(national);
        Ok(Digits::from_ascii(all)?)
    }

    /// Strips an international prefix. 00 is accepted in every country, and takes precedence over a
    /// country's own prefix that begins with 00.
    #[inline]
    fn after_international_prefix<'d>(&self, digits: &'d [u8], extent: Extent) -> Option<&'d [u8]> {
        let usual = digits.strip_prefix(b"00");
        let Some(plan) = self.plan else { return usual };
        let is_possible = |rest: &&[u8]| match extent {
            Extent::Whole => {
                Digits::from_ascii(rest).is_ok_and(|digits| is_possible_number(digits.value()))
            }
            Extent::Prefix => digits[0] == b'0' && !rest.is_empty(),
        };
        let could_be_national = || digits[0] != b'0' && plan.usual.has(digits.len());
        let after_own =
            plan.international.iter().filter_map(|own| digits.strip_prefix(own.as_bytes()));
        let mut after_own = after_own.filter(|_| !could_be_national());
        usual.filter(is_possible).or_else(|| after_own.find(is_possible)).or(usual)
    }

    /// What follows the country code or the trunk prefix, if `digits` have one.
    #[inline]
    fn national<'d>(&mut self, plan: &'static Plan, digits: &'d [u8], extent: Extent) -> &'d [u8] {
        let bare = plan.without_trunk_zero(digits, extent);
        let trunk = Some(plan.trunk.as_bytes()).filter(|trunk| !matches!(trunk, [] | [b'0']));
        let after_trunk =
            || digits.strip_prefix(trunk?).map(|rest| plan.without_trunk_zero(rest, extent));
        let Some(prefixed) = digits.strip_prefix(plan.code.as_bytes()).or_else(after_trunk) else {
            self.proven.bare |= bare.len() == digits.len();
            return bare;
        };
        // A trunk prefix such as Hungary's 06 begins no national number.
        let is_unambiguous = extent == Extent::Prefix && bare.len() < digits.len();
        if is_unambiguous || self.style(plan, bare, prefixed, extent) == Style::Prefixed {
            prefixed
        } else {
            bare
        }
    }

    /// Decides which of two readings of a national number is meant.
    fn style(
        &mut self,
        plan: &'static Plan,
        bare: &[u8],
        prefixed: &[u8],
        extent: Extent,
    ) -> Style {
        if extent == Extent::Whole
            && !plan.possible.has(bare.len())
            && plan.usual.has(prefixed.len())
        {
            self.proven.prefixed = true;
            return Style::Prefixed;
        }
        let bare_fit = plan.fit(bare, extent);
        let prefixed_fit = plan.fit(plan.without_trunk_zero(prefixed, extent), extent);
        let better = if prefixed_fit > bare_fit { Style::Prefixed } else { Style::Bare };
        let worst = bare_fit.min(prefixed_fit);
        let is_tie = bare_fit == prefixed_fit;
        if worst < Fit::Plausible || (worst < Fit::Likely && !is_tie) {
            match better {
                Style::Bare => self.proven.bare |= bare_fit >= Fit::Plausible,
                Style::Prefixed => self.proven.prefixed |= prefixed_fit >= Fit::Plausible,
            }
            return better;
        }
        let style = match self.proven {
            ProvenStyles { bare: false, prefixed: true } => Style::Prefixed,
            // Few prefixes begin with the country code by chance, and no row here is known to lack it.
            ProvenStyles { bare: false, prefixed: false }
                if is_tie && extent == Extent::Prefix && bare.starts_with(plan.code.as_bytes()) =>
            {
                Style::Prefixed
            }
            _ => better,
        };
        let fitted_better = style == better && !is_tie;
        let is_alike = |guess: &Guess| guess.style == style && guess.fitted_better == fitted_better;
        if !self.guesses.iter().any(is_alike) {
            let digits = if style == Style::Bare { bare } else { prefixed };
            let national = String::from_utf8_lossy(digits).into();
            self.guesses.push(Guess { style, fitted_better, line: self.line, national });
        }
        style
    }

    /// Call this after looking ahead. It keeps only the proven styles, as those rows will be read
    /// again.
    pub(crate) fn forget_guesses(&mut self) {
        self.guesses.clear();
        self.ranges = RangeDetector::default();
    }

    pub(crate) fn warnings(&self) -> impl Iterator<Item = Finding> + use<> {
        let guess = self.unconfirmed_guess().map(|(line, code, national)| {
            Code::UnclearCountryCode.with(format!(
                "line {line} was read as +{code}{national}, but the file does not show whether its first digits \
                 belong to the national number; write such numbers with +{code} or, if all have the code, leave out --country"
            ))
        });
        guess.into_iter().chain(self.ranges.warning())
    }

    pub(crate) fn may_have_range(&self) -> bool {
        self.ranges.warning().is_some()
    }

    /// A guess that the other numbers do not confirm: its line, the country code and the national
    /// number.
    pub(crate) fn unconfirmed_guess(&self) -> Option<(u64, &str, &str)> {
        let ProvenStyles { bare: has_bare, prefixed: has_prefixed } = self.proven;
        let is_unconfirmed = |guess: &&Guess| {
            let (own, other) = match guess.style {
                Style::Bare => (has_bare, has_prefixed),
                Style::Prefixed => (has_prefixed, has_bare),
            };
            if guess.fitted_better { other && !own } else { other || !own }
        };
        let Guess { line, national, .. } = self.guesses.iter().find(is_unconfirmed)?;
        Some((*line, self.plan?.code, national))
    }

    /// Puts `--rn-prefix` before `id`. If the prefix is a country code and `id` is a number of that
    /// country, it replaces a trunk prefix, and is not added twice.
    #[inline]
    pub(crate) fn routing_number(&mut self, id: EntityId) -> Result<EntityId, RowError> {
        let Some(prefix) = &self.options.rn_prefix else { return Ok(id) };
        let mut buffer = [0; EntityId::MAX_DIGITS];
        let digits = id.spell(&mut buffer);
        self.routing_numbers.get(digits, || {
            let national = self.rn_plan.and_then(|plan| {
                [plan.code, plan.trunk].into_iter().find_map(|lead| plan.number_after(lead, digits))
            });
            Ok(EntityId::from_ascii(&[prefix.0.as_bytes(), national.unwrap_or(digits)].concat())?)
        })
    }
}

#[inline]
fn require_number(digits: Result<Digits, RowError>) -> Result<Number, RowError> {
    match digits {
        Ok(digits) => {
            digits.number().ok_or(RowError::TooShort(NumberError::Length(digits.count())))
        }
        Err(RowError::Number(NumberError::PrefixLength(length))) => {
            Err(NumberError::Length(length).into())
        }
        Err(other) => Err(other),
    }
}

fn unpunctuated(text: &str) -> Result<String, RowError> {
    spelling::unpunctuated(text, |code| Plan::of_code(code).is_some_and(|plan| plan.keeps_zero))
}

#[cfg(test)]
mod tests {
    use super::spelling::entity_id;
    use super::*;

    fn read(text: &str, country: &str) -> Result<String, RowError> {
        let options = Options { country: country.parse().ok(), ..Options::default() };
        NumberParser::new(&options).number(text.as_bytes()).map(|number| number.to_string())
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
        assert!(matches!(read("65550101.0", "39"), Err(RowError::LostZeros)));
        assert!(matches!(read("07700900001", ""), Err(RowError::National)));
    }

    #[test]
    fn what_could_be_another_number_is_refused() {
        for text in ["4.47701E+11", "4,47701E+11", "4E+11", "4.477009009e11"] {
            assert!(matches!(read(text, ""), Err(RowError::Scientific)), "{text}");
            assert!(matches!(entity_id(text.as_bytes()), Err(RowError::Scientific)), "{text}");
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
}
