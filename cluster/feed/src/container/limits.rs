//! Limits on what an archive may unpack to, and the error for one that is damaged.

use std::fmt::Display;

use crate::error::Error;

/// Five times 120 million rows of 100 bytes.
pub(crate) const MAX_UNPACKED_BYTES: u64 = 64 << 30;

/// A workbook's strings are held in memory. A full sheet of ten columns takes under half of this.
pub(crate) const MAX_WORKBOOK_BYTES: u64 = 1 << 30;

/// Feeds compress by a factor of 3 to 100, and a zip bomb by about 1,000. This stops one long
/// before [`MAX_UNPACKED_BYTES`] would.
const MAX_RATIO: u64 = 250;

/// Up to this size any ratio is harmless.
const RATIO_EXEMPT_BYTES: u64 = 32 << 20;

pub(crate) fn check_size(unpacked: u64, packed: u64, limit: u64) -> Result<(), Error> {
    if unpacked > limit {
        Err(match limit >> 30 {
            0 => Error::Limit(format!("{} MiB when it is unpacked", limit >> 20)),
            gibibytes => Error::TooLarge(format!("{gibibytes} GiB")),
        })
    } else if unpacked > RATIO_EXEMPT_BYTES && unpacked / MAX_RATIO > packed {
        Err(Error::TooLarge(format!("{MAX_RATIO} times its size")))
    } else {
        Ok(())
    }
}

pub(crate) fn damaged(error: impl Display) -> Error {
    Error::Damaged(error.to_string())
}
