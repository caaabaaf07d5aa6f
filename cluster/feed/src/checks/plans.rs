//! Checks a feed's numbers against their countries' numbering plans. Real files have some odd
//! numbers, such as short codes, so it is their share that indicates a misreading.

use std::cmp::Reverse;
use std::collections::HashMap;

use enumd_config::{Block, Digits, Number};
use enumd_numbers::Target;
use enumd_rules::plan::{Extent, Fit, Patterns, Plan, is_usual_number};

use crate::error::Error;
use crate::text::rows;

/// One row in this many may fit no plan without a warning. France's real list has one in 65.
const TOLERATED_ONE_IN: u64 = 20;
/// The first rows are also matched against their plan's pattern. Later ones of a usual length are
/// not.
const SAMPLED_ROWS: u64 = 100;
/// Many countries have machine-to-machine numbers this long, which the plans leave out.
const MACHINE_DIGITS: usize = 12;
/// No range of a real allocation is this large, unless it is also round.
const HUGE_BLOCK: u64 = 100_000_000;

/// How a number fails to fit its plan.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Misfit {
    Short,
    Long,
    /// It has no country code, or is not a kind of number that its country has.
    Other,
}

/// The rows that have one particular fault: how many, and the first with its line.
#[derive(Clone, Copy, Default)]
struct Occurrences {
    count: u64,
    first: Option<(u64, Target)>,
}

impl Occurrences {
    fn add(&mut self, line: u64, target: Target) {
        self.count += 1;
        self.first.get_or_insert((line, target));
    }
}

/// Tracks numbers that are joined from several cells, to detect a last cell (the tail) that lost
/// its leading zeros. The widths seen are sets, with a bit for each width.
#[derive(Default)]
struct JoinedCells {
    head_widths: u32,
    tail_widths: u32,
    saw_leading_zero: bool,
    current_tail_width: usize,
    /// Of the rows in unassigned ranges, the one with the narrowest tail: its width, line and
    /// target.
    unassigned: Option<(usize, u64, Target)>,
}

impl JoinedCells {
    /// An unassigned number whose tail is narrower than others, in a file where no tail has a
    /// leading zero.
    fn row_that_lost_zeros(&self) -> Option<(u64, Target)> {
        let (width, line, target) = self.unassigned?;
        let is_narrow = width < self.tail_widths.ilog2() as usize;
        (is_narrow && self.head_widths.count_ones() == 1 && !self.saw_leading_zero)
            .then_some((line, target))
    }
}

/// Counts of rows, indexed by the value of their first three digits and then by their length.
struct LengthCounts(Vec<[u64; Number::MAX_DIGITS + 1]>);

impl Default for LengthCounts {
    fn default() -> Self {
        Self(vec![Default::default(); 1000])
    }
}

#[derive(Default)]
pub(crate) struct PlanCheck {
    patterns: Patterns,
    rows: u64,
    /// Indexed by the kind of target.
    counts: [LengthCounts; 3],
    /// Indexed by [`Misfit`].
    misfits: [Occurrences; 3],
    /// The sampled rows that are possible in their plan, but unlikely.
    unlikely: Occurrences,
    /// The first row, if it is a misfit.
    first_row_misfit: Option<(u64, Target)>,
    /// The latest row after the first, if it is a misfit.
    last_row_misfit: Option<(u64, Target)>,
    /// Numbers with a trunk 0 after the country code.
    trunk_zeros: Occurrences,
    /// In a country whose numbers keep their leading 0, the numbers that are valid only with it.
    lost_zeros: Occurrences,
    oversized_blocks: Occurrences,
    joined: Option<JoinedCells>,
    /// The numbers of the sampled rows.
    sample: Vec<u64>,
    /// The sampled rows that are in no assigned range.
    unassigned: Occurrences,
}

