//! The replicated state, and how each log entry changes it. No disk, clock or network is involved.

mod feeds;
mod journal;
mod lineage;
mod load;
mod load_format_2;
#[cfg(test)]
mod model_tests;
mod past;
mod prepared;
mod replay;
mod stream;
#[cfg(test)]
pub(crate) mod tests;
mod transactions;

use std::ops::RangeInclusive;
use std::sync::Arc;

use enumd_config::Digits;
use enumd_config::tables::Tables;
use enumd_numbers::{Database, HistoryLimits, Moment, Restoration, Reversal, Schedule};
use imbl::OrdMap;

pub use self::feeds::USUAL_QUIET_AFTER_S;
pub use self::past::Past;
pub use self::prepared::MIN_PREPARED_ROWS;
pub(crate) use self::prepared::Prepared;
use crate::format::rows;
use crate::format::{
    Applied, Entry, Feed, FeedWatch, Format, Journal, JournalEntry, Lineage, Load, Member,
    MemberId, Operation, Payload, Proposal, ProposalResult, Receipt, Receipts, Refusal, Succession,
};

/// Each transaction trims the history. If none comes for this long, the leader commits an entry that does.
const IDLE_TRIM_MS: u64 = 10_000;

/// Everything that the cards share, at one place in the log. A copy is cheap, and never changes.
#[derive(Clone, Debug)]
pub struct State {
    /// The system's active format.
    pub(crate) format: Format,
    pub(crate) applied: Applied,
    level: u64,
    changed_at_ms: u64,
    tables: Tables,
    tables_version: u64,
    tables_digest: u64,
    numbers: Database,
    load: Option<Load>,
    /// The index at which the last large load ended. The log up to it is bulky, and of no more use.
    pub(crate) load_ended_at: u64,
    feeds: OrdMap<String, Feed>,
    journal: Journal,
    receipts: Receipts,
    schedule: Schedule,
    /// `None` in format 1.
    past: Option<Past>,
    /// By feed. Empty in format 1.
    watches: OrdMap<String, FeedWatch>,
    /// By the level that loaded it, the latest past date in each file that has dates. From format 3.
    file_dates: OrdMap<u64, u64>,
    pub(crate) lineage: Arc<Lineage>,
    /// How many rows have been changed since this state was read or made. It is not stored.
    pub(crate) changed_rows: u64,
}

