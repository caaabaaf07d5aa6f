//! A card's state and the system's status.
//!
//! The [`Monitor`] gathers facts. `card` and `system` judge them, with no clock and no I/O. The
//! result is a [`Survey`], which the rest of the card reads through [`Health`].

mod card;
mod changes;
mod feeds;
mod handle;
mod monitor;
mod presence;
mod report;
mod schedule;
mod staleness;
mod survey;
mod system;
mod temperature;

pub(crate) use feeds::feed_alarm;
pub(crate) use handle::Health;
pub(crate) use monitor::{Monitor, MonitoredCard};
pub(crate) use survey::{Survey, alarm, layer_statuses, role_name};
