//! Gives all rows of one entity another.

use std::iter;

use enumd_config::Entity;

use crate::index::TargetKind;
use crate::load::StagedBuilder;
use crate::{Database, Record, Staged};

#[derive(Clone, Copy, Debug, PartialEq, Eq, derive_more::Display)]
#[display("move {from} to {to}")]
pub struct Move {
    pub from: Entity,
    pub to: Entity,
}

impl Move {
    /// What becomes of a record, if the move is for it. It keeps its other attributes.
    pub fn moved(self, record: Record) -> Option<Record> {
        (record.entity == Some(self.from)).then_some(Record { entity: Some(self.to), ..record })
    }

    /// The rows that it changes in `database`, as they become. It reads every row.
    pub fn rows(self, database: &Database) -> Staged {
        let moved = database.palette.records().map(|record| self.moved(record));
        let by_code = Vec::from_iter(iter::once(None).chain(moved));
        let mut rows = StagedBuilder::default();
        if by_code.iter().any(Option::is_some) {
            for kind in TargetKind::ALL {
                database.index(kind).entries().for_each(|entry| {
                    if let Some(record) = by_code[entry.code as usize] {
                        rows.push(kind, entry.start, entry.end, Some(record));
                    }
                });
            }
        }
        rows.finish()
    }
}
