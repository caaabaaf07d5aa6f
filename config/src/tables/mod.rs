//! The provisioning tables, as one value that is cheap to copy and to compare.
//!
//! A table is declared once, in the list below, and its fields once, with its row's struct.
//! `docs/formats.md` says what follows from those lines, and CONTRIBUTING.md how to add one.

mod acl;
mod cards;
pub(crate) mod fields;
mod layer;
mod options;
mod profile;
mod profile_uses;
mod suffix;
mod user;

use std::net::IpAddr;

use imbl::OrdMap;
use imbl::ordmap::DiffItem;

pub use acl::{AclEntry, AclError};
pub(crate) use cards::parse_address;
pub use cards::{Card, Connection, EnrolError, Host, HostType, LinkPort, MAX_CARDS};
use fields::Row;
pub use fields::{FieldDeclaration, TaggedFields};
pub use layer::{Layer, MAX_LAYERS, PdbiClient};
pub use options::{Dialect, NotFound, NumberOrOff, Options};
pub use profile::{
    BlockSelection, FixedForm, Naptr, NaptrService, Profile, RecordType, Rule, Selection,
};
use profile_uses::ProfileUses;
pub use suffix::Suffix;
pub use user::{Role, User};

use crate::format::Format;
use crate::value::Value;
use crate::{
    ConnectionName, Domain, EntityId, HexDigits, LayerName, Location, ProfileName, SiteName,
    UserName,
};

/// Rows in each of ENUMPROF, ENUMPRID and ENUMDNBK.
pub const MAX_ROWS: usize = 65_536;
pub const MAX_ACL_ENTRIES: usize = 4096;
/// Each request is tried against every user.
pub const MAX_USERS: usize = 1024;

/// The options are stored as a table of one row, with this tag and an empty key.
const OPTIONS_TAG: u32 = 0;

/// What a table describes.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Scope {
    /// The service. Its rows are in the digest, in backups and in the history.
    Service,
    /// The hosts of one installation. Its rows are in none of those.
    Installation,
}

/// What never changes about a table once it is released.
#[derive(Clone, Debug)]
pub struct TableDeclaration {
    pub tag: u32,
    pub since: Format,
    pub name: &'static str,
    pub scope: Scope,
    pub fields: Vec<FieldDeclaration>,
}

/// An [`Edit`] as format 3 stores it: a table's tag, a key, and the row's fields unless it is deleted.
pub type TaggedEdit = (u32, String, Option<TaggedFields>);

