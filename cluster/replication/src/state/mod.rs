//! The replicated state, and how each log entry changes it. No disk, clock or network is involved.

mod feeds;
mod history;
mod load;
#[cfg(test)]
pub(crate) mod tests;

use std::io::{self, Read, Write};
use std::sync::Arc;

use enumd_config::tables::Tables;
use enumd_numbers::{Change, Database, Record, Staged, Summary};
use imbl::OrdMap;
use serde::{Deserialize, Serialize};

use history::Kind;

use crate::format::codec::{self, damaged};
use crate::format::rows::{self, Row};
use crate::format::{
    Applied, Entry, Feed, FeedStep, Finish, Format, Journal, JournalEntry, Load, Member, MemberId,
    Operation, Payload, Proposal, ProposalResult, Receipt, Receipts, Refusal,
};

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
        }
    }

    /// The system's active format.
    pub fn format(&self) -> Format {
        self.format
    }

    /// The first format that can hold all of its data.
    pub(crate) fn least_format(&self) -> Format {
        let of_numbers = Format::of_numbers(self.numbers.prefixes() > 0);
        rows::all(&self.tables).iter().map(Row::format).fold(of_numbers, Format::max)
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

    pub fn load(&self) -> Option<&Load> {
        self.load.as_ref()
    }

    pub fn feeds(&self) -> &OrdMap<String, Feed> {
        &self.feeds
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
        // A stale edit is checked again and comes back under its id; the steps of a load repeat harmlessly.
        let repeatable =
            matches!(proposal.operation, Operation::Chunk { .. } | Operation::KeepLoad(_));
        if !repeatable && outcome != Err(Refusal::Stale) {
            self.receipts.insert(proposal.id, outcome.clone());
        }
        outcome
    }

    fn execute(&mut self, proposal: &Proposal) -> Result<Summary, Refusal> {
        match &proposal.operation {
            Operation::Edit { tables_version, edits, description } => {
                self.edit(*tables_version, edits)?;
                self.commit(proposal, Kind::TablesOrLoad, description.clone());
            }
            Operation::Port { changes, feed } => {
                return self.port(proposal, changes, feed.as_ref());
            }
            Operation::Delete(target) => {
                let deletion = Change { target: *target, record: None };
                if self.numbers.clone().apply(&deletion)
                    == (Summary { unchanged: 1, ..Summary::default() })
                {
                    return Err(Refusal::NotFound(*target));
                }
                return self.port(proposal, &[deletion], None);
            }
            Operation::BeginLoad { description } => match &self.load {
                Some(load) => return Err(Refusal::Busy(load.description.clone())),
                None => self.load = Some(Load::new(proposal.id, description.clone())),
            },
            Operation::Chunk { load, sequence, chunk } => {
                self.load_named(*load)?
                    .stage(*sequence, chunk)
                    .inspect_err(|_| self.load = None)?;
            }
            Operation::KeepLoad(load) => self.load_named(*load)?.signs += 1,
            Operation::FinishLoad(finish) => return self.finish_load(proposal, finish),
            Operation::AbandonLoad(id) => drop(self.load.take_if(|load| load.id == *id)),
            Operation::RaiseFormat(format) if *format > self.format => {
                self.format = *format;
                self.commit(proposal, Kind::TablesOrLoad, format!("upgrade to format {format}"));
            }
            Operation::RaiseFormat(_) => {}
        }
        Ok(Summary::default())
    }

    fn edit(&mut self, tables_version: u64, edits: &[Row]) -> Result<(), Refusal> {
        if tables_version != self.tables_version {
            return Err(Refusal::Stale);
        }
        self.tables_version += 1;
        if !edits.is_empty() {
            let mut tables = self.tables.clone();
            edits.iter().for_each(|row| row.clone().apply_to(&mut tables));
            self.set_tables(tables);
        }
        Ok(())
    }

    fn port(
        &mut self,
        proposal: &Proposal,
        changes: &[Change],
        feed: Option<&FeedStep>,
    ) -> Result<Summary, Refusal> {
        if let Some(step) = feed {
            self.feeds = step.take(&self.feeds)?;
        }
        let mut summary = Summary::default();
        changes.iter().for_each(|change| summary += self.numbers.apply(change));
        self.load = self.load.take().and_then(|load| load.with_ports(changes));
        let description = match (changes, feed) {
            (_, Some(step)) => format!("follow {}: {}", step.file, describe_summary(summary)),
            ([change], None) => describe_change(change),
            (_, None) => {
                const NAMED: usize = 5;
                let named: Vec<_> = changes.iter().take(NAMED).map(describe_change).collect();
                let more = if changes.len() > NAMED { "; and more" } else { "" };
                format!("batch: {} ({}{more})", describe_summary(summary), named.join("; "))
            }
        };
        self.commit(proposal, Kind::Port, description);
        Ok(summary)
    }

    fn load_named(&mut self, id: u128) -> Result<&mut Load, Refusal> {
        self.load.as_mut().filter(|load| load.id == id).ok_or(Refusal::NoLoad)
    }

    fn finish_load(&mut self, proposal: &Proposal, finish: &Finish) -> Result<Summary, Refusal> {
        let load = self.load.take_if(|load| load.id == finish.load).ok_or(Refusal::NoLoad)?;
        let feeds = finish.feed.as_ref().map(|step| step.take(&self.feeds)).transpose()?;
        let feeds = feeds.unwrap_or_else(|| self.feeds.clone());
        let (numbers, summary) = load.finish(finish, &self.numbers)?;
        if !finish.dry_run {
            (self.numbers, self.feeds) = (numbers, feeds);
            let verb = if finish.replace { "replace from" } else { "import" };
            let description = format!("{verb} {}: {}", load.description, describe_summary(summary));
            self.commit(proposal, Kind::TablesOrLoad, description);
        }
        Ok(summary)
    }

    fn commit(&mut self, proposal: &Proposal, kind: Kind, description: String) {
        self.level += 1;
        self.changed_at_ms = proposal.at_ms;
        let author = proposal.author.clone();
        let entry = JournalEntry { level: self.level, at_ms: proposal.at_ms, author, description };
        self.journal.push(kind, entry);
    }

    pub(crate) fn write_to(&self, out: &mut impl Write) -> io::Result<()> {
        let head = codec::encode(&(self, self.digest()));
        out.write_all(&(head.len() as u64).to_le_bytes())?;
        out.write_all(&head)?;
        self.numbers.write_to(out)?;
        self.load.iter().try_for_each(|load| load.staged.write_to(out))
    }

    pub(crate) fn read_from(input: &mut impl Read) -> io::Result<Self> {
        let (mut length, mut head) = ([0; 8], Vec::new());
        input.read_exact(&mut length)?;
        input
            .take(u64::from_le_bytes(length).min(codec::MAX_STATE_BYTES as u64))
            .read_to_end(&mut head)?;
        let (mut state, digest): (Self, u64) =
            codec::decode_within::<_, { codec::MAX_STATE_BYTES }>(&head)?;
        state.numbers = Database::read_from(input)?;
        if let Some(load) = &mut state.load {
            load.staged = Staged::read_from(input)?;
        }
        let whole = state.digest() == digest
            && state.tables_digest == rows::digest(&state.tables.without_cards());
        whole
            .then_some(state)
            .ok_or_else(|| damaged("the data does not have the digest that was stored with it"))
    }
}

fn describe_summary(Summary { added, changed, deleted, .. }: Summary) -> String {
    format!("{added} added, {changed} changed, {deleted} deleted")
}

fn describe_change(Change { target, record }: &Change) -> String {
    match record {
        Some(Record { entity: Some(entity), .. }) => format!("set {target} {entity}"),
        Some(_) => format!("set {target}"),
        None => format!("delete {target}"),
    }
}
