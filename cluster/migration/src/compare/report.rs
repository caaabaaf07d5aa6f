//! The differences, by kind.

use std::fmt;

use enumd_config::Digits;
use serde::Serialize;

use super::answer::{Answer, Mismatch};

/// How many examples of each kind are kept: enough to see what they have in common.
const MAX_EXAMPLES: usize = 5;

#[derive(Debug, Default, Serialize)]
pub struct Report {
    pub numbers: u64,
    pub same: u64,
    /// Those of `same` that neither server has.
    pub not_found: u64,
    pub different: u64,
    pub not_compared: u64,
    /// In the order of their kinds.
    pub groups: Vec<Group>,
}

#[derive(Debug, Serialize)]
pub struct Group {
    pub kind: Mismatch,
    pub count: u64,
    /// The lowest numbers.
    pub examples: Vec<Example>,
}

#[derive(Debug, Serialize, PartialEq, Eq, PartialOrd, Ord)]
pub struct Example {
    pub number: String,
    pub first: Vec<String>,
    pub second: Vec<String>,
}

impl Report {
    pub(super) fn add(&mut self, number: Digits, [first, second]: &[Answer; 2]) {
        self.numbers += 1;
        let Some(kind) = first.mismatch_with(second) else {
            self.same += 1;
            self.not_found += u64::from(first.is_not_found());
            return;
        };
        if kind.is_difference() {
            self.different += 1;
        } else {
            self.not_compared += 1;
        }
        let at = self.groups.binary_search_by_key(&kind, |group| group.kind).unwrap_or_else(|at| {
            self.groups.insert(at, Group { kind, count: 0, examples: Vec::new() });
            at
        });
        let Group { count, examples, .. } = &mut self.groups[at];
        *count += 1;
        examples.push(Example {
            number: format!("+{number}"),
            first: first.lines(),
            second: second.lines(),
        });
        examples.sort_unstable();
        examples.truncate(MAX_EXAMPLES);
    }
}

impl fmt::Display for Report {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        for Group { kind, count, examples } in &self.groups {
            writeln!(f, "{kind}: {count}")?;
            for Example { number, first, second } in examples {
                writeln!(f, "  {number}")?;
                first.iter().try_for_each(|line| writeln!(f, "    first   {line}"))?;
                second.iter().try_for_each(|line| writeln!(f, "    second  {line}"))?;
            }
            writeln!(f)?;
        }
        let Self { numbers, same, not_found, different, not_compared, .. } = self;
        writeln!(
            f,
            "Numbers: {numbers}. The same: {same}, of which neither server has {not_found}. Different: {different}. Not compared: {not_compared}."
        )
    }
}
