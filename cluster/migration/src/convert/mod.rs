//! Turns a zone into a script and a feed that give the same answers.
//!
//! `builder` takes each record as it is read, and keeps 24 bytes of it. At the end `selections` joins each
//! name's records, and finds the entities and selections that lead to them.

mod builder;
mod output;
mod profile;
mod selections;
mod wildcards;

use std::io::{self, Read};

use enumd_config::{Digits, Domain, EntityId};

use self::builder::ZoneBuilder;
pub use self::output::Conversion;
use self::profile::ProfileId;
use crate::zone::{Reader, ZoneError};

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

/// A problem with one line of the zone file.
pub struct Finding {
    pub line: u64,
    /// Whether the record is not carried over. Otherwise this is a warning, and the answers for the
    /// zone's numbers stay the same.
    pub is_lost: bool,
    pub text: String,
}

/// Takes each finding as it is made.
struct Findings<'a>(&'a mut dyn FnMut(Finding));

impl Findings<'_> {
    fn report_lost(&mut self, line: impl Into<u64>, text: impl Into<String>) {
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

/// `origin` is the `$ORIGIN` at the start of the file. `on_finding` is called for each record that is not
/// carried over, and for each change in behaviour.
pub fn convert(
    input: impl Read,
    origin: Option<&Domain>,
    mut on_finding: impl FnMut(Finding),
) -> Result<Conversion, ConvertError> {
    let mut reader = Reader::new(origin.map(Domain::to_string));
    let mut findings = Findings(&mut on_finding);
    let mut builder = ZoneBuilder::default();
    let mut is_transfer = false;
    enumd_feed::read_lines(input, |number, line| {
        is_transfer |= line.starts_with(b"; <<>> DiG")
            && line.to_ascii_lowercase().windows(4).any(|word| word == b"axfr");
        match reader.take(number, line) {
            Ok(None) => {}
            Ok(Some(record)) => builder.take(reader.line(), record, &mut findings),
            Err(ZoneError::Entry(cause)) => findings.report_lost(reader.line(), cause),
            Err(ZoneError::NoOrigin) => {
                return Err(io::Error::other(format!(
                    "line {number} has a name with no final dot, and the file has no $ORIGIN; give the zone's name with --origin"
                )));
            }
        }
        Ok(())
    })?;
    if reader.is_within_brackets() {
        return Err(ConvertError::Unclosed(reader.line()));
    } else if is_transfer && builder.soa_count < 2 {
        return Err(ConvertError::CutTransfer);
    }
    Conversion::of(builder.finish(&mut findings)?, &mut findings)
}
