//! Reads the target of a table's row: a number, a block or a prefix.

use enumd_config::{Block, Code, Finding, Number};
use enumd_numbers::Target;

use super::layout::{FieldError, Layout};
use super::row::TableRow;
use crate::error::Error;
use crate::options::columns::Field;
use crate::row_error::RowError;
use crate::text;
use crate::values::number_parser::NumberParser;

/// A column headed "prefix" is either the target, or an attribute of the number in the same row. A
/// file must not mix the two.
#[derive(Default)]
pub(super) struct TargetReader {
    /// The first line with a prefix and no number.
    prefix_alone: Option<u64>,
    /// The first line with both.
    prefix_beside: Option<u64>,
    /// That line's number does not contain the prefix, which may thus be a missing area code.
    is_prefix_apart: bool,
}

impl TargetReader {
    #[inline]
    pub(super) fn read(
        &mut self,
        layout: &Layout,
        row: &TableRow,
        number_parser: &mut NumberParser<'_>,
    ) -> Result<Target, FieldError> {
        number_parser.line = row.line.number;
        let single = layout.read(row, Field::Number, |cell| match cell {
            [.., b'*'] => number_parser.prefix(cell).map(Target::Prefix),
            _ => number_parser.number(cell).map(Target::Number),
        })?;
        let mut end = |field| layout.read(row, field, |cell| number_parser.number(cell));
        let target = match (single, end(Field::Start)?, end(Field::End)?) {
            (Some(single), None, None) => single,
            (None, Some(start), Some(end)) => block(layout, start, end)?,
            (Some(_), ..) => return Err((Some(Field::Number), RowError::TwoTargets)),
            (None, Some(_), None) => return Err((Some(Field::End), RowError::NoTarget)),
            (None, None, Some(_)) => return Err((Some(Field::Start), RowError::NoTarget)),
            (None, None, None) => return self.read_prefix(layout, row, number_parser),
        };
        if layout.indexes(Field::Prefix).last().is_some_and(|&index| !row.cell(index).is_empty()) {
            self.note_prefix_beside(layout, row, target)?;
        }
        Ok(target)
    }

    fn read_prefix(
        &mut self,
        layout: &Layout,
        row: &TableRow,
        number_parser: &mut NumberParser<'_>,
    ) -> Result<Target, FieldError> {
        let Some(prefix) = layout.read(row, Field::Prefix, |cell| number_parser.prefix(cell))?
        else {
            return Err((Field::KEYS.into_iter().find(|&key| layout.has(key)), RowError::NoTarget));
        };
        self.prefix_alone.get_or_insert(row.line.number);
        Ok(Target::Prefix(prefix))
    }

    fn note_prefix_beside(
        &mut self,
        layout: &Layout,
        row: &TableRow,
        target: Target,
    ) -> Result<(), FieldError> {
        if layout.is_named(Field::Prefix) {
            return Err((Some(Field::Prefix), RowError::PrefixAndNumber));
        } else if self.prefix_beside.is_none() {
            let mut digits = text::plain(&layout.written(row, Field::Prefix));
            digits.retain(|c| c.is_ascii_digit());
            self.is_prefix_apart =
                !target.start().to_string().contains(digits.trim_start_matches('0'));
            self.prefix_beside = Some(row.line.number);
        }
        Ok(())
    }

    /// Removes from `layout` a prefix column that was not the target, and returns any warning about
    /// it.
    pub(super) fn finish(&self, layout: &mut Layout) -> Result<Option<Finding>, Error> {
        let Some(beside) = self.prefix_beside else { return Ok(None) };
        if let Some(alone) = self.prefix_alone {
            return Err(Error::Misread(Code::Columns.with(format!(
                "line {alone} has a prefix and no number, while line {beside} has both; if the number was \
                 lost, fill it in, and if the row is a prefix, empty that column beside the numbers"
            ))));
        }
        layout.ignore(Field::Prefix);
        Ok((self.is_prefix_apart && layout.has_entity()).then(|| {
            Code::UnusedColumn.with(format!(
                "the column headed prefix was passed over, and the number on line {beside} does not hold its digits; \
                 if it is an area code, give --columns number=prefix+COLUMN, and if not, --columns number=COLUMN"
            ))
        }))
    }
}

fn block(layout: &Layout, start: Number, end: Number) -> Result<Target, FieldError> {
    Block::new(start, end).map(Target::Block).map_err(|error| {
        let may_lack_zeros = layout.indexes(Field::End).len() > 1 && start.digits() != end.digits();
        let problem = if may_lack_zeros { RowError::JoinedBlock(error) } else { error.into() };
        (Some(Field::End), problem)
    })
}
