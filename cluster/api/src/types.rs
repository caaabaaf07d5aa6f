//! The JSON of the admin API. Programs rely on it: fields may be added, never changed or removed.

use derive_more::Display;
use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use crate::PendingChange;
use crate::schemas::*;

/// The body of every error.
#[derive(Debug, Serialize, Deserialize, ToSchema)]
pub struct Problem {
    /// The cause and the remedy, for people.
    pub error: String,
    pub code: ErrorCode,
}

/// A word for programs. A later release may have more.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize, ToSchema, Display)]
#[serde(rename_all = "snake_case")]
#[display(rename_all = "snake_case")]
pub enum ErrorCode {
    BeforeHistory,
    Busy,
    Failed,
    FeedPassed,
    Forbidden,
    Invalid,
    LoadEnded,
    Loading,
    NeedsForce,
    NeedsTls,
    NeedsUpgrade,
    NoMajority,
    NoRoute,
    NotFound,
    NotReady,
    ReadOnly,
    Rejected,
    Storage,
    TooLarge,
    TooMany,
    TooSlow,
    Unauthorized,
    UpgradeBlocked,
    /// From a later release, or from something that is no card.
    #[serde(other)]
    Unknown,
}

#[derive(
    Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize, ToSchema, Display,
)]
#[serde(rename_all = "lowercase")]
#[display(rename_all = "lowercase")]
pub enum Severity {
    Normal,
    Minor,
    Major,
    Critical,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize, ToSchema, Display)]
pub enum CardState {
    /// In service.
    #[serde(rename = "IS-NR")]
    #[display("IS-NR")]
    InService,
    /// Its process is up and cannot answer; `reason` says why.
    #[serde(rename = "IS-ANR")]
    #[display("IS-ANR")]
    Abnormal,
    /// Not heard from.
    #[serde(rename = "OOS-MT")]
    #[display("OOS-MT")]
    Absent,
    /// Inhibited.
    #[serde(rename = "OOS-MT-DSBLD")]
    #[display("OOS-MT-DSBLD")]
    Inhibited,
}

/// The system, as one card sees it.
#[derive(Debug, Serialize, Deserialize, ToSchema)]
pub struct Status {
    /// The card that gives this view.
    #[schema(value_type = Option<Loc>, required)]
    pub loc: Option<String>,
    #[schema(value_type = SystemAlarm)]
    pub system_alarm: u16,
    /// Null while this card knows of no leader with a majority.
    #[schema(value_type = Option<Loc>, required)]
    pub leader: Option<String>,
    /// Rises with each election.
    pub term: u64,
    pub cards: Vec<CardStatus>,
    /// Those that are active, gravest first.
    pub alarms: Vec<Alarm>,
    /// Set while the loss of one site would stop all changes. It names the site and the remedy.
    #[schema(required)]
    pub site_warning: Option<String>,
    /// What in the tables stops all calls, such as an empty ACL.
    #[serde(default)]
    #[schema(required)]
    pub outages: Vec<String>,
}

/// All but `loc`, `state`, `site`, `voter` and `peer` are null or empty for a card that is not heard.
#[derive(Debug, Serialize, Deserialize, ToSchema)]
pub struct CardStatus {
    #[schema(value_type = Loc)]
    pub loc: String,
    pub state: CardState,
    #[schema(required)]
    pub site: Option<String>,
    pub voter: bool,
    #[schema(value_type = Option<CardRole>, required)]
    pub role: Option<String>,
    #[schema(required)]
    pub level: Option<u64>,
    /// Levels behind the card that is furthest on.
    #[schema(required)]
    pub lag: Option<u64>,
    /// When the transaction of that level was made, in Unix milliseconds.
    #[schema(required)]
    pub changed_at_ms: Option<u64>,
    #[schema(required)]
    pub numbers: Option<u64>,
    #[schema(required)]
    pub blocks: Option<u64>,
    /// Equal on cards that hold the same tables and numbers.
    #[schema(value_type = Option<Checksum>, required)]
    pub digest: Option<String>,
    /// Queries a second from clients in the ACL.
    #[schema(required)]
    pub rate: Option<u64>,
    #[schema(required)]
    pub peak_rate: Option<u64>,
    /// Why it is IS-ANR.
    #[schema(required)]
    pub reason: Option<String>,
    #[schema(required)]
    pub peer: Option<String>,
    pub connections: Vec<ConnectionStatus>,
}

#[derive(Debug, Serialize, Deserialize, ToSchema)]
pub struct ConnectionStatus {
    pub name: String,
    pub address: String,
    #[schema(value_type = ConnectionState)]
    pub state: String,
}