fn history_limits_in(tables: &Tables) -> HistoryLimits {
    HistoryLimits { days: tables.options.history_days.0, rows: tables.options.history_rows.0 }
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
            tables_digest: rows::digest(&tables.service_tables()),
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
            file_dates: OrdMap::new(),
            lineage: Arc::default(),
            changed_rows: 0,
        }
    }

    /// The system's active format.
    pub fn format(&self) -> Format {
        self.format
    }

    /// Makes `format` active in a new system, whose history begins at `at_ms` unless it has one.
    pub(crate) fn init_system(&mut self, format: Format, at_ms: u64) {
        self.format = format;
        self.ensure_history(at_ms);
    }

    fn ensure_history(&mut self, at_ms: u64) {
        if self.format >= Format::V2 && self.past.is_none() {
            self.past = Some(Past::beginning(Moment { level: self.level, at_ms }));
        }
    }

    /// Lowers the format to `wanted`, or as near to it as the tables, the numbers and the pending
    /// changes allow. Format 1 has no history and watches no feed, so going down to it drops those.
    /// The dates of files and the missed ends are dropped likewise.
    fn lower_format(&mut self, wanted: Format) {
        let of_tables = rows::first_format(&rows::all(&self.tables, wanted));
        let of_numbers = self.numbers.first_format().max(self.schedule.first_format());
        self.format = Format::latest([wanted, of_tables, of_numbers]);
        if self.format == Format::V1 {
            self.past = None;
            self.watches.clear();
        } else if let Some(past) = &self.past {
            self.format = self.format.max(past.first_format());
        }
        if self.format < Format::V3 {
            self.file_dates.clear();
            self.past.iter_mut().for_each(|past| past.missed_ends = Default::default());
        }
    }

    /// The operation that turns this state's tables into `new`.
    pub fn edit_to(&self, new: &Tables, description: String) -> Operation {
        let edits = rows::diff(&self.tables, new, self.format);
        Operation::Edit { tables_version: self.tables_version, edits, description }
    }

    /// Rises by one with each transaction on the tables or the numbers.
    pub fn level(&self) -> u64 {
        self.level
    }

    pub fn changed_at_ms(&self) -> u64 {
        self.changed_at_ms
    }

    /// The date of the last transaction or, if that is later, of the history's beginning.
    pub fn latest_date_ms(&self) -> u64 {
        self.changed_at_ms.max(self.past.as_ref().map_or(0, Past::complete_since_ms))
    }

    pub fn tables(&self) -> &Tables {
        &self.tables
    }

    /// The index of the last log entry that was applied.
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

    pub fn history_limits(&self) -> HistoryLimits {
        history_limits_in(&self.tables)
    }

    /// If the options in `tables` would erase a part of the history now, the time at which the rest
    /// would begin.
    pub fn history_cut_by(&self, tables: &Tables, now_ms: u64) -> Option<u64> {
        let past = self.past.as_ref().filter(|_| tables.options != self.tables.options)?;
        let horizon_under = |limits| {
            let mut past = past.clone();
            past.trim(limits, now_ms);
            past.numbers().horizon()
        };
        let new = horizon_under(history_limits_in(tables));
        (new.level > horizon_under(self.history_limits()).level).then_some(new.at_ms)
    }

    /// How recent the data of a transaction is: the latest date in its file, or else its own time.
    pub fn date_of(&self, transaction: Moment) -> u64 {
        self.file_dates.get(&transaction.level).copied().unwrap_or(transaction.at_ms)
    }

    /// When the leader must next commit the time, to start a scheduled change or to trim the history.
    pub(crate) fn next_deadline_ms(&self) -> Option<u64> {
        let expiry = self.past.as_ref().and_then(|past| past.next_expiry_ms(self.history_limits()));
        let trim = expiry.map(|at_ms| at_ms.saturating_add(IDLE_TRIM_MS));
        self.schedule.first().map(|first| first.at_ms).into_iter().chain(trim).min()
    }

    /// The state at a past time, as far as one lookup needs it: the tables, the level, and the rows that
    /// covered one key. `key_in` gives that key from the tables of that time. `None` for a time before
    /// the history begins.
    pub fn as_of(&self, at_ms: u64, key_in: impl Fn(&Tables) -> Option<Digits>) -> Option<Self> {
        let past = self.past.as_ref()?;
        let level = past.level_at(at_ms)?;
        let tables = past.tables_at(level, &self.tables);
        let rows = key_in(&tables).map(|key| past.numbers().rewind(&self.numbers, key, level));
        let tables_digest =
            rows::digest_after(self.tables_digest, &self.tables.service_tables(), &tables);
        Some(Self {
            level,
            tables,
            tables_digest,
            numbers: rows.unwrap_or_default(),
            ..Self::default()
        })
    }

    /// The same for a future time, assuming that only the pending changes happen.
    pub fn projected_at(&self, at_ms: u64, key_in: impl Fn(&Tables) -> Option<Digits>) -> Self {
        let rows =
            key_in(&self.tables).map(|key| self.schedule.projected_at(&self.numbers, key, at_ms));
        self.clone().with_numbers(rows.unwrap_or_default())
    }

    /// The changes that would undo `level`, taking into account the transactions up to `through`.
    pub fn reversal(&self, level: u64, through: u64) -> Result<Reversal, Refusal> {
        let history = self.past()?.numbers();
        let horizon = history.horizon().level;
        if level > horizon && !self.past()?.missed_ends.is_complete_after(level) {
            return Err(Refusal::EndsForgotten(level));
        }
        history.reversal(&self.numbers, level, through).ok_or_else(|| match level {
            _ if level == 0 || level > self.level => Refusal::NoSuchLevel(level),
            _ if self.schedule.has_level(level) => Refusal::StillPending(level),
            _ if level == horizon && history.has_overflowed() => Refusal::TooLargeToUndo(level),
            _ if level <= horizon => Refusal::TooOldToUndo { level, horizon },
            _ => Refusal::NothingToUndo(level),
        })
    }

    /// [`Self::reversal`] through the present level, from a prepared plan if there is one.
    fn reversal_from(&self, level: u64, prepared: &Prepared) -> Result<Reversal, Refusal> {
        let Past { numbers: history, missed_ends, .. } = self.past()?;
        let plan = prepared.for_undo(level).filter(|_| missed_ends.is_complete_after(level));
        let updated = plan.and_then(|(plan, _)| history.updated_reversal(plan, self.level));
        updated.map_or_else(|| self.reversal(level, self.level), Ok)
    }

    /// What an undo does at `now_ms`: a row comes back with its end, and not at all if that has passed.
    pub fn restoration(&self, reversal: &Reversal, now_ms: u64) -> Restoration {
        let missed_ends = self.past.as_ref().map(|past| past.missed_ends.clone());
        missed_ends.unwrap_or_default().restoration(reversal, &self.numbers, now_ms)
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

    /// The result of a recent proposal.
    pub fn outcome(&self, proposal: u128) -> Option<ProposalResult> {
        self.receipts.get(proposal)
    }

    /// The recent proposals that succeeded, among these ids.
    pub fn accepted_proposals(&self, ids: RangeInclusive<u128>) -> impl Iterator<Item = u128> {
        self.receipts.outcomes.range(ids).filter(|(_, outcome)| outcome.is_ok()).map(|(id, _)| *id)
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

    /// Whether the data in memory still has the digest that was computed as it was written.
    pub(crate) fn verify(&self) -> bool {
        self.tables_digest == rows::digest(&self.tables.service_tables())
            && self.numbers.verify()
            && self.past.as_ref().is_none_or(|past| past.numbers.verify())
    }

    /// This state with other numbers, as a fault that no checksum catches would leave it.
    pub fn with_numbers(self, numbers: Database) -> Self {
        Self { numbers, ..self }
    }

    /// The data alone: what a new system can start from.
    pub(crate) fn data_only(&self) -> Self {
        Self {
            applied: Applied::default(),
            tables: self.tables.service_tables(),
            load: None,
            load_ended_at: 0,
            receipts: Receipts::default(),
            lineage: Arc::new(self.lineage_after(Succession::Restore, 0)),
            ..self.clone()
        }
    }

    /// What a backup holds, for a client that `reads` no format after that one.
    pub(crate) fn backup_for(&self, reads: Format) -> Self {
        let mut backup = self.data_only();
        if reads < backup.format {
            backup.lower_format(reads);
        }
        backup
    }

    pub(crate) fn set_tables(&mut self, tables: Tables) {
        self.tables_digest = rows::digest(&tables.service_tables());
        self.tables = tables;
    }

    pub(crate) fn apply(&mut self, entry: &Entry) -> Option<ProposalResult> {
        self.apply_prepared(entry, &Prepared::default())
    }

    /// The same, and quicker if the entry is among those that were `prepared`.
    pub(crate) fn apply_prepared(
        &mut self,
        entry: &Entry,
        prepared: &Prepared,
    ) -> Option<ProposalResult> {
        self.note_entry(entry);
        self.applied.last = Some(entry.position);
        match &entry.payload {
            Payload::Blank => None,
            Payload::Proposal(proposal) => Some(self.execute_once(proposal, prepared)),
            Payload::Membership(membership) => {
                self.applied.membership = Arc::new(membership.clone());
                self.applied.membership_set_at = Some(entry.position);
                None
            }
        }
    }

    fn execute_once(&mut self, proposal: &Proposal, prepared: &Prepared) -> ProposalResult {
        if let Some(outcome) = self.receipts.get(proposal.id) {
            return outcome;
        }
        // Beside a large database, a small load is cheaper to replay than a snapshot is to write.
        let stored_rows = self.numbers.rows();
        let is_large_load =
            self.load.as_ref().is_some_and(|load| load.staged_rows() > stored_rows / 100);
        let outcome =
            self.execute(proposal, prepared).map(|summary| Receipt { level: self.level, summary });
        if is_large_load && self.load.is_none() {
            self.load_ended_at = self.applied.index();
        }
        // These get no receipt. A stale edit is checked again and comes back under the same id, and
        // the others can be repeated without harm.
        let repeatable = proposal.operation.is_bookkeeping()
            || matches!(proposal.operation, Operation::Fire { .. });
        if !repeatable && outcome != Err(Refusal::Stale) {
            self.receipts.insert(proposal.id, outcome.clone());
        }
        outcome
    }
}
