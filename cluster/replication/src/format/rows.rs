//! The tables as they are stored and sent: a list of rows, and the digest of those.

use std::net::IpAddr;

use enumd_config::tables::{AclEntry, Edit, Tables};
use enumd_config::{ConnectionName, Domain, EntityId, HexDigits, Location, ProfileName};
use serde::{Deserialize, Deserializer, Serialize, Serializer};
use xxhash_rust::xxh3::xxh3_64;

use super::v1::tables as v1;
use super::{Format, codec};

macro_rules! rows {
    ($($table:ident($key:ty => $value:ty),)*) => {
        /// One row set, or with `None` deleted. Data that format 1 has no place for goes in a new
        /// kind of row, which is left out while it has its default.
        #[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
        pub enum Row {
            Options(Option<v1::Options>),
            $($table($key, Option<$value>),)*
        }

        impl From<Edit> for Row {
            fn from(edit: Edit) -> Self {
                match edit {
                    Edit::Options(options) => Self::Options(options.map(Into::into)),
                    $(Edit::$table(key, value) => Self::$table(key, value.map(Into::into)),)*
                }
            }
        }

        impl Row {
            pub(crate) fn apply_to(self, tables: &mut Tables) {
                tables.apply(match self {
                    Self::Options(options) => Edit::Options(options.map(Into::into)),
                    $(Self::$table(key, value) => Edit::$table(key, value.map(Into::into)),)*
                });
            }

            /// The deletion of the same row, which serves as the row's key.
            pub(crate) fn deletion(&self) -> Self {
                match self {
                    Self::Options(_) => Self::Options(None),
                    $(Self::$table(key, _) => Self::$table(key.clone(), None),)*
                }
            }

            /// The first format that can hold it.
            pub(crate) fn format(&self) -> Format {
                match self {
                    Self::Options(_) $(| Self::$table(..))* => Format::V1,
                }
            }
        }
    };
}

rows! {
    Profile(ProfileName => v1::Profile),
    Entity(EntityId => v1::Selection),
    Block(HexDigits => v1::BlockSelection),
    Acl(AclEntry => ()),
    Suffix(Domain => ()),
    Card(Location => v1::Card),
    Connection(ConnectionName => v1::Connection),
    Host(Domain => v1::Host),
    Link((Location, char) => IpAddr),
}

/// Every row of `tables`.
pub(crate) fn all(tables: &Tables) -> Vec<Row> {
    tables.rows().into_iter().map(Row::from).collect()
}

/// The rows to set and delete that turn `old` into `new`.
pub(crate) fn between(old: &Tables, new: &Tables) -> Vec<Row> {
    old.edits_to(new).into_iter().map(Row::from).collect()
}

pub(crate) fn to_tables(rows: impl IntoIterator<Item = Row>) -> Tables {
    let mut tables = Tables::empty();
    rows.into_iter().for_each(|row| row.apply_to(&mut tables));
    tables
}

/// Cards of different releases compare this, so for given tables it never changes. A row of format 1
/// adds the hash of its encoding.
pub(crate) fn digest(tables: &Tables) -> u64 {
    let mut bytes = Vec::new();
    all(tables).iter().fold(0, |digest, row| {
        bytes.clear();
        codec::encode_into(row, &mut bytes);
        digest.wrapping_add(xxh3_64(&bytes))
    })
}

pub(crate) fn serialize<S: Serializer>(tables: &Tables, out: S) -> Result<S::Ok, S::Error> {
    all(tables).serialize(out)
}

pub(crate) fn deserialize<'de, D: Deserializer<'de>>(input: D) -> Result<Tables, D::Error> {
    Vec::deserialize(input).map(to_tables)
}
