//! Plans the changes that revert a transaction. Rows that have changed again since are left as they
//! are.

use std::convert::Infallible;

use super::headers::Header;
use super::rows::HistoryRow;
use super::segment::Segment;
use super::{Cause, History};
use crate::index::{Entry, TargetKind};
use crate::load::StagedBuilder;
use crate::palette::{Code, DELETION};
use crate::sweep::{Span, sweep};
use crate::{Database, Staged, Target};

/// Numbers are processed this many at a time, which bounds the memory used.
const SLICE_ROWS: usize = 1 << 16;
/// The most skipped targets that are listed: more than anyone will review by hand, and only a few
/// megabytes of JSON.
const MAX_LISTED: usize = 100_000;

/// Catching a plan up with more changed rows than this is no quicker than planning again.
const MAX_ROWS_SINCE_PLAN: u64 = 1_000_000;

#[derive(Clone, Debug)]
pub struct Reversal {
    /// The level to revert.
    pub level: u64,
    /// The last level that was taken into account.
    through: u64,
    /// To be merged into the database.
    pub changes: Staged,
    /// The first of the targets that are left unchanged, each with the last level that changed it.
    pub listed: Vec<(Target, u64)>,
    /// How many numbers, parts of blocks and prefixes are left unchanged.
    pub spared: u64,
}

/// What is known about a range of keys, for the sweep that decides whether to revert it.
#[derive(Clone, Copy)]
enum Mark {
    /// What the transaction replaced, or a deletion where it added a number or a prefix.
    Old(Code),
    /// A block that the transaction added.
    Added,
    /// The transaction, or a later one, changed the route of these keys.
    Changed { header: Header, had_row: bool },
}

/// Whether a block is from before or after its transaction.
#[derive(Clone, Copy)]
enum Side {
    Old,
    New,
}

struct UndoPlanner<'a> {
    history: &'a History,
    current: &'a Database,
    /// The transaction to revert.
    header: Header,
    /// The transaction's own segment, and all later ones.
    segments: Vec<&'a Segment>,
    /// Levels after this are ignored.
    through: u64,
    changes: StagedBuilder,
    listed: Vec<(Target, u64)>,
    spared: u64,
}

impl History {
    /// The changes that revert `level`, taking account of the transactions up to `through`. `None`
    /// if the history has no such level.
    pub fn reversal(&self, current: &Database, level: u64, through: u64) -> Option<Reversal> {
        let segments = self.segments.iter().map(AsRef::as_ref);
        let segments = Vec::from_iter(
            segments.skip_while(|segment: &&Segment| segment.headers.last.level < level),
        );
        let own_segment = *segments.first().filter(|_| level > self.horizon.level)?;
        let (transaction_index, header) = (0..)
            .zip(own_segment.headers.iter())
            .find(|(_, header)| header.moment.level == level)?;
        let mut planner = UndoPlanner {
            history: self,
            current,
            header,
            segments,
            through,
            changes: StagedBuilder::default(),
            listed: Vec::new(),
            spared: 0,
        };
        let of_level =
            |row: HistoryRow| (row.transaction_index == transaction_index).then_some(row.entry);
        planner.revert_points(
            TargetKind::Singles,
            own_segment.before(TargetKind::Singles).iter().filter_map(of_level),
        );
        let old = own_segment.before(TargetKind::Blocks).iter().filter_map(of_level);
        let old = old.map(|entry| span(entry, Mark::Old(entry.code)));
        let added = own_segment.added_blocks.iter().filter_map(of_level);
        let added = added.map(|entry| span(entry, Mark::Added));
        planner.revert_blocks(old.chain(added).collect());
        planner.revert_points(
            TargetKind::Prefixes,
            own_segment.before(TargetKind::Prefixes).iter().filter_map(of_level),
        );
        let UndoPlanner { changes, listed, spared, .. } = planner;
        Some(Reversal { level, through, changes: changes.finish(), listed, spared })
    }

