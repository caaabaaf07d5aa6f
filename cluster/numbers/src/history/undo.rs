//! Works out what reverts a transaction, and what must be spared because it has changed since.

use std::convert::Infallible;

use super::heads::Head;
use super::rows::Row;
use super::segment::Segment;
use super::{Cause, History};
use crate::index::{Entry, Kind};
use crate::load::StagedBuilder;
use crate::palette::{Code, DELETION};
use crate::sweep::{Span, sweep};
use crate::{Database, Staged, Target};

/// Numbers are taken this many at a time, which bounds the memory.
const SLICE_ROWS: usize = 1 << 16;
/// Enough for any undo that someone will go through by hand, and a few megabytes of JSON.
const MOST_LISTED: usize = 100_000;

#[derive(Debug)]
pub struct Reversal {
    /// To be merged into the database.
    pub changes: Staged,
    /// The first of what is spared, each with the last level that changed it.
    pub listed: Vec<(Target, u64)>,
    /// How many numbers, parts of blocks and prefixes are spared.
    pub spared: u64,
}

#[derive(Clone, Copy)]
enum Mark {
    /// What the transaction replaced, or a deletion where it added a number or a prefix.
    Old(Code),
    /// A block that it added.
    Added,
    /// It, or a later transaction, changed the route of these keys.
    Changed { head: Head, had_row: bool },
}

struct Planner<'a> {
    history: &'a History,
    now: &'a Database,
    head: Head,
    /// From the transaction's own on.
    segments: Vec<&'a Segment>,
    /// Later levels are passed over.
    through: u64,
    changes: StagedBuilder,
    listed: Vec<(Target, u64)>,
    spared: u64,
}

impl History {
    /// What reverts `level`, given the transactions up to `through`. Nothing, if the history has no such change.
    pub fn reversal(&self, now: &Database, level: u64, through: u64) -> Option<Reversal> {
        let segments = self.segments.iter().map(AsRef::as_ref);
        let segments =
            Vec::from_iter(segments.skip_while(|it: &&Segment| it.heads.last.level < level));
        let own = *segments.first().filter(|_| level > self.horizon.level)?;
        let (place, head) = (0..).zip(own.heads.iter()).find(|(_, it)| it.moment.level == level)?;
        let (changes, listed, spared) = Default::default();
        let mut planner =
            Planner { history: self, now, head, segments, through, changes, listed, spared };
        let of_level = |row: Row| (row.place == place).then_some(row.entry);
        planner.revert_points(Kind::Singles, own.before(Kind::Singles).iter().filter_map(of_level));
        let old = own.before(Kind::Blocks).iter().filter_map(of_level);
        let added = own.added_blocks.iter().filter_map(of_level).map(|it| span(it, Mark::Added));
        planner.revert_blocks(old.map(|it| span(it, Mark::Old(it.code))).chain(added).collect());
        planner
            .revert_points(Kind::Prefixes, own.before(Kind::Prefixes).iter().filter_map(of_level));
        let Planner { changes, listed, spared, .. } = planner;
        Some(Reversal { changes: changes.finish(), listed, spared })
    }
}

fn span<T>(entry: Entry, value: T) -> Span<T> {
    Span { start: entry.start, end: entry.end, value }
}

/// What the transactions from one on did to some keys.
struct Fate {
    /// The transaction itself changed their route.
    is_own: bool,
    /// The next one to change them found a row.
    had_row: bool,
    /// The last later level that changed them and has not been undone.
    changed_at: Option<u64>,
}

