//! Each country's numbering plan. Plans change and private ones exist, so a plan is used only to
//! choose between readings of a number, and to judge a file as a whole.

use std::cell::RefCell;
use std::collections::HashMap;
use std::sync::LazyLock;

use foldhash::fast::RandomState;
use regex_automata::hybrid::dfa::{Cache, DFA};
use regex_automata::util::{start, syntax};
use regex_automata::{Anchored, MatchKind};

/// From libphonenumber's data, by `build/plans.rs`.
pub static PLANS: &[Plan] = include!(concat!(env!("OUT_DIR"), "/plans.rs"));

/// The plan for each value of a number's first three digits. No country code is a prefix of
/// another.
static BY_FIRST_DIGITS: LazyLock<Vec<Option<&Plan>>> = LazyLock::new(|| {
    let plan = |first: String| PLANS.iter().find(|plan| first.starts_with(plan.code));
    (0..1000).map(|first| plan(format!("{first:03}"))).collect()
});

/// Lengths and patterns are those of the national number: what follows the country code.
pub struct Plan {
    pub code: &'static str,
    /// What is dialled before a national number, if anything.
    pub trunk: &'static str,
    /// What is dialled before a country code, the longest first.
    pub international: &'static [&'static str],
    /// Whether a leading 0 can be part of a number, and so is dialled from abroad too, as in Italy.
    pub keeps_zero: bool,
    pub possible: Lengths,
    /// The lengths of mobile numbers and of a typical fixed line.
    pub usual: Lengths,
    /// A loose pattern for all its numbers.
    general: &'static str,
    /// A pattern for the ranges that are in use.
    assigned: &'static str,
    /// A fixed and a mobile number of each of its regions.
    pub examples: &'static [&'static str],
}

/// A non-empty set of lengths, with a bit for each.
#[derive(Clone, Copy)]
pub struct Lengths(u32);

impl Lengths {
    #[inline]
    pub fn has(self, length: usize) -> bool {
        length < u32::BITS as usize && self.0 >> length & 1 == 1
    }

    pub fn shortest(self) -> usize {
        self.0.trailing_zeros() as usize
    }

    pub fn longest(self) -> usize {
        self.0.ilog2() as usize
    }
}

impl Plan {
    pub fn of_code(code: &str) -> Option<&'static Self> {
        PLANS.iter().find(|plan| plan.code == code)
    }

    /// The plan whose country code begins `digits`, a number or a prefix in international form. It is
    /// given as an integer, which loses nothing, as no country code begins with 0.
    #[inline]
    pub fn of(digits: u64) -> Option<&'static Self> {
        let count = digit_count(digits);
        let first_three = match count.checked_sub(3) {
            Some(extra) => digits / 10_u64.pow(extra as u32),
            None => digits * 10_u64.pow(3 - count as u32),
        };
        BY_FIRST_DIGITS[first_three as usize].filter(|plan| plan.code.len() <= count)
    }
}

#[inline]
fn digit_count(digits: u64) -> usize {
    digits.checked_ilog10().map_or(0, |log| log as usize + 1)
}

/// Whether `number` has a country code, and a length that is possible in that country.
pub fn is_possible_number(number: u64) -> bool {
    Plan::of(number).is_some_and(|plan| plan.possible.has(digit_count(number) - plan.code.len()))
}

/// Whether `number` has a country code, and a length that is usual in that country.
pub fn is_usual_number(number: u64) -> bool {
    Plan::of(number).is_some_and(|plan| plan.usual.has(digit_count(number) - plan.code.len()))
}

/// The digit that a country dials before a national number, where no such number begins with it.
pub fn trunk_digit(country_code: impl ToString) -> Option<u8> {
    let plan = Plan::of_code(&country_code.to_string())?;
    match (plan.code, plan.trunk) {
        ("1", _) => Some(b'1'),
        (_, "0") => Some(b'0'),
        _ => None,
    }
}

/// Whether digits are a whole number, or only its beginning.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Extent {
    Whole,
    Prefix,
}

/// How well digits fit a plan, from worst to best.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Fit {
    Impossible,
    /// Only the length is possible.
    Length,
    /// It matches the general pattern.
    Plausible,
    /// It is plausible, and has either a usual length or an assigned range.
    Likely,
    /// It has a usual length, and is in a range that is in use.
    Typical,
}

/// Which of a plan's two patterns to match.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
enum PatternKind {
    General,
    Assigned,
}

type CompiledPatterns = HashMap<(&'static str, PatternKind), (DFA, Cache), RandomState>;

thread_local! {
    /// Each pattern is compiled when it is first needed.
    static COMPILED: RefCell<CompiledPatterns> = RefCell::default();
}

/// How well a number in international form fits the plan of its country code.
pub fn fit_of(number: u64) -> Fit {
    let Some(plan) = Plan::of(number) else { return Fit::Impossible };
    plan.fit(&number.to_string().as_bytes()[plan.code.len()..], Extent::Whole)
}

/// A country in which all of `numbers` are typical national ones.
pub fn country_of_national(numbers: &[u64]) -> Option<&'static Plan> {
    let is_typical = |plan: &Plan, number: &u64| {
        plan.usual.has(digit_count(*number))
            && plan.fit(number.to_string().as_bytes(), Extent::Whole) == Fit::Typical
    };
    PLANS.iter().find(|plan| numbers.iter().all(|number| is_typical(plan, number)))
}

