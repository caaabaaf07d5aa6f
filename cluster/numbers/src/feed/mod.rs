//! Feeds: the files in which carriers get their numbers. `docs/feeds.md` has the forms.
//!
//! A feed is unpacked, cut into lines, and read as PDBI commands or as a table. What it is comes
//! from its content, never from its name. Nothing that could change a number is guessed.

mod container;
mod error;
pub mod follow;
mod formats;
mod report;
mod values;

use std::io::{self, Read};

use self::container::lines::Lines;
use self::container::unpack;
pub use self::error::{Error, OptionError};
pub use self::formats::columns::Columns;
pub use self::formats::export::write;
use self::formats::{pdbi, table};
use self::report::RowCollector;
pub use self::report::{BadRow, BadRows, Report};
pub use self::values::operators::Operators;
pub use self::values::spelling::Country;
use crate::Change;

/// How to read a feed: the flags of `enumd numbers import`.
#[derive(Clone, Debug, Default)]
pub struct Options {
    /// The columns that are not known by their headers. The default names none.
    pub columns: Columns,
    /// Marks numbers as national.
    pub country: Option<Country>,
    pub operators: Option<Operators>,
    /// Leaves bad rows out, where they would refuse the feed.
    pub skip_bad: bool,
}

/// Gives `sink` each change of a feed, in the feed's order. `input` needs no buffer.
///
/// A feed can be refused at its last byte, so after an error the caller must drop all that
/// `sink` was given. A zip file or a workbook is first copied to the temporary folder.
pub fn read(
    mut input: impl Read,
    options: &Options,
    mut sink: impl FnMut(Change) -> io::Result<()>,
) -> Result<Report, Error> {
    let mut collector = RowCollector::new(&mut sink, options.skip_bad);
    let notices = unpack::open(&mut input, &mut |text, form| {
        let mut lines = Lines::new(text)?;
        if pdbi::is_next(&mut lines)? {
            pdbi::read(lines, options.country, &mut collector)
        } else {
            table::read(lines, form, options, &mut collector)
        }
    })?;
    notices.into_iter().for_each(|notice| collector.notice(notice));
    collector.finish()
}
