//! A state as one stream: its head, the numbers of `main`, the rows of its load, and then sections.
//!
//! Format 1 has no section. Each starts with a byte that names it, and is left out if it would be empty.
//! A section that is about one layer is for that of the last `LAYER` before it, or else for `main`.

use std::io::{self, Read, Write};

use enumd_config::LayerName;
use enumd_numbers::{Database, History, LaterChanges, MissedEnds, Provenance, Schedule, Staged};

use super::past::TableHistory;
use super::{Layer, State};
use crate::format::codec::{self, damaged};
use crate::format::{FeedWatch, Format, Frozen, Head, Lineage, Load, rows};

const PAST: u8 = 1;
const SCHEDULE: u8 = 2;
const TIMED_ROWS_OF_LOAD: u8 = 3;
const WATCHES: u8 = 4;
/// This and those after it are from format 3.
const FILE_DATES: u8 = 5;
const SINCE_OPENING_OF_LOAD: u8 = 6;
const MISSED_ENDS: u8 = 7;
const LINEAGE: u8 = 8;
const REORDERINGS: u8 = 9;
const FEED_LAYERS: u8 = 10;
/// A layer's name, its load, its rows and its history.
const LAYER: u8 = 11;

impl Layer {
    fn write_rows(&self, out: &mut impl Write) -> io::Result<()> {
        self.numbers.write_to(out)?;
        self.load.iter().try_for_each(|load| load.staged.write_to(out))
    }

    fn read_rows(
        name: LayerName,
        mut load: Option<Load>,
        input: &mut impl Read,
        provenance: Provenance,
    ) -> io::Result<Self> {
        let numbers = Database::read_from(input, provenance)?;
        if let Some(load) = &mut load {
            load.staged = Staged::read_from(input)?;
        }
        Ok(Self { numbers, load, ..Self::new(name) })
    }

    fn write_sections(&self, out: &mut impl Write) -> io::Result<()> {
        if !self.schedule.is_empty() {
            out.write_all(&[SCHEDULE])?;
            self.schedule.write_to(out)?;
        }
        if let Some(load) = self.load.as_ref().filter(|load| !load.timed.is_empty()) {
            out.write_all(&[TIMED_ROWS_OF_LOAD])?;
            codec::write_value(out, &Frozen(load.timed.clone()))?;
        }
        if let Some((activity, later)) = self.load.as_ref().and_then(|it| it.since_opening.as_ref())
        {
            out.write_all(&[SINCE_OPENING_OF_LOAD])?;
            codec::write_value(out, activity)?;
            later.write_to(out)?;
        }
        if !self.missed_ends.is_empty() {
            out.write_all(&[MISSED_ENDS])?;
            self.missed_ends.write_to(out)?;
        }
        Ok(())
    }

    fn read_section(&mut self, section: u8, input: &mut impl Read) -> io::Result<()> {
        match (section, &mut self.load) {
            (SCHEDULE, _) => self.schedule = Schedule::read_from(input)?,
            (TIMED_ROWS_OF_LOAD, Some(load)) => {
                load.timed = codec::read_value::<Frozen<_>>(input)?.0
            }
            (SINCE_OPENING_OF_LOAD, Some(load)) => {
                let activity = codec::read_value(input)?;
                load.since_opening = Some((activity, LaterChanges::read_from(input)?));
            }
            (MISSED_ENDS, _) => self.missed_ends = MissedEnds::read_from(input)?,
            _ => return Err(damaged("it has data after its state")),
        }
        Ok(())
    }
}

impl State {
    fn head(&self) -> Head {
        Head {
            applied: self.applied.clone(),
            level: self.level,
            changed_at_ms: self.changed_at_ms,
            tables: rows::all(&self.tables, self.format),
            tables_version: self.tables_version,
            tables_digest: self.tables_digest,
            load: self.main().load.clone(),
            load_ended_at: self.load_ended_at,
            feeds: self.feeds.clone(),
            journal: self.journal.clone(),
            receipts: self.receipts.clone(),
            digest: self.digest(),
        }
    }

