//! The distinct records, numbered, so that a row stores a byte or two in place of its record.

use std::sync::Arc;

use enumd_config::{Entity, EntityId, EntityKind};
use indexmap::IndexSet;

use crate::Record;

/// A record's place in a palette, from 1. It means nothing outside that palette.
pub type Code = u32;

/// The code of a row that deletes.
pub const DELETION: Code = 0;

/// A new record copies the recent ones, and the settled ones are copied once in this many.
const MAX_RECENT: usize = 1024;

type Records = IndexSet<Record, foldhash::fast::RandomState>;

/// It only grows: records that no row uses any more go when the database is replaced.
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

    pub(crate) fn code(&self, record: Record) -> Option<Code> {
        let recent = || Some(self.settled.len() + self.recent.get_index_of(&record)?);
        self.settled.get_index_of(&record).or_else(recent).map(|place| place as Code + 1)
    }

    /// The record's code, which is made if it has none.
    pub fn intern(&mut self, record: Record) -> Code {
        self.code(record).unwrap_or_else(|| {
            if self.recent.len() == MAX_RECENT {
                Arc::make_mut(&mut self.settled).extend(std::mem::take(&mut self.recent).iter());
            }
            Arc::make_mut(&mut self.recent).insert(record);
            self.len() as Code
        })
    }
}

const HAS_LABEL_SET: u32 = 1 << 16;
const IS_SP: u32 = 1 << 17;

impl Record {
    /// The form that is stored and digested: the entity's id, and all the rest. It never changes.
    #[inline]
    pub(crate) fn words(self) -> (u64, u32) {
        let label_set = self.label_set.map_or(0, |set| HAS_LABEL_SET | u32::from(set));
        match self.entity {
            None => (0, label_set),
            Some(Entity { kind: EntityKind::Rn, id }) => (id.bits(), label_set),
            Some(Entity { kind: EntityKind::Sp, id }) => (id.bits(), label_set | IS_SP),
        }
    }

    pub(crate) fn from_words(id: u64, rest: u32) -> Option<Self> {
        let kind = if rest & IS_SP == 0 { EntityKind::Rn } else { EntityKind::Sp };
        let record = Self {
            entity: EntityId::try_from(id).ok().map(|id| Entity { kind, id }),
            label_set: (rest & HAS_LABEL_SET != 0).then_some(rest as u16),
        };
        (record.words() == (id, rest)).then_some(record)
    }
}
