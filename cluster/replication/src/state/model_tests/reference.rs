//! The plainest layer that has a schedule, a history and undo: it keeps a copy of every level.

use std::collections::{BTreeMap, BTreeSet};

use enumd_config::tables::Options;
use enumd_numbers::{Change, Record, Step, Target, Timed};

use super::cells::{Cell, block, cells, holders, overlap, targets_of};
use super::open_load::{File, OpenLoad};

type Rows = BTreeMap<Cell, Record>;

fn route(rows: &Rows, number: u64) -> Option<Record> {
    holders(number).find_map(|cell| rows.get(&cell).copied())
}

#[derive(Clone)]
struct Level {
    at_ms: u64,
    author: String,
    undoes: Option<u64>,
    rows: Rows,
    options: Options,
}

#[derive(Clone)]
struct PendingTransaction {
    at_ms: u64,
    level: u64,
    author: String,
    steps: Vec<(Target, Step)>,
    /// Set for a file: whether it replaces the database.
    file: Option<bool>,
}

#[derive(Clone, Default)]
pub(super) struct Reference {
    rows: Rows,
    pub(super) options: Options,
    /// From level 1.
    levels: Vec<Level>,
    /// In the order in which they were given.
    waiting: Vec<PendingTransaction>,
    open: Option<OpenLoad>,
    /// Whether an undo heeds the ends that have passed, as it does from format 3.
    pub(super) remembers_ends: bool,
    missed_ends: Vec<MissedEnd>,
}

/// An end that found nothing to end, or that was dropped while its row was hidden.
#[derive(Clone, Copy)]
struct MissedEnd {
    missed_at_level: u64,
    given_at_level: u64,
    at_ms: u64,
    cell: Cell,
    step: Step,
}

fn steps(changes: &[Change]) -> Vec<(Target, Step)> {
    changes.iter().map(|&change| (change.target, Timed::new(0, change).step)).collect()
}

impl Reference {
    pub(super) fn level(&self) -> u64 {
        self.levels.len() as u64
    }

    pub(super) fn commit(&mut self, at_ms: u64, author: &str) {
        let at_ms = self.times().fold(at_ms, u64::max);
        let rows = self.rows.clone();
        let options = self.options.clone();
        self.levels.push(Level { at_ms, author: author.into(), undoes: None, rows, options });
    }

    /// `given_at` is the level that scheduled the steps.
    fn apply(&mut self, steps: &[(Target, Step)], given_at: u64) {
        let before = self.rows.clone();
        let (ends, others): (Vec<_>, _) =
            steps.iter().partition(|it| matches!(it.1, Step::Expire(_)));
        for &(target, step) in [ends, others].concat() {
            for cell in cells(target) {
                match step {
                    Step::Set(record) => _ = self.rows.insert(cell, record),
                    Step::Expire(record) if before.get(&cell) != Some(&record) => {}
                    Step::Delete | Step::Expire(_) => _ = self.rows.remove(&cell),
                }
            }
            if let Step::Set(record) = step {
                self.drop_outdated_expiries(target, record, given_at, &before);
            }
        }
        self.drop_empty();
    }

    /// Takes `target` out of the expiries of this record that were scheduled earlier, except for those
    /// that end a period which has not begun.
    fn drop_outdated_expiries(
        &mut self,
        target: Target,
        record: Record,
        given_at: u64,
        old: &Rows,
    ) {
        let missed_at_level = self.level() + 1;
        let all = self.waiting.clone();
        for waiting in self.waiting.iter_mut().filter(|pending| pending.level < given_at) {
            let before = all
                .iter()
                .filter(|pending| pending.at_ms < waiting.at_ms && pending.level <= waiting.level);
            let is_to_begin = |ending| {
                let mut steps = before.clone().flat_map(|pending| &pending.steps);
                steps.any(|&(other, step)| step == Step::Set(record) && overlap(other, ending))
            };
            let mut kept = Vec::new();
            let mut added = Vec::new();
            for (ending, step) in std::mem::take(&mut waiting.steps) {
                if step == Step::Expire(record) && overlap(ending, target) && !is_to_begin(ending) {
                    let dropped = cells(ending).filter(|cell| cells(target).any(|it| it == *cell));
                    let hidden = dropped
                        .filter(|cell| self.remembers_ends && old.get(cell) != Some(&record));
                    self.missed_ends.extend(hidden.map(|cell| MissedEnd {
                        missed_at_level,
                        given_at_level: waiting.level,
                        at_ms: waiting.at_ms,
                        cell,
                        step,
                    }));
                    let first = cells(target).min();
                    let last = cells(target).max();
                    kept.extend(
                        block(cells(ending).filter(|cell| Some(*cell) < first))
                            .map(|part| (part, step)),
                    );
                    added.extend(
                        block(cells(ending).filter(|cell| Some(*cell) > last))
                            .map(|part| (part, step)),
                    );
                } else {
                    kept.push((ending, step));
                }
            }
            waiting.steps = [kept, added].concat();
        }
    }

