//! One table row in a log entry, a snapshot or sled, in any format.
//!
//! Format 3 has one shape for all rows. Formats 1 and 2 have one for each table, and this file is
//! their frozen reader and writer. A new table or field changes nothing here.

use std::net::IpAddr;

use enumd_config::tables::{AclEntry, Edit, Options, Profile, Selection, Tables, TaggedEdit};
use enumd_config::{
    ConnectionName, Domain, EntityId, HexDigits, Location, ProfileName, SiteName, UserName,
};
use serde::{Deserialize, Deserializer, Serialize, Serializer};

use super::Format;
use super::v1::tables as v1;
use super::v2::tables as v2;

/// Sets one row or, with `None`, deletes it. bincode numbers the variants, so none is ever added or moved.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub enum StoredRow {
    // Format 1.
    Options(Option<v1::Options>),
    Profile(ProfileName, Option<v1::Profile>),
    Entity(EntityId, Option<v1::Selection>),
    Block(HexDigits, Option<v1::BlockSelection>),
    Acl(AclEntry, Option<()>),
    Suffix(Domain, Option<v1::Suffix>),
    Card(Location, Option<v1::Card>),
    Connection(ConnectionName, Option<v1::Connection>),
    Host(Domain, Option<v1::Host>),
    Link((Location, char), Option<IpAddr>),
    // Format 2. An option has a row only while it differs from its default.
    LaterOption(v2::LaterOption, Option<u64>),
    Site(Location, Option<SiteName>),
    PdbiAcl(AclEntry, Option<()>),
    User(UserName, Option<v2::User>),
    // Format 2, each in the place of a row of format 1 that cannot hold its value.
    WideProfile(ProfileName, v2::Naptr),
    WideEntity(EntityId, v2::Selection),
    WideBlock(HexDigits, v2::BlockSelection),
    WideSuffix(Domain, v2::Suffix),
    // Format 3 and all later ones.
    #[serde(serialize_with = "write_tagged", deserialize_with = "read_tagged")]
    Tagged(Edit),
}

fn write_tagged<S: Serializer>(edit: &Edit, out: S) -> Result<S::Ok, S::Error> {
    edit.to_tagged().serialize(out)
}

fn read_tagged<'de, D: Deserializer<'de>>(input: D) -> Result<Edit, D::Error> {
    Edit::from_tagged(&TaggedEdit::deserialize(input)?).map_err(serde::de::Error::custom)
}

impl StoredRow {
    /// Appends `edit` as the oldest format that can hold it has it. That is one row, except for the
    /// options: of their rows, those that `old_options` have too are left out.
    pub(super) fn push_oldest_form(
        edit: Edit,
        old_options: Option<&Options>,
        rows: &mut Vec<Self>,
    ) {
        // An old row cannot put an option of format 3 back to its default.
        let replaces_newer_options = matches!(edit, Edit::Options(_))
            && old_options
                .is_some_and(|old| Edit::Options(old.clone()).first_format() > Format::V2);
        if edit.first_format() > Format::V2 || replaces_newer_options {
            return rows.push(Self::Tagged(edit));
        }
        let is_wide = |selection: &Selection| !v1::Selection::can_hold(selection);
        let row = match edit {
            Edit::Options(options) => return Self::push_options(&options, old_options, rows),
            Edit::Profile(name, Some(Profile::Naptr(naptr))) if !v1::Naptr::can_hold(&naptr) => {
                Self::WideProfile(name, naptr.into())
            }
            Edit::Entity(id, Some(selection)) if is_wide(&selection) => {
                Self::WideEntity(id, selection.into())
            }
            Edit::Block(start, Some(block)) if is_wide(&block.selection) => {
                Self::WideBlock(start, block.into())
            }
            Edit::Suffix(domain, Some(suffix)) if !v1::Suffix::can_hold(&domain, &suffix) => {
                Self::WideSuffix(domain, suffix.into())
            }
            Edit::Profile(name, row) => Self::Profile(name, row.map(Into::into)),
            Edit::Entity(id, row) => Self::Entity(id, row.map(Into::into)),
            Edit::Block(start, row) => Self::Block(start, row.map(Into::into)),
            Edit::Acl(entry, row) => Self::Acl(entry, row.map(drop)),
            Edit::Suffix(domain, row) => Self::Suffix(domain, row.map(|_| v1::Suffix)),
            Edit::Card(location, row) => Self::Card(location, row.map(Into::into)),
            Edit::Connection(name, row) => Self::Connection(name, row.map(Into::into)),
            Edit::Host(name, row) => Self::Host(name, row.map(Into::into)),
            Edit::Link(port, address) => Self::Link(port, address),
            Edit::Site(location, site) => Self::Site(location, site),
            Edit::PdbiAcl(entry, row) => Self::PdbiAcl(entry, row.map(drop)),
            Edit::User(name, row) => Self::User(name, row.map(Into::into)),
            #[allow(unreachable_patterns, reason = "for the tables of later formats")]
            later => Self::Tagged(later),
        };
        rows.push(row);
    }

