//! Ports, scripts and loads, for any front end. Nothing here knows HTTP.

mod loads;
mod numbers;
mod scripts;
mod upgrades;

use enumd_config::Number;
use enumd_config::commands::Rejection;
use enumd_numbers::{Impact, Target};
use enumd_replication::{
    MAX_PORTS, Operation, Proposal, Receipt, Refusal, Replica, State, Unavailable,
};

pub(crate) use loads::Loads;
pub(crate) use numbers::{Listing, Numbers, feed_step};
pub(crate) use scripts::{CompletedScript, Scripts};
pub(crate) use upgrades::Upgrades;

use crate::auth::Access;

/// Who asks, once the front end has checked that.
#[derive(Clone)]
pub(crate) struct Caller {
    pub access: Access,
    /// For the journal.
    pub author: String,
    /// A change that is repeated under one id takes effect once.
    pub request_id: u128,
}

/// What a load or a batch would do, if it were committed now.
pub(crate) struct Outlook {
    pub impact: Impact,
    /// Whether the answers say of which country a routing number is.
    pub national_rns: bool,
}

impl Outlook {
    fn new(impact: Impact, state: &State) -> Self {
        Self { impact, national_rns: state.tables().options.rn_context }
    }
}

#[derive(Debug, thiserror::Error)]
pub(crate) enum ProvisionError {
    #[error("this token is read-only; use the admin token")]
    ReadOnly,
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
    #[error("the upgrade cannot be finished, and nothing changed:\n  {0}")]
    UpgradeBlocked(String),
    #[error(transparent)]
    Rejected(#[from] Rejection),
    #[error(transparent)]
    Refused(#[from] Refusal),
    #[error(transparent)]
    Unavailable(#[from] Unavailable),
}

type Result<T> = std::result::Result<T, ProvisionError>;

impl Caller {
    pub(crate) fn needs_write(&self) -> Result<()> {
        if self.access == Access::Write { Ok(()) } else { Err(ProvisionError::ReadOnly) }
    }

    /// Every change to tables and numbers goes through here.
    async fn commit(&self, replica: &Replica, operation: Operation) -> Result<Receipt> {
        self.needs_write()?;
        Ok(replica.writes.write(Proposal::new(self.request_id, &self.author, operation)).await??)
    }
}
