//! What cards tell each other of their state and their counters.
//!
//! From format 3 a report is a list of named values, so that a release can add one. Before that it
//! is positional: see `v1/reports.rs`.

use std::collections::BTreeMap;
use std::io;

use enumd_config::{EntityId, HexDigits};
use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};
use serde_bytes::ByteBuf;

use super::{Format, codec};

/// bincode begins no integer with this byte, so no positional report begins with it.
const BY_NAME: u8 = 0xff;

/// A report's values, each encoded by itself. A value's type never changes; a new type needs a new name.
#[derive(Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct NamedValues(BTreeMap<String, ByteBuf>);

/// Counts by the counters' names. A counter that is left out is 0.
pub type NamedCounts = BTreeMap<String, u64>;

/// The shape that one kind of report has in formats 1 and 2.
pub trait PositionalReport: Serialize + DeserializeOwned {
    fn from_named(values: &NamedValues) -> Self;
    fn into_named(self) -> NamedValues;
}

impl NamedValues {
    pub fn with(mut self, name: &str, value: &impl Serialize) -> Self {
        self.0.insert(name.into(), codec::encode(value).into());
        self
    }

    /// The default, if the sender's release has no such value.
    pub fn get<T: DeserializeOwned + Default>(&self, name: &str) -> T {
        self.0.get(name).and_then(|bytes| codec::decode(bytes).ok()).unwrap_or_default()
    }

    pub fn encode<Old: PositionalReport>(&self, active: Format) -> Vec<u8> {
        if active < Format::V3 {
            codec::encode(&Old::from_named(self))
        } else {
            codec::encode(&(BY_NAME, self))
        }
    }

    /// Reads either form, because the sender may be the first to hear that the format was raised.
    pub fn decode<Old: PositionalReport>(bytes: &[u8]) -> io::Result<Self> {
        match bytes {
            [BY_NAME, named @ ..] => codec::decode(named),
            _ => codec::decode(bytes).map(Old::into_named),
        }
    }
}

/// Identifies a row of ENUMPRID or of ENUMDNBK, and its counter.
#[derive(
    Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize, derive_more::Display,
)]
pub enum SelectionKey {
    Entity(EntityId),
    /// A block's first and last number.
    #[display("{_0}..{_1}")]
    Block(HexDigits, HexDigits),
}

impl SelectionKey {
    pub fn table(self) -> &'static str {
        match self {
            Self::Entity(_) => "ENUMPRID",
            Self::Block(..) => "ENUMDNBK",
        }
    }
}

/// The state of one of a card's listeners.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum ConnectionState {
    Open,
    Closing,
    Closed,
    /// It should be open, but its address cannot be used, for this reason.
    Failed(String),
}