    /// Whether a file's row is to be scheduled.
    fn reconcile(&mut self, Timed { at_ms, target, step }: Timed) -> bool {
        self.waiting.sort_by_key(|pending| pending.at_ms);
        let same_time = self.waiting.iter_mut().filter(|pending| pending.at_ms == at_ms);
        if let Step::Expire(_) = step {
            same_time.for_each(|pending| pending.steps.retain(|other| *other != (target, step)));
            return true;
        }
        let latest_step = same_time.rev().find_map(|pending| match pending.file {
            Some(_) => Some(None),
            None => pending.steps.iter().rfind(|(other, _)| overlap(*other, target)).map(Some),
        });
        if latest_step != Some(Some(&(target, step))) {
            return true;
        }
        if let Step::Set(record) = step {
            for later in self.waiting.iter_mut().filter(|pending| pending.at_ms > at_ms) {
                if let Some(end) =
                    later.steps.iter().position(|it| *it == (target, Step::Expire(record)))
                {
                    later.steps.remove(end);
                    break;
                }
            }
        }
        false
    }

    fn drop_empty(&mut self) {
        self.waiting.retain(|pending| pending.file.is_some() || !pending.steps.is_empty());
    }

    pub(super) fn port(&mut self, now_ms: u64, author: &str, changes: &[Change]) {
        self.apply(&steps(changes), u64::MAX);
        self.commit(now_ms, author);
        self.note(
            now_ms,
            self.level(),
            Some(changes.iter().flat_map(|it| cells(it.target)).collect()),
        );
    }

    fn note(&mut self, at_ms: u64, level: u64, cells: Option<Vec<Cell>>) {
        if let Some(open) = &mut self.open {
            open.note(at_ms, level, cells);
        }
    }

    pub(super) fn has_row_in(&self, target: Target) -> bool {
        cells(target).any(|cell| self.rows.contains_key(&cell))
    }

    pub(super) fn open_load(&mut self) {
        self.open = Some(OpenLoad::at(self.level()));
    }

    /// Returns whether the load is accepted.
    pub(super) fn finish_load(&mut self, now_ms: u64, author: &str, mut file: File) -> bool {
        let open = self.open.take().unwrap();
        let since = self.waiting.iter().filter(|pending| open.is_older_than(pending.level));
        let mut scheduled = Vec::from_iter(since.flat_map(|pending| {
            pending.steps.iter().map(|&(target, step)| Timed { at_ms: pending.at_ms, target, step })
        }));
        scheduled.retain(|row| !matches!(row.step, Step::Expire(_)));
        let last_of_each = BTreeMap::from_iter(file.rows.iter().map(|row| (row.target, *row)));
        file.rows = last_of_each.into_values().collect();
        let equivalent = open.equivalent(file, &self.rows, &scheduled);
        equivalent.map(|file| self.load(now_ms, author, &file)).is_some()
    }

