//! The history as a whole: that of the tables, how far back all of it reaches, and the state at
//! another time. Each layer has the history of its own rows.

use std::io::{self, Read, Write};
use std::sync::Arc;

use enumd_config::Digits;
use enumd_config::tables::{MAX_LAYERS, Tables};
use enumd_numbers::{History, HistoryLimits, Moment};
use imbl::Vector;
use serde::{Deserialize, Serialize};

use super::{Layer, State};
use crate::format::{Format, Refusal, Reordering, StoredRow, codec, rows};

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

/// The changes to the tables, the oldest first. They reach as far back as the history of `main`.
#[derive(Clone, Debug, Default)]
pub(super) struct TableHistory {
    edits: Vector<Arc<TableChange>>,
    edited_rows: u64,
    /// Empty before format 3, which streams them in a section of their own.
    pub(super) reorderings: Vector<Arc<Reordering>>,
}

impl TableHistory {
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

    /// The first format that can hold all that it remembers.
    pub(super) fn first_format(&self) -> Format {
        Format::latest(self.edits.iter().map(|edit| rows::first_format(&edit.rows_to_undo())))
    }

    fn push(&mut self, edit: TableChange) {
        self.edited_rows += u64::from(edit.rows);
        self.edits.push_back(Arc::new(edit));
    }

    fn trim(&mut self, of_main: &mut History, bounds: HistoryLimits, now_ms: u64) {
        while let Some(&TableChange { level, at_ms, rows, .. }) =
            self.edits.front().map(Arc::as_ref)
            && (level <= of_main.horizon().level
                || self.edited_rows > MAX_EDITED_ROWS
                || bounds.expiry_ms(at_ms) <= now_ms)
        {
            self.edits.pop_front();
            self.edited_rows -= u64::from(rows);
            of_main.forget_through(Moment { level, at_ms });
        }
    }

    fn tables_at(&self, level: u64, now: &Tables) -> Tables {
        let mut tables = now.service_tables();
        for edit in self.edits.iter().rev().take_while(|edit| edit.level > level) {
            edit.rows_to_undo().into_iter().for_each(|row| row.apply_to(&mut tables));
        }
        tables
    }

    pub(super) fn write_to(&self, out: &mut impl Write) -> io::Result<()> {
        codec::write_value(out, &Vec::from_iter(&self.edits))
    }

    pub(super) fn read_from(input: &mut impl Read) -> io::Result<Self> {
        let mut history = Self::default();
        for edit in codec::read_value::<Vec<TableChange>>(input)? {
            codec::decode::<Vec<StoredRow>>(&edit.undo_rows)?;
            history.push(edit);
        }
        Ok(history)
    }
}

fn history_limits_in(tables: &Tables) -> HistoryLimits {
    HistoryLimits { days: tables.options.history_days.0, rows: tables.options.history_rows.0 }
}

impl State {
    /// They hold for each layer by itself.
    pub fn history_limits(&self) -> HistoryLimits {
        history_limits_in(&self.tables)
    }

    /// Every change after this is known, in every layer. Format 1 has no history.
    pub fn history_horizon(&self) -> Result<Moment, Refusal> {
        let horizons = self.layers_ever().map(|layer| layer.history.horizon());
        let latest = horizons.max_by_key(|horizon| (horizon.level, horizon.at_ms));
        latest.filter(|_| self.table_history.is_some()).ok_or(Refusal::NeedsFormat(Format::V2))
    }

    /// How many changed rows the history holds.
    pub fn history_rows(&self) -> u64 {
        self.layers_ever().map(|layer| layer.history.rows()).sum()
    }

    pub(super) fn ensure_history(&mut self, at_ms: u64) {
        if self.format >= Format::V2 && self.table_history.is_none() {
            self.table_history = Some(TableHistory::default());
            self.main_mut().history = History::beginning(Moment { level: self.level, at_ms });
        }
    }

