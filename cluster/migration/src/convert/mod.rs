//! Turns zones into a script and a feed that give the same answers.
//!
//! `builder` takes each record as it is read, and keeps 24 bytes of it. At the end `overlaps` leaves each name
//! to one zone. Then `selections` joins each name's records, and finds the entities and selections that lead to them.

mod builder;
mod findings;
mod options;
mod output;
mod overlaps;
mod profile;
mod records;
mod selections;
mod wildcards;

use std::io::{self, Read};

use enumd_config::Domain;

use self::builder::{Zone, ZoneBuilder};
pub use self::findings::Finding;
use self::findings::{Findings, ZoneFile};
pub use self::output::Conversion;
use self::records::Records;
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
    #[error(
        "the zones lie under {found} domains beside e164.arpa, and a system has room for {max}"
    )]
    TooManySuffixes { found: usize, max: usize },
}

/// Converts one zone, with the arguments of [`Converter::read`].
pub fn convert(
    input: impl Read,
    origin: Option<&Domain>,
    mut on_finding: impl FnMut(Finding),
) -> Result<Conversion, ConvertError> {
    Converter::default().read(None, input, origin, &mut on_finding)?.finish(on_finding)
}

/// Converts any number of zones, each from a file of its own, to one script and one feed.
#[derive(Default)]
pub struct Converter {
    files: Vec<ZoneFile>,
    /// The zone of each file.
    zones: Vec<Zone>,
    records: Records,
    lines_read: u64,
}

impl Converter {
    /// Findings call the file `name`, and `origin` is the `$ORIGIN` at its start. `on_finding` is called
    /// for each record that is not carried over, and for each change in behaviour.
    pub fn read(
        mut self,
        name: Option<String>,
        input: impl Read,
        origin: Option<&Domain>,
        mut on_finding: impl FnMut(Finding),
    ) -> Result<Self, ConvertError> {
        let lines_before = self.lines_read;
        self.files.push(ZoneFile { name, lines_before });
        let mut findings = Findings { files: &self.files, on_finding: &mut on_finding };
        let mut reader = Reader::new(origin.map(Domain::to_string));
        let mut builder = ZoneBuilder::default();
        let mut is_transfer = false;
        enumd_feed::read_lines(input, |number, text| {
            self.lines_read = lines_before + number;
            is_transfer |= text.starts_with(b"; <<>> DiG")
                && text.to_ascii_lowercase().windows(4).any(|word| word == b"axfr");
            let entry = reader.take(number, text);
            let line = lines_before + reader.line();
            match entry {
                Ok(None) => {}
                Ok(Some(record)) => builder.take(line, record, &mut self.records, &mut findings),
                Err(ZoneError::Entry(cause)) => findings.report_lost(line, cause),
                Err(ZoneError::NoOrigin) => {
                    return Err(io::Error::other(format!(
                        "line {number} has a name with no final dot, and the file has no $ORIGIN that can be read; give the zone's name with --origin"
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
        self.zones.push(builder.finish()?);
        Ok(self)
    }

    pub fn finish(self, mut on_finding: impl FnMut(Finding)) -> Result<Conversion, ConvertError> {
        let Self { files, zones, mut records, .. } = self;
        let mut findings = Findings { files: &files, on_finding: &mut on_finding };
        options::report_addresses(&zones, &mut findings);
        if records.count() == 0 {
            return Err(ConvertError::NoNumbers);
        }
        for Zone { name, line, .. } in zones.iter().filter(|zone| !zone.has_numbers) {
            findings.warn(
                *line,
                format!("the zone {name} has no record of a number that can be carried over"),
            );
        }
        records.sort();
        if zones.len() > 1 {
            overlaps::resolve(&mut records, &zones, &mut findings);
        }
        Conversion::of(&zones, records, &mut findings)
    }
}
