//! The value of `--operators`: the entity of each operator, by name.

use enumd_config::Entity;
use foldhash::fast::RandomState;

use crate::row_error::Problem;
use crate::text::{self, Memo};

type Map<K, V> = std::collections::HashMap<K, V, RandomState>;

/// Ways to compare names, from the strictest. The first under which a name is known decides.
const SPELLINGS: [fn(&str) -> String; 3] =
    [|name| name.replace("\"\"", "\""), text::unquote, text::fold];

/// Operators by name. One that is listed with neither rn nor sp gives its rows no entity.
#[derive(Clone, Debug, Default)]
pub struct Operators {
    exact: Map<Vec<u8>, Option<Entity>>,
    /// For each of the spellings. `Err` where two operators with different entities are spelt alike.
    spelt: [Map<String, Result<Option<Entity>, Problem>>; SPELLINGS.len()],
}

impl Operators {
    /// Fails if exactly this name is already listed with another entity.
    pub(crate) fn insert(&mut self, name: &[u8], entity: Option<Entity>) -> Result<(), Problem> {
        if *self.exact.entry(name.into()).or_insert(entity) != entity {
            return Err(Problem::OperatorName);
        }
        for reading in text::readings(name) {
            for (spell, names) in SPELLINGS.iter().zip(&mut self.spelt) {
                let known = names.entry(spell(&reading)).or_insert(Ok(entity));
                if known.as_ref().is_ok_and(|known| *known != entity) {
                    *known = Err(Problem::AmbiguousOperator);
                }
            }
        }
        Ok(())
    }

    fn find(&self, name: &[u8]) -> Result<Option<Entity>, Problem> {
        let mut spellings = SPELLINGS.iter().zip(&self.spelt);
        let spelt = || {
            spellings.find_map(|(spell, names)| {
                text::readings(name).find_map(|name| names.get(&spell(&name))).cloned()
            })
        };
        self.exact
            .get(name)
            .copied()
            .map(Ok)
            .or_else(spelt)
            .unwrap_or(Err(Problem::UnknownOperator))
    }
}

/// Looks names up, and remembers them as a feed spells them.
pub(crate) struct Finder<'a> {
    operators: &'a Operators,
    remembered: Memo<Result<Option<Entity>, Problem>>,
}

impl<'a> Finder<'a> {
    pub(crate) fn new(operators: &'a Operators) -> Self {
        Self { operators, remembered: Memo::default() }
    }

    pub(crate) fn find(&mut self, name: &[u8]) -> Result<Option<Entity>, Problem> {
        self.remembered.get(name, || self.operators.find(name))
    }
}
