//! Finds the pending rows that bear on a number, a block or a prefix.

use imbl::OrdSet;

use super::Ticket;
use crate::Target;
use crate::holders::{self, Place};
use crate::index::{Entry, Kind, cover};
use crate::palette::DELETION;

/// Keys of one kind, with both ends included.
pub(super) type Range = (Kind, u64, u64);

pub(super) fn own_range(target: Target) -> Range {
    let Entry { start, end, .. } = target.entry(DELETION);
    (target.kind(), start, end)
}

/// Where the rows are that hold a number of `target`.
pub(super) fn ranges(target: Target) -> Vec<Range> {
    let of_numbers = |first, last| [(Kind::Singles, first, last), (Kind::Blocks, first, last)];
    let holders = holders::places(target.start());
    let prefixes = holders.filter(|place| place.kind == Kind::Prefixes);
    let prefixes = prefixes.map(|Place { kind, key, .. }| (kind, key, key));
    let after_own = cover::key(target.start()) + 1;
    match target {
        Target::Number(number) => {
            of_numbers(number.bits(), number.bits()).into_iter().chain(prefixes).collect()
        }
        Target::Block(block) => {
            let within = (Kind::Prefixes, after_own, cover::key(block.end().into()));
            of_numbers(block.start().bits(), block.end().bits())
                .into_iter()
                .chain(prefixes)
                .chain([within])
                .collect()
        }
        Target::Prefix(prefix) => {
            let numbers =
                prefix.blocks().flat_map(|it| of_numbers(it.start().bits(), it.end().bits()));
            numbers
                .chain(prefixes)
                .chain([(Kind::Prefixes, after_own, cover::range(prefix).1)])
                .collect()
        }
    }
}

pub(super) fn is_within(target: Target, ranges: &[Range]) -> bool {
    let Entry { start, end, .. } = target.entry(DELETION);
    ranges.iter().any(|&(kind, first, last)| kind == target.kind() && start <= last && end >= first)
}

/// Rows of a kind are kept apart by the bits of their size, so that those which hold a key start near it.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
struct Key {
    kind: Kind,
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

    fn least(kind: Kind, size_bits: u8, start: u64) -> Self {
        Self { kind, size_bits, start, end: 0, ticket: Ticket::default() }
    }
}

#[derive(Clone, Default)]
pub(super) struct Places(OrdSet<Key>);

impl Places {
    pub(super) fn insert(&mut self, target: Target, ticket: Ticket) {
        self.0.insert(Key::of(target, ticket));
    }

    pub(super) fn remove(&mut self, target: Target, ticket: Ticket) {
        self.0.remove(&Key::of(target, ticket));
    }

    /// The rows of exactly this target, in the order of their times.
    pub(super) fn exactly(&self, target: Target) -> impl Iterator<Item = Ticket> {
        let least = Key::of(target, Ticket::default());
        let is_same = move |key: &&Key| Key { ticket: least.ticket, ..**key } == least;
        self.0.range(least..).take_while(is_same).map(|key| key.ticket)
    }

    /// The rows that hold any of these keys.
    pub(super) fn within(&self, (kind, first, last): Range) -> impl Iterator<Item = Ticket> {
        let next_size = move |least| {
            let next = self.0.get_next(&Key::least(kind, least, 0));
            next.filter(|key| key.kind == kind).map(|key| key.size_bits)
        };
        let sizes = std::iter::successors(next_size(0), move |bits| next_size(bits + 1));
        sizes.flat_map(move |bits| {
            let least = Key::least(kind, bits, first.saturating_sub((1 << bits) - 1));
            let is_near =
                move |key: &&Key| (key.kind, key.size_bits) == (kind, bits) && key.start <= last;
            self.0
                .range(least..)
                .take_while(is_near)
                .filter(move |key| key.end >= first)
                .map(|key| key.ticket)
        })
    }
}
