//! A list of the rows that transactions replaced, in the order of their keys, at a few bytes each.
//!
//! ```text
//! list = flags, bytes of rows
//! row  = start less the last row's, [end less start], [place of its transaction], code
//! ```

use std::io::{self, Read, Write};

use crate::format::invalid;
use crate::index::Entry;
use crate::palette::Code;
use crate::varint;

/// A search reads this many rows at most, and the marks add a fifth of a byte to each.
const ROWS_A_MARK: u64 = 128;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) struct Row {
    pub(super) entry: Entry,
    /// Of its transaction, in the segment.
    pub(super) place: u32,
}

/// The fields that a list's rows have. One that is always 0 is left out.
#[derive(Clone, Copy, Default)]
pub(super) struct Fields {
    pub(super) ends: bool,
    pub(super) places: bool,
}

/// Where reading can begin.
#[derive(Clone, Copy, Default)]
struct Mark {
    offset: usize,
    /// Of the row before.
    last_start: u64,
    /// The highest end of all the rows before.
    reach: u64,
}

#[derive(Default)]
pub(super) struct Rows {
    fields: Fields,
    bytes: Vec<u8>,
    marks: Vec<Mark>,
    /// After the last row.
    end: Mark,
    count: u64,
}

impl Rows {
    pub(super) fn with(fields: Fields) -> Self {
        Self { fields, ..Self::default() }
    }

    pub(super) fn len(&self) -> u64 {
        self.count
    }

    /// It must not start before the last row. Rows of different transactions may overlap.
    #[inline]
    pub(super) fn push(&mut self, Row { entry, place }: Row) {
        varint::push(&mut self.bytes, entry.start - self.end.last_start);
        if self.fields.ends {
            varint::push(&mut self.bytes, entry.end - entry.start);
        }
        if self.fields.places {
            varint::push(&mut self.bytes, place.into());
        }
        varint::push(&mut self.bytes, entry.code.into());
        self.pass(entry, self.bytes.len());
    }

    /// Notes the row that ends at `offset`.
    #[inline]
    fn pass(&mut self, entry: Entry, offset: usize) {
        self.end = Mark { offset, last_start: entry.start, reach: self.end.reach.max(entry.end) };
        self.count += 1;
        if self.count.is_multiple_of(ROWS_A_MARK) {
            self.marks.push(self.end);
        }
    }

    pub(super) fn shrink(&mut self) {
        self.bytes.shrink_to_fit();
        self.marks.shrink_to_fit();
    }

    pub(super) fn iter(&self) -> impl Iterator<Item = Row> {
        self.between(0, u64::MAX)
    }

    /// The rows that hold any key from `first` to `last`.
    pub(super) fn between(&self, first: u64, last: u64) -> impl Iterator<Item = Row> {
        let passed = self.marks.partition_point(|mark| mark.reach < first);
        let mark = match passed {
            _ if self.end.reach < first => self.end,
            0 => Mark::default(),
            _ => self.marks[passed - 1],
        };
        let (mut unread, mut last_start) = (&self.bytes[mark.offset..], mark.last_start);
        std::iter::from_fn(move || take_row(&mut unread, &mut last_start, self.fields))
            .take_while(move |row| row.entry.start <= last)
            .filter(move |row| row.entry.end >= first)
    }

    pub(super) fn write_to(&self, out: &mut impl Write) -> io::Result<()> {
        varint::write(out, u64::from(self.fields.ends) | u64::from(self.fields.places) << 1)?;
        varint::write_bytes(out, &self.bytes)
    }

    pub(super) fn read_from(
        input: &mut impl Read,
        is_sound: impl Fn(Row) -> bool,
    ) -> io::Result<Self> {
        let (flags, bytes) = (varint::read(input)?, varint::read_bytes(input)?);
        let mut rows = Self::with(Fields { ends: flags & 1 != 0, places: flags & 2 != 0 });
        let (mut unread, mut last_start) = (bytes.as_slice(), 0);
        while !unread.is_empty() {
            let row =
                take_row(&mut unread, &mut last_start, rows.fields).filter(|it| is_sound(*it));
            let row = row.ok_or_else(|| invalid("a row of the history is malformed"))?;
            rows.pass(row.entry, bytes.len() - unread.len());
        }
        rows.bytes = bytes;
        rows.shrink();
        Ok(rows)
    }
}

#[inline]
fn take_row(unread: &mut &[u8], last_start: &mut u64, fields: Fields) -> Option<Row> {
    if unread.is_empty() {
        return None;
    }
    let start = last_start.checked_add(varint::take(unread)?)?;
    let end = if fields.ends { start.checked_add(varint::take(unread)?)? } else { start };
    let place = if fields.places { varint::take(unread)?.try_into().ok()? } else { 0 };
    let code = Code::try_from(varint::take(unread)?).ok()?;
    *last_start = start;
    Some(Row { entry: Entry { start, end, code }, place })
}
