//! Warns where a prefix covers more or less than its wildcard did. In DNS a wildcard does not match beneath
//! a name that exists, and a name exists if it or any name beneath it has a record (RFC 4592).

use std::collections::{BTreeMap, HashMap};

use enumd_config::Digits;
use enumd_rules::plan::is_usual_number;
use itertools::Itertools;

use super::findings::Findings;
use super::records::Records;

/// The line of each wildcard, by its digits. `None` is the wildcard for all numbers.
type Wildcards = HashMap<Option<Digits>, u32>;

pub(super) fn warn(records: &Records, findings: &mut Findings<'_>) {
    let wildcards =
        records.prefixes.iter().rev().filter(|item| !records.profiles.has_type(item.profile, "ns"));
    let wildcards = wildcards.map(|item| (Some(item.digits), item.line));
    let wildcards =
        wildcards.chain(records.root_wildcard.first().map(|item| (None, item.line))).collect();
    warn_of_branches(records, &wildcards, findings);
    warn_of_own_numbers(records, &wildcards, findings);
    if let Some(item) = records.root_wildcard.first() {
        findings.warn(item.line, "the wildcard for all numbers becomes the prefixes 1 to 9, so it no longer answers for numbers that begin with 0, or for names that are no number; have the switches ask in international form");
    }
}

/// Warns of the branches under a wildcard in which other names kept it from matching.
fn warn_of_branches(records: &Records, wildcards: &Wildcards, findings: &mut Findings<'_>) {
    let length = |wildcard: &Option<Digits>| wildcard.map_or(0, Digits::count);
    let lengths = Vec::from_iter(wildcards.keys().map(length).unique().sorted().rev());
    // For each wildcard, the digits under which it was hidden, and a line that hid it there.
    let mut hidden = BTreeMap::<Option<Digits>, BTreeMap<Digits, u32>>::new();
    // A prefix that is one digit longer covers all that it hides.
    for (items, min_gap) in [(&records.numbers, 1), (&records.prefixes, 2)] {
        for item in items {
            let shorter = lengths.iter().filter(|length| **length < item.digits.count());
            let enclosing = shorter
                .map(|&length| (length > 0).then(|| item.digits.first(length)))
                .find(|wildcard| wildcards.contains_key(wildcard));
            if let Some(enclosing) =
                enclosing.filter(|wildcard| item.digits.count() - length(wildcard) >= min_gap)
            {
                let branch = item.digits.first(length(&enclosing) + 1);
                if !wildcards.contains_key(&Some(branch)) {
                    hidden.entry(enclosing).or_default().entry(branch).or_insert(item.line);
                }
            }
        }
    }
    for (wildcard, branches) in hidden {
        let places = branches
            .iter()
            .map(|(digits, line)| format!("+{digits} ({})", findings.place(*line)))
            .join(", ");
        let reach = wildcard.map_or("all numbers".into(), |digits| format!("+{digits}"));
        findings.warn(
            wildcards[&wildcard],
            format!("the wildcard for {reach} now also covers the numbers with no record that begin with {places}; in DNS the names on those lines hid them from it"),
        );
    }
}

/// A wildcard never covers the name that it stands at, and that may be a number, as a switchboard's is.
fn warn_of_own_numbers(records: &Records, wildcards: &Wildcards, findings: &mut Findings<'_>) {
    let has_records =
        |digits| records.numbers.binary_search_by_key(digits, |item| item.digits).is_ok();
    let uncovered = wildcards.iter().filter_map(|(digits, line)| Some((line, digits.as_ref()?)));
    let uncovered = Vec::from_iter(
        uncovered.filter(|(_, digits)| is_usual_number(digits.value()) && !has_records(digits)),
    );
    if let Some(&(&line, digits)) = uncovered.iter().min() {
        findings.warn(
            line,
            format!("the wildcard now also covers +{digits} itself, which DNS did not find; wildcards that stand at a whole number: {}", uncovered.len()),
        );
    }
}
