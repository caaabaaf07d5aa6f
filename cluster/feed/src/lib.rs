//! Reads and writes feeds: the files in which carriers get their numbers. `docs/feeds.md` describes
//! the formats.
//!
//! `container` unpacks and decodes a file, `formats` finds its rows, and `values` parses their
//! cells. `intake` passes each change to the caller and to the `checks`, by way of `timeline` if
//! the row has dates. The format is detected from the content, never from the name. A file that is
//! clearly misread is refused, and one that only may be is loaded with a warning. `typed` reads and checks
//! the numbers of commands and requests in the same way. `import` drives a file from there into the cards.
//!
//! This crate is internal to enumd. Its interface may change in any release.

mod checks;
mod container;
mod error;
pub mod follow;
mod formats;
pub mod import;
mod intake;
pub mod layers;
mod options;
mod period;
mod preview;
mod report;
mod row_error;
mod spool;
mod text;
mod timeline;
pub mod typed;
mod values;

use std::io::{self, Read};

use enumd_config::Code;
use enumd_numbers::Change;

use self::container::decode::Decoded;
use self::container::limits::MAX_UNPACKED_BYTES;
use self::container::lines::{Line, Lines};
use self::container::unpack::{self, TableOrigin};
use self::container::wrong_kind;
pub use self::error::{Error, OptionError};
pub use self::formats::export::{write, write_changes, write_rows};
use self::formats::{delimited, pdbi, xml, zone};
use self::intake::Intake;
pub use self::options::{
    Actions, Columns, Condition, Country, DateFormat, LeadingDigits, Operators, Options, Separator,
    StoredLookup,
};
pub use self::preview::Preview;
pub use self::report::{LoadPolicy, Report};
pub use self::row_error::{BadRow, BadRows};
pub use self::timeline::ReplacedRow;

/// Passes `sink` each change that takes effect at once. Of two for one number, the later wins.
/// Changes with a future date are in the report instead. `input` needs no buffer.
///
/// A feed can be refused at its last byte, so after an error the caller must drop all that
/// `sink` was given. A zip file or a workbook is first copied to the temporary folder.
pub fn read(
    mut input: impl Read,
    options: &Options,
    mut sink: impl FnMut(Change) -> io::Result<()>,
) -> Result<Report, Error> {
    let mut intake = Intake::new(&mut sink, options);
    let max_bytes = options.max_unpacked.unwrap_or(MAX_UNPACKED_BYTES);
    let notes = unpack::open(&mut input, max_bytes, &mut |bytes, origin| match read_text(
        bytes,
        origin,
        options,
        &mut intake,
    ) {
        Err(Error::Empty) if options.waived.has(Code::EmptyFile) => Ok(()),
        other => other,
    })?;
    intake.report.notes.extend(notes);
    intake.finish()
}

/// Passes `take` each line of a text file that is not a feed, with its line number. The file may be
/// compressed, and in any encoding that a feed may have.
pub fn read_lines(
    mut input: impl Read,
    mut take: impl FnMut(u64, &[u8]) -> io::Result<()>,
) -> Result<(), Error> {
    unpack::open(&mut input, MAX_UNPACKED_BYTES, &mut |bytes, _| {
        let mut lines = Lines::new(Decoded::new(bytes)?.input, None);
        let mut line = Line::default();
        while lines.next(&mut line)? {
            take(line.number, &line.text).map_err(Error::Sink)?;
        }
        Ok(())
    })
    .map(drop)
}

fn read_text(
    bytes: &mut dyn Read,
    origin: TableOrigin,
    options: &Options,
    intake: &mut Intake<'_>,
) -> Result<(), Error> {
    let text = Decoded::new(bytes)?;
    if options.record.is_none() {
        wrong_kind::refuse_text(&text.start)?;
    }
    if xml::detect(&text.start) {
        return xml::read(text, options, intake);
    } else if options.record.is_some() && !text.start.trim_ascii().is_empty() {
        return Err(Error::Flag("--record is for XML, and the file is not"));
    }
    let encoding = text.encoding;
    let mut lines =
        Lines::new(text.input, options.separator.filter(|_| origin == TableOrigin::Text));
    lines.skip_long_comment()?;
    zone::refuse_zone_file(&mut lines)?;
    let encoding = encoding.map_or_else(|| lines.encoding(), Ok)?;
    if pdbi::detect(&mut lines)? {
        intake.report.preview.format = format!("PDBI commands in {encoding}");
        intake.report.is_log = true;
        pdbi::read(lines, options, intake)
    } else {
        delimited::read(lines, origin, encoding, options, intake)
    }
}
