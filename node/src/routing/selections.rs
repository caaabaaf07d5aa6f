//! ENUMPRID and ENUMDNBK: the profiles of an entity, or of a block of numbers.

use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};

use enumd_config::tables::{Selection, Tables};
use enumd_config::{EntityId, HexDigits, ProfileName};
use rustc_hash::FxHashMap;
use serde::{Deserialize, Serialize};

use super::ProfileId;

#[derive(
    Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize, derive_more::Display,
)]
pub(crate) enum RowKey {
    Entity(EntityId),
    #[display("{_0}..{_1}")]
    Block(HexDigits, HexDigits),
}

pub(crate) struct SelectionRow {
    pub key: RowKey,
    pub(super) ns: Option<ProfileId>,
    pub(super) cname: Option<ProfileId>,
    /// Those that are set come first.
    naptrs: [ProfileId; Selection::MAX_NAPTRS],
    naptr_count: u8,
    /// Shared with the same row in later plans.
    pub(super) queries: Arc<AtomicU64>,
}

impl SelectionRow {
    /// In the order of their slots.
    #[inline]
    pub(super) fn naptrs(&self) -> &[ProfileId] {
        &self.naptrs[..self.naptr_count.into()]
    }
}

pub(crate) struct Selections {
    entities: FxHashMap<EntityId, SelectionRow>,
    blocks: Vec<SelectionRow>,
    block_starts: Vec<HexDigits>,
}

impl Selections {
    pub(super) fn new(
        tables: &Tables,
        id_of: impl Fn(&ProfileName) -> Option<ProfileId>,
        previous: Option<&Self>,
    ) -> Self {
        let row = |key, selection: &Selection| {
            let old = previous.and_then(|previous| match key {
                RowKey::Entity(id) => previous.of_entity(id),
                RowKey::Block(start, _) => previous.of_block(start),
            });
            let kept = old.filter(|old| old.key == key).map(|old| old.queries.clone());
            let [ns, cname, slots @ ..] = selection.0.each_ref().map(|name| id_of(name.as_ref()?));
            let mut set = slots.into_iter().flatten();
            let naptr_count = set.clone().count() as u8;
            let naptrs = std::array::from_fn(|_| set.next().unwrap_or_default());
            SelectionRow { key, ns, cname, naptrs, naptr_count, queries: kept.unwrap_or_default() }
        };
        let (entities, blocks) = (tables.entities.iter(), tables.blocks.iter());
        Self {
            entities: entities.map(|(&id, chosen)| (id, row(RowKey::Entity(id), chosen))).collect(),
            blocks: blocks
                .map(|(&start, block)| row(RowKey::Block(start, block.end), &block.selection))
                .collect(),
            block_starts: tables.blocks.keys().copied().collect(),
        }
    }

    #[inline]
    pub(super) fn of_entity(&self, id: EntityId) -> Option<&SelectionRow> {
        self.entities.get(&id)
    }

    /// Digits sort by length first, so a key of another length is in no block.
    #[inline]
    pub(super) fn of_block(&self, key: HexDigits) -> Option<&SelectionRow> {
        let at = self.block_starts.partition_point(|start| *start <= key).checked_sub(1)?;
        let row = &self.blocks[at];
        matches!(row.key, RowKey::Block(_, end) if key <= end).then_some(row)
    }

    /// Whether a block holds a key that begins with `digits` and is longer, by up to `most` digits in all.
    pub(super) fn has_longer_block(&self, digits: &[u8], most: usize) -> bool {
        let padded = |with: u8, length: usize| {
            let mut key = [with; HexDigits::MAX_DIGITS];
            key[..digits.len()].copy_from_slice(digits);
            HexDigits::from_ascii(&key[..length]).expect("they are 15 digits at most")
        };
        let holds = |length| {
            let (first, last) = (padded(b'0', length), padded(b'9', length));
            let before = &self.blocks[..self.block_starts.partition_point(|start| *start <= last)];
            before
                .last()
                .is_some_and(|row| matches!(row.key, RowKey::Block(_, end) if first <= end))
        };
        !self.blocks.is_empty() && (digits.len() + 1..=most).any(holds)
    }

    /// The queries that each row has had.
    pub(crate) fn counts(&self) -> impl Iterator<Item = (RowKey, u64)> {
        self.entities.values().chain(&self.blocks).map(|row| (row.key, row.queries.load(Relaxed)))
    }
}

impl RowKey {
    pub(crate) fn table(self) -> &'static str {
        match self {
            Self::Entity(_) => "ENUMPRID",
            Self::Block(..) => "ENUMDNBK",
        }
    }
}
