//! A load of numbers: staged chunk by chunk, then switched in by one entry.

use std::collections::BTreeSet;

use enumd_numbers::{
    Change, Chunk, Database, Impact, MAX_PENDING, Staged, Step, Summary, Target, Timed, Work,
};

use crate::format::{Finish, Load, Refusal};

/// The most changes that can be committed while one load is open: over half an hour at 1,000 a second.
const MAX_OVERLAY: usize = 2_000_000;

impl Load {
    pub(super) fn new(id: u128, description: String) -> Self {
        Self { id, description, ..Self::default() }
    }

    pub fn staged(&self) -> &Staged {
        &self.staged
    }

    /// The rows that have a time of their own.
    pub fn timed(&self) -> impl Iterator<Item = Timed> {
        self.timed.iter().copied()
    }

    /// Includes the rows that have a time of their own.
    pub fn staged_rows(&self) -> u64 {
        self.staged.rows() + self.timed.len() as u64
    }

    /// What the load would do to the stored routes. It leaves out the numbers that were changed while
    /// it was open, because those changes win.
    pub fn impact(&self, old: &Database, replace: bool) -> Impact {
        let mut at_stake = old.clone();
        for port in &self.overlay {
            at_stake.apply(&Change { target: port.target, record: None });
        }
        let now = self.staged.impact(&at_stake, replace);
        // A misread column harms as much in the rows that are still to come.
        let coming = self.timed.iter().filter_map(|row| match row.step {
            Step::Set(record) => Some(Change { target: row.target, record: Some(record) }),
            Step::Delete | Step::Expire(_) => None,
        });
        let later = Staged::of(&Vec::from_iter(coming)).impact(&at_stake, false);
        let lost_zeros = now.lost_zeros.or(later.lost_zeros);
        Impact { erased: now.erased + later.erased, lost_zeros, ..now }
    }

    /// Records `work`, to be replayed over the load when it ends. `None` if there is too much to keep, which
    /// ends the load. A scheduled replacement becomes the load's base, so it is not replayed.
    pub(super) fn with_overlay_of(mut self, work: &Work) -> Option<Self> {
        match work {
            Work::Ports(changes) => self.overlay.extend(changes.iter().copied()),
            Work::Merge(staged) => self.overlay.extend(staged.changes().take(MAX_OVERLAY + 1)),
            Work::Replace(_) => {}
        }
        (self.overlay.len() <= MAX_OVERLAY).then_some(self)
    }

    /// Rows that are here already are a retry, and are skipped.
    pub(super) fn stage_timed(&mut self, first: u64, rows: &[Timed]) -> Result<(), Refusal> {
        self.keep_alives += 1;
        let received = self.timed.len();
        if first > received as u64 {
            return Err(Refusal::BadLoad(format!(
                "dated row {first} came before dated row {received}"
            )));
        } else if first < received as u64 {
            return Ok(());
        } else if received + rows.len() > MAX_PENDING {
            return Err(Refusal::TooManyPending((received + rows.len()) as u64));
        }
        self.timed.extend(rows.iter().copied());
        Ok(())
    }

    /// A chunk that is here already is a retry, and is skipped.
    pub(super) fn stage(&mut self, sequence: u64, chunk: &Chunk) -> Result<(), Refusal> {
        self.keep_alives += 1;
        if sequence > self.chunks {
            let cause = format!("chunk {sequence} came before chunk {}", self.chunks);
            return Err(Refusal::BadLoad(cause));
        }
        if sequence == self.chunks {
            self.staged.push(chunk).map_err(|error| Refusal::BadLoad(error.to_string()))?;
            self.chunks += 1;
        }
        Ok(())
    }

    pub(super) fn finish(
        &self,
        finish: &Finish,
        timed: u64,
        old: &Database,
    ) -> Result<(Database, Summary), Refusal> {
        if finish.chunks != self.chunks {
            let cause = format!("{} of its {} chunks came", self.chunks, finish.chunks);
            return Err(Refusal::BadLoad(cause));
        } else if timed != self.timed.len() as u64 {
            return Err(Refusal::BadLoad(format!(
                "{} of its {timed} dated rows came",
                self.timed.len()
            )));
        }
        let (mut new, mut summary) =
            if finish.replace { self.staged.replace(old) } else { self.staged.merge(old) };
        self.discount_overlay(old, &new, &mut summary);
        for change in &self.overlay {
            new.apply(change);
        }
        if finish.replace && !finish.force {
            let rows = old.rows();
            let held = old.coverage();
            // One block can hold more numbers than all the other rows.
            let dropped = held.saturating_sub(new.coverage());
            if summary.deleted * 10 > rows || dropped * 10 > held {
                return Err(Refusal::DropsTooMany { summary, rows, dropped, held });
            }
        }
        Ok((new, summary))
    }

    /// Corrects the summary for the numbers and prefixes that were changed while the load was open.
    /// They keep their rows, whatever the file says, so they count as unchanged.
    fn discount_overlay(&self, old: &Database, loaded: &Database, summary: &mut Summary) {
        let ported = self.overlay.iter().map(|change| change.target);
        let whole_rows = ported.filter(|target| !matches!(target, Target::Block(_)));
        for target in whole_rows.collect::<BTreeSet<_>>() {
            let count = match (old.get(target), loaded.get(target)) {
                (before, after) if before == after => continue,
                (None, _) => &mut summary.added,
                (_, None) => &mut summary.deleted,
                _ => &mut summary.changed,
            };
            *count = count.saturating_sub(1);
            summary.unchanged += 1;
        }
    }
}
