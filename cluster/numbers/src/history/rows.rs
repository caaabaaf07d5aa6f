//! A list of the rows that transactions replaced, in the order of their keys, at a few bytes each.
//!
//! ```text
//! list = flags, bytes of rows
//! row  = start minus the previous row's, [end minus start], [index of its transaction], code
//! ```

use std::io::{self, Read, Write};

use crate::decode::invalid;
use crate::index::Entry;
use crate::palette::Code;
use crate::varint;

/// A search decodes at most this many rows, and the checkpoints add a fifth of a byte to each.
const ROWS_PER_CHECKPOINT: u64 = 128;

/// The flags that say which optional fields a stored list has.
const HAS_ENDS: u64 = 1;
const HAS_TRANSACTIONS: u64 = 2;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) struct HistoryRow {
    pub(super) entry: Entry,
    /// The index of its transaction in the segment.
    pub(super) transaction_index: u32,
}

/// Which optional fields a list's rows have. A field that is always 0 is left out.
#[derive(Clone, Copy, Default)]
pub(super) struct OptionalFields {
    pub(super) ends: bool,
    pub(super) transactions: bool,
}

/// A position in the list at which decoding can begin.
#[derive(Clone, Copy, Default)]
struct Checkpoint {
    offset: usize,
    /// The start of the previous row.
    last_start: u64,
    /// The highest end of all the previous rows.
    max_end: u64,
}

#[derive(Default)]
pub(super) struct RowList {
    fields: OptionalFields,
    bytes: Vec<u8>,
    checkpoints: Vec<Checkpoint>,
    /// The position after the last row.
    end: Checkpoint,
    count: u64,
}

impl RowList {
    pub(super) fn with(fields: OptionalFields) -> Self {
        Self { fields, ..Self::default() }
    }

    pub(super) fn len(&self) -> u64 {
        self.count
    }

    /// Appends a row, which must not start before the last one. Rows of different transactions may
    /// overlap.
    #[inline]
    pub(super) fn push(&mut self, HistoryRow { entry, transaction_index }: HistoryRow) {
        varint::push(&mut self.bytes, entry.start - self.end.last_start);
        if self.fields.ends {
            varint::push(&mut self.bytes, entry.end - entry.start);
        }
        if self.fields.transactions {
            varint::push(&mut self.bytes, transaction_index.into());
        }
        varint::push(&mut self.bytes, entry.code.into());
        self.advance(entry, self.bytes.len());
    }

    /// Accounts for a row whose bytes end at `offset`.
    #[inline]
    fn advance(&mut self, entry: Entry, offset: usize) {
        self.end = Checkpoint {
            offset,
            last_start: entry.start,
            max_end: self.end.max_end.max(entry.end),
        };
        self.count += 1;
        if self.count.is_multiple_of(ROWS_PER_CHECKPOINT) {
            self.checkpoints.push(self.end);
        }
    }

    pub(super) fn shrink(&mut self) {
        self.bytes.shrink_to_fit();
        self.checkpoints.shrink_to_fit();
    }

    pub(super) fn iter(&self) -> impl Iterator<Item = HistoryRow> {
        self.between(0, u64::MAX)
    }

    /// The rows that overlap the keys from `first` to `last`.
    pub(super) fn between(&self, first: u64, last: u64) -> impl Iterator<Item = HistoryRow> {
        let skipped = self.checkpoints.partition_point(|checkpoint| checkpoint.max_end < first);
        let checkpoint = match skipped {
            _ if self.end.max_end < first => self.end,
            0 => Checkpoint::default(),
            _ => self.checkpoints[skipped - 1],
        };
        let mut unread = &self.bytes[checkpoint.offset..];
        let mut last_start = checkpoint.last_start;
        std::iter::from_fn(move || take_row(&mut unread, &mut last_start, self.fields))
            .take_while(move |row| row.entry.start <= last)
            .filter(move |row| row.entry.end >= first)
    }

    pub(super) fn write_to(&self, out: &mut impl Write) -> io::Result<()> {
        let ends = if self.fields.ends { HAS_ENDS } else { 0 };
        let transactions = if self.fields.transactions { HAS_TRANSACTIONS } else { 0 };
        varint::write(out, ends | transactions)?;
        varint::write_bytes(out, &self.bytes)
    }

    pub(super) fn read_from(
        input: &mut impl Read,
        is_sound: impl Fn(HistoryRow) -> bool,
    ) -> io::Result<Self> {
        let flags = varint::read(input)?;
        let bytes = varint::read_bytes(input)?;
        let mut rows = Self::with(OptionalFields {
            ends: flags & HAS_ENDS != 0,
            transactions: flags & HAS_TRANSACTIONS != 0,
        });
        let mut unread = bytes.as_slice();
        let mut last_start = 0;
        while !unread.is_empty() {
            let row =
                take_row(&mut unread, &mut last_start, rows.fields).filter(|row| is_sound(*row));
            let row = row.ok_or_else(|| invalid("a row of the history is malformed"))?;
            rows.advance(row.entry, bytes.len() - unread.len());
        }
        rows.bytes = bytes;
        rows.shrink();
        Ok(rows)
    }
}

#[inline]
fn take_row(
    unread: &mut &[u8],
    last_start: &mut u64,
    fields: OptionalFields,
) -> Option<HistoryRow> {
    if unread.is_empty() {
        return None;
    }
    let start = last_start.checked_add(varint::take(unread)?)?;
    let end = if fields.ends { start.checked_add(varint::take(unread)?)? } else { start };
    let transaction_index =
        if fields.transactions { varint::take(unread)?.try_into().ok()? } else { 0 };
    let code = Code::try_from(varint::take(unread)?).ok()?;
    *last_start = start;
    Some(HistoryRow { entry: Entry { start, end, code }, transaction_index })
}
