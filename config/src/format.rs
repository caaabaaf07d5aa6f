//! The versions of what enumd stores and sends. `docs/formats.md` describes them.

use derive_more::{Display, Into};
use serde::{Deserialize, Serialize};

/// A format version that this binary reads. The one in use is the system's *active* format, which
/// is part of the replicated state.
#[derive(
    Clone, Copy, Debug, Display, Into, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize,
)]
#[serde(try_from = "u32")]
pub struct Format(u32);

impl Format {
    /// Release 1.0.
    pub const V1: Self = Self(1);
    /// Release 1.1.
    pub const V2: Self = Self(2);
    /// Release 1.2.
    pub const V3: Self = Self(3);
    /// A new system starts at this one, and `enumd upgrade --finish` raises an older system to it.
    pub const NEWEST: Self = Self::V3;

    /// The latest of `formats`, which is the first that can hold all that they stand for.
    pub fn latest(formats: impl IntoIterator<Item = Self>) -> Self {
        formats.into_iter().fold(Self::V1, Self::max)
    }
}

/// What every release can read, and so what is used until the active format is known.
impl Default for Format {
    fn default() -> Self {
        Self::V1
    }
}

#[derive(Clone, Copy, Debug, thiserror::Error)]
#[error("it has format version {0}, and this enumd reads up to {newest}; upgrade enumd", newest = Format::NEWEST)]
pub struct NewerFormat(pub u32);

impl TryFrom<u32> for Format {
    type Error = NewerFormat;

    fn try_from(version: u32) -> Result<Self, NewerFormat> {
        if version <= Self::NEWEST.0 { Ok(Self(version)) } else { Err(NewerFormat(version)) }
    }
}
