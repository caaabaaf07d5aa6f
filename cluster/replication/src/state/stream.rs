//! A state as one stream: its head, the numbers, the rows of a load, and then sections.
//!
//! Format 1 has no section. Each starts with a byte that names it, and is left out if it would be empty.

use std::io::{self, Read, Write};

use enumd_numbers::{Database, LaterChanges, MissedEnds, Provenance, Schedule, Staged};

use super::State;
use super::past::Past;
use crate::format::codec::{self, damaged};
use crate::format::{FeedWatch, Format, Frozen, Head, Lineage, rows};

const PAST: u8 = 1;
const SCHEDULE: u8 = 2;
const TIMED_ROWS_OF_LOAD: u8 = 3;
const WATCHES: u8 = 4;
/// This and those after it are from format 3.
const FILE_DATES: u8 = 5;
const SINCE_OPENING_OF_LOAD: u8 = 6;
const MISSED_ENDS: u8 = 7;
const LINEAGE: u8 = 8;

impl State {
    fn head(&self) -> Head {
        Head {
            applied: self.applied.clone(),
            level: self.level,
            changed_at_ms: self.changed_at_ms,
            tables: rows::all(&self.tables, self.format),
            tables_version: self.tables_version,
            tables_digest: self.tables_digest,
            load: self.load.clone(),
            load_ended_at: self.load_ended_at,
            feeds: self.feeds.clone(),
            journal: self.journal.clone(),
            receipts: self.receipts.clone(),
            digest: self.digest(),
        }
    }

    fn from_head(head: Head, numbers: Database) -> Self {
        Self {
            format: Format::V1,
            applied: head.applied,
            level: head.level,
            changed_at_ms: head.changed_at_ms,
            tables: rows::to_tables(head.tables),
            tables_version: head.tables_version,
            tables_digest: head.tables_digest,
            numbers,
            load: head.load,
            load_ended_at: head.load_ended_at,
            feeds: head.feeds,
            journal: head.journal,
            receipts: head.receipts,
            schedule: Schedule::default(),
            past: None,
            watches: Default::default(),
            file_dates: Default::default(),
            lineage: Default::default(),
            changed_rows: 0,
        }
    }

    pub(crate) fn write_to(&self, out: &mut impl Write) -> io::Result<()> {
        codec::write_value(out, &self.head())?;
        self.numbers.write_to(out)?;
        self.load.iter().try_for_each(|load| load.staged.write_to(out))?;
        if let Some(past) = &self.past {
            out.write_all(&[PAST])?;
            past.write_to(out)?;
        }
        if !self.schedule.is_empty() {
            out.write_all(&[SCHEDULE])?;
            self.schedule.write_to(out)?;
        }
        if let Some(load) = self.load.as_ref().filter(|load| !load.timed.is_empty()) {
            out.write_all(&[TIMED_ROWS_OF_LOAD])?;
            codec::write_value(out, &Frozen(load.timed.clone()))?;
        }
        if !self.watches.is_empty() {
            out.write_all(&[WATCHES])?;
            codec::write_value(out, &Vec::from_iter(&self.watches))?;
        }
        if !self.file_dates.is_empty() {
            out.write_all(&[FILE_DATES])?;
            codec::write_value(out, &Vec::from_iter(&self.file_dates))?;
        }
        if let Some((activity, later)) = self.load.as_ref().and_then(|it| it.since_opening.as_ref())
        {
            out.write_all(&[SINCE_OPENING_OF_LOAD])?;
            codec::write_value(out, activity)?;
            later.write_to(out)?;
        }
        if let Some(past) = self.past.as_ref().filter(|past| !past.missed_ends.is_empty()) {
            out.write_all(&[MISSED_ENDS])?;
            past.missed_ends.write_to(out)?;
        }
        if self.format >= Format::V3 && *self.lineage != Lineage::default() {
            out.write_all(&[LINEAGE])?;
            codec::write_value(out, &self.lineage)?;
        }
        Ok(())
    }

    /// Reads `input` to its end. The caller sets the format, which is in the snapshot's header.
    pub(crate) fn read_from(input: &mut impl Read, provenance: Provenance) -> io::Result<Self> {
        let head: Head = codec::read_value(input)?;
        let digest = head.digest;
        let mut state = Self::from_head(head, Database::read_from(input, provenance)?);
        if let Some(load) = &mut state.load {
            load.staged = Staged::read_from(input)?;
        }
        let mut section = [0];
        while input.read(&mut section)? > 0 {
            match (section, &mut state.load) {
                ([PAST], _) => state.past = Some(Past::read_from(input, provenance)?),
                ([SCHEDULE], _) => state.schedule = Schedule::read_from(input)?,
                ([TIMED_ROWS_OF_LOAD], Some(load)) => {
                    load.timed = codec::read_value::<Frozen<_>>(input)?.0
                }
                ([WATCHES], _) => {
                    state.watches = codec::read_value::<Vec<(String, FeedWatch)>>(input)?.into()
                }
                ([FILE_DATES], _) => {
                    state.file_dates = codec::read_value::<Vec<(u64, u64)>>(input)?.into()
                }
                ([SINCE_OPENING_OF_LOAD], Some(load)) => {
                    let activity = codec::read_value(input)?;
                    load.since_opening = Some((activity, LaterChanges::read_from(input)?));
                }
                ([MISSED_ENDS], _) if let Some(past) = &mut state.past => {
                    past.missed_ends = MissedEnds::read_from(input)?
                }
                ([LINEAGE], _) => state.lineage = codec::read_value(input)?,
                _ => return Err(damaged("it has data after its state")),
            }
        }
        let is_intact = state.digest() == digest
            && state.tables_digest == rows::digest(&state.tables.service_tables());
        is_intact
            .then_some(state)
            .ok_or_else(|| damaged("the data does not have the digest that was stored with it"))
    }
}
