//! ENUMPRID and ENUMDNBK: the profiles of an entity, or of a block of numbers.

use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};

use enumd_config::tables::{Selection, Tables};
use enumd_config::{EntityId, HexDigits, ProfileName};
use enumd_replication::SelectionKey;
use rustc_hash::FxHashMap;

use super::ProfileId;

pub(crate) struct SelectionRow {
    pub key: SelectionKey,
    pub(super) ns: Option<ProfileId>,
    pub(super) cname: Option<ProfileId>,
    /// Only the first `naptr_count` are in use.
    naptrs: [ProfileId; Selection::MAX_NAPTRS],
    naptr_count: u8,
    /// The queries that this row has answered. It keeps its counter when the tables change.
    pub(super) queries: Arc<AtomicU64>,
}

impl SelectionRow {
    /// The NAPTR profiles, in the order of their slots.
    #[inline]
    pub(super) fn naptrs(&self) -> &[ProfileId] {
        &self.naptrs[..self.naptr_count.into()]
    }
}

pub(crate) struct Selections {
    entities: FxHashMap<EntityId, SelectionRow>,
    /// Sorted by start.
    blocks: Vec<SelectionRow>,
    /// The start of each of `blocks`, kept apart for a quicker search.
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
                SelectionKey::Entity(id) => previous.of_entity(id),
                SelectionKey::Block(start, _) => previous.of_block(start),
            });
            let old_counter = old.filter(|old| old.key == key).map(|old| old.queries.clone());
            let [ns, cname, slots @ ..] = selection.0.each_ref().map(|name| id_of(name.as_ref()?));
            let mut filled = slots.into_iter().flatten();
            let naptr_count = filled.clone().count() as u8;
            let naptrs = std::array::from_fn(|_| filled.next().unwrap_or_default());
            SelectionRow {
                key,
                ns,
                cname,
                naptrs,
                naptr_count,
                queries: old_counter.unwrap_or_default(),
            }
        };
        let entities = tables.entities.iter();
        let blocks = tables.blocks.iter();
        Self {
            entities: entities
                .map(|(&id, selection)| (id, row(SelectionKey::Entity(id), selection)))
                .collect(),
            blocks: blocks
                .map(|(&start, block)| row(SelectionKey::Block(start, block.end), &block.selection))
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
        let index = self.block_starts.partition_point(|start| *start <= key).checked_sub(1)?;
        let row = &self.blocks[index];
        matches!(row.key, SelectionKey::Block(_, end) if key <= end).then_some(row)
    }

    /// Whether a block holds a key that begins with `digits` and is longer, but at most `max_digits` long.
    pub(super) fn has_longer_block(&self, digits: &[u8], max_digits: usize) -> bool {
        let padded = |padding: u8, length: usize| {
            let mut key = [padding; HexDigits::MAX_DIGITS];
            key[..digits.len()].copy_from_slice(digits);
            HexDigits::from_ascii(&key[..length]).expect("they are 15 digits at most")
        };
        let has_block_of_length = |length| {
            let first = padded(b'0', length);
            let last = padded(b'9', length);
            let before = &self.blocks[..self.block_starts.partition_point(|start| *start <= last)];
            before
                .last()
                .is_some_and(|row| matches!(row.key, SelectionKey::Block(_, end) if first <= end))
        };
        !self.blocks.is_empty() && (digits.len() + 1..=max_digits).any(has_block_of_length)
    }

    /// The queries that each row has had.
    pub(crate) fn counts(&self) -> impl Iterator<Item = (SelectionKey, u64)> {
        self.entities.values().chain(&self.blocks).map(|row| (row.key, row.queries.load(Relaxed)))
    }
}