macro_rules! tables {
    ($(
        $(#[$doc:meta])*
        tag $tag:literal since $since:ident in $scope:ident:
            $table:ident: $variant:ident($key:ty => $row:ty);
    )*) => {
        #[derive(Clone, Debug, PartialEq)]
        pub struct Tables {
            pub options: Options,
            $($(#[$doc])* pub $table: OrdMap<$key, $row>,)*
            profile_uses: ProfileUses,
        }

        /// Sets one row or, with `None`, deletes it.
        #[derive(Clone, Debug, PartialEq)]
        pub enum Edit {
            Options(Options),
            $($variant($key, Option<$row>),)*
        }

        impl Tables {
            /// Tables with no row at all, unlike those of a new system.
            pub fn empty() -> Self {
                Self {
                    options: Options::default(),
                    $($table: OrdMap::new(),)*
                    profile_uses: ProfileUses::default(),
                }
            }

            pub fn declarations() -> Vec<TableDeclaration> {
                let options = TableDeclaration {
                    tag: OPTIONS_TAG,
                    since: Format::V1,
                    name: "options",
                    scope: Scope::Service,
                    fields: Options::declarations(),
                };
                vec![options, $(TableDeclaration {
                    tag: $tag,
                    since: Format::$since,
                    name: stringify!($table),
                    scope: Scope::$scope,
                    fields: <$row>::declarations(),
                },)*]
            }

            pub fn apply(&mut self, edit: Edit) {
                match edit {
                    Edit::Options(options) => self.options = options,
                    $(
                        Edit::$variant(key, Some(row)) => drop(self.$table.insert(key, row)),
                        Edit::$variant(key, None) => drop(self.$table.remove(&key)),
                    )*
                }
            }

            /// The tables without those that describe one installation's hosts.
            pub fn service_tables(&self) -> Self {
                let mut tables = self.clone();
                $(if Scope::$scope == Scope::Installation {
                    tables.$table.clear();
                })*
                tables
            }

            fn add_row_edits(&self, new: &Self, edits: &mut Vec<Edit>) {
                $(edits.extend(self.$table.diff(&new.$table).map(|item| match item {
                    DiffItem::Add(key, row) | DiffItem::Update { new: (key, row), .. } => {
                        Edit::$variant(key.clone(), Some(row.clone()))
                    }
                    DiffItem::Remove(key, _) => Edit::$variant(key.clone(), None),
                }));)*
            }
        }

        impl Edit {
            /// The first format that has its table, and the fields and words that it uses. Between formats
            /// 1 and 2 the row's values matter too, and the replication crate's frozen writer decides.
            pub fn first_format(&self) -> Format {
                match self {
                    Self::Options(options) => Row::first_format(options),
                    $(Self::$variant(key, row) => {
                        let of_row = Format::latest(row.iter().map(Row::first_format));
                        Format::latest([Format::$since, Value::first_format(key), of_row])
                    })*
                }
            }

            pub fn is_deletion(&self) -> bool {
                matches!(self, $(Self::$variant(_, None))|*)
            }

            /// The edit that deletes the same row, or puts the options back to their defaults.
            pub fn deletion(&self) -> Self {
                match self {
                    Self::Options(_) => Self::Options(Options::default()),
                    $(Self::$variant(key, _) => Self::$variant(Clone::clone(key), None),)*
                }
            }

            pub fn to_tagged(&self) -> TaggedEdit {
                match self {
                    Self::Options(options) => (OPTIONS_TAG, String::new(), Some(options.to_tagged())),
                    $(Self::$variant(key, row) => ($tag, key.to_text(), row.as_ref().map(Row::to_tagged)),)*
                }
            }

            pub fn from_tagged((table, key, fields): &TaggedEdit) -> Result<Self, String> {
                let fields = fields.as_deref();
                Ok(match *table {
                    OPTIONS_TAG => Self::Options(Options::from_tagged(fields.unwrap_or_default())?),
                    $($tag => Self::$variant(Value::from_text(key)?, fields.map(Row::from_tagged).transpose()?),)*
                    unknown => return Err(format!("no table has the tag {unknown}")),
                })
            }
        }
    };
}

tables! {
    /// ENUMPROF.
    tag 1 since V1 in Service: profiles: Profile(ProfileName => Profile);
    /// ENUMPRID.
    tag 2 since V1 in Service: entities: Entity(EntityId => Selection);
    /// ENUMDNBK, by the start of each block.
    tag 3 since V1 in Service: blocks: Block(HexDigits => BlockSelection);
    /// ENUMACL.
    tag 4 since V1 in Service: acl: Acl(AclEntry => ());
    tag 5 since V1 in Service: suffixes: Suffix(Domain => Suffix);
    tag 6 since V1 in Installation: cards: Card(Location => Card);
    tag 7 since V1 in Installation: connections: Connection(ConnectionName => Connection);
    tag 8 since V1 in Installation: hosts: Host(Domain => Host);
    tag 9 since V1 in Installation: links: Link((Location, LinkPort) => IpAddr);
    /// Each card's site, as its settings give it.
    tag 10 since V2 in Installation: sites: Site(Location => SiteName);
    /// Who may provision through PDBI.
    tag 11 since V2 in Service: pdbi_acl: PdbiAcl(AclEntry => PdbiClient);
    tag 12 since V2 in Service: users: User(UserName => User);
    /// [`Tables::ranks`] lists them all.
    tag 13 since V3 in Service: layers: Layer(LayerName => Layer);
}

/// The tables of a new system.
impl Default for Tables {
    fn default() -> Self {
        let mut tables = Self::empty();
        tables.profiles.insert(ProfileName::default_profile(), Profile::Naptr(Naptr::default()));
        tables.suffixes.insert("e164.arpa".parse().expect("a valid domain"), Suffix::default());
        tables
    }
}

impl Tables {
    /// The edits that turn these tables into `new`.
    pub fn edits_to(&self, new: &Self) -> Vec<Edit> {
        let mut edits = Vec::new();
        if self.options != new.options {
            edits.push(Edit::Options(new.options.clone()));
        }
        self.add_row_edits(new, &mut edits);
        edits
    }

    /// An edit for each row, the options first.
    pub fn rows(&self) -> Vec<Edit> {
        let mut rows = vec![Edit::Options(self.options.clone())];
        Self::empty().add_row_edits(self, &mut rows);
        rows
    }

    /// What would stop all calls if these tables became `new`, in words for people.
    pub fn outages_by(&self, new: &Self) -> Vec<&'static str> {
        let existing = self.outages();
        new.outages().into_iter().filter(|outage| !existing.contains(outage)).collect()
    }

    /// What in these tables stops all calls.
    pub fn outages(&self) -> Vec<&'static str> {
        let is_allowed = |location| self.cards.get(location).is_some_and(|card| !card.inhibited);
        let mut connections = self.connections.values();
        let listens =
            connections.any(|connection| connection.open && is_allowed(&connection.location));
        let outages = [
            (self.acl.is_empty(), "the ACL is empty, so no client gets a reply"),
            (self.suffixes.is_empty(), "no suffix is left, so no number is answered"),
            (!listens, "no allowed card is left with an open connection, so no query is answered"),
        ];
        outages.into_iter().filter(|(applies, _)| *applies).map(|(_, outage)| outage).collect()
    }
}