    /// Whether the undo that `plan` was made for has been made since.
    pub fn has_undo_since(&self, plan: &Reversal) -> bool {
        let newer =
            self.segments.iter().rev().take_while(|it| it.headers.last.level > plan.through);
        newer.flat_map(|segment| segment.headers.iter()).any(|header| {
            header.moment.level > plan.through && header.cause == Some(Cause::Undoes(plan.level))
        })
    }

    /// What [`Self::reversal`] would give through a later level, but for the list of spared targets. It
    /// reads only the transactions since `plan` was made. `None` if they call for a new plan.
    pub fn updated_reversal(&self, plan: &Reversal, through: u64) -> Option<Reversal> {
        let own = self.segments.iter().find(|segment| segment.headers.last.level >= plan.level);
        let own = own.filter(|_| plan.level > self.horizon.level && plan.through <= through)?;
        let is_in_own_blocks = |Entry { start, end, .. }| {
            let own_blocks = [own.before(TargetKind::Blocks), &own.added_blocks];
            own_blocks.iter().any(|blocks| blocks.between(start, end).next().is_some())
        };
        let newer = self.segments.iter().rev();
        let newer = Vec::from_iter(newer.take_while(|it| it.headers.last.level > plan.through));
        if newer.iter().map(|segment| segment.rows).sum::<u64>() > MAX_ROWS_SINCE_PLAN {
            return None;
        }
        let mut changed_since = Vec::new();
        for segment in newer {
            let headers = Vec::from_iter(segment.headers.iter());
            let lists = TargetKind::ALL.map(|kind| (kind, segment.before(kind)));
            for (kind, list) in
                lists.into_iter().chain([(TargetKind::Blocks, &segment.added_blocks)])
            {
                for HistoryRow { entry, transaction_index } in list.iter() {
                    let Header { moment, cause, .. } = headers[transaction_index as usize];
                    if moment.level <= plan.through {
                        continue;
                    } else if matches!(cause, Some(Cause::Undoes(_)))
                        || (kind == TargetKind::Blocks && is_in_own_blocks(entry))
                    {
                        return None;
                    }
                    // The one row of a large first load is no target.
                    changed_since.extend(plan.changes.get(kind.target(entry)?));
                }
            }
        }
        let newly_spared = Staged::of(&changed_since);
        Some(Reversal {
            level: plan.level,
            through,
            changes: plan.changes.without(&newly_spared),
            listed: Vec::new(),
            spared: plan.spared + newly_spared.rows(),
        })
    }
}

fn span<T>(entry: Entry, value: T) -> Span<T> {
    Span { start: entry.start, end: entry.end, value }
}

/// What the transaction to revert, and those after it, did to a range of keys.
struct KeyHistory {
    /// The transaction itself changed their route.
    changed_by_transaction: bool,
    /// The next transaction to change them found a row there, or no other changed them.
    had_row: bool,
    /// The last later level that changed them and has not been undone.
    changed_at: Option<u64>,
}

