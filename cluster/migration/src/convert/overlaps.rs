//! Decides whose records a name gets when several zones could give them. As on a DNS server, an inner
//! zone takes its whole range from an outer one. Otherwise the first file that has the name gives them.

use std::collections::BTreeSet;

use enumd_config::Digits;

use super::builder::Zone;
use super::findings::Findings;
use super::records::{Item, Records, by_name};

/// Leaves each name with the records of one file. `zones` are in the order of the files.
pub(super) fn resolve(records: &mut Records, zones: &[Zone], findings: &mut Findings<'_>) {
    warn_of_shared_numbers(zones, findings);
    let nesting = Nesting::of(zones);
    records.prefixes.retain(|item| {
        !records.profiles.has_type(item.profile, "ns") || nesting.keeps_delegation(item, findings)
    });
    records.numbers = nesting.one_file_per_name(&records.numbers, findings);
    records.prefixes = nesting.one_file_per_name(&records.prefixes, findings);
    // The wildcard for all numbers lies in no inner zone, whatever its placeholder digits are.
    records.root_wildcard = Nesting::default().one_file_per_name(&records.root_wildcard, findings);
}

fn warn_of_shared_numbers(zones: &[Zone], findings: &mut Findings<'_>) {
    for (nth, zone) in zones.iter().enumerate() {
        let Zone { name, line, .. } = zone;
        let earlier = &zones[..nth];
        if let Some(same) = earlier.iter().find(|other| other.name == *name) {
            let place = findings.place(same.line);
            findings.warn(*line, format!("the zone {name} also begins on {place}, and the two files are joined; if they are different zones, give --origin once for each file"));
        }
        if nth > 0 && earlier.iter().all(|other| other.tree != zone.tree) {
            let first = &zones[0].name;
            findings.warn(*line, format!("a card has one set of numbers for all its suffixes, so the records of {name} now also answer for the same numbers under {first}, and the reverse"));
        }
    }
}

/// For each file, the zones that lie within its zone, each with the digits that begin its numbers.
#[derive(Default)]
struct Nesting<'a>(Vec<Vec<(Digits, &'a Zone)>>);

impl<'a> Nesting<'a> {
    fn of(zones: &'a [Zone]) -> Self {
        let within = |outer: &Zone| {
            let ending = format!(".{}", outer.name);
            let is_inner =
                |zone: &&Zone| zone.tree == outer.tree && zone.name.as_str().ends_with(&ending);
            zones.iter().filter(is_inner).filter_map(|zone| Some((zone.digits?, zone))).collect()
        };
        Self(zones.iter().map(within).collect())
    }

    /// The zones within the one that `item` is from.
    fn inner_zones(&self, item: &Item, findings: &Findings<'_>) -> &[(Digits, &'a Zone)] {
        self.0.get(findings.file_index(item.line)).map_or(&[], Vec::as_slice)
    }

    /// The inner zone that serves this record's name in place of the record's own zone.
    fn hiding_zone(&self, item: &Item, findings: &Findings<'_>) -> Option<&'a Zone> {
        let mut inner = self.inner_zones(item, findings).iter();
        inner.find(|(digits, _)| item.digits.starts_with(*digits)).map(|&(_, zone)| zone)
    }

    /// A delegation to one of the zones is dropped, since the cards now serve that zone themselves.
    fn keeps_delegation(&self, delegation: &Item, findings: &mut Findings<'_>) -> bool {
        let inner = self.inner_zones(delegation, findings);
        if inner.iter().any(|(digits, _)| *digits == delegation.digits) {
            return false;
        }
        for (_, zone) in inner.iter().filter(|(digits, _)| digits.starts_with(delegation.digits)) {
            let name = &zone.name;
            findings.warn(delegation.line, format!("this delegation now also covers the numbers that have no record in the zone {name}"));
        }
        true
    }

    fn one_file_per_name(&self, items: &[Item], findings: &mut Findings<'_>) -> Vec<Item> {
        let mut kept = Vec::with_capacity(items.len());
        for name in by_name(items) {
            let file = |item: &Item| findings.file_index(item.line);
            let mut rivals = Vec::from_iter(name.chunk_by(|one, other| file(one) == file(other)));
            let served = rivals
                .iter()
                .position(|records| self.hiding_zone(&records[0], findings).is_none())
                .map_or(&[][..], |at| rivals.remove(at));
            kept.extend_from_slice(served);
            for item in rivals.into_iter().filter(|rival| !are_same(rival, served)).flatten() {
                let digits = item.digits;
                let cause = match self.hiding_zone(item, findings) {
                    Some(Zone { name, line, .. }) => format!(
                        "+{digits} is in the zone {name} ({}), so DNS did not serve this record",
                        findings.place(*line)
                    ),
                    None => format!(
                        "the same digits have other records on {}, which are kept; a card has one answer for them",
                        findings.place(served[0].line)
                    ),
                };
                findings.report_lost(item.line, cause);
            }
        }
        kept
    }
}

fn are_same(one: &[Item], other: &[Item]) -> bool {
    let contents =
        |items: &[Item]| BTreeSet::from_iter(items.iter().map(|item| (item.profile, item.rn)));
    contents(one) == contents(other)
}
