//! Between the API's JSON and the values of the number database.

use enumd_config::{Block, Entity, EntityKind, Number};
use enumd_numbers::{Change, Hit, Record, Target};

use crate::{Action, NumberRecord, NumberRow, Port};

fn number(text: &str) -> Result<Number, String> {
    text.parse().map_err(|error| format!("{text:?} is not a number: {error}"))
}

fn block(start: &str, end: &str) -> Result<Target, String> {
    Block::new(number(start)?, number(end)?).map(Target::Block).map_err(|error| error.to_string())
}

/// A number, or a block written `START..END`.
pub fn parse_target(text: &str) -> Result<Target, String> {
    text.split_once("..")
        .map_or_else(|| number(text).map(Target::Number), |(start, end)| block(start, end))
}

impl TryFrom<NumberRecord> for Record {
    type Error = String;

    fn try_from(record: NumberRecord) -> Result<Self, String> {
        let entity = |kind, id: String| match id.trim().trim_start_matches('+').parse() {
            Ok(id) => Ok(Some(Entity { kind, id })),
            Err(error) => Err(format!("{kind} {id:?} is not an entity id: {error}")),
        };
        let entity = match (record.rn, record.sp) {
            (Some(_), Some(_)) => return Err("a row has an rn or an sp, not both".into()),
            (Some(id), None) => entity(EntityKind::Rn, id)?,
            (None, Some(id)) => entity(EntityKind::Sp, id)?,
            (None, None) => None,
        };
        Ok(Self { entity, label_set: record.lsblset })
    }
}

impl TryFrom<Port> for Change {
    type Error = String;

    fn try_from(port: Port) -> Result<Self, String> {
        let target = match (&port.number, &port.start, &port.end) {
            (Some(single), None, None) => Target::Number(number(single)?),
            (None, Some(start), Some(end)) => block(start, end)?,
            _ => return Err("give number, or both start and end".into()),
        };
        let record = NumberRecord { rn: port.rn, sp: port.sp, lsblset: port.lsblset }.try_into()?;
        Ok(Self { target, record: (port.action == Action::Set).then_some(record) })
    }
}

impl From<Change> for Port {
    fn from(Change { target, record }: Change) -> Self {
        let NumberRow { number, start, end, rn, sp, lsblset } =
            Hit { target, record: record.unwrap_or_default() }.into();
        let action = if record.is_some() { Action::Set } else { Action::Delete };
        Self { number, start, end, rn, sp, lsblset, action }
    }
}

impl From<Hit> for NumberRow {
    fn from(Hit { target, record }: Hit) -> Self {
        let id = |kind| {
            record.entity.filter(|entity| entity.kind == kind).map(|entity| entity.id.to_string())
        };
        let [number, start, end] = match target {
            Target::Number(number) => [Some(number), None, None],
            Target::Block(block) => [None, Some(block.start()), Some(block.end())],
        }
        .map(|number| number.as_ref().map(Number::to_string));
        let (rn, sp) = (id(EntityKind::Rn), id(EntityKind::Sp));
        Self { number, start, end, rn, sp, lsblset: record.label_set }
    }
}
