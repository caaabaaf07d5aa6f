//! Finds which of a file's blocks overlap. They are spooled until the file ends.

use std::cmp::Reverse;
use std::collections::BinaryHeap;
use std::io::{self, Read, Write};
use std::ops::Range;

use enumd_config::{Block, Finding, Number};
use enumd_numbers::packed::{Code, DELETION, Palette};
use enumd_numbers::{Change, Collisions, Difference, Record, Target};

use crate::error::Error;
use crate::spool::{Spool, Spooled, read_array};

/// Some 40,000 blocks fit in this, and need no file.
const MEMORY_BYTES: usize = 1 << 20;
/// To bound memory, blocks are sorted one slice of the number space at a time. Each slice costs a
/// pass over the whole spool.
const MIN_SLICE_BLOCKS: usize = 1 << 16;
const MAX_SLICES: usize = 16;
/// The start of one block in this many is kept, to choose the slices' boundaries.
const SAMPLE_EVERY: usize = 256;

#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
struct FileBlock {
    /// The block's index in the file. The line does not give the order, since XML may be all on
    /// one.
    order: usize,
    line: u32,
    code: Code,
    block: Block,
}

/// A block as it is spooled. Its ends stay as bits, since most passes over the spool skip it.
struct SpooledBlock {
    start: u64,
    end: u64,
    line: u32,
    code: Code,
}

impl Spooled for SpooledBlock {
    #[inline]
    fn write_to(&self, out: &mut impl Write) -> io::Result<()> {
        let words = [self.start, self.end, u64::from(self.line) << 32 | u64::from(self.code)];
        out.write_all(words.map(u64::to_le_bytes).as_flattened())
    }

    #[inline]
    fn read_from(input: &mut impl Read) -> io::Result<Self> {
        let mut word = || read_array(input).map(u64::from_le_bytes);
        let start = word()?;
        let end = word()?;
        let line_and_code = word()?;
        Ok(Self { start, end, line: (line_and_code >> 32) as u32, code: line_and_code as Code })
    }
}

impl SpooledBlock {
    fn block(&self) -> io::Result<Block> {
        let number = |bits| Number::try_from(bits).map_err(io::Error::other);
        Block::new(number(self.start)?, number(self.end)?).map_err(io::Error::other)
    }
}

pub(crate) struct BlockOverlaps {
    palette: Palette,
    spool: Spool<SpooledBlock>,
    sampled_starts: Vec<u64>,
}

impl Default for BlockOverlaps {
    fn default() -> Self {
        Self {
            palette: Palette::default(),
            spool: Spool::new(MEMORY_BYTES),
            sampled_starts: Vec::new(),
        }
    }
}

impl BlockOverlaps {
    pub(crate) fn push(
        &mut self,
        block: Block,
        record: Option<Record>,
        line: u64,
    ) -> Result<(), Error> {
        let code = self.palette.code_for(record);
        let start = block.start().bits();
        let end = block.end().bits();
        if self.spool.len().is_multiple_of(SAMPLE_EVERY) {
            self.sampled_starts.push(start);
        }
        let line = u32::try_from(line).unwrap_or(u32::MAX);
        self.spool.push(&SpooledBlock { start, end, line, code })
    }

    /// The blocks whose first number, as bits, is in `starts`.
    fn read(&mut self, starts: Range<u64>) -> Result<Vec<FileBlock>, Error> {
        let mut blocks = Vec::new();
        self.spool.try_for_each(|order, spooled| {
            if starts.contains(&spooled.start) {
                let block = spooled.block().map_err(Error::TempFile)?;
                blocks.push(FileBlock { order, line: spooled.line, code: spooled.code, block });
            }
            Ok(())
        })?;
        Ok(blocks)
    }

    /// The blocks in an order in which, applied in turn, the narrower wins each overlap, and the
    /// later of two equally wide.
    pub(crate) fn widest_first(mut self) -> Result<impl Iterator<Item = Change>, Error> {
        let mut blocks = self.read(0..u64::MAX)?;
        blocks.sort_unstable_by_key(|entry| (Reverse(entry.block.size()), entry.order));
        let change = move |entry: FileBlock| Change {
            target: Target::Block(entry.block),
            record: self.palette.record(entry.code),
        };
        Ok(blocks.into_iter().map(change))
    }

