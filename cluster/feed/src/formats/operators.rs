//! Reads the file of `--operators`.

use std::io::Read;

use super::entities::given_entity;
use super::header;
use super::layout::{Fault, Layout};
use super::row::TableRow;
use crate::container::decode::Decoded;
use crate::container::limits::MAX_UNPACKED;
use crate::container::lines::Lines;
use crate::container::unpack::{self, Form};
use crate::error::Error;
use crate::options::columns::Field;
use crate::options::{Operators, Options};
use crate::row_error::{BadRows, Problem, SHOWN_WHEN_REFUSED};
use crate::text;

/// The largest countries have some thousands of operators. The table is held in memory, several times over.
const MAX_ROWS: usize = 100_000;
const MAX_BYTES: usize = 16 << 20;

impl Operators {
    /// Reads a table with the columns `operator` and `rn`, `sp` or both, in any form of a table.
    pub fn read(mut input: impl Read) -> Result<Self, Error> {
        let mut operators = Self::default();
        unpack::open(&mut input, MAX_UNPACKED, &mut |text, form| {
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
        name.ok_or(Problem::OperatorName)
            .and_then(|name| self.insert(&name, entity))
            .map_err(|problem| (Some(Field::Operator), problem))
    }
}
