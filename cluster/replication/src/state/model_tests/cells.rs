//! The reference knows a block only as its numbers.

use enumd_config::{Block, Digits};
use enumd_numbers::Target;

/// One number's own row, one number of a block, or a prefix, in the order in which they are searched.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Cell {
    Own(u64),
    InBlock(u64),
    Prefix(u64),
}

impl Cell {
    pub(super) fn holds(self, number: u64) -> bool {
        holders(number).any(|cell| cell == self)
    }
}

pub(super) fn holders(number: u64) -> impl Iterator<Item = Cell> {
    let prefixes = std::iter::successors(Some(number), |it| Some(it / 10).filter(|it| *it > 0));
    [Cell::Own(number), Cell::InBlock(number)].into_iter().chain(prefixes.map(Cell::Prefix))
}

pub(super) fn cells(target: Target) -> impl Iterator<Item = Cell> {
    let (cell, last): (fn(u64) -> Cell, _) = match target {
        Target::Number(number) => (Cell::Own, number.value()),
        Target::Block(block) => (Cell::InBlock, block.end().value()),
        Target::Prefix(prefix) => (Cell::Prefix, prefix.value()),
    };
    (target.start().value()..=last).map(cell)
}

pub(super) fn overlap(one: Target, other: Target) -> bool {
    cells(one).any(|cell| cells(other).any(|it| it == cell))
}

/// The block of these neighbouring cells, if there are any.
pub(super) fn block(cells: impl Iterator<Item = Cell>) -> Option<Target> {
    let number = |cell| {
        let Cell::InBlock(value) = cell else { panic!("only a block can be cut") };
        Digits::from_value(value).and_then(Digits::number).unwrap()
    };
    let numbers = Vec::from_iter(cells.map(number));
    Some(Target::Block(Block::new(*numbers.first()?, *numbers.last()?).unwrap()))
}

/// The fewest targets that have exactly these cells, which are in order.
pub(super) fn targets_of(cells: impl IntoIterator<Item = Cell>) -> Vec<Target> {
    let digits = |value| Digits::from_value(value).unwrap();
    let are_joined = |one: &Cell, next: &Cell| matches!((one, next), (Cell::InBlock(one), Cell::InBlock(next)) if one + 1 == *next);
    let target = |run: &[Cell]| match run[0] {
        Cell::Own(value) => Target::Number(digits(value).number().unwrap()),
        Cell::InBlock(_) => block(run.iter().copied()).unwrap(),
        Cell::Prefix(value) => Target::Prefix(digits(value)),
    };
    Vec::from_iter(cells).chunk_by(are_joined).map(target).collect()
}
