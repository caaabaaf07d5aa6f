//! A card's settings, the system's tables, and the commands that edit them.
//!
//! This crate is internal to enumd. Its interface may change in any release.

pub mod commands;
mod entity;
mod finding;
mod format;
mod names;
pub mod naptr;
mod number;
pub mod secret;
pub mod settings;
pub mod tables;
pub mod text;
mod time;
mod value;
mod zone;

pub use entity::{Entity, EntityId, EntityKind, HexDigits, HexDigitsError};
pub use finding::{Code, Finding, Waivers};
pub use format::{Format, NewerFormat};
pub use names::*;
pub use number::{Block, BlockError, Digits, Number, NumberError};
pub use time::Time;
pub use value::Value;
pub use zone::{TimeError, Zone, parse_offset};