    fn push_options(new: &Options, old: Option<&Options>, rows: &mut Vec<Self>) {
        let stored = v1::Options::of(new);
        if old.map(v1::Options::of).as_ref() != Some(&stored) {
            rows.push(Self::Options(Some(stored)));
        }
        for option in v2::LaterOption::ALL {
            if option.get(new) != old.and_then(|old| option.get(old)) {
                rows.push(Self::LaterOption(option, option.get(new)));
            }
        }
    }

    /// A stable sort by this puts the options of format 2 where release 1.1 writes them.
    pub(super) fn write_order(&self) -> u8 {
        match self {
            Self::LaterOption(..) => 1,
            Self::Site(..) | Self::PdbiAcl(..) | Self::User(..) => 2,
            _ => 0,
        }
    }

    pub(crate) fn apply_to(self, tables: &mut Tables) {
        let edit = match self {
            Self::Tagged(edit) => edit,
            Self::Options(row) => {
                let row = row.unwrap_or_else(|| v1::Options::of(&Options::default()));
                return row.apply_to(&mut tables.options);
            }
            Self::LaterOption(option, value) => return option.set(&mut tables.options, value),
            Self::Profile(name, row) => Edit::Profile(name, row.map(Into::into)),
            Self::Entity(id, row) => Edit::Entity(id, row.map(Into::into)),
            Self::Block(start, row) => Edit::Block(start, row.map(Into::into)),
            Self::Acl(entry, row) => Edit::Acl(entry, row.map(|()| Default::default())),
            Self::Suffix(domain, row) => Edit::Suffix(domain, row.map(|_| Default::default())),
            Self::Card(location, row) => Edit::Card(location, row.map(Into::into)),
            Self::Connection(name, row) => Edit::Connection(name, row.map(Into::into)),
            Self::Host(name, row) => Edit::Host(name, row.map(Into::into)),
            Self::Link(port, address) => Edit::Link(port, address),
            Self::Site(location, site) => Edit::Site(location, site),
            Self::PdbiAcl(entry, row) => Edit::PdbiAcl(entry, row.map(|()| Default::default())),
            Self::User(name, row) => Edit::User(name, row.map(Into::into)),
            Self::WideProfile(name, naptr) => Edit::Profile(name, Some(naptr.into())),
            Self::WideEntity(id, selection) => Edit::Entity(id, Some(selection.into())),
            Self::WideBlock(start, block) => Edit::Block(start, Some(block.into())),
            Self::WideSuffix(domain, suffix) => Edit::Suffix(domain, Some(suffix.into())),
        };
        tables.apply(edit);
    }

    /// The first format that can hold it.
    pub(crate) fn first_format(&self) -> Format {
        match self {
            Self::Tagged(edit) => edit.first_format().max(Format::V3),
            Self::WideProfile(..) | Self::WideEntity(..) | Self::WideBlock(..) => Format::V2,
            Self::WideSuffix(..) | Self::LaterOption(..) => Format::V2,
            Self::Site(..) | Self::PdbiAcl(..) | Self::User(..) => Format::V2,
            _ => Format::V1,
        }
    }

    /// The deletion of the same row. Its encoding is the row's key in sled.
    pub(crate) fn deletion(&self) -> Self {
        match self {
            Self::Options(_) => Self::Options(None),
            Self::Profile(name, _) | Self::WideProfile(name, _) => {
                Self::Profile(name.clone(), None)
            }
            Self::Entity(id, _) | Self::WideEntity(id, _) => Self::Entity(*id, None),
            Self::Block(start, _) | Self::WideBlock(start, _) => Self::Block(*start, None),
            Self::Acl(entry, _) => Self::Acl(*entry, None),
            Self::Suffix(domain, _) | Self::WideSuffix(domain, _) => {
                Self::Suffix(domain.clone(), None)
            }
            Self::Card(location, _) => Self::Card(*location, None),
            Self::Connection(name, _) => Self::Connection(name.clone(), None),
            Self::Host(name, _) => Self::Host(name.clone(), None),
            Self::Link(port, _) => Self::Link(*port, None),
            Self::LaterOption(option, _) => Self::LaterOption(*option, None),
            Self::Site(location, _) => Self::Site(*location, None),
            Self::PdbiAcl(entry, _) => Self::PdbiAcl(*entry, None),
            Self::User(name, _) => Self::User(name.clone(), None),
            Self::Tagged(edit) => Self::Tagged(edit.deletion()),
        }
    }

    pub(crate) fn is_deletion(&self) -> bool {
        match self {
            Self::Tagged(edit) => edit.is_deletion(),
            _ => *self == self.deletion(),
        }
    }

    /// What the digest hashes for a row that format 2 adds. For any other row it hashes the encoding.
    pub(super) fn digest_text(&self) -> Option<String> {
        Some(match self {
            Self::LaterOption(option, Some(value)) => format!("{option}={value}"),
            Self::Site(card, Some(site)) => format!("site of {card}={site}"),
            Self::PdbiAcl(entry, Some(())) => format!("PDBI client {entry}"),
            Self::User(name, Some(user)) => format!("user {name}={user}"),
            Self::WideProfile(name, naptr) => format!("profile {name}={naptr}"),
            Self::WideEntity(id, selection) => format!("entity {id}={selection}"),
            Self::WideBlock(start, block) => format!("block {start}={block}"),
            Self::WideSuffix(domain, suffix) => format!("suffix {domain}={suffix}"),
            _ => return None,
        })
    }
}