    /// A warning if a block is shadowed: a later, wider one with another route covers all of it. And
    /// the blocks that collide: they have different routes, and overlap without one being narrower
    /// and within the other.
    pub(crate) fn check(&mut self) -> Result<(Option<Finding>, Option<Collisions>), Error> {
        self.sampled_starts.sort_unstable();
        let step = MIN_SLICE_BLOCKS.max(self.spool.len() / MAX_SLICES) / SAMPLE_EVERY;
        let mut cuts = Vec::from_iter(self.sampled_starts.iter().copied().step_by(step).skip(1));
        cuts.push(u64::MAX);
        let mut sweep = ShadowSweep::default();
        let mut from = 0;
        for cut in cuts {
            let mut slice = self.read(from..cut)?;
            slice.sort_unstable_by_key(|entry| (entry.block.start(), Reverse(entry.block.end())));
            slice.into_iter().for_each(|block| sweep.visit(block));
            from = cut;
        }
        let collisions = sweep.first_collision.map(|(earlier, later)| Collisions {
            count: sweep.collisions,
            example: Difference {
                target: Target::Block(earlier.block),
                old: self.palette.record(earlier.code),
                new: self.palette.record(later.code),
            },
        });
        Ok((sweep.warning(), collisions))
    }
}

/// Finds shadowed blocks. It must visit the blocks in the order of their starts, the wider first.
#[derive(Default)]
struct ShadowSweep {
    /// The visited blocks that may not have ended, with the last in the file on top.
    open: BinaryHeap<FileBlock>,
    hidden: u64,
    /// The first shadowed block, and the block that shadows it.
    first: Option<(FileBlock, FileBlock)>,
    collisions: u64,
    /// The first two blocks that collide, in the order of the file.
    first_collision: Option<(FileBlock, FileBlock)>,
}

impl ShadowSweep {
    fn visit(&mut self, narrow: FileBlock) {
        while self.open.peek().is_some_and(|wide| wide.block.end() < narrow.block.start()) {
            self.open.pop();
        }
        let has_other_route = |other: &&FileBlock| {
            narrow.code != DELETION && other.code != DELETION && other.code != narrow.code
        };
        if let Some(&other) = self.open.peek().filter(has_other_route) {
            if other.block == narrow.block || other.block.end() < narrow.block.end() {
                self.collisions += 1;
                self.first_collision.get_or_insert((other.min(narrow), other.max(narrow)));
            } else if other.order > narrow.order {
                self.hidden += 1;
                self.first.get_or_insert((narrow, other));
            }
        }
        self.open.push(narrow);
    }

    fn warning(self) -> Option<Finding> {
        let (narrow, wide) = self.first?;
        let others = match self.hidden - 1 {
            0 => String::new(),
            others => format!(", and {others} more are hidden so"),
        };
        Some(enumd_config::Code::HiddenBlock.with(format!(
            "the block {} on line {} has no effect, as the wider {} on line {} comes after it{others}; \
             if the narrower is meant to count, give --narrowest-wins",
            narrow.block, narrow.line, wide.block, wide.line
        )))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_wide_block_hides_narrow_ones_in_every_slice() {
        let block = |start: u64, end: u64| {
            Block::new(start.to_string().parse().unwrap(), end.to_string().parse().unwrap())
                .unwrap()
        };
        let mut blocks = BlockOverlaps::default();
        for nth in 0..150_000 {
            let start = 1_000_000 + nth * 7919 % 150_000;
            blocks.push(block(start, start), Some(Record::default()), nth).unwrap();
        }
        blocks
            .push(block(1_000_010, 1_149_989), Some(Record { entity: None, label_set: Some(1) }), 0)
            .unwrap();
        assert!(blocks.check().unwrap().0.unwrap().text.contains("and 149979 more are hidden"));
    }
}