    /// It has no layer yet.
    fn from_head(head: Head) -> Self {
        Self {
            applied: head.applied,
            level: head.level,
            changed_at_ms: head.changed_at_ms,
            tables: rows::to_tables(head.tables),
            tables_version: head.tables_version,
            tables_digest: head.tables_digest,
            layers: Vec::new(),
            load_ended_at: head.load_ended_at,
            feeds: head.feeds,
            journal: head.journal,
            receipts: head.receipts,
            ..Self::default()
        }
    }

    pub(crate) fn write_to(&self, out: &mut impl Write) -> io::Result<()> {
        let main = self.main();
        codec::write_value(out, &self.head())?;
        main.write_rows(out)?;
        if let Some(table_history) = &self.table_history {
            out.write_all(&[PAST])?;
            main.history.write_to(out)?;
            table_history.write_to(out)?;
        }
        main.write_sections(out)?;
        write_list(out, WATCHES, &self.watches)?;
        write_list(out, FILE_DATES, &self.file_dates)?;
        if self.format >= Format::V3 && *self.lineage != Lineage::default() {
            out.write_all(&[LINEAGE])?;
            codec::write_value(out, &self.lineage)?;
        }
        write_list(out, REORDERINGS, self.table_history.iter().flat_map(|it| &it.reorderings))?;
        write_list(out, FEED_LAYERS, &self.feed_layers)?;
        for layer in self.layers_ever().filter(|layer| !layer.name.is_main()) {
            out.write_all(&[LAYER])?;
            codec::write_value(out, &(&layer.name, &layer.load))?;
            layer.write_rows(out)?;
            layer.history.write_to(out)?;
            layer.write_sections(out)?;
        }
        Ok(())
    }

    /// Reads `input` to its end. The caller sets the format, which is in the snapshot's header.
    pub(crate) fn read_from(input: &mut impl Read, provenance: Provenance) -> io::Result<Self> {
        let mut head: Head = codec::read_value(input)?;
        let digest = head.digest;
        let mut layer = Layer::read_rows(LayerName::main(), head.load.take(), input, provenance)?;
        let mut state = Self::from_head(head);
        let mut section = [0];
        while input.read(&mut section)? > 0 {
            match section[0] {
                PAST => {
                    layer.history = History::read_from(input, provenance)?;
                    state.table_history = Some(TableHistory::read_from(input)?);
                }
                WATCHES => {
                    state.watches = codec::read_value::<Vec<(String, FeedWatch)>>(input)?.into()
                }
                FILE_DATES => {
                    state.file_dates = codec::read_value::<Vec<(u64, u64)>>(input)?.into()
                }
                LINEAGE => state.lineage = codec::read_value(input)?,
                REORDERINGS if let Some(history) = &mut state.table_history => {
                    history.reorderings = codec::read_value::<Vec<_>>(input)?.into()
                }
                FEED_LAYERS => {
                    state.feed_layers = codec::read_value::<Vec<(String, LayerName)>>(input)?.into()
                }
                LAYER => {
                    state.layers.push(layer);
                    let (name, load) = codec::read_value(input)?;
                    layer = Layer::read_rows(name, load, input, provenance)?;
                    layer.history = History::read_from(input, provenance)?;
                }
                other => layer.read_section(other, input)?,
            }
        }
        state.layers.push(layer);
        state.arrange_layers();
        let is_intact = state.digest() == digest
            && state.tables_digest == rows::digest(&state.tables.service_tables());
        is_intact
            .then_some(state)
            .ok_or_else(|| damaged("the data does not have the digest that was stored with it"))
    }
}

fn write_list(
    out: &mut impl Write,
    section: u8,
    items: impl IntoIterator<Item: serde::Serialize>,
) -> io::Result<()> {
    let items = Vec::from_iter(items);
    if !items.is_empty() {
        out.write_all(&[section])?;
        codec::write_value(out, &items)?;
    }
    Ok(())
}
