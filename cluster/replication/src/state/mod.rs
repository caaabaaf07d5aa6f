//! The replicated state, and how each log entry changes it. No disk, clock or network is involved.

mod feeds;
mod journal;
mod load;
#[cfg(test)]
mod model_tests;
mod past;
mod stream;
#[cfg(test)]
pub(crate) mod tests;
mod transactions;

use std::sync::Arc;

use enumd_config::Digits;
use enumd_config::tables::{LaterOption, Tables};
use enumd_numbers::{Bounds, Database, Moment, Reversal, Schedule};
use imbl::OrdMap;
use serde::{Deserialize, Serialize};

pub use self::feeds::USUAL_QUIET_AFTER_S;
pub use self::past::Past;
use crate::format::rows::{self, Row};
use crate::format::{
    Applied, Entry, Feed, FeedWatch, Format, Journal, JournalEntry, Load, Member, MemberId,
    Operation, Payload, Proposal, ProposalResult, Receipt, Receipts, Refusal,
};

/// History that is too old goes with the next transaction. If none comes for this long, the leader sees to it.
const IDLE_TRIM_MS: u64 = 10_000;

/// Everything that the cards share, at one place in the log. A copy is cheap, and never changes.
///
/// The fields that are not skipped are the head of a snapshot, and are frozen with format 1. What a
/// later format adds goes in rows of the tables, or in a section that is streamed after the numbers.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct State {
    /// The system's active format. A snapshot has it in its header.
    #[serde(skip)]
    pub(crate) format: Format,
    pub(crate) applied: Applied,
    level: u64,
    changed_at_ms: u64,
    #[serde(with = "rows")]
    tables: Tables,
    tables_version: u64,
    tables_digest: u64,
    /// Streamed after the rest.
    #[serde(skip)]
    numbers: Database,
    load: Option<Load>,
    /// The index at which the last large load ended. The log up to it is bulky, and of no more use.
    pub(crate) load_ended_at: u64,
    #[serde(with = "crate::format::codec::as_list")]
    feeds: OrdMap<String, Feed>,
    journal: Journal,
    receipts: Receipts,
    #[serde(skip)]
    schedule: Schedule,
    /// Nothing, until format 2 is active.
    #[serde(skip)]
    past: Option<Past>,
    /// By feed. Empty, until format 2 is active.
    #[serde(skip)]
    watches: OrdMap<String, FeedWatch>,
}

impl Default for State {
    fn default() -> Self {
        Self::new(Tables::default(), Database::default())
    }
}

impl State {
    pub fn new(tables: Tables, numbers: Database) -> Self {
        Self {
            format: Format::V1,
            applied: Applied::default(),
            level: 0,
            changed_at_ms: 0,
            tables_digest: rows::digest(&tables.without_cards()),
            tables,
            tables_version: 0,
            numbers,
            load: None,
            load_ended_at: 0,
            feeds: OrdMap::new(),
            journal: Journal::default(),
            receipts: Receipts::default(),
            schedule: Schedule::default(),
            past: None,
            watches: OrdMap::new(),
        }
    }

    /// The system's active format.
    pub fn format(&self) -> Format {
        self.format
    }

    /// Makes `format` active in a new system, whose history begins at `at_ms` unless it has one.
    pub(crate) fn found(&mut self, format: Format, at_ms: u64) {
        self.format = format;
        self.keep_past(at_ms);
    }

    fn keep_past(&mut self, at_ms: u64) {
        if self.format >= Format::V2 && self.past.is_none() {
            self.past = Some(Past::beginning(Moment { level: self.level, at_ms }));
        }
    }

    /// Puts it in the first format that can hold its tables, its numbers and what is pending. Format 1
    /// has no history, and watches no feed.
    pub(crate) fn lower_format(&mut self) {
        let of_numbers = Format::of_numbers(self.numbers.prefixes() > 0);
        let least = if self.schedule.is_empty() { of_numbers } else { Format::V2 };
        self.format = rows::all(&self.tables).iter().map(Row::format).fold(least, Format::max);
        if self.format == Format::V1 {
            (self.past, self.watches) = (None, OrdMap::new());
        }
    }

    /// The operation that turns its tables into `new`.
    pub fn edit_to(&self, new: &Tables, description: String) -> Operation {
        let edits = rows::between(&self.tables, new);
        Operation::Edit { tables_version: self.tables_version, edits, description }
    }

    /// Rises by one with each transaction on the tables or the numbers.
    pub fn level(&self) -> u64 {
        self.level
    }

    pub fn changed_at_ms(&self) -> u64 {
        self.changed_at_ms
    }

    pub fn tables(&self) -> &Tables {
        &self.tables
    }

    /// Of the last log entry in it.
    pub fn index(&self) -> u64 {
        self.applied.index()
    }

    /// Rises with each transaction on the tables.
    pub fn tables_version(&self) -> u64 {
        self.tables_version
    }

    /// A quick test that the tables are the same as `other`'s.
    pub fn has_tables_of(&self, other: &Self) -> bool {
        (self.tables_version, self.tables_digest) == (other.tables_version, other.tables_digest)
    }

    pub fn numbers(&self) -> &Database {
        &self.numbers
    }

    pub fn schedule(&self) -> &Schedule {
        &self.schedule
    }

    pub fn past(&self) -> Result<&Past, Refusal> {
        self.past.as_ref().ok_or(Refusal::NeedsFormat(Format::V2))
    }

