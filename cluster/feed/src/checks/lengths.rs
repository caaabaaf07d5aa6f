//! Holds a feed's numbers to their countries' plans. Real files have some odd numbers, such as short
//! codes, so it is the share of them that tells of a misreading.

use std::cmp::Reverse;
use std::collections::HashMap;

use enumd_config::{Block, Digits, Number};
use enumd_numbers::Target;
use enumd_rules::plan::{Extent, Fit, Patterns, Plan, is_usual_number};

use crate::error::Error;
use crate::text::rows;

/// One row in this many may fit no plan without a warning. France's real list has one in 65.
const TOLERATED: u64 = 20;
/// The first rows are held to their plan's pattern, and later ones of a usual length are not.
const SAMPLED: u64 = 100;
/// Many countries give machines numbers this long, which the plans leave out.
const MACHINE_DIGITS: usize = 12;
/// No range of a real allocation is this large, unless it is also round.
const HUGE_BLOCK: u64 = 100_000_000;

#[derive(Clone, Copy, PartialEq, Eq)]
enum Misfit {
    Short,
    Long,
    /// It has no country code, or is of no kind that its country has.
    Odd,
}

/// Rows that have one thing wrong with them.
#[derive(Clone, Copy, Default)]
struct Found {
    count: u64,
    first: Option<(u64, Target)>,
}

impl Found {
    fn add(&mut self, line: u64, target: Target) {
        self.count += 1;
        self.first.get_or_insert((line, target));
    }
}

/// The widths of the cells that are joined to make numbers, as sets of bits.
#[derive(Default)]
struct Joined {
    heads: u32,
    tails: u32,
    tail_had_zero: bool,
    /// That of the row at hand.
    tail: usize,
    /// Of the rows that are in no range in use, the one with the narrowest tail: its width and its line.
    unassigned: Option<(usize, u64, Target)>,
}

impl Joined {
    /// A row whose tail is narrower than another's and makes no good number, where no tail has a leading zero.
    fn row_that_lost_zeros(&self) -> Option<(u64, Target)> {
        let (width, line, target) = self.unassigned?;
        let is_narrow = width < self.tails.ilog2() as usize;
        (is_narrow && self.heads.count_ones() == 1 && !self.tail_had_zero).then_some((line, target))
    }
}

/// The rows of each length, by the value of their first three digits.
struct Counts(Vec<[u64; Number::MAX_DIGITS + 1]>);

impl Default for Counts {
    fn default() -> Self {
        Self(vec![Default::default(); 1000])
    }
}

#[derive(Default)]
pub(crate) struct Lengths {
    patterns: Patterns,
    rows: u64,
    /// For each kind of target.
    counts: [Counts; 3],
    misfits: [Found; 3],
    /// Of the first rows, those whose length or digits are possible, and not likely.
    unlikely: Found,
    /// Misfits that are the first row, and the last so far.
    edges: [Option<(u64, Target)>; 2],
    trunk_zeros: Found,
    /// In a country whose numbers keep their 0, those that are good only with it.
    lost_zeros: Found,
    vast_blocks: Found,
    joined: Option<Joined>,
    /// The first numbers, and those of them that are in no range in use.
    sample: Vec<Digits>,
    unassigned: Found,
}

impl Lengths {
    #[inline]
    pub(crate) fn note(&mut self, target: Target, line: u64) {
        let digits = target.start();
        self.rows += 1;
        let first = digits.first(3);
        self.counts[target.kind() as usize].0[first.value() as usize][digits.count()] += 1;
        let misfit = match Plan::of(first.value()) {
            Some(plan) => self.misfit(plan, target, line),
            // One or two digits may begin several country codes.
            None => (digits.count() >= 3).then_some(Misfit::Odd),
        };
        self.edges[usize::from(self.rows > 1)] = misfit.map(|_| (line, target));
        if let Some(misfit) = misfit {
            self.misfits[misfit as usize].add(line, target);
        }
        if matches!(target, Target::Block(block) if is_vast(block)) {
            self.vast_blocks.add(line, target);
        }
    }

