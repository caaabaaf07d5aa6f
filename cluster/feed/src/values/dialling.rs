//! From a number as a feed writes it to its international form.

use enumd_config::{Digits, EntityId, Number, NumberError};
use enumd_rules::plan::{Extent, Fit, Patterns, Plan, is_possible_number};

use super::ranges::{Halves, Ranges};
use super::spelling;
use crate::options::Options;
use crate::row_error::Problem;
use crate::text::{self, Memo};

/// How a feed writes its national numbers.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Style {
    Bare,
    /// After the country code, or after a trunk prefix that a number may begin with too, as Russia's 8.
    Marked,
}

/// The first number that could be read in both styles, and was read in one of them for one reason.
struct Guess {
    style: Style,
    /// Otherwise it followed the other rows, or nothing told the readings apart.
    fitted_better: bool,
    line: u64,
    national: String,
}

pub(crate) struct Dialler<'a> {
    options: &'a Options,
    /// That of `--country`.
    plan: Option<&'static Plan>,
    /// That whose country code `--rn-prefix` is.
    rn_plan: Option<&'static Plan>,
    patterns: Patterns,
    /// For each style, whether a number has left no doubt that it is written so.
    seen: [bool; 2],
    guesses: Vec<Guess>,
    /// How many prefixes were taken to have the country code only because they begin with it.
    coded_by_chance: u64,
    ranges: Ranges,
    routing_numbers: Memo<Result<EntityId, Problem>>,
    /// Of the row that is being read.
    pub(crate) line: u64,
}

impl<'a> Dialler<'a> {
    pub(crate) fn new(options: &'a Options) -> Self {
        let plan = options.country.as_ref().and_then(|country| Plan::of_code(&country.0));
        let rn_plan = options.rn_prefix.as_ref().and_then(|prefix| Plan::of_code(&prefix.0));
        let (patterns, seen, guesses, coded_by_chance, ranges, routing_numbers, line) =
            Default::default();
        Self {
            options,
            plan,
            rn_plan,
            patterns,
            seen,
            guesses,
            coded_by_chance,
            ranges,
            routing_numbers,
            line,
        }
    }

    #[inline]
    pub(crate) fn number(&mut self, cell: &[u8]) -> Result<Number, Problem> {
        whole(self.read(cell, Extent::Whole, self.dn_prefix()))
    }

    /// A number to which `--dn-prefix` does not apply.
    pub(crate) fn number_in_full(&mut self, cell: &[u8]) -> Result<Number, Problem> {
        whole(self.read(cell, Extent::Whole, b""))
    }

    #[inline]
    pub(crate) fn prefix(&mut self, cell: &[u8]) -> Result<Digits, Problem> {
        self.read(cell, Extent::Prefix, self.dn_prefix())
    }

