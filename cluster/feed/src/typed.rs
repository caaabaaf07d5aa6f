//! Numbers as people type or paste them into a command, a request or the console. They are read and
//! checked as a feed's are.

use std::cmp::Reverse;
use std::str::FromStr;

use enumd_config::{Block, Code, Digits, EntityId, Finding, Number, NumberError};
use enumd_numbers::Target;
use enumd_rules::plan::{Fit, PLANS, Plan, fit_of};
use itertools::Itertools;

use crate::checks::plans::{PlanCheck, PlanDoubt, describe_misfit};
use crate::options::{Country, Options};
use crate::row_error::RowError;
use crate::text;
use crate::values::number_parser::NumberParser;
use crate::values::spelling;

/// Reads the numbers of one command or request.
#[derive(Default)]
pub struct Reader {
    options: Options,
    /// Set if a number could be read in two ways.
    pub warning: Option<Finding>,
}

impl Reader {
    /// With a `country`, numbers without a `+` are national.
    pub fn new(country: Option<Country>) -> Self {
        Self { options: Options { country, ..Options::default() }, warning: None }
    }

    /// A number, a block written `START..END`, or a prefix written `PREFIX*`.
    pub fn target(&mut self, text: &str) -> Result<Target, String> {
        let plain = text::plain(text.as_bytes());
        match plain.split_once("..") {
            Some((start, end)) => self.block(start, end),
            None if plain.ends_with('*') => self.prefix(text).map(Target::Prefix),
            None => self.number(text).map(Target::Number).map_err(|cause| {
                match plain.parse::<Digits>() {
                    Ok(prefix) if prefix.number().is_none() => {
                        format!("{cause}; a prefix is written '{prefix}*'")
                    }
                    _ => cause,
                }
            }),
        }
    }

    pub fn block(&mut self, start: &str, end: &str) -> Result<Target, String> {
        let block = Block::new(self.number(start)?, self.number(end)?);
        block.map(Target::Block).map_err(|error| error.to_string())
    }

    pub fn number(&mut self, text: &str) -> Result<Number, String> {
        self.read(text, |parser| parser.number(text.as_bytes()))
            .map_err(|cause| format!("{text:?} is not a number: {cause}"))
    }

    /// A prefix's digits, with or without the `*`.
    pub fn prefix(&mut self, text: &str) -> Result<Digits, String> {
        self.read(text.strip_suffix('*').unwrap_or(text), |parser| parser.prefix(text.as_bytes()))
            .map_err(|cause| format!("{text:?} is not a prefix: {cause}"))
    }

    /// The digits that a switch would ask for. They need not be a number, and may begin with 0. Text that
    /// is not digits comes back as it was typed, for an error to quote.
    pub fn dialled(&mut self, text: &str) -> String {
        let literal = Number::unpunctuated(text::plain(text.as_bytes()).trim_end_matches('*'));
        let is_meant = self.options.country.is_some() || !literal.starts_with('0');
        match self.target(text) {
            Err(_) if !literal.bytes().all(|byte| byte.is_ascii_digit()) => text.into(),
            Ok(Target::Block(_)) | Err(_) => literal,
            Ok(target) if is_meant || fit_of(target.start().value()) > Fit::Impossible => {
                target.start().to_string()
            }
            Ok(_) => literal,
        }
    }

