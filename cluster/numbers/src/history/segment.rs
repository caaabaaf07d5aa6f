//! Some transactions in a row, with what each replaced. A segment never changes.

use std::io::{self, Read, Write};
use std::sync::Arc;

use itertools::EitherOrBoth::{Both, Left, Right};

use super::Transaction;
use super::heads::Heads;
use super::rows::{Fields, Row, Rows};
use crate::index::{Entry, Kind};
use crate::palette::{DELETION, Palette};
use crate::{Database, Staged, varint};

/// A first load of more numbers than this is kept as one row, which says that there were none.
const FIRST_LOAD: u64 = 1 << 16;
/// A small file that is spread over the database changes every page. With this many numbers for each of its
/// rows, it is quicker to look those rows up than to compare the pages.
const FEW: u64 = 4;

/// No key is higher.
const LAST_KEY: u64 = u64::MAX >> 8;

pub(super) struct Segment {
    pub(super) heads: Heads,
    /// For each kind, what was there before. A number or a prefix that was added has a row that deletes.
    before: [Rows; 3],
    /// The blocks that took the place of those in `before`, what was left of them included.
    pub(super) added_blocks: Rows,
    /// The rows that its transactions changed, as `histrows` counts them.
    pub(super) rows: u64,
}

impl Segment {
    /// The transaction that turned `old` into `new`. The records that it needs are added to `palette`.
    pub(super) fn between(
        old: &Database,
        new: &Database,
        merged: Option<&Staged>,
        transaction: Transaction,
        palette: &mut Palette,
    ) -> Self {
        let mut keep = |rows: &mut Rows, entry: Entry, of: &Database| {
            let code = of.palette.record(entry.code).map_or(DELETION, |it| palette.intern(it));
            rows.push(Row { entry: Entry { code, ..entry }, place: 0 });
        };
        let is_first_load = old.rows() == 0 && new.numbers() > FIRST_LOAD;
        let with_ends = |ends| Rows::with(Fields { ends, places: false });
        let (mut before, mut added_blocks) =
            ([is_first_load, true, false].map(with_ends), with_ends(true));
        for (kind, rows) in Kind::ALL.into_iter().zip(&mut before) {
            if kind == Kind::Singles && is_first_load {
                keep(rows, Entry { start: 0, end: LAST_KEY, code: DELETION }, old);
                continue;
            }
            if let Some(few) =
                merged.filter(|it| kind == Kind::Singles && it.rows() * FEW <= old.numbers())
            {
                for Entry { start: key, .. } in few.singles() {
                    let [was, is] = [old, new].map(|it| it.index(kind).find(key));
                    let code = |entry: Option<Entry>| entry.map_or(DELETION, |it| it.code);
                    if old.palette.record(code(was)) != new.palette.record(code(is)) {
                        keep(rows, Entry { start: key, end: key, code: code(was) }, old);
                    }
                }
                continue;
            }
            for pair in old.index(kind).pair_with(new.index(kind)) {
                match pair {
                    Both(was, is)
                        if old.palette.record(was.code) == new.palette.record(is.code) =>
                    {
                        continue;
                    }
                    Both(was, _) | Left(was) => keep(rows, was, old),
                    Right(_) if kind == Kind::Blocks => {}
                    Right(is) => keep(rows, Entry { code: DELETION, ..is }, old),
                }
                if let Some(is) = pair.right().filter(|_| kind == Kind::Blocks) {
                    keep(&mut added_blocks, is, new);
                }
            }
        }
        before.iter_mut().chain([&mut added_blocks]).for_each(Rows::shrink);
        let [singles, blocks, prefixes] = before.each_ref().map(Rows::len);
        let singles = if is_first_load { new.numbers() } else { singles };
        let rows = singles + blocks.max(added_blocks.len()) + prefixes;
        Self { heads: Heads::of([transaction].into_iter()), before, added_blocks, rows }
    }

    /// Joins segments that each have one transaction.
    pub(super) fn merge(loose: &[Arc<Self>]) -> Self {
        let join = |list: &dyn Fn(&Self) -> &Rows| {
            let placed = (0..).zip(loose).flat_map(|(place, segment)| {
                list(segment).iter().map(move |row| Row { place, ..row })
            });
            let mut all = Vec::from_iter(placed);
            all.sort_unstable_by_key(|row| (row.entry.start, row.place));
            let ends = all.iter().any(|row| row.entry.end > row.entry.start);
            let mut rows = Rows::with(Fields { ends, places: true });
            all.into_iter().for_each(|row| rows.push(row));
            rows.shrink();
            rows
        };
        let heads = loose.iter().map(|segment| &segment.heads);
        Self {
            heads: Heads::of(heads.flat_map(|heads| heads.iter().map(|it| heads.transaction(it)))),
            before: Kind::ALL.map(|kind| join(&|segment| segment.before(kind))),
            added_blocks: join(&|segment| &segment.added_blocks),
            rows: loose.iter().map(|segment| segment.rows).sum(),
        }
    }

    pub(super) fn before(&self, kind: Kind) -> &Rows {
        &self.before[kind as usize]
    }

    pub(super) fn write_to(&self, out: &mut impl Write) -> io::Result<()> {
        varint::write(out, self.rows)?;
        self.heads.write_to(out)?;
        self.before.iter().chain([&self.added_blocks]).try_for_each(|rows| rows.write_to(out))
    }

    pub(super) fn read_from(input: &mut impl Read, palette: &Palette) -> io::Result<Self> {
        let (rows, heads) = (varint::read(input)?, Heads::read_from(input)?);
        let (records, count) = (palette.len(), heads.count);
        let is_sound = |Row { entry, place }| {
            entry.end <= LAST_KEY && entry.code as usize <= records && (place as usize) < count
        };
        let mut list = || Rows::read_from(input, is_sound);
        Ok(Self { heads, before: [list()?, list()?, list()?], added_blocks: list()?, rows })
    }
}
