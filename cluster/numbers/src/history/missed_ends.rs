//! The ends that came, or were dropped, while their rows were hidden by a later change. An undo of
//! that change brings such a row back only together with its end.
//!
//! ```text
//! missed ends = first level that can be undone, list of (level, time, the end's own level and time, its target and step)
//! ```

use std::io::{self, Read, Write};

use imbl::Vector;

use crate::index::{Entry, TargetKind};
use crate::palette::DELETION;
use crate::schedule::{read_change, write_change};
use crate::{Change, Database, MissedEnd, Moment, Reversal, Staged, Step, Timed, varint};

/// About 80 MB. Beyond that, the oldest levels can no longer be undone.
const MAX_MISSED_ENDS: usize = 1_000_000;

/// A clone is cheap.
#[derive(Clone, Debug, Default)]
pub struct MissedEnds {
    /// Each with the transaction at which it was missed.
    ends: Vector<(Moment, MissedEnd)>,
    /// An undo of an earlier level might need an end that has been dropped.
    first_undoable: u64,
}

/// What an undo does, once the ends of the rows that it restores are heeded.
#[derive(Default)]
pub struct Restoration {
    /// To be merged into the database.
    pub changes: Staged,
    /// How many rows are not restored, as their ends have passed.
    pub ended_rows: u64,
    /// The ends that are to be pending again.
    pub ends: Vec<Timed>,
}

impl MissedEnds {
    pub fn is_empty(&self) -> bool {
        self.ends.is_empty() && self.first_undoable == 0
    }

    /// Whether it has every end that an undo of `level` must heed.
    pub fn is_complete_after(&self, level: u64) -> bool {
        level >= self.first_undoable
    }

    pub fn record(&mut self, moment: Moment, ends: Vec<MissedEnd>) {
        self.ends.extend(ends.into_iter().map(|end| (moment, end)));
    }

    /// Drops those that no undo after `horizon` needs, and the oldest if there are too many.
    pub fn trim(&mut self, horizon: u64) {
        while let Some(&(Moment { level, .. }, _)) = self.ends.front()
            && (level <= horizon || self.ends.len() > MAX_MISSED_ENDS)
        {
            self.ends.pop_front();
            if level > horizon {
                self.first_undoable = level;
            }
        }
    }

    /// What `undo` does to `current` at `now_ms`.
    pub fn restoration(&self, undo: &Reversal, current: &Database, now_ms: u64) -> Restoration {
        let mut deletions = Vec::new();
        let mut ends = Vec::new();
        let since = self.ends.iter().rev().take_while(|(moment, _)| moment.level > undo.level);
        for &(moment, MissedEnd { level, row }) in since {
            let is_its_end = |restored| match row.step {
                Step::Expire(record) => record == restored && level < undo.level,
                _ => true,
            };
            let parts = undo.changes.received.parts_of(row.target);
            for part in parts.filter(|part| part.record.is_some_and(is_its_end)) {
                if row.at_ms <= now_ms.max(moment.at_ms) {
                    deletions.push(Change { target: part.target, record: None });
                } else {
                    let restored =
                        current.parts_of(part.target).filter(|it| it.record != part.record);
                    ends.extend(restored.map(|it| Timed { target: it.target, ..row }));
                }
            }
        }
        let deletions = Staged::of(&deletions);
        let changes = undo.changes.followed_by(&deletions);
        Restoration { changes, ended_rows: deletions.rows(), ends: joined(ends) }
    }

    pub fn write_to(&self, out: &mut impl Write) -> io::Result<()> {
        varint::write(out, self.first_undoable)?;
        varint::write(out, self.ends.len() as u64)?;
        for &(moment, MissedEnd { level, row }) in &self.ends {
            for value in [moment.level, moment.at_ms, level, row.at_ms] {
                varint::write(out, value)?;
            }
            write_change(out, row.target, row.step)?;
        }
        Ok(())
    }

    pub fn read_from(input: &mut impl Read) -> io::Result<Self> {
        let first_undoable = varint::read(input)?;
        let ends = varint::read_list(input, |input| {
            let moment = Moment { level: varint::read(input)?, at_ms: varint::read(input)? };
            let level = varint::read(input)?;
            let at_ms = varint::read(input)?;
            let (target, step) = read_change(input)?;
            Ok((moment, MissedEnd { level, row: Timed { at_ms, target, step } }))
        })?;
        Ok(Self { ends: ends.into(), first_undoable })
    }
}

/// Each end once, with the neighbouring parts of a block as one.
fn joined(mut ends: Vec<Timed>) -> Vec<Timed> {
    ends.sort_by_key(|end| (end.at_ms, end.target));
    let mut joined: Vec<Timed> = Vec::new();
    for next in ends {
        let kind = next.target.kind();
        let Entry { start, end, .. } = next.target.entry(DELETION);
        let both = joined.last().and_then(|last| {
            let before = last.target.entry(DELETION);
            let is_alike =
                (last.at_ms, last.step, last.target.kind()) == (next.at_ms, next.step, kind);
            let touches = start <= before.end + u64::from(kind == TargetKind::Blocks);
            kind.target(Entry { end: end.max(before.end), ..before })
                .filter(|_| is_alike && touches)
        });
        match both.zip(joined.last_mut()) {
            Some((both, last)) => last.target = both,
            None => joined.push(next),
        }
    }
    joined
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::Target;

    #[test]
    fn an_undo_that_might_need_a_dropped_end_is_known() {
        let target = Target::Number("12025550101".parse().unwrap());
        let end = MissedEnd { level: 1, row: Timed { at_ms: 0, target, step: Step::Delete } };
        let mut ends = MissedEnds::default();
        ends.record(Moment { level: 5, at_ms: 0 }, vec![end]);
        ends.record(Moment { level: 9, at_ms: 0 }, vec![end; MAX_MISSED_ENDS]);
        ends.trim(0);
        assert_eq!([4, 5].map(|level| ends.is_complete_after(level)), [false, true]);
    }
}
