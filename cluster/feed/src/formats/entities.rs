//! Reads the entity of a table's row: its rn, its sp, or that of its operator.

use enumd_config::{Entity, EntityKind};

use super::layout::{Fault, Layout};
use super::row::TableRow;
use crate::container::unpack::Form;
use crate::intake::Intake;
use crate::options::Options;
use crate::options::columns::Field;
use crate::options::operators::Finder;
use crate::row_error::Problem;
use crate::values::dialling::Dialler;
use crate::values::spelling;

pub(super) struct Entities<'a> {
    form: Form,
    operators: Option<Finder<'a>>,
    /// The first line on which an id was a spreadsheet's number.
    computed_id: Option<u64>,
    /// The first record of XML with no element for its entity, not even an empty one.
    absent: Option<u64>,
    /// A routing number was written with a +, so the feed's are not national.
    has_global_rn: bool,
}

impl<'a> Entities<'a> {
    pub(super) fn new(form: Form, options: &'a Options) -> Self {
        let operators = options.operators.as_ref().map(Finder::new);
        Self { form, operators, computed_id: None, absent: None, has_global_rn: false }
    }

    #[inline]
    pub(super) fn read(
        &mut self,
        layout: &Layout,
        row: &TableRow,
        dialler: &mut Dialler<'_>,
    ) -> Result<Option<Entity>, Fault> {
        let given = given_entity(layout, row)?.map(|(entity, computed)| {
            self.computed_id = self.computed_id.or(computed.then_some(row.line.number));
            entity
        });
        let mapped = match &mut self.operators {
            Some(operators) => layout.read(row, Field::Operator, |name| operators.find(name))?,
            None => None,
        };
        let entity = match (given, mapped) {
            (Some(given), Some(Some(mapped))) if given != mapped => {
                return Err((Some(Field::Operator), Problem::TwoEntities));
            }
            (Some(entity), _) | (None, Some(Some(entity))) => entity,
            (None, Some(None)) => return Ok(None),
            (None, None) => return self.check_empty(layout, row).map(|()| None),
        };
        let written_rn = layout.places(Field::Rn).first().map(|&place| row.cell(place));
        let has_plus = matches!(written_rn, Some([b'+', ..] | [_, b'+', ..]));
        self.has_global_rn |= has_plus;
        if entity.kind != EntityKind::Rn || has_plus {
            return Ok(Some(entity));
        }
        let id = dialler.routing_number(entity.id).map_err(|problem| (Some(Field::Rn), problem))?;
        Ok(Some(Entity { id, ..entity }))
    }

    /// A row's lack of an entity is believed only if it has the cell, and that is empty.
    fn check_empty(&mut self, layout: &Layout, row: &TableRow) -> Result<(), Fault> {
        let is_beyond = |&field: &Field| row.len() < layout.reach(&[field]);
        let mut places = Field::ENTITIES.into_iter().flat_map(|field| layout.places(field));
        match self.form {
            Form::Text => {
                if let Some(field) = Field::ENTITIES.into_iter().find(is_beyond) {
                    return Err((Some(field), Problem::Short));
                }
            }
            Form::Records if layout.has_entity() && !places.any(|&place| row.has_cell(place)) => {
                self.absent.get_or_insert(row.line.number);
            }
            Form::Records | Form::Sheet => {}
        }
        Ok(())
    }

    pub(super) fn finish(&self, intake: &mut Intake<'_>) {
        if self.has_global_rn {
            intake.routing().national_rn = None;
        }
        intake.warn(self.computed_id.map(|line| {
            format!(
                "entity ids were kept as a spreadsheet's numbers, first on line {line}; if any \
                 had leading zeros they are lost, and the column must be formatted as text"
            )
        }));
        intake.warn(self.absent.map(|line| {
            format!(
                "the record on line {line} has no element for its route, and gets no entity; if that \
                 is meant, give it an empty one"
            )
        }));
    }
}

/// The entity in a row's rn or sp, and whether its id was a spreadsheet's number.
#[inline]
pub(crate) fn given_entity(
    layout: &Layout,
    row: &TableRow,
) -> Result<Option<(Entity, bool)>, Fault> {
    let read = |field, kind| {
        let id = layout.read(row, field, spelling::entity_id)?.flatten();
        Ok::<_, Fault>(id.map(|(id, computed)| (Entity { kind, id }, computed)))
    };
    match (read(Field::Rn, EntityKind::Rn)?, read(Field::Sp, EntityKind::Sp)?) {
        (Some(_), Some(_)) => Err((Some(Field::Sp), Problem::TwoEntities)),
        (rn, sp) => Ok(rn.or(sp)),
    }
}