#[derive(Debug, Serialize, Deserialize, ToSchema)]
pub struct Alarm {
    pub uam: u16,
    /// Null for an alarm of the whole system.
    #[schema(value_type = Option<Loc>, required)]
    pub loc: Option<String>,
    pub severity: Severity,
    pub text: String,
}

/// An alarm (UAM) or an information message (UIM) in a card's history.
#[derive(Clone, Debug, Serialize, Deserialize, ToSchema)]
pub struct AlarmEvent {
    /// From 1 at each start of the card.
    pub sequence: u64,
    pub at_ms: u64,
    #[serde(skip_serializing_if = "Option::is_none")]
    #[schema(nullable = false)]
    pub uam: Option<u16>,
    #[serde(skip_serializing_if = "Option::is_none")]
    #[schema(nullable = false)]
    pub uim: Option<u16>,
    pub severity: Severity,
    #[schema(value_type = Option<Loc>, required)]
    pub loc: Option<String>,
    pub text: String,
}

#[derive(Debug, Serialize, Deserialize, ToSchema)]
pub struct JournalLine {
    pub level: u64,
    pub at_ms: u64,
    /// The user, and the address that it called from. With a shared token, the user is whom the client named.
    pub author: String,
    pub description: String,
}

#[derive(Debug, Serialize, Deserialize, ToSchema)]
pub struct Page<T> {
    pub items: Vec<T>,
    /// Pass this as `after` for the next page. Null on the last.
    #[schema(required)]
    pub next: Option<u64>,
}

#[derive(Debug, Serialize, Deserialize, ToSchema)]
pub struct ScriptResult {
    /// What the commands printed.
    pub output: String,
    pub level: u64,
    /// Commands that changed tables, or in a dry run would have.
    pub changes: u64,
    /// How the script stops all calls, if it does.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub warnings: Vec<String>,
}

/// What a row of the database holds. With neither `rn` nor `sp` it has no entity.
#[derive(Clone, Debug, Default, Serialize, Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
#[schema(as = Holding)]
pub struct NumberRecord {
    #[serde(skip_serializing_if = "Option::is_none")]
    #[schema(value_type = Option<EntityId>)]
    pub rn: Option<String>,
    #[serde(skip_serializing_if = "Option::is_none")]
    #[schema(value_type = Option<EntityId>)]
    pub sp: Option<String>,
    #[serde(skip_serializing_if = "Option::is_none")]
    #[schema(maximum = 65535)]
    pub lsblset: Option<u16>,
}

/// What a row is set to.
#[derive(Debug, Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
pub struct Setting {
    /// With neither this nor `sp`, the row has no entity.
    #[schema(value_type = Option<EntityId>)]
    pub rn: Option<String>,
    #[schema(value_type = Option<EntityId>)]
    pub sp: Option<String>,
    #[schema(maximum = 65535)]
    pub lsblset: Option<u16>,
    /// When it takes effect; at once if not given.
    #[schema(value_type = Option<TimeInput>)]
    pub at: Option<String>,
}

/// A row of the database: a single number, the block from `start` to `end`, or a prefix.
#[derive(Clone, Debug, Default, Serialize, Deserialize, ToSchema)]
#[schema(as = Row)]
pub struct NumberRow {
    #[serde(skip_serializing_if = "Option::is_none")]
    #[schema(value_type = Option<E164>, nullable = false)]
    pub number: Option<String>,
    #[serde(skip_serializing_if = "Option::is_none")]
    #[schema(value_type = Option<E164>, nullable = false)]
    pub start: Option<String>,
    #[serde(skip_serializing_if = "Option::is_none")]
    #[schema(value_type = Option<E164>, nullable = false)]
    pub end: Option<String>,
    #[serde(skip_serializing_if = "Option::is_none")]
    #[schema(value_type = Option<PrefixDigits>, nullable = false)]
    pub prefix: Option<String>,
    #[serde(skip_serializing_if = "Option::is_none")]
    #[schema(value_type = Option<EntityId>, nullable = false)]
    pub rn: Option<String>,
    #[serde(skip_serializing_if = "Option::is_none")]
    #[schema(value_type = Option<EntityId>, nullable = false)]
    pub sp: Option<String>,
    #[serde(skip_serializing_if = "Option::is_none")]
    #[schema(maximum = 65535, nullable = false)]
    pub lsblset: Option<u16>,
}

/// The row that holds a number. `start` and `end` are there if it is a block's, and `prefix` if it is a prefix's.
#[derive(Debug, Serialize, Deserialize, ToSchema)]
pub struct Found {
    #[serde(flatten)]
    pub row: NumberRow,
    pub level: u64,
}

