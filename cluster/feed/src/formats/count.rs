//! Checks a table's count of rows against the count that it declares.

use super::layout::{FieldError, Layout};
use super::row::TableRow;
use crate::error::Error;
use crate::options::columns::Field;
use crate::row_error::RowError;
use crate::values::spelling;

#[derive(Default)]
pub(super) struct RowCount {
    /// All rows so far: good, bad and filtered out.
    pub(super) found: u64,
    declared: Option<u64>,
}

impl RowCount {
    #[inline]
    pub(super) fn read(&mut self, layout: &Layout, row: &TableRow) -> Result<(), FieldError> {
        let agrees = |count: &u64| self.declared.is_none_or(|declared| declared == *count);
        let read = |cell: &[u8]| spelling::quantity(cell).filter(agrees).ok_or(RowError::Count);
        self.declared = layout.read(row, Field::Count, read)?.or(self.declared);
        Ok(())
    }

    pub(super) fn is_declared_by(&self, cell: &[u8]) -> bool {
        self.declared.is_some() && spelling::quantity(cell) == self.declared
    }

    /// `is_truncated` says that the last line is unfinished. If the file `is_refused` for bad rows,
    /// they explain a wrong count.
    pub(super) fn check(
        &self,
        layout: &Layout,
        is_truncated: bool,
        is_refused: bool,
    ) -> Result<(), Error> {
        let found = self.found;
        let has_count_column = layout.has(Field::Count);
        let incomplete = |why: &str| Err(Error::Incomplete(why.into()));
        match self.declared {
            Some(declared) if found < declared => {
                incomplete(&format!("it says that it has {declared} rows, and has {found}"))
            }
            _ if is_truncated && (has_count_column || found == 0) => {
                incomplete("it ends in the middle of a line")
            }
            _ if is_refused => Ok(()),
            Some(declared) if found > declared => Err(Error::Miscounted { declared, found }),
            None if has_count_column => {
                incomplete("it has a column for its count of rows, and no count")
            }
            _ => Ok(()),
        }
    }
}
