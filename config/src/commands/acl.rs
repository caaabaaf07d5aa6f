//! The commands that say who may ask: the two ACLs.

use imbl::OrdMap;

use super::arguments::{check_room, parameter};
use super::{Arguments, Draft, Fault, Result, fields, layers};
use crate::tables::fields::Fields;
use crate::tables::{AclEntry, MAX_ACL_ENTRIES, PdbiClient, Tables};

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
pub(super) trait Acl {
    type Row: Fields;

    /// What messages call it.
    const NAME: &str;
    /// The part of its commands' names after the verb.
    const NOUN: &str;

    fn entries(tables: &Tables) -> &OrdMap<AclEntry, Self::Row>;

    fn entries_mut(tables: &mut Tables) -> &mut OrdMap<AclEntry, Self::Row>;
}

pub(super) struct EnumAcl;

impl Acl for EnumAcl {
    type Row = ();

    const NAME: &str = "ENUMACL";
    const NOUN: &str = "enum-acl";

    fn entries(tables: &Tables) -> &OrdMap<AclEntry, ()> {
        &tables.acl
    }

    fn entries_mut(tables: &mut Tables) -> &mut OrdMap<AclEntry, ()> {
        &mut tables.acl
    }
}

pub(super) struct PdbiAcl;

impl Acl for PdbiAcl {
    type Row = PdbiClient;

    const NAME: &str = "PDBIACL";
    const NOUN: &str = "pdbi-acl";

    fn entries(tables: &Tables) -> &OrdMap<AclEntry, PdbiClient> {
        &tables.pdbi_acl
    }

    fn entries_mut(tables: &mut Tables) -> &mut OrdMap<AclEntry, PdbiClient> {
        &mut tables.pdbi_acl
    }
}

/// Entries do not overlap each other, so only the two neighbours can overlap a new one.
fn overlapped<A: Acl>(tables: &Tables, entry: AclEntry) -> Option<AclEntry> {
    let entries = A::entries(tables);
    let neighbours = entries.get_prev(&entry).into_iter().chain(entries.get_next(&entry));
    neighbours.map(|(other, _)| *other).find(|other| other.overlaps(entry))
}

fn existing<A: Acl>(tables: &Tables, arguments: &Arguments) -> Result<AclEntry> {
    let (parameter, entry) = entry(arguments)?;
    let hint = match overlapped::<A>(tables, entry) {
        Some(found) if found == entry => return Ok(entry),
        Some(other) => format!("the one there is {other}"),
        None => format!("rtrv-{} lists them", A::NOUN),
    };
    Err(arguments.fault(parameter, format!("{} has no such entry; {hint}", A::NAME)))
}

pub(super) fn enter<A: Acl>(draft: &mut Draft, arguments: &Arguments) -> Result<()> {
    let (parameter, entry) = entry(arguments)?;
    let tables = &mut draft.tables;
    if let Some(other) = overlapped::<A>(tables, entry) {
        let reason = format!("entries cannot overlap, and {} has {other} already", A::NAME);
        return Err(arguments.fault(parameter, reason));
    }
    check_room(A::NAME, A::entries(tables).len(), MAX_ACL_ENTRIES)?;
    let mut row = A::Row::default();
    fields::set_given(&mut row, arguments)?;
    if arguments.text("layer").is_some() {
        layers::existing(tables, arguments)?;
    }
    A::entries_mut(tables).insert(entry, row);
    Ok(())
}

pub(super) fn delete<A: Acl>(draft: &mut Draft, arguments: &Arguments) -> Result<()> {
    let entry = existing::<A>(&draft.tables, arguments)?;
    A::entries_mut(&mut draft.tables).remove(&entry);
    Ok(())
}

pub(super) fn retrieve<A: Acl>(tables: &Tables, arguments: &Arguments) -> Result<String> {
    let all = A::entries(tables);
    let wanted = (arguments.len() > 0).then(|| existing::<A>(tables, arguments)).transpose()?;
    let rows = all.iter().filter(|(entry, _)| wanted.is_none_or(|wanted| wanted == **entry));
    let listing =
        fields::listing("ipaddr", all.values(), rows.map(|(it, row)| (it.to_string(), row)));
    Ok(listing.with_fill(A::NAME, all.len(), MAX_ACL_ENTRIES))
}

/// The commands that enter each entry.
pub(super) fn dump<A: Acl>(tables: &Tables) -> impl Iterator<Item = String> {
    A::entries(tables).iter().map(|(entry, row)| {
        let name = if entry.first().is_ipv4() { "ipaddr" } else { "ipaddr6" };
        let values = fields::as_parameters(fields::parameters(), row);
        format!("ent-{}{}{values}", A::NOUN, parameter(name, entry))
    })
}
