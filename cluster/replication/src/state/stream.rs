//! A state as one stream: its head, the numbers, the rows of a load, and then sections.
//!
//! Format 1 has no section. Each starts with a byte that names it, and is left out if it would be empty.

use std::io::{self, Read, Write};

use enumd_numbers::{Database, Provenance, Schedule, Staged, Timed};

use super::{Past, State};
use crate::format::codec::{self, damaged};
use crate::format::{FeedWatch, rows};

const PAST: u8 = 1;
const SCHEDULE: u8 = 2;
const TIMED_ROWS_OF_LOAD: u8 = 3;
const WATCHES: u8 = 4;

impl State {
    pub(crate) fn write_to(&self, out: &mut impl Write) -> io::Result<()> {
        codec::write_value(out, &(self, self.digest()))?;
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
            codec::write_value(out, &Vec::from_iter(&load.timed))?;
        }
        if !self.watches.is_empty() {
            out.write_all(&[WATCHES])?;
            codec::write_value(out, &Vec::from_iter(&self.watches))?;
        }
        Ok(())
    }

    /// Reads `input` to its end.
    pub(crate) fn read_from(input: &mut impl Read, provenance: Provenance) -> io::Result<Self> {
        let (mut state, digest): (Self, u64) = codec::read_value(input)?;
        state.numbers = Database::read_from(input, provenance)?;
        if let Some(load) = &mut state.load {
            load.staged = Staged::read_from(input)?;
        }
        let mut section = [0];
        while input.read(&mut section)? > 0 {
            match (section, &mut state.load) {
                ([PAST], _) => state.past = Some(Past::read_from(input)?),
                ([SCHEDULE], _) => state.schedule = Schedule::read_from(input)?,
                ([TIMED_ROWS_OF_LOAD], Some(load)) => {
                    load.timed = codec::read_value::<Vec<Timed>>(input)?.into()
                }
                ([WATCHES], _) => {
                    state.watches = codec::read_value::<Vec<(String, FeedWatch)>>(input)?.into()
                }
                _ => return Err(damaged("it has data after its state")),
            }
        }
        let whole = state.digest() == digest
            && state.tables_digest == rows::digest(&state.tables.without_cards());
        whole
            .then_some(state)
            .ok_or_else(|| damaged("the data does not have the digest that was stored with it"))
    }
}
