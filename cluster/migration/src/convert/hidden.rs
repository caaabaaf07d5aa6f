//! Where a prefix covers more than its wildcard did. In DNS a wildcard does not reach past a name that
//! exists, and a name exists if it or any name beneath it has a record (RFC 4592).

use std::collections::{BTreeMap, HashMap};

use enumd_config::Digits;
use itertools::Itertools;

use super::Findings;
use super::intake::Zone;

pub(super) fn warn(zone: &Zone, findings: &mut Findings<'_>) {
    let wildcards = zone.prefixes.iter().rev().filter(|it| !zone.profiles.is(it.profile, "ns"));
    let wildcards: HashMap<Digits, u32> = wildcards.map(|it| (it.digits, it.line)).collect();
    let lengths = Vec::from_iter(wildcards.keys().map(|it| it.count()).unique().sorted().rev());
    // For each wildcard, the digits under which it was hidden, and a line that hid it there.
    let mut hidden = BTreeMap::<Digits, BTreeMap<Digits, u32>>::new();
    // A prefix that is one digit longer covers all that it hides.
    for (items, least_gap) in [(&zone.numbers, 1), (&zone.prefixes, 2)] {
        for item in items {
            let shorter = lengths.iter().filter(|length| **length < item.digits.count());
            let above = shorter
                .map(|&length| item.digits.first(length))
                .find(|it| wildcards.contains_key(it));
            if let Some(above) = above.filter(|it| item.digits.count() - it.count() >= least_gap) {
                let branch = item.digits.first(above.count() + 1);
                if !wildcards.contains_key(&branch) {
                    hidden.entry(above).or_default().entry(branch).or_insert(item.line);
                }
            }
        }
    }
    for (wildcard, branches) in hidden {
        let places =
            branches.iter().map(|(digits, line)| format!("+{digits} (line {line})")).join(", ");
        findings.warn(
            wildcards[&wildcard],
            format!("the wildcard for +{wildcard} now also covers the numbers with no record that begin with {places}; in DNS the names on those lines hid them from it"),
        );
    }
}
