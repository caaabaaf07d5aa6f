//! The three kinds of target, and the conversions between targets and index entries.

use enumd_config::{Block, Number};

use super::{Entry, prefix_map};
use crate::Target;
use crate::palette::Code;

/// Which kind of target an index holds.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum TargetKind {
    Singles,
    Blocks,
    Prefixes,
}

impl Target {
    pub fn kind(self) -> TargetKind {
        match self {
            Self::Number(_) => TargetKind::Singles,
            Self::Block(_) => TargetKind::Blocks,
            Self::Prefix(_) => TargetKind::Prefixes,
        }
    }

    /// The index entry for this target, with `code` as its record.
    #[inline]
    pub fn entry(self, code: Code) -> Entry {
        let (start, end) = match self {
            Self::Number(number) => (number.bits(), number.bits()),
            Self::Block(block) => (block.start().bits(), block.end().bits()),
            Self::Prefix(prefix) => (prefix_map::key(prefix), prefix_map::key(prefix)),
        };
        Entry { start, end, code }
    }
}

impl TargetKind {
    /// In the order in which they are stored, listed and searched.
    pub(crate) const ALL: [Self; 3] = [Self::Singles, Self::Blocks, Self::Prefixes];

    /// The target of `entry`. `None` if it is not a valid entry of this kind.
    #[inline]
    pub fn target(self, entry: Entry) -> Option<Target> {
        let number = |bits| Number::try_from(bits).ok();
        match self {
            Self::Blocks => {
                Block::new(number(entry.start)?, number(entry.end)?).ok().map(Target::Block)
            }
            _ if entry.end != entry.start => None,
            Self::Singles => number(entry.start).map(Target::Number),
            Self::Prefixes => prefix_map::digits(entry.start).map(Target::Prefix),
        }
    }
}
