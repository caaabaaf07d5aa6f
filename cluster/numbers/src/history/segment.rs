//! Consecutive transactions, with the rows that each replaced. A segment is immutable.

use std::io::{self, Read, Write};
use std::sync::Arc;

use itertools::EitherOrBoth::{Both, Left, Right};

use super::HistoryTransaction;
use super::headers::Headers;
use super::rows::{HistoryRow, OptionalFields, RowList, RowListBuilder};
use crate::index::{Entry, TargetKind};
use crate::palette::{DELETION, Palette};
use crate::{Database, Staged, varint};

/// A load of more numbers than this into an empty database is recorded as a single row, which says
/// that there were no numbers before.
const LARGE_FIRST_LOAD: u64 = 1 << 16;
/// Even a small load can change every page. If the database has at least this many numbers for each
/// row of the load, looking those rows up is faster than comparing the pages.
const SPARSE_LOAD_RATIO: u64 = 4;

/// No key is higher.
const LAST_KEY: u64 = u64::MAX >> 8;

/// What is known of a transaction, and saves comparing all the numbers before and after it.
pub enum Shortcut {
    /// It merged this load.
    Merged(Staged),
    /// It changed exactly these numbers, which had these rows.
    Replaced(Staged),
}

pub(super) struct Segment {
    pub(super) headers: Headers,
    /// For each kind, the rows as they were before. An added number or prefix appears as a
    /// deletion.
    before: [RowList; 3],
    /// The blocks that replaced those in `before`, including the remains of any that were trimmed.
    pub(super) added_blocks: RowList,
    /// How many rows its transactions changed, as the `histrows` option counts them.
    pub(super) rows: u64,
}

impl Segment {
    /// A segment for the transaction that turned `old` into `new`. Its records are added to
    /// `palette`.
    pub(super) fn between(
        old: &Database,
        new: &Database,
        shortcut: Option<&Shortcut>,
        transaction: HistoryTransaction,
        palette: &mut Palette,
    ) -> Self {
        let mut push_row = |rows: &mut RowListBuilder, entry: Entry, source: &Database| {
            let record = source.palette.record(entry.code);
            let code = palette.code_for(record);
            rows.push(HistoryRow { entry: Entry { code, ..entry }, transaction_index: 0 });
        };
        let is_first_load = old.rows() == 0 && new.numbers() > LARGE_FIRST_LOAD;
        let with_ends = |ends| RowListBuilder::with(OptionalFields { ends, transactions: false });
        let has_ranges =
            |kind| kind == TargetKind::Blocks || (kind == TargetKind::Singles && is_first_load);
        let mut before = TargetKind::ALL.map(has_ranges).map(with_ends);
        let mut added_blocks = with_ends(true);
        for (kind, rows) in TargetKind::ALL.into_iter().zip(&mut before) {
            if kind == TargetKind::Singles && is_first_load {
                push_row(rows, Entry { start: 0, end: LAST_KEY, code: DELETION }, old);
                continue;
            }
            if let (TargetKind::Singles, Some(Shortcut::Replaced(replaced))) = (kind, shortcut) {
                replaced.singles().for_each(|entry| push_row(rows, entry, &replaced.received));
                continue;
            }
            if let (TargetKind::Singles, Some(Shortcut::Merged(sparse_load))) = (kind, shortcut)
                && sparse_load.rows() * SPARSE_LOAD_RATIO <= old.numbers()
            {
                for Entry { start: key, .. } in sparse_load.singles() {
                    let code_in = |database: &Database| {
                        database.index(kind).find(key).map_or(DELETION, |entry| entry.code)
                    };
                    let code = code_in(old);
                    if old.palette.record(code) != new.palette.record(code_in(new)) {
                        push_row(rows, Entry { start: key, end: key, code }, old);
                    }
                }
                continue;
            }
            for pair in old.index(kind).diff(new.index(kind)) {
                match pair {
                    Both(old_entry, new_entry)
                        if old.palette.record(old_entry.code)
                            == new.palette.record(new_entry.code) =>
                    {
                        continue;
                    }
                    Both(old_entry, _) | Left(old_entry) => push_row(rows, old_entry, old),
                    Right(_) if kind == TargetKind::Blocks => {}
                    Right(new_entry) => push_row(rows, Entry { code: DELETION, ..new_entry }, old),
                }
                if let Some(new_entry) = pair.right().filter(|_| kind == TargetKind::Blocks) {
                    push_row(&mut added_blocks, new_entry, new);
                }
            }
        }
        let [singles, blocks, prefixes] = before.each_ref().map(|list| list.count);
        let singles = if is_first_load { new.numbers() } else { singles };
        let rows = singles + blocks.max(added_blocks.count) + prefixes;
        let before = before.map(RowListBuilder::finish);
        let added_blocks = added_blocks.finish();
        Self { headers: Headers::of([transaction].into_iter()), before, added_blocks, rows }
    }

    /// Joins segments that each have one transaction.
    pub(super) fn merge(segments: &[Arc<Self>]) -> Self {
        let join = |list: &dyn Fn(&Self) -> &RowList| {
            let numbered = (0..).zip(segments).flat_map(|(transaction_index, segment)| {
                list(segment).iter().map(move |row| HistoryRow { transaction_index, ..row })
            });
            let mut all = Vec::from_iter(numbered);
            all.sort_unstable_by_key(|row| (row.entry.start, row.transaction_index));
            let ends = all.iter().any(|row| row.entry.end > row.entry.start);
            let mut rows = RowListBuilder::with(OptionalFields { ends, transactions: true });
            all.into_iter().for_each(|row| rows.push(row));
            rows.finish()
        };
        let transactions = segments.iter().flat_map(|segment| {
            segment.headers.iter().map(|header| segment.headers.transaction(header))
        });
        Self {
            headers: Headers::of(transactions),
            before: TargetKind::ALL.map(|kind| join(&|segment| segment.before(kind))),
            added_blocks: join(&|segment| &segment.added_blocks),
            rows: segments.iter().map(|segment| segment.rows).sum(),
        }
    }

    pub(super) fn before(&self, kind: TargetKind) -> &RowList {
        &self.before[kind as usize]
    }

    pub(super) fn write_to(&self, out: &mut impl Write) -> io::Result<()> {
        varint::write(out, self.rows)?;
        self.headers.write_to(out)?;
        self.before.iter().chain([&self.added_blocks]).try_for_each(|rows| rows.write_to(out))
    }

    /// The rows are not checked.
    pub(super) fn read_from(input: &mut impl Read) -> io::Result<Self> {
        let rows = varint::read(input)?;
        let headers = Headers::read_from(input)?;
        let mut list = || RowList::read_from(input);
        Ok(Self { headers, before: [list()?, list()?, list()?], added_blocks: list()?, rows })
    }

    pub(super) fn verify(&self, palette: &Palette) -> bool {
        let is_sound = |HistoryRow { entry, transaction_index }| {
            entry.end <= LAST_KEY
                && entry.code as usize <= palette.len()
                && (transaction_index as usize) < self.headers.count
        };
        self.before.iter().chain([&self.added_blocks]).all(|list| list.verify(is_sound))
    }
}
