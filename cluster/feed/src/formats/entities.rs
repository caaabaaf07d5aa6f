//! Reads the entity of a table's row: its rn, its sp, or that of its operator.

use enumd_config::{Code, Entity, EntityKind};

use super::layout::{FieldError, Layout};
use super::row::TableRow;
use crate::container::unpack::TableOrigin;
use crate::intake::Intake;
use crate::options::Options;
use crate::options::columns::Field;
use crate::options::operators::OperatorLookup;
use crate::row_error::RowError;
use crate::values::number_parser::NumberParser;
use crate::values::spelling;

pub(super) struct EntityReader<'a> {
    origin: TableOrigin,
    operators: Option<OperatorLookup<'a>>,
    /// The first line on which an id was a spreadsheet's number.
    first_spreadsheet_id: Option<u64>,
    /// The first record of XML with no element for its entity, not even an empty one.
    first_missing_element: Option<u64>,
    /// A routing number was written with a +, so the feed's are not national.
    has_global_rn: bool,
}

impl<'a> EntityReader<'a> {
    pub(super) fn new(origin: TableOrigin, options: &'a Options) -> Self {
        let operators = options.operators.as_ref().map(OperatorLookup::new);
        Self {
            origin,
            operators,
            first_spreadsheet_id: None,
            first_missing_element: None,
            has_global_rn: false,
        }
    }

    #[inline]
    pub(super) fn read(
        &mut self,
        layout: &Layout,
        row: &TableRow,
        number_parser: &mut NumberParser<'_>,
    ) -> Result<Option<Entity>, FieldError> {
        let given = given_entity(layout, row)?.map(|(entity, is_spreadsheet_number)| {
            self.first_spreadsheet_id =
                self.first_spreadsheet_id.or(is_spreadsheet_number.then_some(row.line.number));
            entity
        });
        let of_operator = match &mut self.operators {
            Some(operators) => layout.read(row, Field::Operator, |name| operators.find(name))?,
            None => None,
        };
        let entity = match (given, of_operator) {
            (Some(given), Some(Some(of_operator))) if given != of_operator => {
                return Err((Some(Field::Operator), RowError::TwoEntities));
            }
            (Some(entity), _) | (None, Some(Some(entity))) => entity,
            (None, Some(None)) => return Ok(None),
            (None, None) => return self.check_empty(layout, row).map(|()| None),
        };
        let written_rn = layout.cells(row, Field::Rn).next();
        // The + may follow a quote.
        let has_plus = matches!(written_rn, Some([b'+', ..] | [_, b'+', ..]));
        self.has_global_rn |= has_plus;
        if entity.kind != EntityKind::Rn || has_plus {
            return Ok(Some(entity));
        }
        let id = number_parser
            .routing_number(entity.id)
            .map_err(|problem| (Some(Field::Rn), problem))?;
        Ok(Some(Entity { id, ..entity }))
    }

    /// A row counts as having no entity only if it has the cell and that is empty, so that a
    /// truncated row does not erase a route.
    fn check_empty(&mut self, layout: &Layout, row: &TableRow) -> Result<(), FieldError> {
        let is_beyond = |&field: &Field| row.len() < layout.min_cells(&[field]);
        let mut indexes = Field::ENTITIES.into_iter().flat_map(|field| layout.indexes(field));
        match self.origin {
            TableOrigin::Text => {
                if let Some(field) = Field::ENTITIES.into_iter().find(is_beyond) {
                    return Err((Some(field), RowError::Short));
                }
            }
            TableOrigin::Records
                if layout.has_entity() && !indexes.any(|&index| row.has_cell(index)) =>
            {
                self.first_missing_element.get_or_insert(row.line.number);
            }
            TableOrigin::Records | TableOrigin::Sheet => {}
        }
        Ok(())
    }

    pub(super) fn finish(&self, intake: &mut Intake<'_>) {
        if self.has_global_rn {
            intake.report.route_check.national_rn = None;
        }
        intake.warn(self.first_spreadsheet_id.map(|line| {
            Code::RnLostZeros.with(format!(
                "entity ids were kept as a spreadsheet's numbers, first on line {line}; if any \
                 had leading zeros they are lost, and the column must be formatted as text"
            ))
        }));
        intake.warn(self.first_missing_element.map(|line| {
            Code::NoRoutes.with(format!(
                "the record on line {line} has no element for its route, and gets no entity; if that \
                 is meant, give it an empty one"
            ))
        }));
    }
}

/// The entity in a row's rn or sp, and whether its id was a spreadsheet's number.
#[inline]
pub(crate) fn given_entity(
    layout: &Layout,
    row: &TableRow,
) -> Result<Option<(Entity, bool)>, FieldError> {
    let read = |field, kind| {
        let id = layout.read(row, field, spelling::entity_id)?.flatten();
        Ok::<_, FieldError>(
            id.map(|(id, is_spreadsheet_number)| (Entity { kind, id }, is_spreadsheet_number)),
        )
    };
    match (read(Field::Rn, EntityKind::Rn)?, read(Field::Sp, EntityKind::Sp)?) {
        (Some(_), Some(_)) => Err((Some(Field::Sp), RowError::TwoEntities)),
        (rn, sp) => Ok(rn.or(sp)),
    }
}
