//! The records of numbers and prefixes, from all the zones.

use enumd_config::{Digits, EntityId};

use super::profile::{ProfileId, Profiles};

/// A record of a number or of a prefix.
#[derive(Clone, Copy)]
pub(super) struct Item {
    pub digits: Digits,
    /// As [`EntityId::bits`], or 0. An `Option` would take twice the room.
    pub rn: u64,
    pub profile: ProfileId,
    pub line: u32,
}

impl Item {
    pub(super) fn rn(self) -> Option<EntityId> {
        self.rn.try_into().ok()
    }
}

#[derive(Default)]
pub(super) struct Records {
    pub profiles: Profiles,
    pub numbers: Vec<Item>,
    /// Wildcards and delegations.
    pub prefixes: Vec<Item>,
    /// The records of the wildcard for all numbers. Their `digits` are a placeholder.
    pub root_wildcard: Vec<Item>,
    /// Each line at which the TTL changes, with the new TTL. This takes less room than one in each item.
    ttl_changes: Vec<(u32, Option<u32>)>,
}

impl Records {
    pub(super) fn count(&self) -> usize {
        self.numbers.len() + self.prefixes.len() + self.root_wildcard.len()
    }

    pub(super) fn note_ttl(&mut self, line: u32, ttl: Option<u32>) {
        if self.ttl_changes.last().is_none_or(|&(_, last)| last != ttl) {
            self.ttl_changes.push((line, ttl));
        }
    }

    /// Sorts by digits and then by line, which all that follows the reading relies on.
    pub(super) fn sort(&mut self) {
        for items in [&mut self.numbers, &mut self.prefixes] {
            items.sort_unstable_by_key(|item| (item.digits, item.line));
        }
    }

    /// If a name's records stand in several places, BIND gives them all the TTL of the last.
    pub(super) fn lowest_ttl(&self) -> Option<u32> {
        let ttl_of_name = |records: &[Item]| {
            let last_line = records.last()?.line;
            let changes = self.ttl_changes.partition_point(|&(line, _)| line <= last_line);
            self.ttl_changes[..changes].last()?.1
        };
        let lists = [&self.numbers, &self.prefixes, &self.root_wildcard];
        lists.into_iter().flat_map(|items| by_name(items)).filter_map(ttl_of_name).min()
    }

    /// A prefix cannot be empty, so the wildcard for all numbers becomes one prefix for each first
    /// digit.
    pub(super) fn expand_root_wildcard(&mut self) {
        for digits in (1..=9).map(first_digit) {
            let at = self.prefixes.partition_point(|item| item.digits < digits);
            if self.prefixes.get(at).is_none_or(|item| item.digits != digits) {
                let items = self.root_wildcard.iter().map(|&item| Item { digits, ..item });
                self.prefixes.splice(at..at, items);
            }
        }
    }
}

/// The records of each name, from a sorted list.
pub(super) fn by_name(items: &[Item]) -> impl Iterator<Item = &[Item]> {
    items.chunk_by(|one, other| one.digits == other.digits)
}

pub(super) fn first_digit(digit: u64) -> Digits {
    Digits::from_value(digit).expect("it is 1 to 9")
}
