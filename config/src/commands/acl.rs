//! The commands that say who may ask: the two ACLs.

use imbl::OrdMap;

use super::arguments::check_room;
use super::{Arguments, Draft, Fault, Listing, Result};
use crate::tables::{AclEntry, MAX_ACL_ENTRIES, Tables};

/// The entry that a command names, with the parameter that named it.
fn entry(arguments: &Arguments) -> Result<(&'static str, AclEntry)> {
    let v4 = arguments.read("ipaddr", AclEntry::parse_v4)?;
    match (v4, arguments.read("ipaddr6", AclEntry::parse_v6)?) {
        (Some(entry), None) => Ok(("ipaddr", entry)),
        (None, Some(entry)) => Ok(("ipaddr6", entry)),
        _ => Err(Fault::general("give one of ipaddr and ipaddr6")),
    }
}

/// One of the two lists of clients.
#[derive(Clone, Copy)]
pub(super) enum Acl {
    Enum,
    Pdbi,
}

impl Acl {
    fn name(self) -> &'static str {
        match self {
            Self::Enum => "ENUMACL",
            Self::Pdbi => "PDBIACL",
        }
    }

    /// The part of its commands' names after the verb.
    pub(super) fn noun(self) -> &'static str {
        match self {
            Self::Enum => "enum-acl",
            Self::Pdbi => "pdbi-acl",
        }
    }

    pub(super) fn entries(self, tables: &Tables) -> &OrdMap<AclEntry, ()> {
        match self {
            Self::Enum => &tables.acl,
            Self::Pdbi => &tables.pdbi_acl,
        }
    }

    fn entries_mut(self, tables: &mut Tables) -> &mut OrdMap<AclEntry, ()> {
        match self {
            Self::Enum => &mut tables.acl,
            Self::Pdbi => &mut tables.pdbi_acl,
        }
    }

    /// Entries do not overlap each other, so only the two neighbours can overlap a new one.
    fn overlapped(self, tables: &Tables, entry: AclEntry) -> Option<AclEntry> {
        let entries = self.entries(tables);
        let neighbours = entries.get_prev(&entry).into_iter().chain(entries.get_next(&entry));
        neighbours.map(|(other, ())| *other).find(|other| other.overlaps(entry))
    }

    fn existing(self, tables: &Tables, arguments: &Arguments) -> Result<AclEntry> {
        let (parameter, entry) = entry(arguments)?;
        let hint = match self.overlapped(tables, entry) {
            Some(found) if found == entry => return Ok(entry),
            Some(other) => format!("the one there is {other}"),
            None => format!("rtrv-{} lists them", self.noun()),
        };
        Err(arguments.fault(parameter, format!("{} has no such entry; {hint}", self.name())))
    }

    pub(super) fn enter(self, draft: &mut Draft, arguments: &Arguments) -> Result<()> {
        let (parameter, entry) = entry(arguments)?;
        let tables = &mut draft.tables;
        if let Some(other) = self.overlapped(tables, entry) {
            let reason = format!("entries cannot overlap, and {} has {other} already", self.name());
            return Err(arguments.fault(parameter, reason));
        }
        check_room(self.name(), self.entries(tables).len(), MAX_ACL_ENTRIES)?;
        self.entries_mut(tables).insert(entry, ());
        Ok(())
    }

    pub(super) fn delete(self, draft: &mut Draft, arguments: &Arguments) -> Result<()> {
        let entry = self.existing(&draft.tables, arguments)?;
        self.entries_mut(&mut draft.tables).remove(&entry);
        Ok(())
    }

    pub(super) fn retrieve(self, tables: &Tables, arguments: &Arguments) -> Result<String> {
        let mut listing = Listing::new(&["IPADDR"]);
        match arguments.len() {
            0 => self.entries(tables).keys().for_each(|entry| listing.row(&[entry])),
            _ => listing.row(&[&self.existing(tables, arguments)?]),
        }
        Ok(listing.with_fill(self.name(), self.entries(tables).len(), MAX_ACL_ENTRIES))
    }
}