impl UndoPlanner<'_> {
    fn key_history(&self, marks: &[Span<Mark>]) -> KeyHistory {
        let changed = |mark: &Span<Mark>| match mark.value {
            Mark::Changed { header, had_row } => Some((header, had_row)),
            _ => None,
        };
        let mut changes = Vec::from_iter(marks.iter().filter_map(changed));
        changes.sort_unstable_by_key(|(header, _)| header.moment.level);
        let changed_by_transaction =
            changes.first().is_some_and(|(header, _)| header.moment == self.header.moment);
        let later = &changes[usize::from(changed_by_transaction)..];
        // The later levels that are still in effect: an undo cancels the level before it.
        let mut in_effect = Vec::new();
        for (header, _) in later {
            if in_effect.pop_if(|level| header.cause == Some(Cause::Undoes(*level))).is_none() {
                in_effect.push(header.moment.level);
            }
        }
        let had_row = later.first().is_none_or(|(_, had_row)| *had_row);
        KeyHistory { changed_by_transaction, had_row, changed_at: in_effect.pop() }
    }

    /// The rows that `pick` selects from each segment, each with its transaction's header. Only the
    /// levels from the one to revert up to `through` are kept.
    fn rows_with_headers<T>(
        &self,
        pick: impl Fn(&Segment) -> Vec<(HistoryRow, T)>,
    ) -> Vec<(Header, Entry, T)> {
        let mut found = Vec::new();
        for segment in &self.segments {
            let rows = pick(segment);
            if !rows.is_empty() {
                let headers = Vec::from_iter(segment.headers.iter());
                found.extend(rows.into_iter().map(|(row, extra)| {
                    (headers[row.transaction_index as usize], row.entry, extra)
                }));
            }
        }
        found.retain(|(header, ..)| {
            (self.header.moment.level..=self.through).contains(&header.moment.level)
        });
        found
    }

    fn skip(&mut self, target: Option<Target>, level: u64) {
        self.spared += 1;
        if self.listed.len() < MAX_LISTED {
            self.listed.extend(target.map(|target| (target, level)));
        }
    }

    fn revert(&mut self, kind: TargetKind, entry: Entry) {
        if kind.target(entry).is_some() {
            self.changes.push(
                kind,
                entry.start,
                entry.end,
                self.history.palette.record(entry.code),
            );
        }
    }

    /// Reverts single numbers or prefixes. `old` has the rows that the transaction replaced.
    fn revert_points(&mut self, kind: TargetKind, old: impl Iterator<Item = Entry>) {
        let mut old = old.peekable();
        while let Some(&first) = old.peek() {
            if first.end > first.start {
                return self.revert_first_load(first);
            }
            self.revert_slice(kind, &Vec::from_iter(old.by_ref().take(SLICE_ROWS)), false);
        }
    }

    /// A large first load is recorded as one row, so the numbers to delete are taken from the
    /// current database.
    fn revert_first_load(&mut self, whole: Entry) {
        let cuts =
            self.current.index(TargetKind::Singles).entries().skip(SLICE_ROWS).step_by(SLICE_ROWS);
        let mut start = whole.start;
        for end in cuts.map(|entry| entry.end).chain([whole.end]) {
            self.revert_slice(TargetKind::Singles, &[Entry { start, end, code: DELETION }], true);
            start = end + 1;
        }
    }

    /// `old` is in order, and not empty.
    fn revert_slice(&mut self, kind: TargetKind, old: &[Entry], is_first_load: bool) {
        let overlaps_old = |row: &HistoryRow| {
            let next = old.get(old.partition_point(|entry| entry.end < row.entry.start));
            next.is_some_and(|next| next.start <= row.entry.end)
        };
        let first = old[0].start;
        let last = old[old.len() - 1].end;
        let touches = self.rows_with_headers(|segment| {
            // Only the later transactions matter here.
            if segment.headers.last == self.header.moment {
                return Vec::new();
            }
            let rows = segment.before(kind).between(first, last);
            rows.filter(overlaps_old).map(|row| (row, ())).collect()
        });
        if touches.is_empty() && !is_first_load {
            return old.iter().for_each(|&entry| self.revert(kind, entry));
        }
        let touches = touches.into_iter().map(|(header, entry, ())| {
            span(entry, Mark::Changed { header, had_row: !entry.deletes() })
        });
        let marks = old.iter().map(|&entry| span(entry, Mark::Old(entry.code))).chain(touches);
        let Ok(()) = sweep(marks.collect(), |start, end, marks| {
            let Some((_, code)) = old_row(marks) else { return Ok::<_, Infallible>(()) };
            let entry = Entry { start, end, code };
            let KeyHistory { had_row, changed_at, .. } = self.key_history(marks);
            match changed_at {
                Some(_) if is_first_load && !had_row => {}
                Some(level) => self.skip(kind.target(entry), level),
                None if is_first_load => {
                    let added = self
                        .current
                        .index(kind)
                        .entries_from(start)
                        .take_while(|added| added.end <= end);
                    for added in added {
                        self.revert(kind, Entry { code, ..added });
                    }
                }
                None => self.revert(kind, entry),
            }
            Ok(())
        });
    }

    /// Restores the blocks that the transaction replaced or trimmed, except for the parts that have
    /// changed since.
    fn revert_blocks(&mut self, mut marks: Vec<Span<Mark>>) {
        let Some(first) = marks.iter().map(|mark| mark.start).min() else { return };
        let last = marks.iter().map(|mark| mark.end).fold(first, u64::max);
        marks.extend(self.changed_in_blocks(first, last));
        let mut reverted = Vec::new();
        let mut skipped = Vec::new();
        let Ok(()) = sweep(marks, |start, end, marks| {
            let added = marks.iter().find(|mark| matches!(mark.value, Mark::Added));
            if let Some(row) = old_row(marks).or(added.map(|mark| (mark.start, DELETION))) {
                match self.key_history(marks) {
                    KeyHistory { changed_at: None, .. } => {
                        push_coalescing(&mut reverted, Span { start, end, value: row })
                    }
                    KeyHistory {
                        changed_at: Some(value), changed_by_transaction: true, ..
                    } => {
                        push_coalescing(&mut skipped, Span { start, end, value });
                    }
                    _ => {}
                }
            }
            Ok::<_, Infallible>(())
        });
        for Span { start, end, value: (_, code) } in reverted {
            self.revert(TargetKind::Blocks, Entry { start, end, code });
        }
        for Span { start, end, value: level } in skipped {
            self.skip(TargetKind::Blocks.target(Entry { start, end, code: DELETION }), level);
        }
    }

    /// The ranges in which each transaction changed a block's route. The remains of a block that it
    /// trimmed keep their route, and so are not included.
    fn changed_in_blocks(&self, first: u64, last: u64) -> Vec<Span<Mark>> {
        let mut rows = self.rows_with_headers(|segment| {
            let old =
                segment.before(TargetKind::Blocks).between(first, last).map(|row| (row, Side::Old));
            let new = segment.added_blocks.between(first, last).map(|row| (row, Side::New));
            old.chain(new).collect()
        });
        rows.sort_by_key(|(header, ..)| header.moment.level);
        let mut changed = Vec::new();
        for same_transaction in rows.chunk_by(|one, next| one.0.moment == next.0.moment) {
            let sides =
                same_transaction.iter().map(|&(_, entry, side)| span(entry, (side, entry.code)));
            let Ok(()) = sweep(sides.collect(), |start, end, rows| {
                let mut old = DELETION;
                let mut new = DELETION;
                for row in rows {
                    match row.value {
                        (Side::Old, code) => old = code,
                        (Side::New, code) => new = code,
                    }
                }
                if old != new {
                    let value =
                        Mark::Changed { header: same_transaction[0].0, had_row: old != DELETION };
                    changed.push(Span { start, end, value });
                }
                Ok::<_, Infallible>(())
            });
        }
        changed
    }
}

/// The start and the code of the row that the transaction replaced here.
fn old_row(marks: &[Span<Mark>]) -> Option<(u64, Code)> {
    marks.iter().find_map(|mark| match mark.value {
        Mark::Old(code) => Some((mark.start, code)),
        _ => None,
    })
}

/// Appends `next`, merging it into the last span if they are adjacent and have the same value.
fn push_coalescing<T: PartialEq>(spans: &mut Vec<Span<T>>, next: Span<T>) {
    match spans.last_mut() {
        Some(last) if last.end + 1 == next.start && last.value == next.value => last.end = next.end,
        _ => spans.push(next),
    }
}