#[derive(Debug, Serialize, Deserialize, ToSchema)]
pub struct RowPage {
    /// A page may be short or empty, and yet not be the last.
    pub items: Vec<NumberRow>,
    /// Pass this as `after` for the next page. Null on the last.
    #[schema(value_type = Option<TargetText>, required)]
    pub next: Option<String>,
    /// Each page is read at the level of its own moment.
    pub level: u64,
}

/// What a change to a number, a block or a prefix would bear on.
#[derive(Debug, Serialize, Deserialize, ToSchema)]
pub struct Coverage {
    /// How many numbers it covers. A prefix is counted at each length that is usual in its country, if it has one.
    pub sizes: Vec<CoveredNumbers>,
    /// The first rows that give its numbers their route now, but for the exceptions.
    pub routes: Vec<NumberRow>,
    /// How many more such rows there are. They are counted up to 100,000.
    pub more_routes: u64,
    /// The narrower rows within it, which keep their own routes. They are counted up to 100,000.
    pub exceptions: u64,
}

#[derive(Debug, Serialize, Deserialize, ToSchema)]
pub struct CoveredNumbers {
    #[schema(minimum = 1, maximum = 15)]
    pub digits: u8,
    pub numbers: u64,
}

/// What a load or a batch would do to the stored routes.
#[derive(Debug, Serialize, Deserialize, ToSchema)]
pub struct Preview {
    /// Its rows that stand for a stored row with an entity.
    pub routed: u64,
    /// Those of them that give another entity, or none.
    pub rerouted: u64,
    /// Its rows with no entity for numbers that have one now.
    pub erased: u64,
    /// A row whose id is a stored one less its leading zeros. `old` has the stored id.
    #[schema(required)]
    pub lost_zeros: Option<RowChange>,
    /// A block of one number, which has no effect because the number has its own row. `old` is that row.
    #[schema(required)]
    pub overridden: Option<RowChange>,
    /// The first rows that it would change, delete and add.
    pub sample: Vec<RowChange>,
    /// Whether the option `rncontext` is on, so that routing numbers may be national.
    pub rncontext: bool,
    /// Pending changes to exactly what its rows are for. They will still take effect.
    #[serde(default)]
    pub pending: u64,
}

#[derive(Debug, Serialize, Deserialize, ToSchema)]
pub struct RowChange {
    #[schema(value_type = TargetText)]
    pub target: String,
    /// Null for a row that is added.
    #[schema(required)]
    pub old: Option<NumberRecord>,
    /// Null for a row that is deleted.
    #[schema(required)]
    pub new: Option<NumberRecord>,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize, ToSchema)]
#[serde(rename_all = "lowercase")]
pub enum Action {
    #[default]
    Set,
    /// The same as `set`.
    Add,
    Delete,
}

/// One change: to `number`, to the block from `start` to `end`, or to `prefix`.
#[derive(Debug, Serialize, Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
pub struct Port {
    #[schema(value_type = Option<TargetInput>)]
    pub number: Option<String>,
    #[schema(value_type = Option<NumberInput>)]
    pub start: Option<String>,
    #[schema(value_type = Option<NumberInput>)]
    pub end: Option<String>,
    // Release 1.0 refuses the field, even if it is null.
    #[serde(skip_serializing_if = "Option::is_none")]
    #[schema(value_type = Option<PrefixInput>)]
    pub prefix: Option<String>,
    #[schema(value_type = Option<EntityId>)]
    pub rn: Option<String>,
    #[schema(value_type = Option<EntityId>)]
    pub sp: Option<String>,
    #[schema(maximum = 65535)]
    pub lsblset: Option<u16>,
    #[serde(default)]
    pub action: Action,
}

/// Changes that are made as one transaction, in order.
#[derive(Debug, Serialize, Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
pub struct Ports {
    #[schema(max_items = 100000)]
    pub changes: Vec<Port>,
    pub feed: Option<FeedFile>,
    /// When they take effect; at once if not given.
    // Release 1.0 refuses the field, and so never makes them early.
    #[serde(skip_serializing_if = "Option::is_none")]
    #[schema(value_type = Option<TimeInput>)]
    pub at: Option<String>,
}

/// The increment file that a transaction applies. It is refused unless the name sorts after the feed's last.
#[derive(Clone, Debug, Serialize, Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
pub struct FeedFile {
    #[schema(value_type = FeedName)]
    pub feed: String,
    #[schema(value_type = FeedName)]
    pub file: String,
    #[schema(value_type = Checksum)]
    pub checksum: String,
}

