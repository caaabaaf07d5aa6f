//! What every transaction ends with: its level, its date, its history and its line in the journal.

use enumd_numbers::{
    Cause, Change, Database, HistoryTransaction, MissedEnd, Moment, Origin, PreparedLoad, Record,
    Shortcut, Summary, Work,
};

use super::journal::JournalSection;
use super::{Layer, State};
use crate::format::{Format, JournalEntry, Proposal};

/// A transaction on the numbers, as the journal and the history will have it.
pub(super) struct TransactionInfo {
    pub at_ms: u64,
    pub origin: Origin,
    pub cause: Option<Cause>,
    pub section: JournalSection,
    pub description: String,
}

/// The numbers after a transaction.
pub(super) struct Outcome {
    pub numbers: Database,
    pub summary: Summary,
    pub shortcut: Option<Shortcut>,
}

impl Outcome {
    pub(super) fn of(work: &Work, old: &Database, prepared: Option<&PreparedLoad>) -> Self {
        if let Some(prepared) = prepared.and_then(|prepared| prepared.updated(work, old)) {
            let (numbers, summary) = prepared.outcome();
            let shortcut = Some(Shortcut::Replaced(prepared.replaced().clone()));
            return Self { numbers, summary, shortcut };
        }
        let (numbers, summary) = work.apply(old);
        let shortcut = match work {
            Work::Merge(staged) => Some(Shortcut::Merged(staged.clone())),
            Work::Ports(_) | Work::Replace(_) => None,
        };
        Self { numbers, summary, shortcut }
    }
}

impl TransactionInfo {
    pub(super) fn of(
        proposal: &Proposal,
        source: &str,
        section: JournalSection,
        description: String,
    ) -> Self {
        let origin = Origin::new(&proposal.author, source);
        Self { at_ms: proposal.at_ms, origin, cause: None, section, description }
    }
}

/// `at` is the position of a layer.
impl State {
    /// From format 3, keeps for later undos the ends that the coming transaction misses.
    pub(super) fn note_missed_ends(&mut self, at: usize, at_ms: u64, ends: Vec<MissedEnd>) {
        if self.format >= Format::V3 {
            let moment = self.next_moment(at_ms);
            self.layers[at].missed_ends.record(moment, ends);
        }
    }

    /// The level and the date of the coming transaction, which is made at `at_ms`.
    pub(super) fn next_moment(&self, at_ms: u64) -> Moment {
        Moment { level: self.level + 1, at_ms: self.dated(at_ms) }
    }

    /// The date of a transaction that is made at `at_ms`. From format 3, dates never go back.
    pub(super) fn dated(&self, at_ms: u64) -> u64 {
        if self.format >= Format::V3 { at_ms.max(self.latest_date_ms()) } else { at_ms }
    }

    /// Ends a transaction that changes a layer's rows.
    pub(super) fn change_numbers(&mut self, at: usize, outcome: Outcome, info: TransactionInfo) {
        let TransactionInfo { at_ms, origin, cause, section, description } = info;
        let author = origin.author.to_string();
        let moment = self.next_moment(at_ms);
        self.switch_numbers(at, outcome, HistoryTransaction { moment, origin, cause });
        self.raise_level(at_ms, author, section, self.layers[at].describe(description));
    }

    /// Every change to the numbers goes through here.
    pub(super) fn switch_numbers(
        &mut self,
        at: usize,
        outcome: Outcome,
        transaction: HistoryTransaction,
    ) {
        let Outcome { numbers, summary, shortcut } = outcome;
        let bounds = self.history_limits();
        let layer = &mut self.layers[at];
        if self.table_history.is_some() {
            let databases = [&layer.numbers, &numbers];
            layer.history.record(transaction, databases, shortcut.as_ref(), summary, bounds);
        }
        layer.numbers = numbers;
        self.changed_rows += summary.added + summary.changed + summary.deleted;
    }

    /// Ends a transaction that changes only what is pending in a layer.
    pub(super) fn finish_in_layer(
        &mut self,
        proposal: &Proposal,
        at: usize,
        section: JournalSection,
        description: String,
    ) {
        self.finish_transaction(proposal, section, self.layers[at].describe(description));
    }

    /// Ends a transaction that changes no number.
    pub(super) fn finish_transaction(
        &mut self,
        proposal: &Proposal,
        section: JournalSection,
        description: String,
    ) {
        self.raise_level(proposal.at_ms, proposal.author.clone(), section, description);
    }

    pub(super) fn raise_level(
        &mut self,
        at_ms: u64,
        author: String,
        section: JournalSection,
        description: String,
    ) {
        let at_ms = self.dated(at_ms);
        self.level += 1;
        self.changed_at_ms = at_ms;
        self.journal.push(section, JournalEntry { level: self.level, at_ms, author, description });
        self.ensure_history(at_ms);
        self.trim_history(self.history_limits(), at_ms);
    }
}

impl Layer {
    /// A line of the journal, for a transaction in this layer.
    fn describe(&self, what: String) -> String {
        if self.name.is_main() { what } else { format!("layer {}: {what}", self.name) }
    }
}

pub(super) fn source_of(changes: &[Change]) -> &'static str {
    match changes {
        [Change { record: Some(_), .. }] => "numbers set",
        [_] => "numbers delete",
        _ => "batch",
    }
}

pub(super) fn describe_summary(Summary { added, changed, deleted, .. }: Summary) -> String {
    format!("{added} added, {changed} changed, {deleted} deleted")
}

pub(super) fn describe_changes(changes: &[Change]) -> String {
    const NAMED: usize = 5;
    let named: Vec<_> = changes.iter().take(NAMED).map(describe_change).collect();
    named.join("; ") + if changes.len() > NAMED { "; and more" } else { "" }
}

pub(super) fn describe_change(Change { target, record }: &Change) -> String {
    match record {
        Some(Record { entity: Some(entity), .. }) => format!("set {target} {entity}"),
        Some(_) => format!("set {target}"),
        None => format!("delete {target}"),
    }
}
