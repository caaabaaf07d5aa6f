//! The JSON of the admin API. Programs rely on it: fields may be added, never changed or removed.
//!
//! These types' names and doc comments are published in the OpenAPI description. A time is given in
//! RFC 3339, or as a local time with a zone's name. It comes back in RFC 3339, in UTC.

mod changes;
mod commands;
mod explanation;
mod feeds;
mod history;
mod layers;
mod lists;
mod loads;
mod numbers;
mod pending;
mod problem;
mod status;
mod takeover;
mod trace;
mod upgrade;
mod users;

pub use changes::*;
pub use commands::*;
pub use explanation::*;
pub use feeds::*;
pub use history::*;
pub use layers::*;
pub use lists::*;
pub use loads::*;
pub use numbers::*;
pub use pending::*;
pub use problem::*;
pub use status::*;
pub use takeover::*;
pub use trace::*;
pub use upgrade::*;
pub use users::*;
