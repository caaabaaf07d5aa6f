//! The commands that say who may ask, and under which suffixes.

use std::fmt::Display;

use enumd_rules::country_code_length;
use imbl::OrdMap;

use super::arguments::room;
use super::{Arguments, Fault, Listing, Result, Transaction, options};
use crate::tables::{AclEntry, MAX_ACL_ENTRIES, MAX_SUFFIXES, Suffix, Tables};
use crate::{Digits, Domain, Number};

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

    /// As it stands in its commands' names.
    pub(super) fn word(self) -> &'static str {
        match self {
            Self::Enum => "enum-acl",
            Self::Pdbi => "pdbi-acl",
        }
    }

    pub(super) fn of(self, tables: &Tables) -> &OrdMap<AclEntry, ()> {
        match self {
            Self::Enum => &tables.acl,
            Self::Pdbi => &tables.pdbi_acl,
        }
    }

    fn of_mut(self, tables: &mut Tables) -> &mut OrdMap<AclEntry, ()> {
        match self {
            Self::Enum => &mut tables.acl,
            Self::Pdbi => &mut tables.pdbi_acl,
        }
    }

    /// Entries do not overlap each other, so only the two neighbours can overlap a new one.
    fn overlapped(self, tables: &Tables, entry: AclEntry) -> Option<AclEntry> {
        let entries = self.of(tables);
        let neighbours = entries.get_prev(&entry).into_iter().chain(entries.get_next(&entry));
        neighbours.map(|(other, ())| *other).find(|other| other.overlaps(entry))
    }

    fn existing(self, tables: &Tables, arguments: &Arguments) -> Result<AclEntry> {
        let (parameter, entry) = entry(arguments)?;
        let hint = match self.overlapped(tables, entry) {
            Some(found) if found == entry => return Ok(entry),
            Some(other) => format!("the one there is {other}"),
            None => format!("rtrv-{} lists them", self.word()),
        };
        Err(arguments.fault(parameter, format!("{} has no such entry; {hint}", self.name())))
    }

    pub(super) fn enter(self, transaction: &mut Transaction, arguments: &Arguments) -> Result<()> {
        let ((parameter, entry), tables) = (entry(arguments)?, &mut transaction.tables);
        if let Some(other) = self.overlapped(tables, entry) {
            let reason = format!("entries cannot overlap, and {} has {other} already", self.name());
            return Err(arguments.fault(parameter, reason));
        }
        room(self.name(), self.of(tables).len(), MAX_ACL_ENTRIES)?;
        self.of_mut(tables).insert(entry, ());
        Ok(())
    }

    pub(super) fn delete(self, transaction: &mut Transaction, arguments: &Arguments) -> Result<()> {
        let entry = self.existing(&transaction.tables, arguments)?;
        self.of_mut(&mut transaction.tables).remove(&entry);
        Ok(())
    }

    pub(super) fn retrieve(self, tables: &Tables, arguments: &Arguments) -> Result<String> {
        let mut listing = Listing::new(&["IPADDR"]);
        match arguments.len() {
            0 => self.of(tables).keys().for_each(|entry| listing.row(&[entry])),
            _ => listing.row(&[&self.existing(tables, arguments)?]),
        }
        Ok(listing.with_fill(self.name(), self.of(tables).len(), MAX_ACL_ENTRIES))
    }
}

pub(super) fn enter_suffix(transaction: &mut Transaction, arguments: &Arguments) -> Result<()> {
    let suffixes = &mut transaction.tables.suffixes;
    let suffix: Domain = arguments.need("domain")?;
    let country = arguments.read("cc", options::read_country)?.flatten();
    let is_no_code =
        |code: Digits| country_code_length(format!("{code}00").as_bytes()) != code.count();
    if country.is_some_and(is_no_code) {
        return Err(arguments.fault("cc", "this is no country code; give one such as 1, 44 or 353"));
    }
    let (digits, branches): (Vec<u8>, _) = suffix.number_labels().partition(u8::is_ascii_digit);
    if digits.len() + country.map_or(0, |code| code.count()) > Number::MAX_DIGITS
        || branches.len() > 1
    {
        let reason =
            "its first labels are part of each number, which has at most 15 digits and one label i";
        return Err(arguments.fault("domain", reason));
    }
    if suffixes.contains_key(&suffix) {
        return Err(arguments.fault("domain", "this suffix is served already"));
    }
    room("the suffix table", suffixes.len(), MAX_SUFFIXES)?;
    suffixes.insert(suffix, Suffix { country });
    Ok(())
}

pub(super) fn delete_suffix(transaction: &mut Transaction, arguments: &Arguments) -> Result<()> {
    let removed = transaction.tables.suffixes.remove(&arguments.need::<Domain>("domain")?);
    removed.map(drop).ok_or_else(|| {
        arguments.fault("domain", "this suffix is not served; rtrv-enum-suffix lists them")
    })
}

pub(super) fn retrieve_suffixes(tables: &Tables, _: &Arguments) -> Result<String> {
    let has_country = tables.suffixes.values().any(|suffix| suffix.country.is_some());
    let columns = if has_country { 2 } else { 1 };
    let mut listing = Listing::new(&["DOMAIN", "CC"][..columns]);
    for (domain, suffix) in &tables.suffixes {
        let cells: [&dyn Display; 2] = [domain, &Listing::cell(suffix.country)];
        listing.row(&cells[..columns]);
    }
    Ok(listing.to_string())
}
