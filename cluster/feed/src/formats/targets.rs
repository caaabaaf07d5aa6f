//! Reads what a table's row is about: a number, a block or a prefix.

use enumd_config::{Block, Number};
use enumd_numbers::Target;

use super::layout::{Fault, Layout};
use super::row::TableRow;
use crate::error::Error;
use crate::options::columns::Field;
use crate::row_error::Problem;
use crate::text;
use crate::values::dialling::Dialler;

/// A column that is headed "prefix" is the target, or else says something of the number beside it.
/// Each line here is the first that showed it.
#[derive(Default)]
pub(super) struct Targets {
    prefix_alone: Option<u64>,
    prefix_beside: Option<u64>,
    /// The first number with a prefix beside it does not hold its digits, and so may lack them.
    is_prefix_apart: bool,
}

impl Targets {
    #[inline]
    pub(super) fn read(
        &mut self,
        layout: &Layout,
        row: &TableRow,
        dialler: &mut Dialler<'_>,
    ) -> Result<Target, Fault> {
        dialler.line = row.line.number;
        let single = layout.read(row, Field::Number, |cell| match cell {
            [.., b'*'] => dialler.prefix(cell).map(Target::Prefix),
            _ => dialler.number(cell).map(Target::Number),
        })?;
        let mut end = |field| layout.read(row, field, |cell| dialler.number(cell));
        let target = match (single, end(Field::Start)?, end(Field::End)?) {
            (Some(single), None, None) => single,
            (None, Some(start), Some(end)) => block(layout, start, end)?,
            (Some(_), ..) => return Err((Some(Field::Number), Problem::TwoTargets)),
            (None, Some(_), None) => return Err((Some(Field::End), Problem::NoTarget)),
            (None, None, Some(_)) => return Err((Some(Field::Start), Problem::NoTarget)),
            (None, None, None) => return self.read_prefix(layout, row, dialler),
        };
        if layout.places(Field::Prefix).last().is_some_and(|&place| !row.cell(place).is_empty()) {
            self.note_prefix_beside(layout, row, target)?;
        }
        Ok(target)
    }

    fn read_prefix(
        &mut self,
        layout: &Layout,
        row: &TableRow,
        dialler: &mut Dialler<'_>,
    ) -> Result<Target, Fault> {
        let Some(prefix) = layout.read(row, Field::Prefix, |cell| dialler.prefix(cell))? else {
            return Err((Field::KEYS.into_iter().find(|&key| layout.has(key)), Problem::NoTarget));
        };
        self.prefix_alone.get_or_insert(row.line.number);
        Ok(Target::Prefix(prefix))
    }

    fn note_prefix_beside(
        &mut self,
        layout: &Layout,
        row: &TableRow,
        target: Target,
    ) -> Result<(), Fault> {
        if layout.is_named(Field::Prefix) {
            return Err((Some(Field::Prefix), Problem::PrefixToo));
        } else if self.prefix_beside.is_none() {
            let mut digits = text::plain(&layout.written(row, Field::Prefix));
            digits.retain(|c| c.is_ascii_digit());
            self.is_prefix_apart =
                !target.start().to_string().contains(digits.trim_start_matches('0'));
            self.prefix_beside = Some(row.line.number);
        }
        Ok(())
    }

    /// Takes a prefix column that was no target out of `layout`, and gives the warning if there is one.
    pub(super) fn finish(&self, layout: &mut Layout) -> Result<Option<String>, Error> {
        let Some(beside) = self.prefix_beside else { return Ok(None) };
        if let Some(alone) = self.prefix_alone {
            return Err(Error::Misread(format!(
                "line {alone} has a prefix and no number, while line {beside} has both; if the number was \
                 lost, fill it in, and if the row is a prefix, empty that column beside the numbers"
            )));
        }
        layout.ignore(Field::Prefix);
        Ok((self.is_prefix_apart && layout.has_entity()).then(|| {
            format!(
                "the column headed prefix was passed over, and the number on line {beside} does not hold its digits; \
                 if it is an area code, give --columns number=prefix+COLUMN, and if not, --columns number=COLUMN"
            )
        }))
    }
}

fn block(layout: &Layout, start: Number, end: Number) -> Result<Target, Fault> {
    Block::new(start, end).map(Target::Block).map_err(|error| {
        let may_lack_zeros = layout.places(Field::End).len() > 1 && start.digits() != end.digits();
        let problem = if may_lack_zeros { Problem::JoinedBlock(error) } else { error.into() };
        (Some(Field::End), problem)
    })
}
