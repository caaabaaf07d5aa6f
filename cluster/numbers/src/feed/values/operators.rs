//! The file of `--operators`, which gives each operator's name an entity.

use std::io::Read;

use enumd_config::Entity;
use foldhash::fast::RandomState;

use super::text;
use crate::feed::container::lines::Lines;
use crate::feed::container::unpack::{self, Form};
use crate::feed::error::{Error, Problem};
use crate::feed::formats::columns::{Columns, Field};
use crate::feed::formats::layout::{Fault, Layout};
use crate::feed::formats::row::TableRow;
use crate::feed::formats::table::given_entity;
use crate::feed::report::RowCollector;

type Map<K, V> = std::collections::HashMap<K, V, RandomState>;

/// A country has hundreds of operators, so this many spellings cover any real feed.
const MAX_REMEMBERED: usize = 10_000;

/// Operators by name. One that is listed with neither rn nor sp gives its rows no entity.
#[derive(Clone, Debug, Default)]
pub struct Operators {
    exact: Map<Vec<u8>, Option<Entity>>,
    /// By folded name. `Err` where two operators with different entities fold alike.
    folded: Map<String, Result<Option<Entity>, ()>>,
}

impl Operators {
    /// Reads a table with the columns `operator` and `rn`, `sp` or both, in any form of a feed.
    pub fn read(mut input: impl Read) -> Result<Self, Error> {
        let mut operators = Self::default();
        let mut no_changes = |_| Ok(());
        let mut collector = RowCollector::new(&mut no_changes, false);
        unpack::open(&mut input, &mut |text, form| {
            operators.read_table(Lines::new(text)?, form, &mut collector)
        })?;
        collector.finish().map(|_| operators)
    }

    fn read_table(
        &mut self,
        mut lines: Lines<'_>,
        form: Form,
        collector: &mut RowCollector<'_>,
    ) -> Result<(), Error> {
        let (layout, _) = Layout::find(&mut lines, form, &Columns::default(), &[Field::Operator])?;
        if !layout.has(Field::Rn) && !layout.has(Field::Sp) {
            let seen = text::list(layout.header.cells());
            return Err(Error::Columns(format!(
                "the header has {seen}: call the column of ids rn or sp"
            )));
        }
        let width = if form == Form::Text { layout.header.len() } else { usize::MAX };
        let mut row = TableRow::default();
        while row.read(&mut lines, layout.separator, |row| row.len() >= width)? {
            let added = if row.is_remark() {
                Ok(())
            } else if row.cells().skip(width).any(|cell| !cell.is_empty()) {
                Err((None, Problem::Wide { found: row.len(), expected: width }))
            } else {
                self.add(&layout, &row)
            };
            if let Err(fault) = added {
                collector.bad(|| layout.describe(&row, &fault));
            }
        }
        Ok(())
    }

    fn add(&mut self, layout: &Layout, row: &TableRow) -> Result<(), Fault> {
        let entity = given_entity(layout, row)?.map(|(entity, _)| entity);
        let name = layout.read(row, Field::Operator, |name| Ok(name.to_vec()))?;
        let name = name.filter(|name| *self.exact.entry(name.clone()).or_insert(entity) == entity);
        for reading in text::readings(&name.ok_or((Some(Field::Operator), Problem::OperatorName))?)
        {
            let known = self.folded.entry(text::fold(&reading)).or_insert(Ok(entity));
            if *known != Ok(entity) {
                *known = Err(());
            }
        }
        Ok(())
    }
}

/// Looks names up, and remembers those that a feed spells in its own way.
pub(crate) struct Finder<'a> {
    operators: &'a Operators,
    remembered: Map<Vec<u8>, Option<Option<Entity>>>,
}

impl<'a> Finder<'a> {
    pub(crate) fn new(operators: &'a Operators) -> Self {
        Self { operators, remembered: Map::default() }
    }

    pub(crate) fn find(&mut self, name: &[u8]) -> Result<Option<Entity>, Problem> {
        if let Some(&entity) = self.operators.exact.get(name) {
            return Ok(entity);
        }
        let found = self.remembered.get(name).copied().unwrap_or_else(|| {
            let folded =
                text::readings(name).find_map(|name| self.operators.folded.get(&text::fold(&name)));
            let found = folded.and_then(|entity| entity.ok());
            if self.remembered.len() < MAX_REMEMBERED && name.len() <= u8::MAX.into() {
                self.remembered.insert(name.into(), found);
            }
            found
        });
        found.ok_or(Problem::UnknownOperator)
    }
}
