//! Checks a feed's numbers against their countries' numbering plans. Real files have some odd
//! numbers, such as short codes, so it is their share that indicates a misreading.

use enumd_config::{Block, Code, Digits, Finding, Number};
use enumd_numbers::Target;
use enumd_rules::plan::{Extent, Fit, Plan, country_of_national, is_usual_number};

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

/// A finding about the numbers, with the row that it shows as its example.
pub(crate) struct PlanDoubt {
    pub(crate) finding: Finding,
    pub(crate) example: Target,
    /// The file is surely misread.
    pub(crate) refuses: bool,
}

impl PlanDoubt {
    fn new(code: Code, example: Target, text: String) -> Self {
        Self { finding: code.with(text), example, refuses: false }
    }
}

#[derive(Default)]
pub(crate) struct PlanCheck {
    rows: u64,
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
        let misfit = match Plan::of(digits.first(3).value()) {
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
            && !plan.is_assigned(&digits.to_string().as_bytes()[plan.code.len()..])
        {
            self.trunk_zeros.add(line, target);
            return None;
        } else if is_usual && self.rows > SAMPLED_ROWS && !plan.keeps_zero && self.joined.is_none()
        {
            return None;
        }
        let text = digits.to_string();
        let national = &text.as_bytes()[plan.code.len()..];
        let fit = plan.fit(national, extent);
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
        if plan.is_assigned(national) {
            return;
        } else if self.rows <= SAMPLED_ROWS {
            self.unassigned.add(line, target);
        }
        if plan.may_have_lost_zero(national, Extent::Whole) {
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

    /// A file with no `--country` may use a private plan, so it is not refused for its lengths alone.
    pub(crate) fn doubts(&self, has_country: bool) -> Vec<PlanDoubt> {
        if let Some((line, target)) =
            self.joined.as_ref().and_then(JoinedCells::row_that_lost_zeros)
        {
            let text = format!(
                "line {line} gives {target}, which is too short, and no value of the joined column begins with 0, \
                 so a spreadsheet has likely taken the leading zeros; export it again with the column formatted as \
                 text or, if the lengths are meant, give --any-length"
            );
            return vec![PlanDoubt {
                refuses: true,
                ..PlanDoubt::new(Code::LostZeros, target, text)
            }];
        }
        let doubt = |code, found: Occurrences, fault: &str, remedy: &str| {
            let (line, target) = found.first?;
            let count = rows(found.count);
            let text = format!(
                "line {line} gives {target}, {fault} ({count} in all); {remedy}, give --any-length"
            );
            Some(PlanDoubt::new(code, target, text))
        };
        let doubts = [
            self.misfit_doubt(has_country),
            doubt(
                Code::TrunkZero,
                self.trunk_zeros,
                "with a trunk 0 after the country code, which no call will match",
                "remove the 0 or, if it is meant",
            ),
            doubt(
                Code::LostZeros,
                self.lost_zeros,
                "which is a good number only with a 0 after the country code",
                "if a spreadsheet took the leading zeros, export the file again as text; if it is meant",
            ),
            doubt(
                Code::HugeBlock,
                self.oversized_blocks,
                "a block that spans countries or is too large to be one allocation",
                "correct its ends or, if they are meant",
            ),
        ];
        doubts.into_iter().flatten().collect()
    }

    fn misfit_doubt(&self, has_country: bool) -> Option<PlanDoubt> {
        let [short, long, other] = self.misfits;
        let count = short.count + long.count + other.count;
        let commonest = [Misfit::Other, Misfit::Long, Misfit::Short]
            .into_iter()
            .max_by_key(|misfit| self.misfits[*misfit as usize].count);
        let edges: Vec<_> =
            [self.first_row_misfit, self.last_row_misfit].into_iter().flatten().collect();
        match commonest.and_then(|misfit| self.bulk_doubt(misfit, count, has_country)) {
            Some(doubt) if has_country && 2 * (short.count + long.count) > self.rows => {
                Some(PlanDoubt { refuses: true, ..doubt })
            }
            _ if count == 1 && self.rows > 2 && edges.len() == 1 => {
                Some(header_trailer_doubt(&edges, has_country))
            }
            Some(doubt) if count * TOLERATED_ONE_IN >= self.rows => Some(doubt),
            _ if count > 0 && count == edges.len() as u64 => {
                Some(header_trailer_doubt(&edges, has_country))
            }
            _ if 2 * self.unlikely.count > self.rows.min(SAMPLED_ROWS) => {
                self.unlikely_doubt(has_country)
            }
            _ if has_country => None,
            _ => self.national_numbers_doubt(),
        }
    }

    /// Describes the file's `count` misfits, with the first of the kind `misfit` as the example.
    fn bulk_doubt(&self, misfit: Misfit, count: u64, has_country: bool) -> Option<PlanDoubt> {
        let (line, target) = self.misfits[misfit as usize].first?;
        let plan = Plan::of(target.start().value());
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
        let text = format!(
            "no numbering plan fits {count} of {}: line {line} gives {target}, which {}; {remedies}",
            rows(self.rows),
            describe_misfit(target)
        );
        Some(PlanDoubt::new(Code::NumberingPlan, target, text))
    }

    /// Many sampled numbers are unassigned when read as international, and all are typical national
    /// numbers of one country. China's and Germany's mobile numbers, for example, read as North
    /// American.
    fn national_numbers_doubt(&self) -> Option<PlanDoubt> {
        let are_many = 3 * self.unassigned.count >= self.sample.len() as u64;
        let (line, target) = self.unassigned.first.filter(|_| are_many)?;
        let code = country_of_national(&self.sample)?.code;
        let text = format!(
            "line {line} gives {target}, which is in no range in use, while the first rows are all good national \
             numbers of +{code} or its like; if they are national, give --country; if they are meant, give --any-length"
        );
        Some(PlanDoubt::new(Code::NumberingPlan, target, text))
    }

    fn unlikely_doubt(&self, has_country: bool) -> Option<PlanDoubt> {
        let (line, target) = self.unlikely.first?;
        let code = Plan::of(target.start().value())?.code;
        let remedy =
            if has_country { "check --country" } else { "if they are national, give --country" };
        let text = format!(
            "most of the first rows are not like their country's numbers: line {line} gives {target}, which is \
             unusual in +{code}; {remedy}; if they are prefixes, give --columns prefix=COLUMN; if they are meant, give --any-length"
        );
        Some(PlanDoubt::new(Code::NumberingPlan, target, text))
    }
}

/// What is wrong with a target that fits no plan, as in "is too short for +44".
pub(crate) fn describe_misfit(target: Target) -> String {
    let digits = target.start();
    let Some(Plan { code, usual, .. }) = Plan::of(digits.value()) else {
        return "begins with no country code".into();
    };
    match digits.count() - code.len() {
        length if length > usual.longest() => format!("is too long for +{code}"),
        length if usual.has(length) || matches!(target, Target::Prefix(_)) => {
            format!("is in no range that +{code} uses")
        }
        length if length < usual.shortest() => format!("is too short for +{code}"),
        _ => format!("has a length that is not used in +{code}"),
    }
}

fn header_trailer_doubt(edges: &[(u64, Target)], has_country: bool) -> PlanDoubt {
    let national = if has_country { "" } else { "if the numbers are national, give --country; " };
    let given =
        Vec::from_iter(edges.iter().map(|(line, target)| format!("line {line} gives {target}")));
    let text = format!(
        "{}, which unlike the other rows fits no numbering plan; if that is a header or trailer record, remove it \
         or pick the rows with --where; {national}if it is meant, give --any-length",
        given.join(", and ")
    );
    let (_, example) = edges[0];
    PlanDoubt::new(Code::HeaderOrTrailer, example, text)
}

/// Whether a block spans countries, or is too large to be one allocation.
fn is_oversized(block: Block) -> bool {
    const ROUND: u64 = 1_000_000;
    let code = |number: Number| Plan::of(number.value()).map(|plan| plan.code);
    let is_round =
        block.start().value().is_multiple_of(ROUND) && block.size().is_multiple_of(ROUND);
    code(block.start()) != code(block.end()) || (block.size() > HUGE_BLOCK && !is_round)
}
