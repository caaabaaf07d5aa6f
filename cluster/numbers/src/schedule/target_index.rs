//! An index of the pending rows by target, to find those that affect a number, a block or a prefix.

use std::iter::successors;

use imbl::OrdSet;

use super::Ticket;
use crate::Target;
use crate::covering::{self, Slot};
use crate::index::{Entry, TargetKind, prefix_map};
use crate::palette::DELETION;

/// A kind of target, with the first and the last key of an inclusive range.
pub(super) type KeyRange = (TargetKind, u64, u64);

/// The keys of `target` itself.
pub(super) fn key_range(target: Target) -> KeyRange {
    let Entry { start, end, .. } = target.entry(DELETION);
    (target.kind(), start, end)
}

/// The ranges of keys, of every kind, in which a row can affect a number of `target`.
pub(super) fn affecting_ranges(target: Target) -> Vec<KeyRange> {
    let of_numbers =
        |first, last| [(TargetKind::Singles, first, last), (TargetKind::Blocks, first, last)];
    let prefixes = covering::slots(target.start()).filter(|slot| slot.kind == TargetKind::Prefixes);
    let prefixes = prefixes.map(|Slot { kind, key, .. }| (kind, key, key));
    let after_own = prefix_map::key(target.start()) + 1;
    match target {
        Target::Number(number) => {
            of_numbers(number.bits(), number.bits()).into_iter().chain(prefixes).collect()
        }
        Target::Block(block) => {
            let within = (TargetKind::Prefixes, after_own, prefix_map::key(block.end().into()));
            of_numbers(block.start().bits(), block.end().bits())
                .into_iter()
                .chain(prefixes)
                .chain([within])
                .collect()
        }
        Target::Prefix(prefix) => {
            let numbers = prefix
                .blocks()
                .flat_map(|block| of_numbers(block.start().bits(), block.end().bits()));
            numbers
                .chain(prefixes)
                .chain([(TargetKind::Prefixes, after_own, prefix_map::range(prefix).1)])
                .collect()
        }
    }
}

pub(super) fn is_within(target: Target, ranges: &[KeyRange]) -> bool {
    let Entry { start, end, .. } = target.entry(DELETION);
    ranges.iter().any(|&(kind, first, last)| kind == target.kind() && start <= last && end >= first)
}

/// Rows are grouped by kind and then by the bit length of their size. Within a group, any row that
/// contains a key starts near it, which bounds the search.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
struct Key {
    kind: TargetKind,
    size_bits: u8,
    start: u64,
    end: u64,
    ticket: Ticket,
}

impl Key {
    fn of(target: Target, ticket: Ticket) -> Self {
        let Entry { start, end, .. } = target.entry(DELETION);
        let size_bits = (u64::BITS - (end - start).leading_zeros()) as u8;
        Self { kind: target.kind(), size_bits, start, end, ticket }
    }

    fn lowest(kind: TargetKind, size_bits: u8, start: u64) -> Self {
        Self { kind, size_bits, start, end: 0, ticket: Ticket::default() }
    }
}

#[derive(Clone, Default)]
pub(super) struct TargetIndex(OrdSet<Key>);

impl TargetIndex {
    pub(super) fn insert(&mut self, target: Target, ticket: Ticket) {
        self.0.insert(Key::of(target, ticket));
    }

    pub(super) fn remove(&mut self, target: Target, ticket: Ticket) {
        self.0.remove(&Key::of(target, ticket));
    }

    /// The rows of exactly this target, in the order of their times.
    pub(super) fn exactly(&self, target: Target) -> impl Iterator<Item = Ticket> {
        self.exactly_from(target, 0)
    }

    /// Those of them whose time is `at_ms` or later.
    pub(super) fn exactly_from(&self, target: Target, at_ms: u64) -> impl Iterator<Item = Ticket> {
        let lowest = Key::of(target, Ticket { at_ms, ..Ticket::default() });
        let is_same = move |key: &&Key| Key { ticket: lowest.ticket, ..**key } == lowest;
        self.0.range(lowest..).take_while(is_same).map(|key| key.ticket)
    }

    /// The rows that overlap these keys.
    pub(super) fn within(&self, range: KeyRange) -> impl Iterator<Item = Ticket> {
        self.targets_within(range).flat_map(|target| self.exactly(target))
    }

    /// Those of them whose time is `at_ms`.
    pub(super) fn within_at(&self, range: KeyRange, at_ms: u64) -> impl Iterator<Item = Ticket> {
        self.targets_within(range).flat_map(move |target| {
            self.exactly_from(target, at_ms).take_while(move |ticket| ticket.at_ms == at_ms)
        })
    }

    /// The targets that overlap these keys, each once, however many rows it has.
    pub(super) fn targets_within(
        &self,
        (kind, first, last): KeyRange,
    ) -> impl Iterator<Item = Target> {
        let next_size = move |lowest| {
            let next = self.0.get_next(&Key::lowest(kind, lowest, 0));
            next.filter(|key| key.kind == kind).map(|key| key.size_bits)
        };
        let next_target = move |key: &&Key| {
            self.0.get_next(&Key { end: key.end + 1, ticket: Ticket::default(), ..**key })
        };
        let sizes = successors(next_size(0), move |bits| next_size(bits + 1));
        sizes.flat_map(move |bits| {
            let lowest = Key::lowest(kind, bits, first.saturating_sub((1 << bits) - 1));
            let is_near =
                move |key: &&Key| (key.kind, key.size_bits) == (kind, bits) && key.start <= last;
            successors(self.0.get_next(&lowest), next_target)
                .take_while(is_near)
                .filter(move |key| key.end >= first)
                .filter_map(move |&Key { start, end, .. }| {
                    kind.target(Entry { start, end, code: DELETION })
                })
        })
    }
}
