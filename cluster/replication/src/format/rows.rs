//! The tables as they are stored and sent: a list of rows, and the digest of those.

use std::net::IpAddr;

use enumd_config::tables::{AclEntry, Edit, LaterOption, Profile, Selection, Tables};
use enumd_config::{
    ConnectionName, Domain, EntityId, HexDigits, Location, ProfileName, SiteName, UserName,
};
use serde::{Deserialize, Deserializer, Serialize, Serializer};
use xxhash_rust::xxh3::xxh3_64;

use super::users::StoredUser;
use super::v1::tables as v1;
use super::{Format, codec, wide};

macro_rules! rows {
    (
        $($format:ident: $table:ident($key:ty => $value:ty),)*
        ;
        $($wide_format:ident: $wide:ident of $narrow:ident($wide_key:ty => $wide_value:ty),)*
    ) => {
        /// One row set, or with `None` deleted. Data that format 1 has no place for goes in a new
        /// kind of row, which is left out while it has its default. A *wide* row stands in the
        /// place of a row of format 1 that cannot hold its value.
        #[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
        pub enum Row {
            Options(Option<v1::Options>),
            $($table($key, Option<$value>),)*
            $($wide($wide_key, $wide_value),)*
        }

        impl From<Edit> for Row {
            fn from(edit: Edit) -> Self {
                if let Some(wide) = widened(&edit) {
                    return wide;
                }
                match edit {
                    Edit::Options(options) => Self::Options(options.map(Into::into)),
                    $(Edit::$table(key, value) => Self::$table(key.into(), value.map(Into::into)),)*
                }
            }
        }

        impl Row {
            pub(crate) fn apply_to(self, tables: &mut Tables) {
                tables.apply(match self {
                    Self::Options(options) => Edit::Options(options.map(Into::into)),
                    $(Self::$table(key, value) => Edit::$table(key.into(), value.map(Into::into)),)*
                    $(Self::$wide(key, value) => Edit::$narrow(key, Some(value.into())),)*
                });
            }

            /// The deletion of the same row, which serves as the row's key.
            pub(crate) fn deletion(&self) -> Self {
                match self {
                    Self::Options(_) => Self::Options(None),
                    $(Self::$table(key, _) => Self::$table(key.clone(), None),)*
                    $(Self::$wide(key, _) => Self::$narrow(key.clone(), None),)*
                }
            }

            /// The first format that can hold it.
            pub(crate) fn format(&self) -> Format {
                match self {
                    Self::Options(_) => Format::V1,
                    $(Self::$table(..) => Format::$format,)*
                    $(Self::$wide(..) => Format::$wide_format,)*
                }
            }
        }
    };
}

rows! {
    V1: Profile(ProfileName => v1::Profile),
    V1: Entity(EntityId => v1::Selection),
    V1: Block(HexDigits => v1::BlockSelection),
    V1: Acl(AclEntry => ()),
    V1: Suffix(Domain => v1::Suffix),
    V1: Card(Location => v1::Card),
    V1: Connection(ConnectionName => v1::Connection),
    V1: Host(Domain => v1::Host),
    V1: Link((Location, char) => IpAddr),
    V2: LaterOption(StoredOption => u64),
    V2: Site(Location => SiteName),
    V2: PdbiAcl(AclEntry => ()),
    V2: User(UserName => StoredUser),
    ;
    V2: WideProfile of Profile(ProfileName => wide::Naptr),
    V2: WideEntity of Entity(EntityId => wide::Selection),
    V2: WideBlock of Block(HexDigits => wide::BlockSelection),
    V2: WideSuffix of Suffix(Domain => wide::Suffix),
}

/// The row for an edit that release 1.0 could not store, or would misread.
fn widened(edit: &Edit) -> Option<Row> {
    let is_wide = |selection: &Selection| selection.width() > Selection::EAGLE_SLOTS;
    match edit {
        Edit::Profile(name, Some(Profile::Naptr(naptr))) if !naptr.is_eagles() => {
            Some(Row::WideProfile(name.clone(), naptr.clone().into()))
        }
        Edit::Entity(id, Some(selection)) if is_wide(selection) => {
            Some(Row::WideEntity(*id, selection.clone().into()))
        }
        Edit::Block(start, Some(block)) if is_wide(&block.selection) => {
            Some(Row::WideBlock(*start, block.clone().into()))
        }
        Edit::Suffix(domain, Some(suffix))
            if suffix.country.is_some() || domain.number_labels().next().is_some() =>
        {
            Some(Row::WideSuffix(domain.clone(), (*suffix).into()))
        }
        _ => None,
    }
}

/// It only grows at its end.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub enum StoredOption {
    MaxStale,
    HistoryDays,
    HistoryRows,
    NotFound,
    PdbiHold,
    DnPrefix,
}

impl From<LaterOption> for StoredOption {
    fn from(option: LaterOption) -> Self {
        match option {
            LaterOption::MaxStale => Self::MaxStale,
            LaterOption::HistoryDays => Self::HistoryDays,
            LaterOption::HistoryRows => Self::HistoryRows,
            LaterOption::NotFound => Self::NotFound,
            LaterOption::PdbiHold => Self::PdbiHold,
            LaterOption::DnPrefix => Self::DnPrefix,
        }
    }
}

impl From<StoredOption> for LaterOption {
    fn from(option: StoredOption) -> Self {
        match option {
            StoredOption::MaxStale => Self::MaxStale,
            StoredOption::HistoryDays => Self::HistoryDays,
            StoredOption::HistoryRows => Self::HistoryRows,
            StoredOption::NotFound => Self::NotFound,
            StoredOption::PdbiHold => Self::PdbiHold,
            StoredOption::DnPrefix => Self::DnPrefix,
        }
    }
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
/// adds the hash of its encoding, and a later one the hash of what it says.
pub(crate) fn digest(tables: &Tables) -> u64 {
    digest_of(&all(tables))
}

/// What these rows add to a digest. A deletion adds nothing.
pub(crate) fn digest_of(rows: &[Row]) -> u64 {
    let mut bytes = Vec::new();
    let said = |text: String| xxh3_64(text.as_bytes());
    let hash = |row: &Row| match row {
        _ if *row == row.deletion() => 0,
        Row::LaterOption(option, Some(value)) => {
            said(format!("{}={value}", LaterOption::from(option.clone()).name()))
        }
        Row::Site(card, Some(site)) => said(format!("site of {card}={site}")),
        Row::PdbiAcl(entry, Some(())) => said(format!("PDBI client {entry}")),
        Row::User(name, Some(user)) => said(format!("user {name}={user}")),
        Row::WideProfile(name, naptr) => said(format!("profile {name}={naptr}")),
        Row::WideEntity(id, selection) => said(format!("entity {id}={selection}")),
        Row::WideBlock(start, block) => said(format!("block {start}={block}")),
        Row::WideSuffix(domain, suffix) => said(format!("suffix {domain}={suffix}")),
        _ => {
            debug_assert_eq!(row.format(), Format::V1, "say what the row adds to the digest");
            bytes.clear();
            codec::encode_into(row, &mut bytes);
            xxh3_64(&bytes)
        }
    };
    rows.iter().map(hash).fold(0, u64::wrapping_add)
}

pub(crate) fn serialize<S: Serializer>(tables: &Tables, out: S) -> Result<S::Ok, S::Error> {
    all(tables).serialize(out)
}

pub(crate) fn deserialize<'de, D: Deserializer<'de>>(input: D) -> Result<Tables, D::Error> {
    Vec::deserialize(input).map(to_tables)
}