    pub(super) fn schedule(
        &mut self,
        now_ms: u64,
        author: &str,
        rows: impl Iterator<Item = Timed>,
    ) {
        let level = self.level() + 1;
        for Timed { at_ms, target, step } in rows {
            match self.waiting.iter_mut().find(|pending| {
                (pending.at_ms, pending.level, pending.file) == (at_ms, level, None)
            }) {
                Some(waiting) => waiting.steps.push((target, step)),
                None => self.waiting.push(PendingTransaction {
                    at_ms,
                    level,
                    author: author.into(),
                    steps: vec![(target, step)],
                    file: None,
                }),
            }
        }
        self.commit(now_ms, author);
    }

    /// A load that takes no time.
    fn load(&mut self, now_ms: u64, author: &str, file: &File) {
        let File { ref rows, replace, at_ms, ref timed } = *file;
        let steps = steps(rows);
        if let Some(at_ms) = at_ms {
            self.waiting.push(PendingTransaction {
                at_ms,
                level: self.level() + 1,
                author: author.into(),
                steps,
                file: Some(replace),
            });
        } else {
            self.rows.retain(|_, _| !replace);
            self.apply(&steps, u64::MAX);
        }
        let timed = Vec::from_iter(timed.iter().copied().filter(|&row| self.reconcile(row)));
        self.drop_empty();
        self.schedule(now_ms, author, timed.into_iter());
    }

    pub(super) fn cancel_target(&mut self, now_ms: u64, target: Target) -> u64 {
        let mut cancelled = 0;
        self.waiting.retain_mut(|waiting| {
            let is_cancelled =
                |step: &mut (Target, Step)| step.0 == target && waiting.file != Some(true);
            let count = waiting.steps.extract_if(.., is_cancelled).count() as u64;
            cancelled += count;
            count == 0 || !waiting.steps.is_empty()
        });
        if cancelled > 0 {
            self.commit(now_ms, "");
            self.open.iter_mut().for_each(|open| open.note_cancellation(now_ms, target));
        }
        cancelled
    }

    pub(super) fn cancel_level(&mut self, now_ms: u64, level: u64) -> bool {
        let has_cancelled =
            self.waiting.extract_if(.., |pending| pending.level == level).count() > 0;
        if has_cancelled {
            self.commit(now_ms, "");
        }
        has_cancelled
    }

    /// The time and the level of the transaction that is due first.
    pub(super) fn next_due(&self) -> Option<(u64, u64)> {
        self.waiting.iter().map(|pending| (pending.at_ms, pending.level)).min()
    }

    /// Makes that transaction.
    pub(super) fn fire_next(&mut self, now_ms: u64) {
        self.waiting.sort_by_key(|pending| pending.at_ms);
        let due = self.waiting.remove(0);
        let mut named = Vec::new();
        for &(target, step) in &due.steps {
            for cell in cells(target) {
                let stored = self.rows.get(&cell);
                let is_missed = match step {
                    Step::Set(_) => false,
                    Step::Delete => stored.is_none() && due.file.is_none(),
                    Step::Expire(record) => stored != Some(&record),
                };
                if is_missed && self.remembers_ends {
                    self.missed_ends.push(MissedEnd {
                        missed_at_level: self.level() + 1,
                        given_at_level: due.level,
                        at_ms: due.at_ms,
                        cell,
                        step,
                    });
                }
                named.extend((!matches!(step, Step::Expire(_))).then_some(cell));
            }
        }
        // A change that was given while the load was open may have had a time before it was given.
        let is_newer = self.open.as_ref().is_some_and(|open| open.is_older_than(due.level));
        let given_ms = self.levels[due.level as usize - 1].at_ms;
        let at_ms = if is_newer { due.at_ms.max(given_ms) } else { due.at_ms };
        self.note(at_ms, due.level, (due.file != Some(true)).then_some(named));
        self.rows.retain(|_, _| due.file != Some(true));
        self.apply(&due.steps, due.level);
        self.commit(now_ms, &due.author);
    }

    fn rows_at(&self, level: u64) -> &Rows {
        &self.levels[level.max(1) as usize - 1].rows
    }

    fn changed_cells(&self, level: u64) -> BTreeSet<Cell> {
        let old = self.rows_at(level - 1);
        let new = self.rows_at(level);
        old.keys()
            .chain(new.keys())
            .copied()
            .filter(|cell| old.get(cell) != new.get(cell))
            .collect()
    }

