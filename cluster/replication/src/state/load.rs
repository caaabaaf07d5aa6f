//! A load of numbers: staged chunk by chunk, then switched in by one entry.

use enumd_numbers::{
    Change, Chunk, Database, Impact, LaterChanges, LoadedFile, MAX_PENDING, OrderedFile, Staged,
    Step, Summary, Timed, Work,
};

use super::{Layer, State};
use crate::format::{Finish, Format, Load, LoadActivity, Proposal, Refusal};

impl Load {
    pub(super) fn open(proposal: &Proposal, description: String, state: &State) -> Self {
        let activity = LoadActivity {
            author: proposal.author.clone(),
            opened_at_ms: proposal.at_ms,
            heard_at_ms: proposal.at_ms,
            advanced_at_ms: proposal.at_ms,
        };
        let since_opening =
            (state.format >= Format::V3).then(|| (activity, LaterChanges::after(state.level)));
        Self { id: proposal.id, description, since_opening, ..Self::default() }
    }

    /// `None` for a load that began before format 3.
    pub fn activity(&self) -> Option<&LoadActivity> {
        self.since_opening.as_ref().map(|(activity, _)| activity)
    }

    fn later_changes(&mut self) -> Option<&mut LaterChanges> {
        self.since_opening.as_mut().map(|(_, later)| later)
    }

    /// Notes that its client is alive.
    pub(super) fn keep(&mut self, at_ms: u64) {
        self.keep_alives += 1;
        if let Some((activity, _)) = &mut self.since_opening {
            activity.heard_at_ms = at_ms;
        }
    }

    /// Notes that its client has also got further.
    pub(super) fn advance(&mut self, at_ms: u64) -> &mut Self {
        self.keep(at_ms);
        if let Some((activity, _)) = &mut self.since_opening {
            activity.advanced_at_ms = at_ms;
        }
        self
    }

    /// Includes the rows that have a time of their own.
    pub fn staged_rows(&self) -> u64 {
        self.staged.rows() + self.timed.len() as u64
    }

    /// What is left of its file once that has yielded to the changes made since it was opened.
    pub fn ordered(
        &self,
        layer: &Layer,
        replaces: bool,
        at_ms: Option<u64>,
    ) -> Result<OrderedFile, Refusal> {
        let timed = self.timed.iter().copied().collect();
        let file = LoadedFile { staged: self.staged.clone(), replaces, at_ms, timed };
        match &self.since_opening {
            Some((_, later)) => {
                later.order(file, &layer.numbers, &layer.schedule).ok_or(Refusal::LoadSuperseded)
            }
            None => Ok(OrderedFile { file, kept: Staged::default(), superseded: 0, withdrawn: 0 }),
        }
    }

    /// What `ordered`, which is of this load, would do to the stored routes. It leaves out the rows
    /// that are newer than the file.
    pub fn impact(&self, ordered: &OrderedFile, old: &Database) -> Impact {
        let OrderedFile { file, kept, .. } = ordered;
        let mut at_stake = kept.removed_from(old);
        for port in &self.overlay {
            at_stake.apply(&Change { target: port.target, record: None });
        }
        let now = file.staged.impact(&at_stake, file.replaces);
        // A misread column harms as much in the rows that are still to come.
        let coming = file.timed.iter().filter_map(|row| match row.step {
            Step::Set(record) => Some(Change { target: row.target, record: Some(record) }),
            Step::Delete | Step::Expire(_) => None,
        });
        let later = Staged::of(&Vec::from_iter(coming)).impact(&at_stake, false);
        let lost_zeros = now.lost_zeros.or(later.lost_zeros);
        Impact { erased: now.erased + later.erased, lost_zeros, ..now }
    }

    /// Rows that are here already are a retry, and are skipped.
    pub(super) fn stage_timed(&mut self, first: u64, rows: &[Timed]) -> Result<(), Refusal> {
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

    /// Checks that all that the client sent has come.
    pub(super) fn check_whole(&self, finish: &Finish, timed: u64) -> Result<(), Refusal> {
        let cause = if finish.chunks != self.chunks {
            format!("{} of its {} chunks came", self.chunks, finish.chunks)
        } else if timed != self.timed.len() as u64 {
            format!("{} of its {timed} dated rows came", self.timed.len())
        } else {
            return Ok(());
        };
        Err(Refusal::BadLoad(cause))
    }

    /// The numbers after the load, unless a replacement drops too many and is not forced.
    pub(super) fn outcome(
        &self,
        ordered: &OrderedFile,
        force: bool,
        old: &Database,
    ) -> Result<(Database, Summary), Refusal> {
        let (mut new, mut summary) =
            Work::of_load(ordered.rows(), ordered.file.replaces).apply(old);
        self.apply_overlay(old, &mut new, &mut summary);
        if !ordered.file.replaces {
            summary.unchanged += ordered.superseded;
        } else if !force {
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
}

impl Layer {
    /// Tells an open load of a change that is later than its file. `work` is the transaction, and
    /// `named` the rows that it gives a new word on, which an expiry does not. Too many such changes end the load.
    pub(super) fn note_later_change(&mut self, at_ms: u64, work: &Work, named: &Work) {
        let Some(load) = &mut self.load else { return };
        let goes_on = match load.later_changes() {
            Some(later) => {
                later.record(at_ms, named);
                !later.is_overfull()
            }
            None => load.extend_overlay(work),
        };
        if !goes_on {
            self.load = None;
        }
    }

    /// Those of the open load, if that began in format 3.
    pub(super) fn later_changes(&mut self) -> Option<&mut LaterChanges> {
        self.load.as_mut().and_then(Load::later_changes)
    }
}