    #[inline]
    fn misfit(&mut self, plan: &'static Plan, target: Target, line: u64) -> Option<Misfit> {
        let digits = target.start();
        let length = digits.count() - plan.code.len();
        let extent =
            if matches!(target, Target::Prefix(_)) { Extent::Prefix } else { Extent::Whole };
        let (is_usual, is_usual_less_one) = match extent {
            Extent::Whole => (plan.usual.has(length), plan.usual.has(length - 1)),
            Extent::Prefix => (length <= plan.possible.most(), length > 0),
        };
        if is_usual_less_one
            && !plan.keeps_zero
            && digits.first(plan.code.len() + 1).value().is_multiple_of(10)
        {
            self.trunk_zeros.add(line, target);
            return None;
        } else if is_usual && self.rows > SAMPLED && !plan.keeps_zero && self.joined.is_none() {
            return None;
        }
        let spelt = digits.to_string();
        let national = &spelt.as_bytes()[plan.code.len()..];
        let fit = self.patterns.fit(plan, national, extent);
        let is_brief = extent == Extent::Whole && length + 2 < plan.usual.least();
        if self.rows <= SAMPLED && (if is_usual { fit < Fit::Plausible } else { is_brief }) {
            self.unlikely.add(line, target);
        }
        if extent == Extent::Whole {
            self.note_assignment(plan, national, target, line);
        }
        let is_foreign =
            || Digits::from_ascii(national).is_ok_and(|it| is_usual_number(it.value()));
        match length {
            _ if is_usual || fit >= Fit::Likely => None,
            _ if extent == Extent::Prefix => Some(Misfit::Odd),
            _ if length < plan.usual.least() => Some(Misfit::Short),
            _ if length >= MACHINE_DIGITS && !is_foreign() => Some(Misfit::Odd),
            _ if length > plan.usual.most() => Some(Misfit::Long),
            _ => Some(Misfit::Odd),
        }
    }

    fn note_assignment(&mut self, plan: &'static Plan, national: &[u8], target: Target, line: u64) {
        if self.rows <= SAMPLED {
            self.sample.push(target.start());
        }
        if self.patterns.is_assigned(plan, national) {
            return;
        } else if self.rows <= SAMPLED {
            self.unassigned.add(line, target);
        }
        if plan.keeps_zero && self.patterns.is_assigned(plan, &[b"0", national].concat()) {
            self.lost_zeros.add(line, target);
        }
        if let Some(joined) = &mut self.joined
            && joined.unassigned.is_none_or(|(width, ..)| joined.tail < width)
        {
            joined.unassigned = Some((joined.tail, line, target));
        }
    }

    /// Notes a number that was joined from `head` digits and `tail`.
    pub(crate) fn note_joined(&mut self, head: usize, tail: &[u8]) {
        let joined = self.joined.get_or_insert_default();
        joined.heads |= 1 << head.min(Number::MAX_DIGITS);
        joined.tails |= 1 << tail.len().min(Number::MAX_DIGITS);
        joined.tail = tail.len();
        joined.tail_had_zero |= tail.starts_with(b"0") && tail.len() > 1;
    }

    /// The warnings, or the refusal. A file with no `--country` may be of a private plan, and is not refused
    /// for its lengths alone.
    pub(crate) fn judge(&mut self, has_country: bool) -> Result<Vec<String>, Error> {
        let [short, long, odd] = self.misfits;
        if let Some((line, target)) = self.joined.as_ref().and_then(Joined::row_that_lost_zeros) {
            return Err(Error::Misread(format!(
                "line {line} gives {target}, which is too short, and no value of the joined column begins with 0, \
                 so a spreadsheet has likely taken the leading zeros; export it again with the column formatted as \
                 text or, if the lengths are meant, give --any-length"
            )));
        }
        let elsewhere = if has_country { None } else { self.home_elsewhere() };
        let count = short.count + long.count + odd.count;
        let most = [Misfit::Odd, Misfit::Long, Misfit::Short]
            .into_iter()
            .max_by_key(|it| self.misfits[*it as usize].count);
        let in_bulk = most
            .and_then(|most| self.in_bulk(most, self.misfits[most as usize], count, has_country));
        let edges: Vec<_> = self.edges.iter().flatten().collect();
        let misfits = match in_bulk {
            Some(message) if has_country && 2 * (short.count + long.count) > self.rows => {
                return Err(Error::Misread(message));
            }
            _ if count == 1 && self.rows > 2 && edges.len() == 1 => {
                Some(record_warning(&edges, has_country))
            }
            Some(message) if count * TOLERATED >= self.rows => Some(message),
            _ if count > 0 && count == edges.len() as u64 => {
                Some(record_warning(&edges, has_country))
            }
            _ if 2 * self.unlikely.count > self.rows.min(SAMPLED) => {
                self.unlikely_warning(has_country)
            }
            _ => elsewhere,
        };
        let trunk_zeros = self.trunk_zeros.first.map(|(line, target)| {
            format!(
                "line {line} gives {target}, with a trunk 0 after the country code, which no call will match \
                 ({} in all); remove the 0 or, if it is meant, give --any-length",
                rows(self.trunk_zeros.count)
            )
        });
        let lost_zeros = self.lost_zeros.first.map(|(line, target)| {
            format!(
                "line {line} gives {target}, which is a good number only with a 0 after the country code ({} in all); \
                 if a spreadsheet took the leading zeros, export the file again as text; if it is meant, give --any-length",
                rows(self.lost_zeros.count)
            )
        });
        let vast_blocks = self.vast_blocks.first.map(|(line, target)| {
            format!(
                "line {line} gives the block {target}, which spans countries or is too large to be one allocation \
                 ({} in all); correct its ends or, if they are meant, give --any-length",
                rows(self.vast_blocks.count)
            )
        });
        Ok([misfits, trunk_zeros, lost_zeros, vast_blocks].into_iter().flatten().collect())
    }