    pub(super) fn has_changed_rows(&self, level: u64) -> bool {
        !self.changed_cells(level).is_empty()
    }

    /// Returns the cells that it left unchanged, each with the later level that changed it.
    pub(super) fn undo(&mut self, now_ms: u64, author: &str, level: u64) -> BTreeSet<(Cell, u64)> {
        let mut spared = BTreeSet::new();
        let mut pending_again = BTreeMap::<u64, BTreeMap<Cell, Step>>::new();
        let mut named = Vec::new();
        for cell in self.changed_cells(level) {
            let mut since = Vec::new();
            for later in
                (level + 1..=self.level()).filter(|&it| self.changed_cells(it).contains(&cell))
            {
                match self.levels[later as usize - 1].undoes {
                    Some(undone) if since.last() == Some(&undone) => _ = since.pop(),
                    _ => since.push(later),
                }
            }
            if let Some(&reason) = since.last() {
                spared.insert((cell, reason));
                continue;
            }
            let old = self.rows_at(level - 1).get(&cell).copied();
            if !matches!(cell, Cell::InBlock(_)) || old != self.rows.get(&cell).copied() {
                named.push(cell);
            }
            let is_its_end = |end: &&MissedEnd| {
                let is_its_expiry =
                    Some(end.step) == old.map(Step::Expire) && end.given_at_level < level;
                end.missed_at_level > level
                    && end.cell == cell
                    && (end.step == Step::Delete || is_its_expiry)
            };
            let mut has_ended = false;
            for end in self.missed_ends.iter().filter(is_its_end) {
                has_ended |= end.at_ms <= now_ms;
                if end.at_ms > now_ms && old != self.rows.get(&cell).copied() {
                    pending_again.entry(end.at_ms).or_default().insert(cell, end.step);
                }
            }
            match old.filter(|_| !has_ended) {
                Some(old) => self.rows.insert(cell, old),
                None => self.rows.remove(&cell),
            };
        }
        let mut ends = Vec::new();
        for (at_ms, steps) in pending_again {
            for same in Vec::from_iter(steps).chunk_by(|one, next| one.1 == next.1) {
                let targets = targets_of(same.iter().map(|(cell, _)| *cell));
                ends.extend(targets.into_iter().map(|target| Timed {
                    at_ms,
                    target,
                    step: same[0].1,
                }));
            }
        }
        self.schedule(now_ms, author, ends.into_iter());
        self.note(now_ms, self.level(), Some(named));
        self.levels.last_mut().unwrap().undoes = Some(level);
        spared
    }

    pub(super) fn times(&self) -> impl Iterator<Item = u64> {
        self.levels.iter().map(|level| level.at_ms)
    }

    /// Takes the levels that were made in another layer.
    pub(super) fn catch_up_with(&mut self, other: &Self) {
        for level in &other.levels[self.levels.len().min(other.levels.len())..] {
            self.options = level.options.clone();
            self.commit(level.at_ms, &level.author);
        }
    }

    /// As its layer is deleted.
    pub(super) fn clear(&mut self) {
        self.rows.clear();
        self.waiting.clear();
    }

    pub(super) fn route_at(&self, level: u64, number: u64) -> Option<Record> {
        route(self.rows_at(level), number)
    }

    /// A level's time, author and options.
    pub(super) fn facts_of(&self, level: u64) -> (u64, &str, &Options) {
        let Level { at_ms, author, options, .. } = &self.levels[level as usize - 1];
        (*at_ms, author, options)
    }

    /// The time and the level of each row, and of each file, that affects the number.
    pub(super) fn pending_for(&self, number: u64) -> Vec<(u64, u64)> {
        let mut pending = Vec::new();
        for waiting in &self.waiting {
            let rows = waiting
                .steps
                .iter()
                .filter(|(target, _)| cells(*target).any(|it| it.holds(number)))
                .count();
            let count = waiting.file.map_or(rows, |replaces| usize::from(replaces || rows > 0));
            pending.extend([(waiting.at_ms, waiting.level)].repeat(count));
        }
        pending.sort_unstable();
        pending
    }
}
