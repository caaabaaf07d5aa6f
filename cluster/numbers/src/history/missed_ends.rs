//! The ends that came while their rows were hidden by a later change. An undo of that change must
//! not bring such a row back.
//!
//! ```text
//! missed ends = list of (level, time, a pending row's target and step)
//! ```

use std::io::{self, Read, Write};

use imbl::Vector;

use crate::schedule::{read_change, write_change};
use crate::{Change, Moment, Staged, Step, Target, varint};

/// About 70 MB. Beyond that, the history begins later.
const MAX_MISSED_ENDS: usize = 1_000_000;

/// A clone is cheap.
#[derive(Clone, Debug, Default)]
pub struct MissedEnds(Vector<(Moment, Target, Step)>);

impl MissedEnds {
    pub fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    /// Adds the expiries and deletions that found nothing to end at `moment`.
    pub fn record(&mut self, moment: Moment, ends: &[(Target, Step)]) {
        self.0.extend(ends.iter().map(|&(target, step)| (moment, target, step)));
    }

    /// Drops those that no undo after `horizon` needs. If too many are left, it returns the moment at
    /// which the history must begin instead.
    pub fn trim(&mut self, horizon: u64) -> Option<Moment> {
        let excess = self.0.len().checked_sub(MAX_MISSED_ENDS + 1);
        let forced = excess.map(|last| self.0[last].0);
        let through = forced.map_or(horizon, |moment| moment.level.max(horizon));
        while self.0.front().is_some_and(|(moment, ..)| moment.level <= through) {
            self.0.pop_front();
        }
        forced
    }

    /// The changes that undo `level`, with a deletion in the place of each row that has ended since.
    /// Also returns how many rows those are.
    pub fn applied_to(&self, undo: &Staged, level: u64) -> (Staged, u64) {
        let mut deletions = Vec::new();
        for &(_, target, step) in self.0.iter().rev().take_while(|(at, ..)| at.level > level) {
            let has_ended = |restored| step == Step::Delete || step == Step::Expire(restored);
            let ended =
                undo.received.parts_of(target).filter(|part| part.record.is_some_and(has_ended));
            deletions.extend(ended.map(|part| Change { target: part.target, record: None }));
        }
        let deletions = Staged::of(&deletions);
        (undo.followed_by(&deletions), deletions.rows())
    }

    pub fn write_to(&self, out: &mut impl Write) -> io::Result<()> {
        varint::write(out, self.0.len() as u64)?;
        for &(Moment { level, at_ms }, target, step) in &self.0 {
            varint::write(out, level)?;
            varint::write(out, at_ms)?;
            write_change(out, target, step)?;
        }
        Ok(())
    }

    pub fn read_from(input: &mut impl Read) -> io::Result<Self> {
        let ends = varint::read_list(input, |input| {
            let moment = Moment { level: varint::read(input)?, at_ms: varint::read(input)? };
            let (target, step) = read_change(input)?;
            Ok((moment, target, step))
        })?;
        Ok(Self(ends.into()))
    }
}
