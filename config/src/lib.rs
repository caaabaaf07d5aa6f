//! A card's settings, the system's tables, and the commands that edit them.
//!
//! This crate is internal to enumd. Its interface may change in any release.

pub mod commands;
mod entity;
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

pub use entity::{Entity, EntityId, EntityKind, HexDigits, HexDigitsError};
pub use format::{Format, NewerFormat};
pub use names::*;
pub use number::{Block, BlockError, Digits, Number, NumberError};
pub use time::{Time, TimeError, Zone};
pub use value::Value;
