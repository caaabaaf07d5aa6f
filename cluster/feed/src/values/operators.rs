//! The file of `--operators`, which gives each operator's name an entity.

use std::io::Read;

use enumd_config::Entity;
use foldhash::fast::RandomState;

use super::text::{self, Memo};
use crate::container::decode::Decoded;
use crate::container::lines::Lines;
use crate::container::unpack::{self, Form};
use crate::error::{Error, Problem};
use crate::formats::entities::given_entity;
use crate::formats::header;
use crate::formats::layout::{Fault, Layout};
use crate::formats::row::TableRow;
use crate::options::columns::Field;
use crate::report::SHOWN_WHEN_REFUSED;
use crate::{BadRows, Options};

type Map<K, V> = std::collections::HashMap<K, V, RandomState>;

/// The largest countries have some thousands of operators. The table is held in memory, several times over.
const MAX_ROWS: usize = 100_000;
const MAX_BYTES: usize = 16 << 20;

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
    /// Reads a table with the columns `operator` and `rn`, `sp` or both, in any form of a table.
    pub fn read(mut input: impl Read) -> Result<Self, Error> {
        let mut operators = Self::default();
        unpack::open(&mut input, unpack::MAX_UNPACKED, &mut |text, form| {
            operators.read_table(Lines::new(Decoded::new(text)?.input, None), form)
        })?;
        Ok(operators)
    }

    fn read_table(&mut self, mut lines: Lines<'_>, form: Form) -> Result<(), Error> {
        lines.skip_long_comment()?;
        let (layout, _) = header::find(&mut lines, form, &Options::default(), &[Field::Operator])?;
        if !layout.has(Field::Rn) && !layout.has(Field::Sp) {
            let seen = text::list(layout.header.cells());
            return Err(Error::Columns(format!(
                "the header has {seen}: call the column of ids rn or sp"
            )));
        }
        let width = if form == Form::Text { layout.header.len() } else { usize::MAX };
        let (mut row, mut bad, mut rows, mut bytes) =
            (TableRow::default(), BadRows::default(), 0, 0);
        while row.read(&mut lines, layout.separator, |row| row.len() >= width)? {
            (rows, bytes) = (rows + 1, bytes + row.line.text.len());
            let added = if rows > MAX_ROWS || bytes > MAX_BYTES {
                return Err(Error::Columns(format!(
                    "a table of operators has at most {MAX_ROWS} rows and {} MiB: list each operator once",
                    MAX_BYTES >> 20
                )));
            } else if row.is_remark() {
                Ok(())
            } else if row.cells().skip(width).any(|cell| !cell.is_empty()) {
                Err((None, Problem::Wide { found: row.len(), expected: width }))
            } else {
                self.add(&layout, &row)
            };
            if let Err(fault) = added {
                bad.push(SHOWN_WHEN_REFUSED, || layout.describe(&row, &fault));
            }
        }
        if bad.count > 0 { Err(Error::BadRows(bad)) } else { Ok(()) }
    }

    fn add(&mut self, layout: &Layout, row: &TableRow) -> Result<(), Fault> {
        let entity = given_entity(layout, row)?.map(|(entity, _)| entity);
        let name = layout.read(row, Field::Operator, |name| Ok(name.to_vec()))?;
        let name = name.filter(|name| *self.exact.entry(name.clone()).or_insert(entity) == entity);
        for reading in text::readings(&name.ok_or((Some(Field::Operator), Problem::OperatorName))?)
        {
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
