//! Holds a table to the count of rows that it gives.

use super::layout::{Fault, Layout};
use super::row::TableRow;
use crate::error::Error;
use crate::options::columns::Field;
use crate::row_error::Problem;
use crate::values::spelling;

#[derive(Default)]
pub(super) struct RowCount {
    /// Good, bad and left out.
    pub(super) found: u64,
    declared: Option<u64>,
}

impl RowCount {
    #[inline]
    pub(super) fn read(&mut self, layout: &Layout, row: &TableRow) -> Result<(), Fault> {
        let agrees = |count: &u64| self.declared.is_none_or(|declared| declared == *count);
        let read = |cell: &[u8]| spelling::quantity(cell).filter(agrees).ok_or(Problem::Count);
        self.declared = layout.read(row, Field::Count, read)?.or(self.declared);
        Ok(())
    }

    pub(super) fn is_declared_by(&self, cell: &[u8]) -> bool {
        self.declared.is_some() && spelling::quantity(cell) == self.declared
    }

    /// `cut` says that the last line is unfinished. Bad rows explain a wrong count, if `refused`.
    pub(super) fn check(&self, layout: &Layout, cut: bool, refused: bool) -> Result<(), Error> {
        let (found, counted) = (self.found, layout.has(Field::Count));
        let incomplete = |why: &str| Err(Error::Incomplete(why.into()));
        match self.declared {
            Some(declared) if found < declared => {
                incomplete(&format!("it says that it has {declared} rows, and has {found}"))
            }
            _ if cut && (counted || found == 0) => incomplete("it ends in the middle of a line"),
            _ if refused => Ok(()),
            Some(declared) if found > declared => Err(Error::Miscounted { declared, found }),
            None if counted => incomplete("it has a column for its count of rows, and no count"),
            _ => Ok(()),
        }
    }
}