    /// When [`Self::trim_history`] will next find something too old.
    pub(super) fn next_expiry_ms(&self) -> Option<u64> {
        let bounds = self.history_limits();
        let of_edits = self.table_history.as_ref()?.edits.front();
        let of_layers = self.layers_ever().filter_map(|layer| layer.history.next_expiry_ms(bounds));
        of_layers.chain(of_edits.map(|oldest| bounds.expiry_ms(oldest.at_ms))).min()
    }

    pub(super) fn trim_history(&mut self, bounds: HistoryLimits, now_ms: u64) {
        let Some(mut tables) = self.table_history.take() else { return };
        for layer in self.layers.iter_mut().chain(&mut self.deleted_layers) {
            layer.history.trim(bounds, now_ms);
            layer.missed_ends.trim(layer.history.horizon().level);
        }
        tables.trim(&mut self.main_mut().history, bounds, now_ms);
        // A deleted layer is kept while the history has a time at which it was there.
        while let Some(&Reordering { level, at_ms, .. }) =
            tables.reorderings.front().map(Arc::as_ref)
            && (level <= self.main().history.horizon().level
                || self.deleted_layers.len() > MAX_LAYERS)
        {
            tables.reorderings.pop_front();
            self.main_mut().history.forget_through(Moment { level, at_ms });
            self.deleted_layers.retain(|layer| {
                tables.reorderings.iter().any(|later| later.old_order.contains(&layer.name))
            });
        }
        self.table_history = Some(tables);
    }

    /// If the options in `tables` would erase a part of the history now, the time at which the rest
    /// would begin.
    pub fn history_cut_by(&self, tables: &Tables, now_ms: u64) -> Option<u64> {
        if tables.options == self.tables.options {
            return None;
        }
        let horizons_under = |limits| {
            let mut state = self.clone();
            state.trim_history(limits, now_ms);
            Vec::from_iter(state.layers.iter().map(|layer| layer.history.horizon()))
        };
        let old = horizons_under(self.history_limits());
        let new = horizons_under(history_limits_in(tables));
        let cut = old.iter().zip(new).filter(|(old, new)| new.level > old.level);
        cut.map(|(_, new)| new.at_ms).max()
    }

    /// The state at a past time, as far as one lookup needs it: the tables, the level, and the rows that
    /// covered one key. `key_in` gives that key from the tables of that time. `None` for a time before
    /// the history begins.
    pub fn as_of(&self, at_ms: u64, key_in: impl Fn(&Tables) -> Option<Digits>) -> Option<Self> {
        let horizon = self.history_horizon().ok()?;
        let history = self.table_history.as_ref().filter(|_| at_ms >= horizon.at_ms)?;
        let edited = history.edits.iter().rfind(|edit| edit.at_ms <= at_ms).map(|edit| edit.level);
        let ported = self.layers_ever().map(|layer| layer.history.level_at(at_ms));
        let level = ported.chain(edited).max()?;
        let tables = history.tables_at(level, &self.tables);
        let key = key_in(&tables);
        let rewound = |layer: &Layer| {
            let rows = key.map(|key| layer.history.rewind(&layer.numbers, key, level));
            Layer { numbers: rows.unwrap_or_default(), ..Layer::new(layer.name.clone()) }
        };
        let layers = self.layers_ever().map(rewound).collect();
        let tables_digest =
            rows::digest_after(self.tables_digest, &self.tables.service_tables(), &tables);
        let mut then = Self { level, tables, tables_digest, layers, ..Self::default() };
        then.arrange_layers();
        Some(then)
    }

    /// The same for a future time, assuming that only the pending changes happen.
    pub fn projected_at(&self, at_ms: u64, key_in: impl Fn(&Tables) -> Option<Digits>) -> Self {
        let key = key_in(&self.tables);
        let mut then = self.clone();
        for layer in &mut then.layers {
            let rows = key.map(|key| layer.schedule.projected_at(&layer.numbers, key, at_ms));
            layer.numbers = rows.unwrap_or_default();
        }
        then
    }
}
