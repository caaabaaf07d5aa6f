//! Changes to numbers, tables and users, for any front end. Nothing here knows HTTP.

mod caller;
pub(crate) mod change_metrics;
mod error;
mod feeds;
mod history;
mod layers;
mod loads;
mod moves;
mod numbers;
mod outcome;
mod pending;
mod review;
mod scripts;
mod shown;
mod takeovers;
mod upgrades;
pub(crate) mod uploads;
mod users;
mod write_lock;

use std::sync::Arc;

use enumd_config::Time;
use enumd_replication::{Replica, State};

pub(crate) use caller::{Caller, Credential};
pub(crate) use error::ProvisionError;
use error::Result;
pub(crate) use feeds::{Feeds, feed_step};
pub(crate) use history::{NumberHistories, UndoOutcome};
pub(crate) use loads::Loads;
pub(crate) use moves::Moves;
pub(crate) use numbers::{Listing, Numbers};
pub(crate) use outcome::Committed;
pub(crate) use pending::PendingChanges;
pub(crate) use scripts::{CompletedScript, Scripts};
pub(crate) use shown::{chosen_layers, explain_layers, shown_name};
pub(crate) use takeovers::Takeovers;
pub(crate) use upgrades::Upgrades;
pub(crate) use users::Users;
pub(crate) use write_lock::{HeldLock, LockError, WriteLock};

/// How often a change is planned again. An attempt fails only because another client's change was
/// committed first, so the system makes progress.
const MAX_ATTEMPTS: usize = 200;

/// A change whose time is up to this far in the past takes effect at once. An earlier time is
/// probably a mistake, and is refused.
const MAX_LATENESS_MS: u64 = 24 * 3600 * 1000;
/// A change's scheduled time in Unix milliseconds. A time long past is refused.
fn checked_time(replica: &Replica, at: Time) -> Result<u64> {
    let now_ms = replica.clocks.now_ms();
    if at.ms() + MAX_LATENESS_MS < now_ms {
        let now = Time::from_ms(now_ms);
        return Err(ProvisionError::Invalid(format!(
            "{at} is over a day ago, as it is now {now}. Nothing changed; correct the time, or give none to make the change at once"
        )));
    }
    Ok(at.ms_rounded_up())
}

/// A state with every acknowledged change or, if this card has no majority, its own copy.
pub(crate) async fn latest_known(replica: &Replica) -> Result<Arc<State>> {
    if replica.roster.health().in_touch {
        Ok(replica.writes.read().await?)
    } else {
        Ok(replica.usable_state()?)
    }
}
