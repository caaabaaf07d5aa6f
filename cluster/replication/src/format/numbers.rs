//! How the types of the number database are encoded in log entries and snapshots.
//!
//! Each type here mirrors the one of the same name in `enumd-numbers`, which knows no encoding. If
//! that one changes, this file stops compiling. Use them as `#[serde(with = "numbers")]`.

use enumd_config::{Block, Digits, Entity, Number};
use enumd_numbers::{Change, Conditional, Expected, Record, Step, Summary, Target, Timed};
use imbl::Vector;
use serde::{Deserialize, Deserializer, Serialize, Serializer};

/// A type with a frozen encoding.
pub(crate) trait Encoded: Sized {
    fn write<S: Serializer>(&self, out: S) -> Result<S::Ok, S::Error>;
    fn read<'de, D: Deserializer<'de>>(input: D) -> Result<Self, D::Error>;
}

pub(crate) fn serialize<S: Serializer>(value: &impl Encoded, out: S) -> Result<S::Ok, S::Error> {
    value.write(out)
}

pub(crate) fn deserialize<'de, T: Encoded, D: Deserializer<'de>>(input: D) -> Result<T, D::Error> {
    T::read(input)
}

/// Gives a value its frozen encoding where no serde attribute can.
#[derive(Serialize, Deserialize)]
#[serde(bound = "")]
pub(crate) struct Frozen<T: Encoded>(#[serde(with = "self")] pub T);

macro_rules! encoded_by {
    ($($type:ty => $mirror:ty),*) => {$(
        impl Encoded for $type {
            fn write<S: Serializer>(&self, out: S) -> Result<S::Ok, S::Error> {
                <$mirror>::serialize(self, out)
            }

            fn read<'de, D: Deserializer<'de>>(input: D) -> Result<Self, D::Error> {
                <$mirror>::deserialize(input)
            }
        }
    )*};
}

encoded_by! {
    Target => StoredTarget, Change => StoredChange, Summary => StoredSummary, Timed => StoredTimed,
    Conditional => StoredConditional
}

#[derive(Serialize, Deserialize)]
#[serde(remote = "Target")]
enum StoredTarget {
    Number(Number),
    Block(Block),
    /// From format 2.
    Prefix(Digits),
}

#[derive(Serialize, Deserialize)]
#[serde(remote = "Change")]
struct StoredChange {
    #[serde(with = "self")]
    target: Target,
    #[serde(with = "self")]
    record: Option<Record>,
}

#[derive(Serialize, Deserialize)]
#[serde(remote = "Summary")]
struct StoredSummary {
    added: u64,
    changed: u64,
    deleted: u64,
    unchanged: u64,
}

/// From format 2.
#[derive(Serialize, Deserialize)]
#[serde(remote = "Timed")]
struct StoredTimed {
    at_ms: u64,
    #[serde(with = "self")]
    target: Target,
    #[serde(with = "StoredStep")]
    step: Step,
}

#[derive(Serialize, Deserialize)]
#[serde(remote = "Step")]
enum StoredStep {
    Set(#[serde(with = "self")] Record),
    Delete,
    Expire(#[serde(with = "self")] Record),
}

/// From format 2.
#[derive(Serialize, Deserialize)]
#[serde(remote = "Conditional")]
struct StoredConditional {
    #[serde(with = "StoredExpected")]
    expected: Expected,
    #[serde(with = "self")]
    change: Change,
}

#[derive(Serialize, Deserialize)]
#[serde(remote = "Expected")]
enum StoredExpected {
    Anything,
    Vacant,
    Row(#[serde(with = "self")] Record),
}

/// The first two are format 1's `(Option<Entity>, Option<u16>)`, byte for byte. They stay in use for
/// the records that they can hold, because they are shorter.
#[derive(Serialize, Deserialize)]
enum StoredRecord {
    NoEntity(Option<u16>),
    Entity(Entity, Option<u16>),
    /// From format 3.
    Attributes(Vec<(u32, u64)>),
}

impl Encoded for Record {
    fn write<S: Serializer>(&self, out: S) -> Result<S::Ok, S::Error> {
        let stored = match self.entity {
            _ if !self.has_short_form() => StoredRecord::Attributes(self.attributes().collect()),
            Some(entity) => StoredRecord::Entity(entity, self.label_set),
            None => StoredRecord::NoEntity(self.label_set),
        };
        stored.serialize(out)
    }

    #[allow(clippy::needless_update, reason = "later attributes get their defaults")]
    fn read<'de, D: Deserializer<'de>>(input: D) -> Result<Self, D::Error> {
        let (entity, label_set) = match StoredRecord::deserialize(input)? {
            StoredRecord::NoEntity(label_set) => (None, label_set),
            StoredRecord::Entity(entity, label_set) => (Some(entity), label_set),
            StoredRecord::Attributes(list) => {
                let malformed = || serde::de::Error::custom("a record is malformed");
                return Self::from_attributes(&list).ok_or_else(malformed);
            }
        };
        Ok(Self { entity, label_set, ..Self::default() })
    }
}

impl<T: Encoded + Copy> Encoded for Option<T> {
    fn write<S: Serializer>(&self, out: S) -> Result<S::Ok, S::Error> {
        self.map(Frozen).serialize(out)
    }

    fn read<'de, D: Deserializer<'de>>(input: D) -> Result<Self, D::Error> {
        Ok(Option::deserialize(input)?.map(|Frozen(value)| value))
    }
}

impl<T: Encoded + Copy> Encoded for Vec<T> {
    fn write<S: Serializer>(&self, out: S) -> Result<S::Ok, S::Error> {
        out.collect_seq(self.iter().copied().map(Frozen))
    }

    fn read<'de, D: Deserializer<'de>>(input: D) -> Result<Self, D::Error> {
        Ok(Vec::deserialize(input)?.into_iter().map(|Frozen(value)| value).collect())
    }
}

impl<T: Encoded + Copy> Encoded for Vector<T> {
    fn write<S: Serializer>(&self, out: S) -> Result<S::Ok, S::Error> {
        out.collect_seq(self.iter().copied().map(Frozen))
    }

    fn read<'de, D: Deserializer<'de>>(input: D) -> Result<Self, D::Error> {
        Vec::read(input).map(Self::from_iter)
    }
}

#[cfg(test)]
mod tests {
    use enumd_config::EntityKind;

    use super::*;
    use crate::format::codec::{decode, encode};

    #[test]
    fn a_record_is_read_from_a_list_of_attributes_too() {
        let entity = Entity { kind: EntityKind::Sp, id: "0d25".parse().unwrap() };
        let record = Record { entity: Some(entity), label_set: Some(7) };
        assert_eq!(encode(&Frozen(record)), encode(&(record.entity, record.label_set)));
        let listed = |list| decode::<Frozen<Record>>(&encode(&StoredRecord::Attributes(list)));
        assert_eq!(listed(record.attributes().collect()).unwrap().0, record);
        assert!(listed(vec![(99, 1)]).is_err());
    }
}
