//! Ports, scripts and loads, for any front end. Nothing here knows HTTP.

mod caller;
mod feeds;
mod history;
mod loads;
pub(crate) mod meter;
mod numbers;
mod pending;
mod scripts;
mod upgrades;
pub(crate) mod uploads;
mod users;
mod write_lock;

use std::sync::Arc;

use enumd_config::commands::Rejection;
use enumd_config::tables::Role;
use enumd_config::{Number, Time, UserName};
use enumd_numbers::{Impact, Pending, Staged, Target};
use enumd_replication::{MAX_PORTS, Receipt, Refusal, Replica, State, Unavailable};
use itertools::Itertools;

pub(crate) use caller::{Caller, Credential};
pub(crate) use feeds::{Feeds, feed_step};
pub(crate) use history::{Histories, Undoing};
pub(crate) use loads::Loads;
pub(crate) use numbers::{Listing, Numbers};
pub(crate) use pending::Schedules;
pub(crate) use scripts::{CompletedScript, Scripts};
pub(crate) use upgrades::Upgrades;
pub(crate) use users::Users;
pub(crate) use write_lock::{HeldLock, LockError, WriteLock};

/// A port that comes this late for its time takes effect at once. An earlier time is more likely a slip.
const LATEST_MS: u64 = 24 * 3600 * 1000;
/// Enough of a number's pending changes to show beside something else.
const PENDING_SHOWN: usize = 20;

/// What a load or a batch would do, if it were committed now.
pub(crate) struct Outlook {
    pub impact: Impact,
    /// Whether the answers say of which country a routing number is.
    pub national_rns: bool,
    /// Pending changes to what its rows are for.
    pub pending: u64,
}

impl Outlook {
    fn new(impact: Impact, rows: &Staged, state: &State) -> Self {
        let pending = state.schedule().rows_also_in(rows);
        Self { impact, national_rns: state.tables().options.rn_context, pending }
    }
}

/// A transaction on the numbers that was committed, or that a dry run tried.
pub(crate) struct Committed {
    pub receipt: Receipt,
    /// When it takes effect, if not at once.
    pub at: Option<Time>,
    /// The first other changes that are pending for its numbers.
    pub pending: Vec<Pending>,
    /// It is too large for the history.
    pub beyond_history: bool,
}

impl Committed {
    fn new(replica: &Replica, receipt: Receipt, at: Option<Time>, targets: &[Target]) -> Self {
        let state = replica.state().unwrap_or_default();
        let bounds = state.history_bounds();
        let beyond_history =
            state.past().is_ok() && bounds.rows > 0 && !bounds.admit(receipt.summary);
        let of_targets =
            targets.iter().flat_map(|&target| state.schedule().touching(target, PENDING_SHOWN));
        let others = of_targets.filter(|it| at.is_none() || it.ticket.level != receipt.level);
        let pending = others.unique_by(|it| it.ticket).take(PENDING_SHOWN).collect();
        Self { receipt, at, pending, beyond_history }
    }
}

/// The time in Unix milliseconds, unless it is long past.
fn checked_time(replica: &Replica, at: Time) -> Result<u64> {
    let now_ms = replica.clocks.now_ms();
    if at.ms() + LATEST_MS < now_ms {
        let now = Time::from_ms(now_ms);
        return Err(ProvisionError::Invalid(format!(
            "{at} is over a day ago, as it is now {now}. Nothing changed; correct the time, or give none to make the change at once"
        )));
    }
    Ok(at.ms_rounded_up())
}

/// A state with every change that was acknowledged or, on a card that has no majority, its own.
pub(crate) async fn latest_known(replica: &Replica) -> Result<Arc<State>> {
    match replica.roster.health().in_touch {
        true => Ok(replica.writes.read().await?),
        false => Ok(replica.usable_state()?),
    }
}

#[derive(Debug, thiserror::Error)]
pub(crate) enum ProvisionError {
    #[error("this token {}; use the admin token, or that of a user with the role {needed}", match role {
        Role::Read => "is read-only".into(),
        other => format!("has the role {other}"),
    })]
    Forbidden { role: Role, needed: Role },
    #[error("the token's user has been removed")]
    UserRemoved,
    #[error("there is no user {0}; `enumd users list` shows them")]
    NoSuchUser(UserName),
    #[error("{0}")]
    Invalid(String),
    /// A request of a script could not be carried out, or an audit found a fault.
    #[error("{0}")]
    Failed(String),
    #[error(
        "a batch has at most {MAX_PORTS} changes, and this one has {0}; use `enumd numbers import`"
    )]
    TooManyChanges(usize),
    #[error(
        "the database has no row for {number}; it is in the block {block}. To cut it out of that, delete {number}..{number}"
    )]
    InBlock { number: Number, block: Target },
    #[error(
        "the database has no row for {number}; it has its route from the prefix {prefix}. To except it from that, set it with no entity"
    )]
    InPrefix { number: Number, prefix: Target },
    #[error(
        "the history is complete only since {since}, so it cannot say what was answered at {asked}; histdays and histrows say how much is kept"
    )]
    BeforeHistory { asked: Time, since: Time },
    #[error("the upgrade cannot be finished, and nothing changed:\n  {0}")]
    UpgradeBlocked(String),
    #[error(transparent)]
    Rejected(#[from] Rejection),
    #[error("{}{}", listed.iter().join("\n"), if *more > 0 { format!("\nand {more} more") } else { String::new() })]
    SeveralRejected { listed: Vec<Rejection>, more: usize },
    #[error(transparent)]
    Refused(#[from] Refusal),
    #[error(transparent)]
    Unavailable(#[from] Unavailable),
}

type Result<T> = std::result::Result<T, ProvisionError>;