    pub fn history_bounds(&self) -> Bounds {
        let [days, rows] =
            [LaterOption::HistoryDays, LaterOption::HistoryRows].map(|it| self.tables.option(it));
        Bounds { days, rows }
    }

    /// When the leader must next say what time it is.
    pub(crate) fn next_deadline_ms(&self) -> Option<u64> {
        let expiry = self.past.as_ref().and_then(|past| past.next_expiry_ms(self.history_bounds()));
        let trim = expiry.map(|at_ms| at_ms.saturating_add(IDLE_TRIM_MS));
        self.schedule.first().map(|first| first.at_ms).into_iter().chain(trim).min()
    }

    /// The tables and the level of a past time, with the rows that held the key which `key_in` finds by those
    /// tables. Nothing, for a time before the history.
    pub fn recall(&self, at_ms: u64, key_in: impl Fn(&Tables) -> Option<Digits>) -> Option<Self> {
        let past = self.past.as_ref()?;
        let level = past.level_at(at_ms)?;
        let tables = past.tables_at(level, &self.tables);
        let rows = key_in(&tables).map(|key| past.numbers().rewind(&self.numbers, key, level));
        Some(Self { level, ..Self::new(tables, rows.unwrap_or_default()) })
    }

    /// The same for a time to come, if nothing changes but by what is pending.
    pub fn foresee(&self, at_ms: u64, key_in: impl Fn(&Tables) -> Option<Digits>) -> Self {
        let rows = key_in(&self.tables).map(|key| self.schedule.foresee(&self.numbers, key, at_ms));
        self.clone().with_numbers(rows.unwrap_or_default())
    }

    /// What undoes `level`, given the transactions up to `through`.
    pub fn reversal(&self, level: u64, through: u64) -> Result<Reversal, Refusal> {
        let history = self.past()?.numbers();
        let horizon = history.horizon().level;
        history.reversal(&self.numbers, level, through).ok_or_else(|| match level {
            _ if level == 0 || level > self.level => Refusal::NoSuchLevel(level),
            _ if self.schedule.has_level(level) => Refusal::StillPending(level),
            _ if level == horizon && history.has_overflowed() => Refusal::TooLargeToUndo(level),
            _ if level <= horizon => Refusal::TooOldToUndo { level, horizon },
            _ => Refusal::NothingToUndo(level),
        })
    }

    pub fn load(&self) -> Option<&Load> {
        self.load.as_ref()
    }

    pub fn feeds(&self) -> &OrdMap<String, Feed> {
        &self.feeds
    }

    pub fn watches(&self) -> &OrdMap<String, FeedWatch> {
        &self.watches
    }

    /// The remembered transactions, oldest first.
    pub fn journal(&self) -> Vec<&JournalEntry> {
        self.journal.entries()
    }

    /// What came of a recent proposal.
    pub fn outcome(&self, proposal: u128) -> Option<ProposalResult> {
        self.receipts.get(proposal)
    }

    /// Each member, with whether it votes.
    pub fn members(&self) -> impl Iterator<Item = (MemberId, &Member, bool)> {
        let membership = &self.applied.membership;
        membership.members.iter().map(|(&id, member)| (id, member, membership.votes(id)))
    }

    /// Equal on two cards that would give the same answers. Cards and connections are left out.
    pub fn digest(&self) -> u64 {
        self.tables_digest.wrapping_add(self.numbers.digest())
    }

    /// Whether the data in memory still has the digest that was reckoned as it was written.
    pub(crate) fn verify(&self) -> bool {
        self.tables_digest == rows::digest(&self.tables.without_cards()) && self.numbers.verify()
    }

    /// This state with other numbers, as a fault that no checksum catches would leave it.
    pub fn with_numbers(self, numbers: Database) -> Self {
        Self { numbers, ..self }
    }

    /// The data alone: what a new system can start from.
    pub(crate) fn detached(&self) -> Self {
        Self {
            applied: Applied::default(),
            tables: self.tables.without_cards(),
            load: None,
            load_ended_at: 0,
            receipts: Receipts::default(),
            ..self.clone()
        }
    }

    pub(crate) fn set_tables(&mut self, tables: Tables) {
        self.tables_digest = rows::digest(&tables.without_cards());
        self.tables = tables;
    }

    pub(crate) fn apply(&mut self, entry: &Entry) -> Option<ProposalResult> {
        self.applied.last = Some(entry.position);
        match &entry.payload {
            Payload::Blank => None,
            Payload::Proposal(proposal) => Some(self.execute_once(proposal)),
            Payload::Membership(membership) => {
                self.applied.membership = Arc::new(membership.clone());
                self.applied.membership_set_at = Some(entry.position);
                None
            }
        }
    }

    fn execute_once(&mut self, proposal: &Proposal) -> ProposalResult {
        if let Some(outcome) = self.receipts.get(proposal.id) {
            return outcome;
        }
        // Beside a large database, a small load is cheaper to replay than a snapshot is to write.
        let held = self.numbers.rows();
        let loading = self.load.as_ref().is_some_and(|load| load.staged_rows() > held / 100);
        let outcome = self.execute(proposal).map(|summary| Receipt { level: self.level, summary });
        if loading && self.load.is_none() {
            self.load_ended_at = self.applied.index();
        }
        // A stale edit is checked again and comes back under its id; the leader's word of the time
        // repeats harmlessly.
        let repeatable = proposal.operation.is_bookkeeping()
            || matches!(proposal.operation, Operation::Fire { .. });
        if !repeatable && outcome != Err(Refusal::Stale) {
            self.receipts.insert(proposal.id, outcome.clone());
        }
        outcome
    }
}
