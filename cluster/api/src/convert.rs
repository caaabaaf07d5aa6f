//! Conversions between the API's JSON types and those of the number database.

use enumd_config::{Code, Entity, EntityKind, Finding, Time};
use enumd_feed::ReplacedRow;
use enumd_feed::typed::{self, Reader};
use enumd_numbers::{
    Cause, Change, ChangeScope, Difference, Hit, Impact, Move, Pending, Record, RouteChange, Step,
    Target, Timed,
};

use crate::parse::parse_target;
use crate::types::*;

fn entity(kind: EntityKind, id: String) -> Result<Entity, String> {
    match typed::entity_id(&id) {
        Ok(id) => Ok(Entity { kind, id }),
        Err(error) => Err(format!("{kind} {id:?} is not an entity id: {error}")),
    }
}

impl TryFrom<NumberRecord> for Record {
    type Error = String;

    fn try_from(record: NumberRecord) -> Result<Self, String> {
        let entity = match (record.rn, record.sp) {
            (Some(_), Some(_)) => return Err("a row has an rn or an sp, not both".into()),
            (Some(id), None) => Some(entity(EntityKind::Rn, id)?),
            (None, Some(id)) => Some(entity(EntityKind::Sp, id)?),
            (None, None) => None,
        };
        Ok(Self { entity, label_set: record.lsblset })
    }
}

impl Port {
    pub fn read(self, reader: &mut Reader) -> Result<Change, String> {
        let target = match (&self.number, &self.start, &self.end, &self.prefix) {
            (Some(target), None, None, None) => reader.target(target)?,
            (None, Some(start), Some(end), None) => reader.block(start, end)?,
            (None, None, None, Some(prefix)) => Target::Prefix(reader.prefix(prefix)?),
            _ => return Err("give number, or both start and end, or prefix".into()),
        };
        let record = NumberRecord { rn: self.rn, sp: self.sp, lsblset: self.lsblset }.try_into()?;
        Ok(Change { target, record: (self.action != Action::Delete).then_some(record) })
    }
}

