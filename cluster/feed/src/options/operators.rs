//! The value of `--operators`: the entity of each operator, by name.

use enumd_config::Entity;
use foldhash::fast::RandomState;

use crate::row_error::RowError;
use crate::text::{self, CellCache};

type Map<K, V> = std::collections::HashMap<K, V, RandomState>;

/// Ways to normalise a name, the strictest first. The first under which a name is found decides.
const NORMALIZERS: [fn(&str) -> String; 3] =
    [|name| name.replace("\"\"", "\""), text::unquote, text::fold];

/// Operators by name. One that is listed with neither rn nor sp gives its rows no entity.
#[derive(Clone, Debug, Default)]
pub struct Operators {
    exact: Map<Vec<u8>, Option<Entity>>,
    /// One map for each of [`NORMALIZERS`]. `Err` where operators with different entities collide.
    normalized: [Map<String, Result<Option<Entity>, RowError>>; NORMALIZERS.len()],
}

impl Operators {
    /// Fails if exactly this name is already listed with another entity.
    pub(crate) fn insert(&mut self, name: &[u8], entity: Option<Entity>) -> Result<(), RowError> {
        if *self.exact.entry(name.into()).or_insert(entity) != entity {
            return Err(RowError::OperatorName);
        }
        for decoded in text::decodings(name) {
            for (normalize, names) in NORMALIZERS.iter().zip(&mut self.normalized) {
                let known = names.entry(normalize(&decoded)).or_insert(Ok(entity));
                if known.as_ref().is_ok_and(|known| *known != entity) {
                    *known = Err(RowError::AmbiguousOperator);
                }
            }
        }
        Ok(())
    }

    fn find(&self, name: &[u8]) -> Result<Option<Entity>, RowError> {
        if let Some(&entity) = self.exact.get(name) {
            return Ok(entity);
        }
        let found = NORMALIZERS.iter().zip(&self.normalized).find_map(|(normalize, names)| {
            text::decodings(name).find_map(|name| names.get(&normalize(&name)))
        });
        found.cloned().unwrap_or(Err(RowError::UnknownOperator))
    }
}

/// Looks operators up, with a cache keyed by the feed's own spelling.
#[derive(derive_new::new)]
pub(crate) struct OperatorLookup<'a> {
    operators: &'a Operators,
    #[new(default)]
    cache: CellCache<Result<Option<Entity>, RowError>>,
}

impl OperatorLookup<'_> {
    pub(crate) fn find(&mut self, name: &[u8]) -> Result<Option<Entity>, RowError> {
        self.cache.get(name, || self.operators.find(name))
    }
}
