//! The distinct records, numbered, so that a row stores a byte or two in place of its record.

use std::sync::Arc;

use enumd_config::Format;
use indexmap::IndexSet;

use crate::Record;

/// A record's place in a palette, from 1. It means nothing outside that palette.
pub type Code = u32;

/// The code of a row that deletes.
pub const DELETION: Code = 0;

/// Adding a record to a shared palette copies only `recent`. At this size `recent` moves into
/// `settled`, so the large set is rarely copied.
const MAX_RECENT: usize = 1024;

type Records = IndexSet<Record, foldhash::fast::RandomState>;

/// A palette only grows. Records that no row uses any more are dropped when the database is replaced.
#[derive(Clone, Default)]
pub struct Palette {
    settled: Arc<Records>,
    recent: Arc<Records>,
}

impl Palette {
    pub(crate) fn len(&self) -> usize {
        self.settled.len() + self.recent.len()
    }

    #[inline]
    pub fn record(&self, code: Code) -> Option<Record> {
        let place = code.checked_sub(1)? as usize;
        match place.checked_sub(self.settled.len()) {
            None => self.settled.get_index(place).copied(),
            Some(place) => self.recent.get_index(place).copied(),
        }
    }

    /// The records in the order of their codes.
    pub(crate) fn records(&self) -> impl Iterator<Item = Record> {
        self.settled.iter().chain(self.recent.iter()).copied()
    }

    /// The first format that can hold all its records.
    pub(crate) fn first_format(&self) -> Format {
        Format::latest(self.records().map(Record::first_format))
    }

    pub(crate) fn code(&self, record: Record) -> Option<Code> {
        let recent = || Some(self.settled.len() + self.recent.get_index_of(&record)?);
        self.settled.get_index_of(&record).or_else(recent).map(|place| place as Code + 1)
    }

    /// Interns the record of a change. `None` is a deletion.
    #[inline]
    pub fn code_for(&mut self, record: Option<Record>) -> Code {
        record.map_or(DELETION, |record| self.intern(record))
    }

    /// The record's code, which is made if it has none.
    pub(crate) fn intern(&mut self, record: Record) -> Code {
        self.code(record).unwrap_or_else(|| {
            if self.recent.len() == MAX_RECENT {
                Arc::make_mut(&mut self.settled).extend(std::mem::take(&mut self.recent).iter());
            }
            Arc::make_mut(&mut self.recent).insert(record);
            self.len() as Code
        })
    }
}
