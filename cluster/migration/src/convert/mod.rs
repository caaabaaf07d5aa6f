//! Turns a zone into a script and a feed that give the same answers.
//!
//! `intake` takes each record as it is read, and keeps 24 bytes of it. At the end `selections` joins each
//! name's records, and finds the entities and selections that lead to them.

mod hidden;
mod intake;
mod output;
mod profile;
mod selections;

use std::io::{self, Read};

use enumd_config::{Digits, Domain, EntityId};

use self::intake::Intake;
pub use self::output::Conversion;
use self::profile::ProfileId;
use crate::zone::{Fault, Reader};

#[derive(Debug, thiserror::Error)]
pub enum ConvertError {
    #[error(transparent)]
    Read(#[from] enumd_feed::Error),
    #[error("the ( on line {0} is never closed, so the file may be cut off; export it again")]
    Unclosed(u64),
    #[error(
        "the transfer does not end with its SOA record, so it failed or is cut off; run dig again"
    )]
    CutTransfer,
    #[error(
        "the file has no record of a number that can be carried over; check that it is an ENUM zone"
    )]
    NoNumbers,
    #[error(
        "the zone's name {0} cannot be a suffix, which has up to 64 letters, digits, hyphens and dots"
    )]
    Suffix(String),
}

/// Something that the user must know of a line.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Finding {
    pub line: u64,
    /// If not, it is a warning: the answers for the zone's numbers stay the same.
    pub is_lost: bool,
    pub text: String,
}

/// Takes each finding as it is made.
struct Findings<'a>(&'a mut dyn FnMut(Finding));

impl Findings<'_> {
    fn lose(&mut self, line: impl Into<u64>, text: impl Into<String>) {
        self.0(Finding { line: line.into(), is_lost: true, text: text.into() });
    }

    fn warn(&mut self, line: impl Into<u64>, text: impl Into<String>) {
        self.0(Finding { line: line.into(), is_lost: false, text: text.into() });
    }
}

/// A record of a number or of a prefix.
#[derive(Clone, Copy)]
struct Item {
    digits: Digits,
    /// As [`EntityId::bits`], or 0. An `Option` would take twice the room.
    rn: u64,
    profile: ProfileId,
    line: u32,
}

impl Item {
    fn rn(self) -> Option<EntityId> {
        self.rn.try_into().ok()
    }
}

/// `origin` is that of the file's first line. `tell` hears of what is not carried over, and of what changes.
pub fn convert(
    input: impl Read,
    origin: Option<&Domain>,
    mut tell: impl FnMut(Finding),
) -> Result<Conversion, ConvertError> {
    let (mut reader, mut findings) =
        (Reader::new(origin.map(Domain::to_string)), Findings(&mut tell));
    let (mut intake, mut is_transfer) = (Intake::default(), false);
    enumd_feed::read_lines(input, |number, line| {
        is_transfer |= line.starts_with(b"; <<>> DiG")
            && line.to_ascii_lowercase().windows(4).any(|it| it == b"axfr");
        match reader.take(number, line) {
            Ok(None) => {}
            Ok(Some(record)) => intake.take(reader.line(), record, &mut findings),
            Err(Fault::Entry(cause)) => findings.lose(reader.line(), cause),
            Err(Fault::NoOrigin) => {
                return Err(io::Error::other(format!(
                    "line {number} has a name with no final dot, and the file has no $ORIGIN; give the zone's name with --origin"
                )));
            }
        }
        Ok(())
    })?;
    if reader.is_within_brackets() {
        return Err(ConvertError::Unclosed(reader.line()));
    } else if is_transfer && intake.soa_count < 2 {
        return Err(ConvertError::CutTransfer);
    }
    Conversion::of(intake.finish(&mut findings)?, &mut findings)
}
