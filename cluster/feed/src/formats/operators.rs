//! Reads the file of `--operators`.

use std::io::Read;

use super::entities::given_entity;
use super::header;
use super::layout::{FieldError, Layout};
use super::row::TableRow;
use crate::container::decode::Decoded;
use crate::container::limits::MAX_UNPACKED_BYTES;
use crate::container::lines::Lines;
use crate::container::unpack::{self, TableOrigin};
use crate::error::Error;
use crate::options::columns::Field;
use crate::options::{Operators, Options};
use crate::row_error::{BadRows, MAX_LISTED_WHEN_REFUSED, RowError};
use crate::text;

/// The largest countries have some thousands of operators. The table is held in memory, several times over.
const MAX_ROWS: usize = 100_000;
const MAX_BYTES: usize = 16 << 20;

impl Operators {
    /// Reads a table with the columns `operator` and `rn`, `sp` or both, in any form of a table.
    pub fn read(mut input: impl Read) -> Result<Self, Error> {
        let mut operators = Self::default();
        unpack::open(&mut input, MAX_UNPACKED_BYTES, &mut |text, origin| {
            operators.read_table(Lines::new(Decoded::new(text)?.input, None), origin)
        })?;
        Ok(operators)
    }

    fn read_table(&mut self, mut lines: Lines<'_>, origin: TableOrigin) -> Result<(), Error> {
        lines.skip_long_comment()?;
        let (layout, _) =
            header::find(&mut lines, origin, &Options::default(), &[Field::Operator])?;
        if !layout.has(Field::Rn) && !layout.has(Field::Sp) {
            let headers = text::list(layout.header.cells());
            return Err(Error::Columns(format!(
                "the header has {headers}: call the column of ids rn or sp"
            )));
        }
        let width = if origin == TableOrigin::Text { layout.header.len() } else { usize::MAX };
        let mut row = TableRow::default();
        let mut bad_rows = BadRows::default();
        let mut rows = 0;
        let mut bytes = 0;
        while row.read(&mut lines, layout.separator, |row| row.len() >= width)? {
            rows += 1;
            bytes += row.line.text.len();
            let added = if rows > MAX_ROWS || bytes > MAX_BYTES {
                return Err(Error::Columns(format!(
                    "a table of operators has at most {MAX_ROWS} rows and {} MiB: list each operator once",
                    MAX_BYTES >> 20
                )));
            } else if row.is_comment() {
                Ok(())
            } else if row.cells().skip(width).any(|cell| !cell.is_empty()) {
                Err((None, RowError::TooManyColumns { found: row.len(), expected: width }))
            } else {
                self.add(&layout, &row)
            };
            if let Err(fault) = added {
                bad_rows.push(MAX_LISTED_WHEN_REFUSED, || layout.describe(&row, &fault));
            }
        }
        if bad_rows.count > 0 { Err(Error::BadRows(bad_rows)) } else { Ok(()) }
    }

    fn add(&mut self, layout: &Layout, row: &TableRow) -> Result<(), FieldError> {
        let entity = given_entity(layout, row)?.map(|(entity, _)| entity);
        let name = layout.read(row, Field::Operator, |name| Ok(name.to_vec()))?;
        name.ok_or(RowError::OperatorName)
            .and_then(|name| self.insert(&name, entity))
            .map_err(|problem| (Some(Field::Operator), problem))
    }
}
