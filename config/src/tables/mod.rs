//! The provisioning tables, as one value that is cheap to copy and to compare.
//!
//! What is stored of them is defined by the replication crate, in `format`.

mod acl;
mod cards;
mod options;
mod profile;
mod suffix;
mod user;

use std::net::IpAddr;

use imbl::OrdMap;
use imbl::ordmap::DiffItem;

pub(crate) use acl::parse_v4;
pub use acl::{AclEntry, AclError};
pub use cards::{Card, Connection, EnrolError, Host, LinkPort};
pub use options::{Dialect, LaterOption, Options};
pub use profile::{
    BlockSelection, FixedForm, Naptr, NaptrService, Profile, RecordType, Rule, Selection,
};
pub use suffix::Suffix;
pub use user::{Role, User};

use crate::{
    ConnectionName, Domain, EntityId, HexDigits, Location, ProfileName, SiteName, UserName,
};

/// Rows in each of ENUMPROF, ENUMPRID and ENUMDNBK.
pub const MAX_ROWS: usize = 65_536;
pub const MAX_ACL_ENTRIES: usize = 4096;
pub const MAX_CARDS: usize = 16;
/// Each query is tried against every suffix.
pub const MAX_SUFFIXES: usize = 32;
/// Each connection costs a socket in every lane.
pub const MAX_CONNECTIONS_PER_CARD: usize = 16;
pub const MAX_HOSTS: usize = 1024;
/// Each request is tried against every user.
pub const MAX_USERS: usize = 1024;

macro_rules! tables {
    ($($(#[$doc:meta])* $table:ident: $row:ident($key:ty => $value:ty),)*) => {
        #[derive(Clone, Debug, PartialEq)]
        pub struct Tables {
            pub options: Options,
            $($(#[$doc])* pub $table: OrdMap<$key, $value>,)*
        }

        /// One row set, or with `None` deleted.
        #[derive(Clone, Debug, PartialEq)]
        pub enum Edit {
            Options(Option<Options>),
            $($row($key, Option<$value>),)*
        }

        impl Tables {
            /// Tables with no row at all, unlike those of a new system.
            pub fn empty() -> Self {
                Self { options: Options::default(), $($table: OrdMap::new(),)* }
            }

            pub fn apply(&mut self, edit: Edit) {
                match edit {
                    Edit::Options(options) => self.options = options.unwrap_or_default(),
                    $(
                        Edit::$row(key, Some(value)) => drop(self.$table.insert(key, value)),
                        Edit::$row(key, None) => drop(self.$table.remove(&key)),
                    )*
                }
            }

            fn row_edits(&self, new: &Self, edits: &mut Vec<Edit>) {
                $(edits.extend(self.$table.diff(&new.$table).map(|item| match item {
                    DiffItem::Add(key, value) | DiffItem::Update { new: (key, value), .. } => {
                        Edit::$row(key.clone(), Some(value.clone()))
                    }
                    DiffItem::Remove(key, _) => Edit::$row(key.clone(), None),
                }));)*
            }
        }
    };
}

tables! {
    /// ENUMPROF.
    profiles: Profile(ProfileName => Profile),
    /// ENUMPRID.
    entities: Entity(EntityId => Selection),
    /// ENUMDNBK, by the start of each block.
    blocks: Block(HexDigits => BlockSelection),
    /// ENUMACL.
    acl: Acl(AclEntry => ()),
    suffixes: Suffix(Domain => Suffix),
    cards: Card(Location => Card),
    connections: Connection(ConnectionName => Connection),
    hosts: Host(Domain => Host),
    links: Link((Location, LinkPort) => IpAddr),
    /// Only those that differ from their defaults.
    later_options: LaterOption(LaterOption => u64),
    /// As each card's settings give it.
    sites: Site(Location => SiteName),
    /// Who may provision through PDBI.
    pdbi_acl: PdbiAcl(AclEntry => ()),
    users: User(UserName => User),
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
            edits.push(Edit::Options(Some(new.options.clone())));
        }
        self.row_edits(new, &mut edits);
        edits
    }

    pub fn rows(&self) -> Vec<Edit> {
        let mut rows = vec![Edit::Options(Some(self.options.clone()))];
        Self::empty().row_edits(self, &mut rows);
        rows
    }

    /// What would stop all calls if these tables became `new`, in words for people.
    pub fn outages_by(&self, new: &Self) -> Vec<&'static str> {
        let standing = self.outages();
        new.outages().into_iter().filter(|outage| !standing.contains(outage)).collect()
    }

    /// What in these tables stops all calls.
    pub fn outages(&self) -> Vec<&'static str> {
        let is_allowed = |card| self.cards.get(card).is_some_and(|it| !it.inhibited);
        let listens = self.connections.values().any(|it| it.open && is_allowed(&it.location));
        let outages = [
            (self.acl.is_empty(), "the ACL is empty, so no client gets a reply"),
            (self.suffixes.is_empty(), "no suffix is left, so no number is answered"),
            (!listens, "no allowed card is left with an open connection, so no query is answered"),
        ];
        outages.into_iter().filter(|(stands, _)| *stands).map(|(_, outage)| outage).collect()
    }

    /// The tables less those that describe one installation's hosts.
    pub fn without_cards(&self) -> Self {
        let (cards, connections, hosts, links, sites) = Default::default();
        Self { cards, connections, hosts, links, sites, ..self.clone() }
    }
}
