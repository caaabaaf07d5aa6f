//! The JSON of the admin API. Programs rely on it: fields may be added, never changed or removed.

mod commands;
mod explanation;
mod loads;
mod numbers;
mod problem;
mod status;
mod upgrade;

pub use commands::*;
pub use explanation::*;
pub use loads::*;
pub use numbers::*;
pub use problem::*;
pub use status::*;
pub use upgrade::*;