impl PlanCheck {
    #[inline]
    pub(crate) fn note(&mut self, target: Target, line: u64) {
        let digits = target.start();
        self.rows += 1;
        let first = digits.first(3);
        self.counts[target.kind() as usize].0[first.value() as usize][digits.count()] += 1;
        let misfit = match Plan::of(first.value()) {
            Some(plan) => self.misfit(plan, target, line),
            // One or two digits may begin several country codes.
            None => (digits.count() >= 3).then_some(Misfit::Other),
        };
        let edge =
            if self.rows == 1 { &mut self.first_row_misfit } else { &mut self.last_row_misfit };
        *edge = misfit.map(|_| (line, target));
        if let Some(misfit) = misfit {
            self.misfits[misfit as usize].add(line, target);
        }
        if matches!(target, Target::Block(block) if is_oversized(block)) {
            self.oversized_blocks.add(line, target);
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
            Extent::Prefix => (length <= plan.possible.longest(), length > 0),
        };
        if is_usual_less_one
            && !plan.keeps_zero
            && digits.first(plan.code.len() + 1).value().is_multiple_of(10)
        {
            self.trunk_zeros.add(line, target);
            return None;
        } else if is_usual && self.rows > SAMPLED_ROWS && !plan.keeps_zero && self.joined.is_none()
        {
            return None;
        }
        let text = digits.to_string();
        let national = &text.as_bytes()[plan.code.len()..];
        let fit = self.patterns.fit(plan, national, extent);
        let is_far_too_short = extent == Extent::Whole && length + 2 < plan.usual.shortest();
        if self.rows <= SAMPLED_ROWS
            && (if is_usual { fit < Fit::Plausible } else { is_far_too_short })
        {
            self.unlikely.add(line, target);
        }
        if extent == Extent::Whole {
            self.note_assignment(plan, national, target, line);
        }
        let is_foreign =
            || Digits::from_ascii(national).is_ok_and(|digits| is_usual_number(digits.value()));
        match length {
            _ if is_usual || fit >= Fit::Likely => None,
            _ if extent == Extent::Prefix => Some(Misfit::Other),
            _ if length < plan.usual.shortest() => Some(Misfit::Short),
            _ if length >= MACHINE_DIGITS && !is_foreign() => Some(Misfit::Other),
            _ if length > plan.usual.longest() => Some(Misfit::Long),
            _ => Some(Misfit::Other),
        }
    }

    /// Records whether a whole number is in an assigned range.
    fn note_assignment(&mut self, plan: &'static Plan, national: &[u8], target: Target, line: u64) {
        if self.rows <= SAMPLED_ROWS {
            self.sample.push(target.start().value());
        }
        if self.patterns.is_assigned(plan, national) {
            return;
        } else if self.rows <= SAMPLED_ROWS {
            self.unassigned.add(line, target);
        }
        if plan.keeps_zero && self.patterns.is_assigned(plan, &[b"0", national].concat()) {
            self.lost_zeros.add(line, target);
        }
        if let Some(joined) = &mut self.joined
            && joined.unassigned.is_none_or(|(width, ..)| joined.current_tail_width < width)
        {
            joined.unassigned = Some((joined.current_tail_width, line, target));
        }
    }

    /// Records a number that was joined from `head` digits and the cell `tail`.
    pub(crate) fn note_joined(&mut self, head: usize, tail: &[u8]) {
        let joined = self.joined.get_or_insert_default();
        joined.head_widths |= 1 << head.min(Number::MAX_DIGITS);
        joined.tail_widths |= 1 << tail.len().min(Number::MAX_DIGITS);
        joined.current_tail_width = tail.len();
        joined.saw_leading_zero |= tail.starts_with(b"0") && tail.len() > 1;
    }