    fn in_bulk(
        &self,
        misfit: Misfit,
        found: Found,
        count: u64,
        has_country: bool,
    ) -> Option<String> {
        let (line, target) = found.first?;
        let plan = Plan::of(target.start().value());
        let fault = match (plan, misfit) {
            (None, _) => "begins with no country code".into(),
            (Some(plan), Misfit::Short) => format!("is too short for +{}", plan.code),
            (Some(plan), Misfit::Long) => format!("is too long for +{}", plan.code),
            (Some(plan), Misfit::Odd) => format!("has a length that is not used in +{}", plan.code),
        };
        let may_have_lost_zeros = self.joined.is_some() || plan.is_some_and(|plan| plan.keeps_zero);
        let remedies = [
            (!has_country).then_some("if they are national, give --country"),
            (has_country && misfit != Misfit::Short).then_some("check --country and --columns"),
            (misfit == Misfit::Short)
                .then_some("if they are prefixes, name their column with --columns prefix=COLUMN"),
            (misfit == Misfit::Short && may_have_lost_zeros)
                .then_some("if a spreadsheet took leading zeros, export the file again as text"),
            Some("if they are meant, as in a private plan, give --any-length"),
        ];
        let remedies = Vec::from_iter(remedies.into_iter().flatten()).join("; ");
        Some(format!(
            "no numbering plan fits {count} of {}: line {line} gives {target}, which {fault}; {remedies}",
            rows(self.rows)
        ))
    }

    /// A warning, if many of the first numbers are not in use as they were read, and all are good national ones
    /// of one country. China's and Germany's mobile numbers read as North American.
    fn home_elsewhere(&mut self) -> Option<String> {
        let (line, target) = self
            .unassigned
            .first
            .filter(|_| 3 * self.unassigned.count >= self.sample.len() as u64)?;
        let code =
            self.patterns.home_of(&Vec::from_iter(self.sample.iter().map(|it| it.value())))?.code;
        Some(format!(
            "line {line} gives {target}, which is in no range in use, while the first rows are all good national \
             numbers of +{code} or its like; if they are national, give --country; if they are meant, give --any-length"
        ))
    }

    fn unlikely_warning(&self, has_country: bool) -> Option<String> {
        let (line, target) = self.unlikely.first?;
        let code = Plan::of(target.start().value())?.code;
        let remedy =
            if has_country { "check --country" } else { "if they are national, give --country" };
        Some(format!(
            "most of the first rows are not like their country's numbers: line {line} gives {target}, which is \
             unusual in +{code}; {remedy}; if they are prefixes, give --columns prefix=COLUMN; if they are meant, give --any-length"
        ))
    }

    /// The rows of each country, kind and length, the most first.
    pub(crate) fn counts(&self) -> Vec<(String, u64)> {
        let mut counts = HashMap::<String, u64>::new();
        for (kind, by_first) in ["numbers", "blocks", "prefixes"].iter().zip(&self.counts) {
            for (first, by_length) in (0..).zip(&by_first.0) {
                let country = Digits::from_value(first)
                    .and_then(|first| Plan::of(first.value()))
                    .map_or("no country".into(), |plan| format!("+{}", plan.code));
                for (length, count) in by_length.iter().enumerate().filter(|(_, count)| **count > 0)
                {
                    *counts.entry(format!("{country}, {kind} of length {length}")).or_default() +=
                        count;
                }
            }
        }
        let mut counts = Vec::from_iter(counts);
        counts.sort_by_key(|(what, count)| (Reverse(*count), what.clone()));
        counts
    }
}

fn record_warning(edges: &[&(u64, Target)], has_country: bool) -> String {
    let national = if has_country { "" } else { "if the numbers are national, give --country; " };
    let given =
        Vec::from_iter(edges.iter().map(|(line, target)| format!("line {line} gives {target}")));
    format!(
        "{}, which unlike the other rows fits no numbering plan; if that is a header or trailer record, remove it \
         or pick the rows with --where; {national}if it is meant, give --any-length",
        given.join(", and ")
    )
}

fn is_vast(block: Block) -> bool {
    const ROUND: u64 = 1_000_000;
    let code = |number: Number| Plan::of(number.value()).map(|plan| plan.code);
    let is_round =
        block.start().value().is_multiple_of(ROUND) && block.size().is_multiple_of(ROUND);
    code(block.start()) != code(block.end()) || (block.size() > HUGE_BLOCK && !is_round)
}
