//! Several databases in the order of their ranks. The first that covers a number decides.

mod cursor;
mod hidden;
mod rerouted;
#[cfg(test)]
mod tests;

use enumd_config::Digits;

pub use self::rerouted::Rerouted;
use crate::{Database, Hit};

/// The keys that pass through the layers together. Each layer gets those that are still open.
const KEYS_AT_ONCE: usize = u64::BITS as usize;

/// A layer's *position* is its index here.
pub struct Layers<'a, L>(pub &'a [L]);

impl<L> Clone for Layers<'_, L> {
    fn clone(&self) -> Self {
        *self
    }
}

impl<L> Copy for Layers<'_, L> {}

impl AsRef<Self> for Database {
    fn as_ref(&self) -> &Self {
        self
    }
}

impl<'a, L: AsRef<Database>> Layers<'a, L> {
    #[inline]
    fn databases(self) -> impl Iterator<Item = &'a Database> {
        self.0.iter().map(AsRef::as_ref)
    }

    /// The row that routes `key`. It neither allocates nor locks.
    #[inline]
    pub fn find(self, key: impl Into<Digits>) -> Option<Hit> {
        let key = key.into();
        self.databases().find_map(|database| database.find(key))
    }

    /// As [`Database::find_many`].
    pub fn find_many(self, keys: &[Option<Digits>], hits: &mut [Option<Hit>]) {
        if let [only] = self.0 {
            return only.as_ref().find_many(keys, hits);
        }
        for (keys, hits) in keys.chunks(KEYS_AT_ONCE).zip(hits.chunks_mut(KEYS_AT_ONCE)) {
            hits.fill(None);
            let mut asked = [None; KEYS_AT_ONCE];
            let mut positions = [0; KEYS_AT_ONCE];
            let mut found = [None; KEYS_AT_ONCE];
            // One bit for each key that no layer has covered yet.
            let mut open = u64::MAX >> (KEYS_AT_ONCE - keys.len().min(hits.len()));
            for database in self.databases() {
                // A layer of one country is not asked for the numbers of another.
                let span = database.span();
                let mut count = 0;
                for (position, key) in keys.iter().enumerate() {
                    asked[count] = *key;
                    positions[count] = position;
                    let is_within = key.is_some_and(|key| span.contains(&key.into()));
                    count += usize::from(is_within & (open >> position & 1 == 1));
                }
                database.find_many(&asked[..count], &mut found[..count]);
                for (position, hit) in positions.iter().zip(&found[..count]) {
                    if hit.is_some() {
                        hits[*position] = *hit;
                        open &= !(1 << position);
                    }
                }
            }
        }
    }

    /// As [`Database::has_longer_rows`].
    pub fn has_longer_rows(self, digits: Digits, max_digits: usize) -> bool {
        self.databases().any(|database| database.has_longer_rows(digits, max_digits))
    }

    /// How many single numbers there are. One that is in two layers counts twice.
    pub fn numbers(self) -> u64 {
        self.databases().map(Database::numbers).sum()
    }

    pub fn blocks(self) -> u64 {
        self.databases().map(Database::blocks).sum()
    }

    pub fn prefixes(self) -> u64 {
        self.databases().map(Database::prefixes).sum()
    }

    pub fn rows(self) -> u64 {
        self.databases().map(Database::rows).sum()
    }
}