    /// Returns the warnings, or refuses the file. One with no `--country` may use a private plan,
    /// so it is not refused for its lengths alone.
    pub(crate) fn finish(&mut self, has_country: bool) -> Result<Vec<String>, Error> {
        let [short, long, other] = self.misfits;
        if let Some((line, target)) =
            self.joined.as_ref().and_then(JoinedCells::row_that_lost_zeros)
        {
            return Err(Error::Misread(format!(
                "line {line} gives {target}, which is too short, and no value of the joined column begins with 0, \
                 so a spreadsheet has likely taken the leading zeros; export it again with the column formatted as \
                 text or, if the lengths are meant, give --any-length"
            )));
        }
        let national_warning = if has_country { None } else { self.national_numbers_warning() };
        let count = short.count + long.count + other.count;
        let commonest = [Misfit::Other, Misfit::Long, Misfit::Short]
            .into_iter()
            .max_by_key(|misfit| self.misfits[*misfit as usize].count);
        let bulk_message =
            commonest.and_then(|misfit| self.bulk_message(misfit, count, has_country));
        let edges: Vec<_> =
            [self.first_row_misfit, self.last_row_misfit].into_iter().flatten().collect();
        let misfits = match bulk_message {
            Some(message) if has_country && 2 * (short.count + long.count) > self.rows => {
                return Err(Error::Misread(message));
            }
            _ if count == 1 && self.rows > 2 && edges.len() == 1 => {
                Some(header_trailer_warning(&edges, has_country))
            }
            Some(message) if count * TOLERATED_ONE_IN >= self.rows => Some(message),
            _ if count > 0 && count == edges.len() as u64 => {
                Some(header_trailer_warning(&edges, has_country))
            }
            _ if 2 * self.unlikely.count > self.rows.min(SAMPLED_ROWS) => {
                self.unlikely_warning(has_country)
            }
            _ => national_warning,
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
        let oversized_blocks = self.oversized_blocks.first.map(|(line, target)| {
            format!(
                "line {line} gives the block {target}, which spans countries or is too large to be one allocation \
                 ({} in all); correct its ends or, if they are meant, give --any-length",
                rows(self.oversized_blocks.count)
            )
        });
        Ok([misfits, trunk_zeros, lost_zeros, oversized_blocks].into_iter().flatten().collect())
    }

    /// Describes the file's `count` misfits, with the first of the kind `misfit` as the example.
    fn bulk_message(&self, misfit: Misfit, count: u64, has_country: bool) -> Option<String> {
        let (line, target) = self.misfits[misfit as usize].first?;
        let plan = Plan::of(target.start().value());
        let fault = match (plan, misfit) {
            (None, _) => "begins with no country code".into(),
            (Some(plan), Misfit::Short) => format!("is too short for +{}", plan.code),
            (Some(plan), Misfit::Long) => format!("is too long for +{}", plan.code),
            (Some(plan), Misfit::Other) => {
                format!("has a length that is not used in +{}", plan.code)
            }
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

    /// A warning if many sampled numbers are unassigned when read as international, and all are
    /// typical national numbers of one country. China's and Germany's mobile numbers, for example,
    /// read as North American.
    fn national_numbers_warning(&mut self) -> Option<String> {
        let are_many = 3 * self.unassigned.count >= self.sample.len() as u64;
        let (line, target) = self.unassigned.first.filter(|_| are_many)?;
        let code = self.patterns.country_of_national(&self.sample)?.code;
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

    /// The count of rows for each country, kind of target and length, the largest first.
    pub(crate) fn counts(&self) -> Vec<(String, u64)> {
        let mut counts = HashMap::<String, u64>::new();
        for (kind, by_first) in ["numbers", "blocks", "prefixes"].iter().zip(&self.counts) {
            for (first, by_length) in (0..).zip(&by_first.0) {
                let country =
                    Plan::of(first).map_or("no country".into(), |plan| format!("+{}", plan.code));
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

fn header_trailer_warning(edges: &[(u64, Target)], has_country: bool) -> String {
    let national = if has_country { "" } else { "if the numbers are national, give --country; " };
    let given =
        Vec::from_iter(edges.iter().map(|(line, target)| format!("line {line} gives {target}")));
    format!(
        "{}, which unlike the other rows fits no numbering plan; if that is a header or trailer record, remove it \
         or pick the rows with --where; {national}if it is meant, give --any-length",
        given.join(", and ")
    )
}

/// Whether a block spans countries, or is too large to be one allocation.
fn is_oversized(block: Block) -> bool {
    const ROUND: u64 = 1_000_000;
    let code = |number: Number| Plan::of(number.value()).map(|plan| plan.code);
    let is_round =
        block.start().value().is_multiple_of(ROUND) && block.size().is_multiple_of(ROUND);
    code(block.start()) != code(block.end()) || (block.size() > HUGE_BLOCK && !is_round)
}
