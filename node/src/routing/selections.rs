//! ENUMPRID and ENUMDNBK: the profiles of an entity, or of a block of numbers.

use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};

use enumd_config::tables::{BlockSelection, Selection};
use enumd_config::{EntityId, HexDigits, ProfileName};
use enumd_replication::SelectionKey;
use imbl::shared_ptr::DefaultSharedPtr;
use imbl::{GenericHashMap, OrdMap};
use rustc_hash::FxBuildHasher;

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
    /// It takes over the counter of `old`, if that has the same key.
    fn new(
        key: SelectionKey,
        selection: &Selection,
        id_of: impl Fn(&ProfileName) -> Option<ProfileId>,
        old: Option<&Arc<Self>>,
    ) -> Arc<Self> {
        let queries = old.filter(|old| old.key == key).map(|old| old.queries.clone());
        let [ns, cname, slots @ ..] = selection.0.each_ref().map(|name| id_of(name.as_ref()?));
        let mut filled = slots.into_iter().flatten();
        let naptr_count = filled.clone().count() as u8;
        let naptrs = std::array::from_fn(|_| filled.next().unwrap_or_default());
        Arc::new(Self { key, ns, cname, naptrs, naptr_count, queries: queries.unwrap_or_default() })
    }

    /// The NAPTR profiles, in the order of their slots.
    #[inline]
    pub(super) fn naptrs(&self) -> &[ProfileId] {
        &self.naptrs[..self.naptr_count.into()]
    }
}

/// A clone shares all its memory.
#[derive(Clone, Default)]
pub(crate) struct Selections {
    entities: GenericHashMap<EntityId, Arc<SelectionRow>, FxBuildHasher, DefaultSharedPtr>,
    /// By their starts.
    blocks: OrdMap<HexDigits, Arc<SelectionRow>>,
}

impl Selections {
    pub(super) fn set_entity(
        &mut self,
        id: EntityId,
        selection: Option<&Selection>,
        id_of: impl Fn(&ProfileName) -> Option<ProfileId>,
    ) {
        let old = self.entities.remove(&id);
        if let Some(selection) = selection {
            let row = SelectionRow::new(SelectionKey::Entity(id), selection, id_of, old.as_ref());
            self.entities.insert(id, row);
        }
    }

    pub(super) fn set_block(
        &mut self,
        start: HexDigits,
        block: Option<&BlockSelection>,
        id_of: impl Fn(&ProfileName) -> Option<ProfileId>,
    ) {
        let old = self.blocks.remove(&start);
        if let Some(BlockSelection { end, selection }) = block {
            let key = SelectionKey::Block(start, *end);
            self.blocks.insert(start, SelectionRow::new(key, selection, id_of, old.as_ref()));
        }
    }

    #[inline]
    pub(super) fn of_entity(&self, id: EntityId) -> Option<&SelectionRow> {
        self.entities.get(&id).map(AsRef::as_ref)
    }

    /// Digits sort by length first, so a key of another length is in no block.
    #[inline]
    pub(super) fn of_block(&self, key: HexDigits) -> Option<&SelectionRow> {
        let (_, row) = self.blocks.get_prev(&key)?;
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
            let before = self.blocks.get_prev(&last);
            before.is_some_and(
                |(_, row)| matches!(row.key, SelectionKey::Block(_, end) if first <= end),
            )
        };
        !self.blocks.is_empty() && (digits.len() + 1..=max_digits).any(has_block_of_length)
    }

    /// The queries that each row has had.
    pub(crate) fn counts(&self) -> impl Iterator<Item = (SelectionKey, u64)> {
        self.entities
            .values()
            .chain(self.blocks.values())
            .map(|row| (row.key, row.queries.load(Relaxed)))
    }
}
