//! How to read a feed: the flags of `enumd numbers import`, each checked as it is parsed.

mod actions;
pub(super) mod columns;
mod date_format;
mod digits;
pub(super) mod operators;
mod separator;
mod where_clause;

use std::io;
use std::sync::Arc;

use enumd_config::{Waivers, Zone};
use enumd_numbers::{Record, Target};

pub(super) use self::actions::Action;
pub use self::actions::Actions;
pub use self::columns::Columns;
pub use self::date_format::DateFormat;
pub(super) use self::date_format::DateOrder;
pub use self::digits::{Country, LeadingDigits};
pub use self::operators::Operators;
pub use self::separator::Separator;
pub use self::where_clause::Condition;

/// Looks up the database's record for exactly this target.
pub type StoredLookup = Arc<dyn Fn(Target) -> io::Result<Option<Record>> + Send + Sync>;

#[derive(Clone, Default)]
pub struct Options {
    /// Names the columns that cannot be detected by their headers.
    pub columns: Columns,
    /// `--where`. A row must meet the conditions on every column that they name.
    pub conditions: Vec<Condition>,
    pub actions: Option<Actions>,
    /// Every row deletes.
    pub delete: bool,
    pub separator: Option<Separator>,
    /// The XML element that is a row.
    pub record: Option<String>,
    /// The numbers are national numbers of this country.
    pub country: Option<Country>,
    pub dn_prefix: Option<LeadingDigits>,
    pub rn_prefix: Option<LeadingDigits>,
    pub operators: Option<Operators>,
    /// Where two blocks overlap, the narrower wins instead of the later.
    pub narrowest_wins: bool,
    /// Skips the check against the numbering plans.
    pub any_length: bool,
    /// The findings that do not refuse the feed.
    pub waived: Waivers,
    /// Skips bad rows instead of refusing the feed.
    pub skip_bad: bool,
    /// When the feed takes effect, in Unix milliseconds. With `None`, its dates are ignored.
    pub now_ms: Option<u64>,
    /// The time zone of dates that do not state one.
    pub zone: Option<Zone>,
    pub date_format: Option<DateFormat>,
    /// Needed for PDBI commands that change part of a row. With `None`, the database is taken as
    /// empty.
    pub stored: Option<StoredLookup>,
    /// A lower limit than the usual one on the bytes that an archive unpacks to.
    pub max_unpacked: Option<u64>,
}

impl Options {
    /// Every header or position that `--columns` and `--where` name.
    pub(crate) fn named_columns(&self) -> impl Iterator<Item = &str> {
        let of_conditions = self.conditions.iter().map(|condition| condition.column.as_str());
        self.columns.named().chain(of_conditions)
    }
}
