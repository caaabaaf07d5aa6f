//! The history of the numbers and of the tables, which reach back to one moment.

use std::io::{self, Read, Write};
use std::sync::Arc;

use enumd_config::tables::Tables;
use enumd_numbers::{History, HistoryLimits, MissedEnds, Moment, Provenance};
use imbl::Vector;
use serde::{Deserialize, Serialize};

use crate::format::{Format, StoredRow, codec, rows};

/// Several times all the rows that the tables can have, in some tens of megabytes.
const MAX_EDITED_ROWS: u64 = 1_000_000;

/// A transaction on the tables. Frozen with format 2.
#[derive(Debug, Serialize, Deserialize)]
struct TableChange {
    level: u64,
    at_ms: u64,
    rows: u32,
    /// The rows that undo it. Encoded, they take a tenth of the room.
    #[serde(with = "serde_bytes")]
    undo_rows: Vec<u8>,
}

impl TableChange {
    fn rows_to_undo(&self) -> Vec<StoredRow> {
        codec::decode(&self.undo_rows)
            .expect("they were encoded here, or checked as they were read")
    }
}

#[derive(Clone, Debug)]
pub struct Past {
    pub(super) numbers: History,
    /// The table changes since the history begins, the oldest first.
    edits: Vector<Arc<TableChange>>,
    edited_rows: u64,
    /// Empty before format 3, which streams them in a section of their own.
    pub(super) missed_ends: MissedEnds,
}

impl Past {
    pub(super) fn beginning(horizon: Moment) -> Self {
        Self::of(History::beginning(horizon))
    }

    fn of(numbers: History) -> Self {
        Self { numbers, edits: Vector::new(), edited_rows: 0, missed_ends: MissedEnds::default() }
    }

    pub fn numbers(&self) -> &History {
        &self.numbers
    }

    /// Every change after this time is known, in Unix milliseconds.
    pub fn complete_since_ms(&self) -> u64 {
        self.numbers.horizon().at_ms
    }

    /// The rows are kept in their oldest form, so that a backup for an older release can have them too.
    pub(super) fn record_edit(
        &mut self,
        Moment { level, at_ms }: Moment,
        old: &Tables,
        new: &Tables,
    ) {
        let undo_rows = rows::diff(new, old, rows::OLDEST_FORM);
        if !undo_rows.is_empty() {
            let rows = undo_rows.len() as u32;
            self.push(TableChange { level, at_ms, rows, undo_rows: codec::encode(&undo_rows) });
        }
    }

    /// The first format that can hold all that the history remembers.
    pub(super) fn first_format(&self) -> Format {
        let of_edits = self.edits.iter().map(|edit| rows::first_format(&edit.rows_to_undo()));
        Format::latest(of_edits.chain([self.numbers.first_format()]))
    }

    fn push(&mut self, edit: TableChange) {
        self.edited_rows += u64::from(edit.rows);
        self.edits.push_back(Arc::new(edit));
    }

    pub(super) fn next_expiry_ms(&self, bounds: HistoryLimits) -> Option<u64> {
        let of_edits = self.edits.front().map(|oldest| bounds.expiry_ms(oldest.at_ms));
        of_edits.into_iter().chain(self.numbers.next_expiry_ms(bounds)).min()
    }

    pub(super) fn trim(&mut self, bounds: HistoryLimits, now_ms: u64) {
        self.numbers.trim(bounds, now_ms);
        self.missed_ends.trim(self.numbers.horizon().level);
        while let Some(&TableChange { level, at_ms, rows, .. }) =
            self.edits.front().map(Arc::as_ref)
            && (level <= self.numbers.horizon().level
                || self.edited_rows > MAX_EDITED_ROWS
                || bounds.expiry_ms(at_ms) <= now_ms)
        {
            self.edits.pop_front();
            self.edited_rows -= u64::from(rows);
            self.numbers.forget_through(Moment { level, at_ms });
        }
    }

    /// The last level that changed an answer by this time. `None` for a time before the history.
    pub(super) fn level_at(&self, at_ms: u64) -> Option<u64> {
        let edited =
            self.edits.iter().rfind(|edit| edit.at_ms <= at_ms).map_or(0, |edit| edit.level);
        (at_ms >= self.complete_since_ms()).then(|| edited.max(self.numbers.level_at(at_ms)))
    }

    pub(super) fn tables_at(&self, level: u64, now: &Tables) -> Tables {
        let mut tables = now.service_tables();
        for edit in self.edits.iter().rev().take_while(|edit| edit.level > level) {
            edit.rows_to_undo().into_iter().for_each(|row| row.apply_to(&mut tables));
        }
        tables
    }

    pub(super) fn write_to(&self, out: &mut impl Write) -> io::Result<()> {
        self.numbers.write_to(out)?;
        codec::write_value(out, &Vec::from_iter(&self.edits))
    }

    pub(super) fn read_from(input: &mut impl Read, provenance: Provenance) -> io::Result<Self> {
        let mut past = Self::of(History::read_from(input, provenance)?);
        for edit in codec::read_value::<Vec<TableChange>>(input)? {
            codec::decode::<Vec<StoredRow>>(&edit.undo_rows)?;
            past.push(edit);
        }
        Ok(past)
    }
}