    /// In international form, digits are taken with any punctuation, even if a file's cell would not be.
    fn read<T: FromStr>(
        &mut self,
        text: &str,
        parse: impl FnOnce(&mut NumberParser<'_>) -> Result<T, RowError>,
    ) -> Result<T, String> {
        let mut parser = NumberParser::new(&self.options);
        let parsed = parse(&mut parser);
        if let Some((_, code, national)) = parser.unconfirmed_guess() {
            self.warning.get_or_insert(Code::UnclearCountryCode.with(format!(
                "{text:?} was read as +{code}{national}, but its first digits may or may not belong to the \
                 national number; write it with +{code}"
            )));
        }
        if parser.may_have_range() {
            self.warning.get_or_insert(Code::RangeInCell.with(format!(
                "{text:?} was read as one run of digits; if it is a range, write it START..END"
            )));
        }
        parsed.or_else(|error| {
            let plainly = text.parse().ok().filter(|_| self.options.country.is_none());
            plainly.ok_or_else(|| describe(error))
        })
    }
}

/// A row's error without the advice on columns.
fn describe(error: RowError) -> String {
    match error {
        RowError::Number(error) | RowError::TooShort(error) => error.to_string(),
        RowError::National => {
            format!("{}; for a national one, give --country", NumberError::LeadingZero)
        }
        RowError::Range | RowError::Wildcard => {
            "a block is written START..END, and a prefix 'PREFIX*'".into()
        }
        other => other.to_string(),
    }
}

/// An entity's id, which may have the punctuation of a number.
pub fn entity_id(text: &str) -> Result<EntityId, String> {
    text.trim().trim_start_matches('+').parse::<EntityId>().or_else(|error| {
        match spelling::entity_id(text.as_bytes()) {
            Ok(Some((id, false))) => Ok(id),
            _ => Err(error.to_string()),
        }
    })
}

/// What the numbering plans make doubtful about the targets of one request. `is_served` says whether
/// the system has numbers with a country code, as a suggestion is sought there first.
pub fn check_plans(
    targets: impl IntoIterator<Item = Target>,
    is_served: impl Fn(Digits) -> bool,
) -> Vec<Finding> {
    let mut check = PlanCheck::default();
    targets.into_iter().for_each(|target| check.note(target, 0));
    let doubts = check.doubts(false);
    let reword = |PlanDoubt { finding, example, .. }| {
        let (code, fault) = match finding.code {
            code @ Code::TrunkZero => {
                (code, "has a trunk 0 after its country code, so no call will match it".into())
            }
            code @ Code::LostZeros => {
                (code, "is a good number only with a 0 after its country code".into())
            }
            code @ Code::HugeBlock => {
                (code, "spans countries, or is too large to be one allocation".into())
            }
            _ => (Code::NumberingPlan, describe_misfit(example)),
        };
        let remedy = match likely_target(code, example, &is_served) {
            Some(likely) => format!("did you mean +{likely}?"),
            None if code == Code::NumberingPlan => "if it is national, give --country".into(),
            None => "check its digits".into(),
        };
        code.with(format!("+{example} {fault}; {remedy}"))
    };
    doubts.into_iter().map(reword).collect()
}

/// What a doubtful target would be with its slip corrected.
fn likely_target(code: Code, target: Target, is_served: impl Fn(Digits) -> bool) -> Option<Target> {
    let text = target.to_string();
    let own_code = Plan::of(target.start().value()).map_or("", |plan| plan.code);
    let with_code = |old: &str, new: &str| {
        let ends = text.split("..").map(|end| end.replacen(old, new, 1));
        Reader::default().target(&Vec::from_iter(ends).join("..")).ok()
    };
    match code {
        Code::TrunkZero => with_code(&format!("{own_code}0"), own_code),
        Code::LostZeros => with_code(own_code, &format!("{own_code}0")),
        Code::NumberingPlan if !matches!(target, Target::Prefix(_)) => {
            likely_if_national(target, is_served)
        }
        _ => None,
    }
}

/// What a number or a block would be, if it was typed without its country code.
fn likely_if_national(target: Target, is_served: impl Fn(Digits) -> bool) -> Option<Target> {
    let text = target.to_string();
    let length = target.start().count();
    let readings: Vec<(&Plan, Target, Fit)> = PLANS
        .iter()
        .filter(|plan| length <= plan.trunk.len() + plan.possible.longest())
        .filter_map(|plan| {
            let reading = Reader::new(plan.code.parse().ok()).target(&text).ok()?;
            let fit = fit_of(reading.start().value());
            (reading != target && fit >= Fit::Likely).then_some((plan, reading, fit))
        })
        .collect();
    // Asking costs searches of the database, so it is done once, and only for countries that fit.
    let served = readings.iter().filter(|(plan, ..)| plan.code.parse().is_ok_and(&is_served));
    let at_home = served.min_by_key(|(.., fit)| Reverse(fit));
    // Elsewhere many countries may fit. The slip is commonest in North America, where no trunk 0
    // shows that a number is national.
    let typical = || readings.iter().filter(|(.., fit)| *fit == Fit::Typical);
    let (_, likely, _) = at_home
        .or_else(|| typical().find(|(plan, ..)| plan.code == "1"))
        .or_else(|| typical().filter(|(plan, ..)| plan.usual.has(length)).exactly_one().ok())?;
    Some(*likely)
}