impl Planner<'_> {
    fn fate(&self, marks: &[Span<Mark>]) -> Fate {
        let changed = |mark: &Span<Mark>| match mark.value {
            Mark::Changed { head, had_row } => Some((head, had_row)),
            _ => None,
        };
        let mut changes = Vec::from_iter(marks.iter().filter_map(changed));
        changes.sort_unstable_by_key(|(head, _)| head.moment.level);
        let is_own = changes.first().is_some_and(|(it, _)| it.moment == self.head.moment);
        let (later, mut standing) = (&changes[usize::from(is_own)..], Vec::new());
        for (head, _) in later {
            if standing.pop_if(|level| head.cause == Some(Cause::Undoes(*level))).is_none() {
                standing.push(head.moment.level);
            }
        }
        let had_row = later.first().is_none_or(|(_, had_row)| *had_row);
        Fate { is_own, had_row, changed_at: standing.pop() }
    }

    /// The rows that `pick` takes from each segment, with their transactions, up to `through`.
    fn with_heads<T>(&self, pick: impl Fn(&Segment) -> Vec<(Row, T)>) -> Vec<(Head, Entry, T)> {
        let mut found = Vec::new();
        for segment in &self.segments {
            let rows = pick(segment);
            if !rows.is_empty() {
                let heads = Vec::from_iter(segment.heads.iter());
                found.extend(
                    rows.into_iter().map(|(row, it)| (heads[row.place as usize], row.entry, it)),
                );
            }
        }
        found.retain(|(head, ..)| {
            (self.head.moment.level..=self.through).contains(&head.moment.level)
        });
        found
    }

    fn spare(&mut self, target: Option<Target>, level: u64) {
        self.spared += 1;
        if self.listed.len() < MOST_LISTED {
            self.listed.extend(target.map(|target| (target, level)));
        }
    }

    fn revert(&mut self, kind: Kind, entry: Entry) {
        if kind.target(entry).is_some() {
            self.changes.push(
                kind,
                entry.start,
                entry.end,
                self.history.palette.record(entry.code),
            );
        }
    }

    fn revert_points(&mut self, kind: Kind, old: impl Iterator<Item = Entry>) {
        let mut old = old.peekable();
        while let Some(&first) = old.peek() {
            if first.end > first.start {
                return self.revert_first_load(first);
            }
            self.revert_slice(kind, &Vec::from_iter(old.by_ref().take(SLICE_ROWS)), false);
        }
    }

    /// Its one row stands for all the numbers that it added, and the database of now has those that are left.
    fn revert_first_load(&mut self, whole: Entry) {
        let cuts = self.now.index(Kind::Singles).entries().skip(SLICE_ROWS).step_by(SLICE_ROWS);
        let mut start = whole.start;
        for end in cuts.map(|entry| entry.end).chain([whole.end]) {
            self.revert_slice(Kind::Singles, &[Entry { start, end, code: DELETION }], true);
            start = end + 1;
        }
    }

    /// `old` is in order, and not empty.
    fn revert_slice(&mut self, kind: Kind, old: &[Entry], is_first_load: bool) {
        let overlaps_old = |row: &Row| {
            let next = old.get(old.partition_point(|it| it.end < row.entry.start));
            next.is_some_and(|next| next.start <= row.entry.end)
        };
        let (first, last) = (old[0].start, old[old.len() - 1].end);
        let touches = self.with_heads(|segment| {
            segment
                .before(kind)
                .between(first, last)
                .filter(overlaps_old)
                .map(|row| (row, ()))
                .collect()
        });
        let touches = touches.into_iter().map(|(head, entry, ())| {
            span(entry, Mark::Changed { head, had_row: !entry.deletes() })
        });
        let marks = old.iter().map(|&entry| span(entry, Mark::Old(entry.code))).chain(touches);
        let Ok(()) = sweep(marks.collect(), |start, end, marks| {
            let Some((_, code)) = old_row(marks) else { return Ok::<_, Infallible>(()) };
            let (entry, Fate { had_row, changed_at, .. }) =
                (Entry { start, end, code }, self.fate(marks));
            match changed_at {
                Some(_) if is_first_load && !had_row => {}
                Some(level) => self.spare(kind.target(entry), level),
                None if is_first_load => {
                    let added =
                        self.now.index(kind).entries_from(start).take_while(|it| it.end <= end);
                    added.for_each(|added| self.revert(kind, Entry { code, ..added }));
                }
                None => self.revert(kind, entry),
            }
            Ok(())
        });
    }

    /// A block that was cut is whole again, but for the parts that have changed since.
    fn revert_blocks(&mut self, mut marks: Vec<Span<Mark>>) {
        let Some(first) = marks.iter().map(|it| it.start).min() else { return };
        let last = marks.iter().map(|it| it.end).fold(first, u64::max);
        marks.extend(self.changed_in_blocks(first, last));
        let (mut reverted, mut spared) = (Vec::new(), Vec::new());
        let Ok(()) = sweep(marks, |start, end, marks| {
            let added = marks.iter().find(|it| matches!(it.value, Mark::Added));
            if let Some(row) = old_row(marks).or(added.map(|it| (it.start, DELETION))) {
                match self.fate(marks) {
                    Fate { changed_at: None, .. } => {
                        join(&mut reverted, Span { start, end, value: row })
                    }
                    Fate { changed_at: Some(value), is_own: true, .. } => {
                        join(&mut spared, Span { start, end, value });
                    }
                    _ => {}
                }
            }
            Ok::<_, Infallible>(())
        });
        for Span { start, end, value: (_, code) } in reverted {
            self.revert(Kind::Blocks, Entry { start, end, code });
        }
        for Span { start, end, value: level } in spared {
            self.spare(Kind::Blocks.target(Entry { start, end, code: DELETION }), level);
        }
    }

    /// Where each transaction changed a route. What is left of a block that it cut keeps its own.
    fn changed_in_blocks(&self, first: u64, last: u64) -> Vec<Span<Mark>> {
        let mut rows = self.with_heads(|segment| {
            let lists =
                [segment.before(Kind::Blocks), &segment.added_blocks].into_iter().enumerate();
            lists
                .flat_map(|(side, rows)| rows.between(first, last).map(move |row| (row, side)))
                .collect()
        });
        rows.sort_by_key(|(head, ..)| head.moment.level);
        let mut changed = Vec::new();
        for of_one in rows.chunk_by(|one, next| one.0.moment == next.0.moment) {
            let sides = of_one.iter().map(|&(_, entry, side)| span(entry, (side, entry.code)));
            let Ok(()) = sweep(sides.collect(), |start, end, rows| {
                let mut codes = [DELETION; 2];
                rows.iter().for_each(|Span { value: (side, code), .. }| codes[*side] = *code);
                if codes[0] != codes[1] {
                    let value = Mark::Changed { head: of_one[0].0, had_row: codes[0] != DELETION };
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
    marks
        .iter()
        .find_map(|it| if let Mark::Old(code) = it.value { Some((it.start, code)) } else { None })
}

/// Adds `next`, or makes the last span longer by it.
fn join<T: PartialEq>(spans: &mut Vec<Span<T>>, next: Span<T>) {
    match spans.last_mut() {
        Some(last) if last.end + 1 == next.start && last.value == next.value => last.end = next.end,
        _ => spans.push(next),
    }
}
