//! The replicated state, and how each log entry changes it. No disk, clock or network is involved.

mod commit;
mod feeds;
mod journal;
#[cfg(test)]
mod layer_tests;
mod layers;
mod lineage;
mod load;
mod load_format_2;
#[cfg(test)]
mod model_tests;
mod past;
mod prepared;
mod replay;
mod route_history;
mod scheduling;
mod stream;
#[cfg(test)]
pub(crate) mod tests;
mod transactions;
mod undo;

use std::ops::RangeInclusive;
use std::sync::Arc;

use enumd_config::LayerName;
use enumd_config::tables::Tables;
use enumd_numbers::{Database, Moment, Ticket};
use imbl::OrdMap;

pub use self::feeds::USUAL_QUIET_AFTER_S;
pub use self::layers::Layer;
use self::past::TableHistory;
pub use self::prepared::MIN_PREPARED_ROWS;
pub(crate) use self::prepared::Prepared;
pub use self::route_history::LayerChange;
use crate::format::rows;
use crate::format::{
    Applied, Entry, Feed, FeedWatch, Format, Journal, JournalEntry, Lineage, Member, MemberId,
    Operation, Payload, Proposal, ProposalResult, Receipt, Receipts, Refusal, Succession,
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
    /// Those that the tables have, in the order of their ranks.
    layers: Vec<Layer>,
    /// They are empty, and kept for their history.
    deleted_layers: Vec<Layer>,
    /// The index at which the last large load ended. The log up to it is bulky, and of no more use.
    pub(crate) load_ended_at: u64,
    feeds: OrdMap<String, Feed>,
    /// By feed, the layer of its last file, unless that is `main`.
    feed_layers: OrdMap<String, LayerName>,
    journal: Journal,
    receipts: Receipts,
    /// `None` in format 1.
    table_history: Option<TableHistory>,
    /// By feed. Empty in format 1.
    watches: OrdMap<String, FeedWatch>,
    /// By the level that loaded it, the latest past date in each file that has dates. From format 3.
    file_dates: OrdMap<u64, u64>,
    pub(crate) lineage: Arc<Lineage>,
    /// How many rows have been changed since this state was read or made. It is not stored.
    pub(crate) changed_rows: u64,
}

impl Default for State {
    fn default() -> Self {
        Self::new(Tables::default(), Database::default())
    }
}

impl State {
    /// `numbers` are those of `main`.
    pub fn new(tables: Tables, numbers: Database) -> Self {
        let mut state = Self {
            format: Format::V1,
            applied: Applied::default(),
            level: 0,
            changed_at_ms: 0,
            tables_digest: rows::digest(&tables.service_tables()),
            tables,
            tables_version: 0,
            layers: vec![Layer { numbers, ..Layer::new(LayerName::main()) }],
            deleted_layers: Vec::new(),
            load_ended_at: 0,
            feeds: OrdMap::new(),
            journal: Journal::default(),
            receipts: Receipts::default(),
            feed_layers: OrdMap::new(),
            table_history: None,
            watches: OrdMap::new(),
            file_dates: OrdMap::new(),
            lineage: Arc::default(),
            changed_rows: 0,
        };
        state.arrange_layers();
        state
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

    /// Lowers the format to `wanted`, or as near to it as the tables, the numbers and the pending
    /// changes allow. Format 1 has no history and watches no feed, so going down to it drops those.
    /// The dates of files and the missed ends are dropped likewise.
    fn lower_format(&mut self, wanted: Format) {
        let of_tables = rows::first_format(&rows::all(&self.tables, wanted));
        // Any other layer needs format 3, in the tables or in their history.
        let main = self.main();
        let of_numbers = main.numbers.first_format().max(main.schedule.first_format());
        let of_history = main.history.first_format();
        self.format = Format::latest([wanted, of_tables, of_numbers]);
        if self.format == Format::V1 {
            self.table_history = None;
            self.deleted_layers.clear();
            self.main_mut().history = Default::default();
            self.watches.clear();
        } else if let Some(history) = &self.table_history {
            self.format = Format::latest([self.format, of_history, history.first_format()]);
        }
        if self.format < Format::V3 {
            self.file_dates.clear();
            self.main_mut().missed_ends = Default::default();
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
        self.changed_at_ms.max(self.history_horizon().map_or(0, |horizon| horizon.at_ms))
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

    /// How recent the data of a transaction is: the latest date in its file, or else its own time.
    pub fn date_of(&self, transaction: Moment) -> u64 {
        self.file_dates.get(&transaction.level).copied().unwrap_or(transaction.at_ms)
    }

    /// When the leader must next commit the time, to start a scheduled change or to trim the history.
    pub(crate) fn next_deadline_ms(&self) -> Option<u64> {
        let trim = self.next_expiry_ms().map(|at_ms| at_ms.saturating_add(IDLE_TRIM_MS));
        self.next_pending().map(|first| first.at_ms).into_iter().chain(trim).min()
    }

    /// The pending change that takes effect first, in any layer.
    pub fn next_pending(&self) -> Option<Ticket> {
        self.layers.iter().filter_map(|layer| layer.schedule.first()).min()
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
        self.layers.iter().map(Layer::digest).fold(self.tables_digest, u64::wrapping_add)
    }

    /// Whether the data in memory still has the digest that was computed as it was written.
    pub(crate) fn verify(&self) -> bool {
        self.tables_digest == rows::digest(&self.tables.service_tables())
            && self.layers_ever().all(|layer| layer.numbers.verify() && layer.history.verify())
    }

    /// This state with other numbers in `main`, as a fault that no checksum catches would leave it.
    pub fn with_numbers(mut self, numbers: Database) -> Self {
        self.main_mut().numbers = numbers;
        self
    }

    /// The data alone: what a new system can start from.
    pub(crate) fn data_only(&self) -> Self {
        Self {
            applied: Applied::default(),
            tables: self.tables.service_tables(),
            layers: self.layers.iter().map(|it| Layer { load: None, ..it.clone() }).collect(),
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
        self.arrange_layers();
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
        let stored_rows = self.numbers().rows();
        let large_loads = self.loads().filter(|(_, load)| load.staged_rows() > stored_rows / 100);
        let large_loads = Vec::from_iter(large_loads.map(|(_, load)| load.id));
        let outcome =
            self.execute(proposal, prepared).map(|summary| Receipt { level: self.level, summary });
        if large_loads.into_iter().any(|id| self.load(id).is_err()) {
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