#[derive(Debug, Serialize, Deserialize, ToSchema)]
pub struct FeedPosition {
    /// The files that were applied, in order, after `after`.
    pub files: Vec<FeedFile>,
    /// Pass this as `after` for the next page. Null on the last.
    #[schema(value_type = Option<FeedName>, required)]
    pub next: Option<String>,
    /// Files up to this name were applied too, and are no longer remembered one by one.
    #[schema(value_type = Option<FeedName>, required)]
    pub forgotten: Option<String>,
}

/// A committed change to the numbers. For a batch at a set time the counts are 0, and for a load they are
/// what it would do now.
#[derive(Debug, Default, Serialize, Deserialize, ToSchema, Display)]
#[display("{added} added, {changed} changed, {deleted} deleted, {unchanged} unchanged")]
pub struct Written {
    pub level: u64,
    pub added: u64,
    pub changed: u64,
    pub deleted: u64,
    pub unchanged: u64,
    /// When it takes effect, if that was given.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    #[schema(value_type = Option<Timestamp>, nullable = false)]
    pub at: Option<String>,
    /// The first other changes that are pending for its numbers. They will still take effect.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub pending: Vec<PendingChange>,
    /// It changes more rows than `histrows`, so it cannot be undone, and the history begins after it.
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    pub beyond_history: bool,
}

#[derive(Debug, Serialize, Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
pub struct LoadBeginning {
    /// Such as the file's name.
    pub description: String,
}

#[derive(Debug, Serialize, Deserialize, ToSchema)]
pub struct LoadBegun {
    #[schema(value_type = LoadId)]
    pub load: String,
}

#[derive(Debug, Default, Serialize, Deserialize, ToSchema)]
#[serde(default, deny_unknown_fields)]
pub struct LoadEnding {
    /// How many were sent.
    pub chunks: u64,
    pub replace: bool,
    pub force: bool,
    pub dry_run: bool,
    pub feed: Option<FeedFile>,
    /// When it takes effect; at once if not given.
    #[serde(skip_serializing_if = "Option::is_none")]
    #[schema(value_type = Option<TimeInput>)]
    pub at: Option<String>,
    /// How many rows with a time of their own were sent.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub timed: Option<u64>,
}

/// Why a number gets the answer that it does.
#[derive(Debug, Default, Serialize, Deserialize, ToSchema)]
pub struct Explanation {
    #[schema(pattern = "^[0-9]+$")]
    pub number: String,
    /// The name that a switch asks for.
    pub name: String,
    #[schema(pattern = "^[0-9]+$")]
    pub key: String,
    /// The card's.
    pub level: u64,
    /// The level that last changed the key's route, if the history has it.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    #[schema(nullable = false)]
    pub changed_at_level: Option<u64>,
    /// The row of the number database that holds the key.
    #[schema(required)]
    pub database: Option<NumberRow>,
    #[schema(required)]
    pub selection: Option<Selected>,
    pub profiles: Vec<String>,
    #[schema(value_type = Rcode)]
    pub rcode: String,
    pub records: Vec<ExplainedRecord>,
    pub notes: Vec<String>,
    /// The time that was asked for.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    #[schema(value_type = Option<Timestamp>, nullable = false)]
    pub at: Option<String>,
    /// The first changes that are pending for the key. Not for a past time.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub pending: Vec<PendingChange>,
}

#[derive(Debug, Serialize, Deserialize, ToSchema)]
pub struct Selected {
    #[schema(value_type = SelectionTable)]
    pub table: String,
    /// An entity id, or `START..END`.
    pub row: String,
}

#[derive(Debug, Serialize, Deserialize, ToSchema)]
pub struct ExplainedRecord {
    #[schema(value_type = Section)]
    pub section: String,
    #[serde(rename = "type")]
    #[schema(value_type = RecordKind)]
    pub kind: String,
    pub data: String,
    /// Where a NAPTR record sends the call.
    #[schema(required)]
    pub uri: Option<String>,
}

/// How far an upgrade has come.
#[derive(Debug, Serialize, Deserialize, ToSchema)]
pub struct UpgradeStatus {
    /// The format in which the system stores and sends its data.
    pub active_format: u32,
    /// The newest that the card which answers can read.
    pub newest_format: u32,
    pub cards: Vec<CardRelease>,
    /// What is left to do, for people. Empty once the newest format is active.
    pub steps: Vec<String>,
}

/// `version` and `format` are null for a card that cannot be reached.
#[derive(Debug, Serialize, Deserialize, ToSchema)]
pub struct CardRelease {
    #[schema(value_type = Loc)]
    pub loc: String,
    #[schema(required)]
    pub version: Option<String>,
    /// The newest that it reads.
    #[schema(required)]
    pub format: Option<u32>,
}