    fn dn_prefix(&self) -> &'a [u8] {
        self.options.dn_prefix.as_ref().map_or(&[], |prefix| prefix.0.as_bytes())
    }

    #[inline]
    fn read(&mut self, cell: &[u8], extent: Extent, before: &[u8]) -> Result<Digits, Problem> {
        if cell.strip_prefix(b"+").unwrap_or(cell).iter().all(u8::is_ascii_digit) {
            return self.dialled(cell, extent, before);
        }
        let text = text::plain(cell);
        let text =
            if extent == Extent::Prefix { spelling::without_wildcards(&text) } else { &text };
        match spelling::computed(text)? {
            Some(_) if self.plan.is_some_and(|plan| plan.keeps_zero) => Err(Problem::LostZeros),
            Some(digits) => self.dialled(digits.as_bytes(), extent, before),
            None if text.ends_with("xx") || text.ends_with("XX") => Err(Problem::Wildcard),
            None => self.punctuated(text, extent, before),
        }
    }

    fn punctuated(&mut self, text: &str, extent: Extent, before: &[u8]) -> Result<Digits, Problem> {
        let whole =
            unpunctuated(text).and_then(|digits| self.dialled(digits.as_bytes(), extent, before));
        let halves = text
            .rsplit_once(['-', '/'])
            .map(|(first, last)| (unpunctuated(first), unpunctuated(last)));
        let is_grouped = extent == Extent::Prefix && text.matches('-').count() > 1;
        let Some((Ok(first), Ok(last))) = halves.filter(|_| !is_grouped) else { return whole };
        // A part of a number says nothing of how the feed writes its numbers.
        let learnt = (self.seen, self.guesses.len());
        let head = self.dialled(first.as_bytes(), extent, before).ok();
        self.seen = learnt.0;
        self.guesses.truncate(learnt.1);
        let mut fit = |number: Option<Digits>| {
            number.map_or(Fit::Impossible, |it| self.patterns.fit_of(it.value()))
        };
        let halves =
            Halves { first, last, head: fit(head), whole: fit(whole.as_ref().ok().copied()) };
        if self.ranges.judge(&halves, extent, self.line) { Err(Problem::Range) } else { whole }
    }

    /// `digits` may start with +, with an international prefix or with a trunk prefix.
    #[inline]
    fn dialled(&mut self, digits: &[u8], extent: Extent, before: &[u8]) -> Result<Digits, Problem> {
        if let Some(international) = digits.strip_prefix(b"+") {
            return Ok(Digits::from_ascii(international)?);
        } else if !before.is_empty() && !digits.is_empty() {
            return self.dialled(&[before, digits].concat(), extent, b"");
        } else if let Some(international) = self.after_international_prefix(digits, extent) {
            return Ok(Digits::from_ascii(international)?);
        }
        let Some(country) = self.options.country.as_ref().filter(|_| !digits.is_empty()) else {
            return match digits {
                [b'0', ..] => Err(Problem::National),
                _ => Ok(Digits::from_ascii(digits)?),
            };
        };
        let national = match self.plan {
            Some(plan) => self.national(plan, digits, extent),
            None => digits.strip_prefix(b"0").unwrap_or(digits),
        };
        let (code, mut buffer) = (country.0.as_bytes(), [0; Number::MAX_DIGITS]);
        let length = code.len() + national.len();
        let all = buffer.get_mut(..length).ok_or(NumberError::PrefixLength(length))?;
        all[..code.len()].copy_from_slice(code);
        all[code.len()..].copy_from_slice(national);
        Ok(Digits::from_ascii(all)?)
    }

    /// 00 serves in every country, and comes before a country's own prefix that begins with it.
    #[inline]
    fn after_international_prefix<'d>(&self, digits: &'d [u8], extent: Extent) -> Option<&'d [u8]> {
        let usual = digits.strip_prefix(b"00");
        let Some(plan) = self.plan else { return usual };
        let is_possible = |rest: &&[u8]| match extent {
            Extent::Whole => {
                Digits::from_ascii(rest).is_ok_and(|it| is_possible_number(it.value()))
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
        let bare = without_zero(plan, digits);
        let trunk = Some(plan.trunk.as_bytes()).filter(|trunk| !matches!(trunk, [] | [b'0']));
        let after_trunk = || digits.strip_prefix(trunk?).map(|rest| without_zero(plan, rest));
        let Some(marked) = digits.strip_prefix(plan.code.as_bytes()).or_else(after_trunk) else {
            self.seen[Style::Bare as usize] |= bare.len() == digits.len();
            return bare;
        };
        // A trunk prefix such as Hungary's 06 begins no national number.
        let is_plain = extent == Extent::Prefix && bare.len() < digits.len();
        if is_plain || self.style(plan, bare, marked, extent) == Style::Marked {
            marked
        } else {
            bare
        }
    }

    fn style(&mut self, plan: &'static Plan, bare: &[u8], marked: &[u8], extent: Extent) -> Style {
        if extent == Extent::Whole && !plan.possible.has(bare.len()) && plan.usual.has(marked.len())
        {
            self.seen[Style::Marked as usize] = true;
            return Style::Marked;
        }
        let fits = [bare, without_zero(plan, marked)].map(|it| self.patterns.fit(plan, it, extent));
        let (better, worst, is_tie) = (
            if fits[1] > fits[0] { Style::Marked } else { Style::Bare },
            fits[0].min(fits[1]),
            fits[0] == fits[1],
        );
        if worst < Fit::Plausible || (worst < Fit::Likely && !is_tie) {
            self.seen[better as usize] |= fits[better as usize] >= Fit::Plausible;
            return better;
        }
        let style = match self.seen {
            [false, true] => Style::Marked,
            // Few prefixes begin with the country code by chance, and no row here is known to lack it.
            [false, false]
                if is_tie && extent == Extent::Prefix && bare.starts_with(plan.code.as_bytes()) =>
            {
                self.coded_by_chance += 1;
                Style::Marked
            }
            _ => better,
        };
        let fitted_better = style == better && !is_tie;
        if !self.guesses.iter().any(|it| (it.style, it.fitted_better) == (style, fitted_better)) {
            let national = String::from_utf8_lossy([bare, marked][style as usize]).into();
            self.guesses.push(Guess { style, fitted_better, line: self.line, national });
        }
        style
    }

    /// To be called after a look ahead, so that only what it showed of the style stays.
    pub(crate) fn forget_guesses(&mut self) {
        (self.guesses, self.coded_by_chance, self.ranges) = Default::default();
    }

    pub(crate) fn warnings(&self) -> impl Iterator<Item = String> + use<> {
        self.doubtful_guess().into_iter().chain(self.ranges.warning())
    }

    /// A guess that the rest of the file does not bear out.
    fn doubtful_guess(&self) -> Option<String> {
        let seen = [self.seen[0], self.seen[1] || self.coded_by_chance > 1];
        let is_doubtful = |guess: &&Guess| {
            let (own, other) = (seen[guess.style as usize], seen[1 - guess.style as usize]);
            if guess.fitted_better { other && !own } else { other || !own }
        };
        let (Guess { line, national, .. }, code) =
            (self.guesses.iter().find(is_doubtful)?, self.plan?.code);
        Some(format!(
            "line {line} was read as +{code}{national}, but the file does not show whether its first digits \
             belong to the national number; write such numbers with +{code} or, if all have the code, leave out --country"
        ))
    }

    /// `id` after `--rn-prefix`. Where that is a country code and `id` a number of that country, it takes
    /// the place of a trunk prefix, and is not added twice.
    #[inline]
    pub(crate) fn routing_number(&mut self, id: EntityId) -> Result<EntityId, Problem> {
        let Some(prefix) = &self.options.rn_prefix else { return Ok(id) };
        let mut buffer = [0; EntityId::MAX_DIGITS];
        let digits = id.spell(&mut buffer);
        self.routing_numbers.get(digits, || {
            let national = self.rn_plan.and_then(|plan| {
                [plan.code, plan.trunk]
                    .into_iter()
                    .find_map(|mark| self.patterns.number_after(plan, mark, digits))
            });
            Ok(EntityId::from_ascii(&[prefix.0.as_bytes(), national.unwrap_or(digits)].concat())?)
        })
    }
}

#[inline]
fn whole(digits: Result<Digits, Problem>) -> Result<Number, Problem> {
    match digits {
        Ok(digits) => digits.number().ok_or(Problem::TooShort(NumberError::Length(digits.count()))),
        Err(Problem::Number(NumberError::PrefixLength(length))) => {
            Err(NumberError::Length(length).into())
        }
        Err(other) => Err(other),
    }
}

#[inline]
fn without_zero<'d>(plan: &Plan, digits: &'d [u8]) -> &'d [u8] {
    digits.strip_prefix(b"0").filter(|_| !plan.keeps_zero).unwrap_or(digits)
}

fn unpunctuated(text: &str) -> Result<String, Problem> {
    spelling::unpunctuated(text, |code| Plan::of_code(code).is_some_and(|plan| plan.keeps_zero))
}

#[cfg(test)]
mod tests {
    use super::spelling::entity_id;
    use super::*;

    fn read(text: &str, country: &str) -> Result<String, Problem> {
        let options = Options { country: country.parse().ok(), ..Options::default() };
        Dialler::new(&options).number(text.as_bytes()).map(|number| number.to_string())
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
}