impl From<Change> for Port {
    fn from(Change { target, record }: Change) -> Self {
        let NumberRow { number, start, end, prefix, rn, sp, lsblset, .. } =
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

    /// The reply to a lookup also has the `number` that was asked for, so a block or a prefix takes
    /// precedence.
    fn try_from(row: NumberRow) -> Result<Self, String> {
        let mut reader = Reader::default();
        let target = match (&row.start, &row.end, &row.prefix) {
            (Some(start), Some(end), _) => reader.block(start, end)?,
            (.., Some(prefix)) => Target::Prefix(reader.prefix(prefix)?),
            _ => Target::Number(reader.number(&row.number.unwrap_or_default())?),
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
        let old = old.map(Record::try_from).transpose()?;
        let new = new.map(Record::try_from).transpose()?;
        Ok(Self { target: parse_target(&target)?, old, new })
    }
}

impl From<Impact> for Preview {
    fn from(impact: Impact) -> Self {
        Self {
            routed: impact.routed,
            rerouted: impact.rerouted,
            erased: impact.erased,
            erased_ranges: impact.erased_ranges,
            deleted: impact.deleted,
            stored: impact.stored,
            lost_zeros: impact.lost_zeros.map(Into::into),
            overridden: impact.overridden.map(Into::into),
            sample: impact.sample.into_iter().map(Into::into).collect(),
            rncontext: false,
            pending: 0,
            hidden: 0,
        }
    }
}

impl TryFrom<Preview> for Impact {
    type Error = String;

    fn try_from(preview: Preview) -> Result<Self, String> {
        let sample = preview.sample.into_iter().map(Difference::try_from);
        Ok(Self {
            routed: preview.routed,
            rerouted: preview.rerouted,
            erased: preview.erased,
            erased_ranges: preview.erased_ranges,
            deleted: preview.deleted,
            stored: preview.stored,
            lost_zeros: preview.lost_zeros.map(Difference::try_from).transpose()?,
            overridden: preview.overridden.map(Difference::try_from).transpose()?,
            sample: sample.collect::<Result<_, _>>()?,
        })
    }
}

impl From<ChangeScope> for Coverage {
    fn from(ChangeScope { sizes, routes, more_routes, exceptions }: ChangeScope) -> Self {
        let size = |(digits, numbers)| CoveredNumbers { digits: digits as u8, numbers };
        Self {
            sizes: sizes.into_iter().map(size).collect(),
            routes: routes.into_iter().map(Into::into).collect(),
            more_routes: more_routes as u64,
            exceptions: exceptions as u64,
            warnings: Vec::new(),
        }
    }
}

fn action_and_record(step: Step) -> (TimedAction, Option<NumberRecord>) {
    match step {
        Step::Set(record) => (TimedAction::Set, Some(record.into())),
        Step::Delete => (TimedAction::Delete, None),
        Step::Expire(record) => (TimedAction::Expire, Some(record.into())),
    }
}

impl From<Timed> for TimedPort {
    fn from(Timed { at_ms, target, step }: Timed) -> Self {
        let (action, record) = action_and_record(step);
        Self { at: Time::from_ms(at_ms).to_string(), target: target.to_string(), action, record }
    }
}

impl TryFrom<TimedPort> for Timed {
    type Error = String;

    fn try_from(TimedPort { at, target, action, record }: TimedPort) -> Result<Self, String> {
        let record = Record::try_from(record.unwrap_or_default())?;
        let step = match action {
            TimedAction::Set => Step::Set(record),
            TimedAction::Delete => Step::Delete,
            TimedAction::Expire => Step::Expire(record),
        };
        let at = at.parse::<Time>().map_err(|error| error.to_string())?;
        Ok(Self { at_ms: at.ms_rounded_up(), target: parse_target(&target)?, step })
    }
}

impl From<Pending> for PendingChange {
    fn from(Pending { ticket, origin, row, file_rows, replaces, moves }: Pending) -> Self {
        let (action, record) = row.map(|(_, step)| action_and_record(step)).unzip();
        Self {
            at: Time::from_ms(ticket.at_ms).to_string(),
            level: ticket.level,
            author: origin.author.to_string(),
            source: origin.source.to_string(),
            target: row.map(|(target, _)| target.to_string()),
            action,
            record: record.flatten(),
            file_rows,
            replaces,
            moves: moves.map(|Move { from, to }| RoutingMove {
                from_rn: from.id.to_string(),
                to_rn: to.id.to_string(),
            }),
            layer: None,
        }
    }
}

impl TryFrom<RoutingMove> for Move {
    type Error = String;

    fn try_from(RoutingMove { from_rn, to_rn }: RoutingMove) -> Result<Self, String> {
        Ok(Self { from: entity(EntityKind::Rn, from_rn)?, to: entity(EntityKind::Rn, to_rn)? })
    }
}

impl From<RouteChange> for PastChange {
    fn from(RouteChange { transaction, target, old, new }: RouteChange) -> Self {
        let (scheduled_by, undoes) = match transaction.cause {
            Some(Cause::Scheduled(level)) => (Some(level), None),
            Some(Cause::Undoes(level)) => (None, Some(level)),
            None => (None, None),
        };
        Self {
            level: transaction.moment.level,
            at: Time::from_ms(transaction.moment.at_ms).to_string(),
            author: transaction.origin.author.to_string(),
            source: transaction.origin.source.to_string(),
            target: target.to_string(),
            old: old.map(Into::into),
            new: new.map(Into::into),
            scheduled_by,
            undoes,
            layer: None,
        }
    }
}

impl From<Finding> for Warning {
    fn from(Finding { code, text }: Finding) -> Self {
        Self { code: code.to_string(), text }
    }
}

impl Warning {
    pub fn list(findings: impl IntoIterator<Item = Finding>) -> Vec<Self> {
        findings.into_iter().map(Self::from).collect()
    }

    pub fn is(&self, code: Code) -> bool {
        self.code == code.to_string()
    }
}

/// A kind of warning about a load that only a later release knows counts as not compared.
impl From<Warning> for Finding {
    fn from(Warning { code, text }: Warning) -> Self {
        code.parse().unwrap_or(Code::NotCompared).with(text)
    }
}

impl From<ReplacedRow> for DatedRow {
    fn from(ReplacedRow { target, level, date_ms }: ReplacedRow) -> Self {
        Self { target: target.to_string(), level, date: Time::from_ms(date_ms).to_string() }
    }
}

impl TryFrom<DatedRow> for ReplacedRow {
    type Error = String;

    fn try_from(DatedRow { target, level, date }: DatedRow) -> Result<Self, String> {
        let date = date.parse::<Time>().map_err(|error| error.to_string())?;
        Ok(Self { target: parse_target(&target)?, level, date_ms: date.ms() })
    }
}
