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

use enumd_config::Zone;
use enumd_numbers::{Record, Target};

pub(super) use self::actions::Action;
pub use self::actions::Actions;
pub use self::columns::Columns;
pub use self::date_format::DateFormat;
pub(super) use self::date_format::Order;
pub use self::digits::{Country, LeadingDigits};
pub use self::operators::Operators;
pub use self::separator::Separator;
pub use self::where_clause::Condition;

/// Gives what the database holds for exactly this target.
pub type Stored = Arc<dyn Fn(Target) -> io::Result<Option<Record>> + Send + Sync>;

#[derive(Clone, Default)]
pub struct Options {
    /// The columns that are not known by their headers. The default names none.
    pub columns: Columns,
    /// Picks rows. A row must meet them for every column that they name.
    pub conditions: Vec<Condition>,
    pub actions: Option<Actions>,
    /// Every row deletes.
    pub delete: bool,
    pub separator: Option<Separator>,
    /// The XML element that is a row.
    pub record: Option<String>,
    /// Marks numbers as national.
    pub country: Option<Country>,
    pub dn_prefix: Option<LeadingDigits>,
    pub rn_prefix: Option<LeadingDigits>,
    pub operators: Option<Operators>,
    /// Of two blocks that overlap, the narrower counts, and not the later.
    pub narrowest_wins: bool,
    /// The numbers are held to no country's numbering plan.
    pub any_length: bool,
    /// Leaves bad rows out, where they would refuse the feed.
    pub skip_bad: bool,
    /// When the feed takes effect, in Unix milliseconds. Without it, its dates are passed over.
    pub now_ms: Option<u64>,
    /// Of the dates that name none.
    pub zone: Option<Zone>,
    pub date_format: Option<DateFormat>,
    /// For a PDBI command that changes part of a row. Without it, the database is taken as empty.
    pub stored: Option<Stored>,
    /// A lower limit than the usual one on the bytes that an archive unpacks to.
    pub max_unpacked: Option<u64>,
}
