//! Feeds: the files in which carriers get their numbers. `docs/feeds.md` has the forms.
//!
//! A feed is unpacked, decoded, and read as PDBI commands, as XML or as a table. What it is comes
//! from its content, never from its name. What is plainly a misreading is refused, and what is only
//! doubtful is loaded with a warning.
//!
//! This crate is internal to enumd. Its interface may change in any release.

mod checks;
mod container;
mod error;
pub mod follow;
mod formats;
mod intake;
mod options;
mod period;
mod preview;
mod report;
mod row_error;
mod spool;
mod text;
mod timeline;
mod values;

use std::io::{self, Read};

use enumd_numbers::Change;

use self::container::decode::Decoded;
use self::container::limits::MAX_UNPACKED;
use self::container::lines::{Line, Lines};
use self::container::unpack::{self, Form};
pub use self::error::{Error, OptionError};
pub use self::formats::export::{write, write_rows};
use self::formats::{delimited, pdbi, xml, zone};
use self::intake::Intake;
pub use self::options::{
    Actions, Columns, Condition, Country, DateFormat, LeadingDigits, Operators, Options, Separator,
    Stored,
};
pub use self::preview::Preview;
pub use self::report::{Report, Terms};
pub use self::row_error::{BadRow, BadRows};

/// Gives `sink` each change of a feed that takes effect at once. Of two for one number, the later counts.
/// Those that its dates put later are in the report. `input` needs no buffer.
///
/// A feed can be refused at its last byte, so after an error the caller must drop all that
/// `sink` was given. A zip file or a workbook is first copied to the temporary folder.
pub fn read(
    mut input: impl Read,
    options: &Options,
    mut sink: impl FnMut(Change) -> io::Result<()>,
) -> Result<Report, Error> {
    let mut intake = Intake::new(&mut sink, options);
    let most = options.max_unpacked.unwrap_or(MAX_UNPACKED);
    let notes = unpack::open(&mut input, most, &mut |bytes, form| {
        read_text(bytes, form, options, &mut intake)
    })?;
    notes.into_iter().for_each(|note| intake.note(note));
    intake.finish()
}

/// Gives `take` each line of a text file that is no feed, with its number. The file may be packed, and in
/// any encoding that a feed may have.
pub fn read_lines(
    mut input: impl Read,
    mut take: impl FnMut(u64, &[u8]) -> io::Result<()>,
) -> Result<(), Error> {
    unpack::open(&mut input, MAX_UNPACKED, &mut |bytes, _| {
        let (mut lines, mut line) = (Lines::new(Decoded::new(bytes)?.input, None), Line::default());
        while lines.next(&mut line)? {
            take(line.number, &line.text).map_err(Error::Sink)?;
        }
        Ok(())
    })
    .map(drop)
}

fn read_text(
    bytes: &mut dyn Read,
    form: Form,
    options: &Options,
    intake: &mut Intake<'_>,
) -> Result<(), Error> {
    let text = Decoded::new(bytes)?;
    if xml::is_next(&text.start) {
        return xml::read(text, options, intake);
    } else if options.record.is_some() && !text.start.trim_ascii().is_empty() {
        return Err(Error::Flag("--record is for XML, and the file is not"));
    }
    let encoding = text.encoding;
    let mut lines = Lines::new(text.input, options.separator.filter(|_| form == Form::Text));
    lines.skip_long_comment()?;
    zone::refuse(&mut lines)?;
    let encoding = encoding.map_or_else(|| lines.encoding(), Ok)?;
    if pdbi::is_next(&mut lines)? {
        intake.preview().form = format!("PDBI commands in {encoding}");
        pdbi::read(lines, options, intake)
    } else {
        delimited::read(lines, form, encoding, options, intake)
    }
}
