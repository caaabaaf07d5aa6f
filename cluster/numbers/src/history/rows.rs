//! A list of the rows that transactions replaced, in the order of their keys, at a few bytes each.
//!
//! ```text
//! list = flags, bytes of rows
//! row  = start minus the previous row's, [end minus start], [index of its transaction], code
//! ```

use std::io::{self, Read, Write};
use std::sync::OnceLock;

use crate::index::Entry;
use crate::palette::Code;
use crate::varint;

/// A search decodes at most this many rows, and the checkpoints add a fifth of a byte to each.
const ROWS_PER_CHECKPOINT: u64 = 128;
/// The list of a single change is read from its start.
const MAX_BYTES_WITHOUT_CHECKPOINTS: usize = 32;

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

/// Where to begin a search.
struct Checkpoints {
    /// The position after every [`ROWS_PER_CHECKPOINT`] rows.
    within: Vec<Checkpoint>,
    /// The position after the last row.
    end: Checkpoint,
}

#[derive(Default)]
pub(super) struct RowList {
    fields: OptionalFields,
    bytes: Vec<u8>,
    /// Made by the first search, so that neither a change nor a restart waits for them.
    checkpoints: OnceLock<Box<Checkpoints>>,
}

/// Takes rows in order. Those of different transactions may overlap.
pub(super) struct RowListBuilder {
    list: RowList,
    last_start: u64,
    pub(super) count: u64,
}

impl RowListBuilder {
    pub(super) fn with(fields: OptionalFields) -> Self {
        Self { list: RowList { fields, ..RowList::default() }, last_start: 0, count: 0 }
    }

    #[inline]
    pub(super) fn push(&mut self, HistoryRow { entry, transaction_index }: HistoryRow) {
        let RowList { fields, bytes, .. } = &mut self.list;
        varint::push(bytes, entry.start - self.last_start);
        if fields.ends {
            varint::push(bytes, entry.end - entry.start);
        }
        if fields.transactions {
            varint::push(bytes, transaction_index.into());
        }
        varint::push(bytes, entry.code.into());
        self.last_start = entry.start;
        self.count += 1;
    }

    pub(super) fn finish(mut self) -> RowList {
        self.list.bytes.shrink_to_fit();
        self.list
    }
}

impl RowList {
    pub(super) fn iter(&self) -> impl Iterator<Item = HistoryRow> {
        self.rows_from(Checkpoint::default()).map(|(row, _)| row)
    }

    /// Each row, with the offset at which it ends.
    fn rows_from(&self, checkpoint: Checkpoint) -> impl Iterator<Item = (HistoryRow, usize)> {
        let mut unread = &self.bytes[checkpoint.offset..];
        let mut last_start = checkpoint.last_start;
        std::iter::from_fn(move || {
            let row = take_row(&mut unread, &mut last_start, self.fields)?;
            Some((row, self.bytes.len() - unread.len()))
        })
    }

    /// The rows that overlap the keys from `first` to `last`.
    pub(super) fn between(&self, first: u64, last: u64) -> impl Iterator<Item = HistoryRow> {
        self.rows_from(self.checkpoint_before(first))
            .map(|(row, _)| row)
            .take_while(move |row| row.entry.start <= last)
            .filter(move |row| row.entry.end >= first)
    }

    /// The last known position before which no row reaches `key`.
    fn checkpoint_before(&self, key: u64) -> Checkpoint {
        if self.bytes.len() <= MAX_BYTES_WITHOUT_CHECKPOINTS {
            return Checkpoint::default();
        }
        let Checkpoints { within, end } =
            &**self.checkpoints.get_or_init(|| self.find_checkpoints().into());
        match within.partition_point(|checkpoint| checkpoint.max_end < key) {
            _ if end.max_end < key => *end,
            0 => Checkpoint::default(),
            skipped => within[skipped - 1],
        }
    }

    fn find_checkpoints(&self) -> Checkpoints {
        let mut within = Vec::new();
        let mut end = Checkpoint::default();
        for (count, (HistoryRow { entry, .. }, offset)) in (1..).zip(self.rows_from(end)) {
            end =
                Checkpoint { offset, last_start: entry.start, max_end: end.max_end.max(entry.end) };
            if count % ROWS_PER_CHECKPOINT == 0 {
                within.push(end);
            }
        }
        within.shrink_to_fit();
        Checkpoints { within, end }
    }

    /// Whether all its bytes are rows, and each of them `is_sound`.
    pub(super) fn verify(&self, is_sound: impl Fn(HistoryRow) -> bool) -> bool {
        let sound_rows =
            self.rows_from(Checkpoint::default()).take_while(|(row, _)| is_sound(*row));
        sound_rows.last().map_or(0, |(_, offset)| offset) == self.bytes.len()
    }

    pub(super) fn write_to(&self, out: &mut impl Write) -> io::Result<()> {
        let ends = if self.fields.ends { HAS_ENDS } else { 0 };
        let transactions = if self.fields.transactions { HAS_TRANSACTIONS } else { 0 };
        varint::write(out, ends | transactions)?;
        varint::write_bytes(out, &self.bytes)
    }

    /// The rows are not checked.
    pub(super) fn read_from(input: &mut impl Read) -> io::Result<Self> {
        let flags = varint::read(input)?;
        let fields = OptionalFields {
            ends: flags & HAS_ENDS != 0,
            transactions: flags & HAS_TRANSACTIONS != 0,
        };
        Ok(Self { fields, bytes: varint::read_bytes(input)?, checkpoints: OnceLock::new() })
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
