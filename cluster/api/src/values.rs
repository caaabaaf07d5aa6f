//! Between the API's JSON and the values of the number database.

use std::net::IpAddr;

use enumd_config::{Block, Digits, Entity, EntityKind, Number};
use enumd_numbers::{Change, Difference, Hit, Impact, Reach, Record, Target};
use ipnet::IpNet;

use crate::{Action, Coverage, CoveredNumbers, NumberRecord, NumberRow, Port, Preview, RowChange};

fn number(text: &str) -> Result<Number, String> {
    text.parse().map_err(|error| format!("{text:?} is not a number: {error}"))
}

fn block(start: &str, end: &str) -> Result<Target, String> {
    Block::new(number(start)?, number(end)?).map(Target::Block).map_err(|error| error.to_string())
}

/// A network, or one address.
pub fn parse_network(text: &str) -> Result<IpNet, &'static str> {
    let parsed = text.parse().or_else(|_| text.parse::<IpAddr>().map(IpNet::from));
    parsed.map_err(|_| "write a network such as 192.0.2.0/24, or one address")
}

/// A prefix's digits, with or without the `*`.
pub fn parse_prefix(text: &str) -> Result<Digits, String> {
    let digits = text.strip_suffix('*').unwrap_or(text);
    digits.parse().map_err(|error| format!("{text:?} is not a prefix: {error}"))
}

/// A number, a block written `START..END`, or a prefix written `PREFIX*`.
pub fn parse_target(text: &str) -> Result<Target, String> {
    match text.split_once("..") {
        Some((start, end)) => block(start, end),
        None if text.ends_with('*') => parse_prefix(text).map(Target::Prefix),
        None => number(text).map(Target::Number).map_err(|cause| match parse_prefix(text) {
            Ok(prefix) => format!("{cause}; a prefix is written '{prefix}*'"),
            Err(_) => cause,
        }),
    }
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
        let target = match (&port.number, &port.start, &port.end, &port.prefix) {
            (Some(single), None, None, None) if single.ends_with('*') => {
                Target::Prefix(parse_prefix(single)?)
            }
            (Some(single), None, None, None) => Target::Number(number(single)?),
            (None, Some(start), Some(end), None) => block(start, end)?,
            (None, None, None, Some(prefix)) => Target::Prefix(parse_prefix(prefix)?),
            _ => return Err("give number, or both start and end, or prefix".into()),
        };
        let record = NumberRecord { rn: port.rn, sp: port.sp, lsblset: port.lsblset }.try_into()?;
        Ok(Self { target, record: (port.action != Action::Delete).then_some(record) })
    }
}

impl From<Change> for Port {
    fn from(Change { target, record }: Change) -> Self {
        let NumberRow { number, start, end, prefix, rn, sp, lsblset } =
            Hit { target, record: record.unwrap_or_default() }.into();
        let action = if record.is_some() { Action::Set } else { Action::Delete };
        Self { number, start, end, prefix, rn, sp, lsblset, action }
    }
}

impl From<Record> for NumberRecord {
    fn from(record: Record) -> Self {
        let id = |kind| {
            record.entity.filter(|entity| entity.kind == kind).map(|entity| entity.id.to_string())
        };
        Self { rn: id(EntityKind::Rn), sp: id(EntityKind::Sp), lsblset: record.label_set }
    }
}

impl From<Hit> for NumberRow {
    fn from(Hit { target, record }: Hit) -> Self {
        let NumberRecord { rn, sp, lsblset } = record.into();
        let row = Self { rn, sp, lsblset, ..Self::default() };
        match target {
            Target::Number(number) => Self { number: Some(number.to_string()), ..row },
            Target::Block(block) => Self {
                start: Some(block.start().to_string()),
                end: Some(block.end().to_string()),
                ..row
            },
            Target::Prefix(prefix) => Self { prefix: Some(prefix.to_string()), ..row },
        }
    }
}

impl TryFrom<NumberRow> for Hit {
    type Error = String;

    /// A found row names the number that was asked for too, so a block or a prefix comes first.
    fn try_from(row: NumberRow) -> Result<Self, String> {
        let target = match (&row.start, &row.end, &row.prefix) {
            (Some(start), Some(end), _) => block(start, end)?,
            (.., Some(prefix)) => Target::Prefix(parse_prefix(prefix)?),
            _ => Target::Number(number(&row.number.unwrap_or_default())?),
        };
        let record = NumberRecord { rn: row.rn, sp: row.sp, lsblset: row.lsblset }.try_into()?;
        Ok(Self { target, record })
    }
}

impl From<Difference> for RowChange {
    fn from(Difference { target, old, new }: Difference) -> Self {
        Self { target: target.to_string(), old: old.map(Into::into), new: new.map(Into::into) }
    }
}

impl TryFrom<RowChange> for Difference {
    type Error = String;

    fn try_from(RowChange { target, old, new }: RowChange) -> Result<Self, String> {
        let (old, new) =
            (old.map(Record::try_from).transpose()?, new.map(Record::try_from).transpose()?);
        Ok(Self { target: parse_target(&target)?, old, new })
    }
}

impl From<Impact> for Preview {
    fn from(impact: Impact) -> Self {
        Self {
            routed: impact.routed,
            rerouted: impact.rerouted,
            erased: impact.erased,
            lost_zeros: impact.lost_zeros.map(Into::into),
            overridden: impact.overridden.map(Into::into),
            sample: impact.sample.into_iter().map(Into::into).collect(),
            rncontext: false,
            pending: 0,
        }
    }
}

impl TryFrom<Preview> for Impact {
    type Error = String;

    fn try_from(preview: Preview) -> Result<Self, String> {
        Ok(Self {
            routed: preview.routed,
            rerouted: preview.rerouted,
            erased: preview.erased,
            lost_zeros: preview.lost_zeros.map(Difference::try_from).transpose()?,
            overridden: preview.overridden.map(Difference::try_from).transpose()?,
            sample: preview
                .sample
                .into_iter()
                .map(Difference::try_from)
                .collect::<Result<_, _>>()?,
        })
    }
}

impl From<Reach> for Coverage {
    fn from(Reach { sizes, routes, more_routes, exceptions }: Reach) -> Self {
        let size = |(digits, numbers)| CoveredNumbers { digits: digits as u8, numbers };
        Self {
            sizes: sizes.into_iter().map(size).collect(),
            routes: routes.into_iter().map(Into::into).collect(),
            more_routes: more_routes as u64,
            exceptions: exceptions as u64,
        }
    }
}
