//! What is stored for a number, a block or a prefix.
//!
//! A record is a list of tagged attributes. One that has only those of format 1 is stored and
//! digested in that format's *short form*, two integers.

use std::fmt;

use enumd_config::{Entity, EntityId, EntityKind, Format};

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
pub struct Record {
    pub entity: Option<Entity>,
    pub label_set: Option<u16>,
}

struct Attribute {
    tag: u32,
    since: Format,
    name: &'static str,
    /// `None` if the record does not have the attribute.
    get: fn(Record) -> Option<u64>,
    /// `None` if the value is not valid.
    set: fn(Record, u64) -> Option<Record>,
}

const ATTRIBUTES: &[Attribute] = &[
    Attribute {
        tag: 1,
        since: Format::V1,
        name: "rn",
        get: |record| record.entity_bits(EntityKind::Rn),
        set: |record, bits| record.with_entity(EntityKind::Rn, bits),
    },
    Attribute {
        tag: 2,
        since: Format::V1,
        name: "sp",
        get: |record| record.entity_bits(EntityKind::Sp),
        set: |record, bits| record.with_entity(EntityKind::Sp, bits),
    },
    Attribute {
        tag: 3,
        since: Format::V1,
        name: "lsblset",
        get: |record| record.label_set.map(u64::from),
        set: |record, set| Some(Record { label_set: Some(set.try_into().ok()?), ..record }),
    },
];

const HAS_LABEL_SET: u32 = 1 << 16;
const IS_SP: u32 = 1 << 17;

impl Record {
    /// Stands in the place of a short form, and is followed by the list of attributes.
    pub(crate) const LIST_FOLLOWS: (u64, u32) = (0, 1 << 18);

    /// Each attribute's tag, first format and name.
    pub fn declarations() -> impl Iterator<Item = (u32, Format, &'static str)> {
        ATTRIBUTES.iter().map(|attribute| (attribute.tag, attribute.since, attribute.name))
    }

    /// The tag and the value of each attribute that the record has.
    pub fn attributes(self) -> impl Iterator<Item = (u32, u64)> {
        ATTRIBUTES.iter().filter_map(move |attribute| Some((attribute.tag, (attribute.get)(self)?)))
    }

    /// `None` if a tag is unknown or a value is not valid.
    pub fn from_attributes(list: &[(u32, u64)]) -> Option<Self> {
        list.iter().try_fold(Self::default(), |record, &(tag, value)| {
            let attribute = ATTRIBUTES.iter().find(|attribute| attribute.tag == tag)?;
            (attribute.set)(record, value)
        })
    }

    #[inline]
    pub fn first_format(self) -> Format {
        let later = ATTRIBUTES.iter().filter(|attribute| attribute.since > Format::V1);
        let used = later.filter(|attribute| (attribute.get)(self).is_some());
        Format::latest(used.map(|attribute| attribute.since))
    }

    #[inline]
    pub fn has_short_form(self) -> bool {
        self.first_format() == Format::V1
    }

    /// The short form, or else [`Self::LIST_FOLLOWS`]: the entity's id, and all the rest.
    #[inline]
    pub(crate) fn short_form(self) -> (u64, u32) {
        let label_set = self.label_set.map_or(0, |set| HAS_LABEL_SET | u32::from(set));
        match self.entity {
            _ if !self.has_short_form() => Self::LIST_FOLLOWS,
            None => (0, label_set),
            Some(Entity { kind: EntityKind::Rn, id }) => (id.bits(), label_set),
            Some(Entity { kind: EntityKind::Sp, id }) => (id.bits(), label_set | IS_SP),
        }
    }

    /// Reads a short form.
    pub(crate) fn from_short_form(id: u64, rest: u32) -> Option<Self> {
        let kind = if rest & IS_SP == 0 { EntityKind::Rn } else { EntityKind::Sp };
        let label_set = (rest & HAS_LABEL_SET != 0).then_some(rest as u16);
        let bare = Self { label_set, ..Self::default() };
        let record = bare.with_entity(kind, id).unwrap_or(bare);
        (record.short_form() == (id, rest)).then_some(record)
    }

    fn entity_bits(self, kind: EntityKind) -> Option<u64> {
        self.entity.filter(|entity| entity.kind == kind).map(|entity| entity.id.bits())
    }

    fn with_entity(self, kind: EntityKind, bits: u64) -> Option<Self> {
        let id = EntityId::try_from(bits).ok()?;
        Some(Self { entity: Some(Entity { kind, id }), ..self })
    }
}

impl fmt::Display for Record {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self.entity {
            Some(entity) => entity.fmt(f)?,
            None => f.write_str("no entity")?,
        }
        match self.label_set {
            Some(set) => write!(f, ", lsblset {set}"),
            None => Ok(()),
        }
    }
}