impl Plan {
    pub fn fit(&self, national: &[u8], extent: Extent) -> Fit {
        let (is_possible, is_usual) = match extent {
            Extent::Whole => (self.possible.has(national.len()), self.usual.has(national.len())),
            Extent::Prefix => (national.len() <= self.possible.longest(), false),
        };
        if !is_possible {
            return Fit::Impossible;
        } else if !self.matches(PatternKind::General, national, extent) {
            return Fit::Length;
        }
        match (is_usual, self.matches(PatternKind::Assigned, national, extent)) {
            (false, false) => Fit::Plausible,
            (true, true) => Fit::Typical,
            _ => Fit::Likely,
        }
    }

    /// Whether a whole number is in a range that is in use.
    pub fn is_assigned(&self, national: &[u8]) -> bool {
        self.matches(PatternKind::Assigned, national, Extent::Whole)
    }

    /// `national` without a leading 0, unless that is a part of the number.
    #[inline]
    pub fn without_trunk_zero<'d>(&self, national: &'d [u8], extent: Extent) -> &'d [u8] {
        let Some(rest) = national.strip_prefix(b"0") else { return national };
        let is_trunk = !self.keeps_zero
            || (self.fit(national, extent) < Fit::Plausible
                && self.fit(rest, extent) >= Fit::Likely);
        if is_trunk { rest } else { national }
    }

    /// Whether `national` would be in a range that is in use, if it had a 0 before it.
    pub fn may_have_lost_zero(&self, national: &[u8], extent: Extent) -> bool {
        self.keeps_zero && self.matches(PatternKind::Assigned, &[b"0", national].concat(), extent)
    }

    /// What follows `prefix` in `digits`, if that is a likely number.
    pub fn number_after<'d>(&self, prefix: &str, digits: &'d [u8]) -> Option<&'d [u8]> {
        /// Some plans have shorter numbers, which any short code would fit by chance.
        const MIN_DIGITS: usize = 7;
        let rest =
            digits.strip_prefix(prefix.as_bytes()).filter(|rest| rest.len() >= MIN_DIGITS)?;
        (self.fit(rest, Extent::Whole) >= Fit::Likely).then_some(rest)
    }

    fn matches(&self, kind: PatternKind, digits: &[u8], extent: Extent) -> bool {
        COMPILED.with_borrow_mut(|compiled| {
            let (dfa, cache) =
                compiled.entry((self.code, kind)).or_insert_with(|| self.compile(kind));
            // The steps fail only for an automaton that is set to give up, which this is not.
            let first =
                dfa.start_state(cache, &start::Config::new().anchored(Anchored::Yes)).ok()?;
            let step = |state, &digit| dfa.next_state(cache, state, digit);
            let last = digits.iter().try_fold(first, step).ok()?;
            Some(match extent {
                Extent::Whole => dfa.next_eoi_state(cache, last).ok()?.is_match(),
                Extent::Prefix => !last.is_dead(),
            })
        }) == Some(true)
    }

    fn compile(&self, kind: PatternKind) -> (DFA, Cache) {
        let pattern = match kind {
            PatternKind::General => self.general,
            PatternKind::Assigned => self.assigned,
        };
        let dfa = DFA::builder()
            .configure(DFA::config().match_kind(MatchKind::All))
            .syntax(syntax::Config::new().unicode(false))
            .build(&format!("(?:{pattern})$"))
            .expect("a test compiles every plan's patterns");
        let cache = dfa.create_cache();
        (dfa, cache)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_plan_has_lengths_and_patterns_that_compile() {
        assert!(PLANS.len() > 200);
        for plan in PLANS {
            assert!(plan.usual.shortest() <= plan.possible.longest(), "{}", plan.code);
            assert_eq!(plan.fit(b"", Extent::Prefix), Fit::Likely, "{}", plan.code);
        }
    }

    #[test]
    fn numbers_and_prefixes_are_graded_by_their_plan() {
        let fit = |code, digits: &str, extent| {
            Plan::of_code(code).unwrap().fit(digits.as_bytes(), extent)
        };
        let wholes = ["20255501", "1025550101", "3125550", "9995550101", "2025550101"];
        let grades = [Fit::Impossible, Fit::Length, Fit::Plausible, Fit::Likely, Fit::Typical];
        assert_eq!(wholes.map(|digits| fit("1", digits, Extent::Whole)), grades);
        let prefixes = ["20255501010", "4477", "77009", "2079"];
        assert_eq!(prefixes.map(|digits| fit("44", digits, Extent::Prefix)), grades[..4]);
    }
}
