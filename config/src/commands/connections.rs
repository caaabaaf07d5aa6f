//! The commands on connections, and on the links through which they find an address.

use std::net::{IpAddr, SocketAddr};

use super::{Arguments, Draft, Listing, Result, cards};
use crate::tables::{Connection, HostType, Tables, parse_address};
use crate::value::Value;
use crate::{ConnectionName, Domain};

fn port(arguments: &Arguments) -> Result<Option<u16>> {
    arguments.read("lport", |text| {
        let port = text.parse().ok().filter(|port| matches!(port, 53 | 1024..));
        port.ok_or("it must be 53, or 1024 to 65535")
    })
}

/// `lhost` is an address, or the name of a local host.
fn local_host(tables: &Tables, arguments: &Arguments) -> Result<Option<(IpAddr, Option<Domain>)>> {
    arguments.read("lhost", |text| {
        if let Ok(address) = parse_address(text) {
            return Ok((address, None));
        }
        let name: Option<Domain> = text.parse().ok();
        match name.as_ref().and_then(|name| tables.hosts.get(name)) {
            Some(host) if host.host_type == HostType::Local => Ok((host.address, name)),
            Some(_) => Err("this host was entered with type=remote; a card listens on a local one"),
            None => {
                Err("there is no such host; give an address, or enter the host with ent-ip-host")
            }
        }
    })
}

fn existing(tables: &Tables, arguments: &Arguments) -> Result<(ConnectionName, Connection)> {
    let name = arguments.required("cname")?;
    let found = tables.connections.get(&name).cloned().map(|connection| (name, connection));
    found.ok_or_else(|| {
        arguments.fault("cname", "there is no such connection; rtrv-ip-conn lists them")
    })
}

pub(super) fn enter(draft: &mut Draft, arguments: &Arguments) -> Result<()> {
    let tables = &mut draft.tables;
    let name = arguments.required("cname")?;
    if tables.connections.contains_key(&name) {
        return Err(
            arguments.fault("cname", "this connection exists already; change it with chg-ip-conn")
        );
    }
    arguments.one_of("prot", &["udp", "tcp"])?;
    let port = port(arguments)?.ok_or_else(|| Arguments::missing("lport"))?;
    let (ip, host) = local_host(tables, arguments)?.ok_or_else(|| Arguments::missing("lhost"))?;
    let mut linked: Vec<_> =
        tables.links.iter().filter(|(_, link)| **link == ip).map(|((card, _), _)| *card).collect();
    linked.dedup();
    let location = match (cards::named(tables, arguments)?, &linked[..]) {
        (Some(location), _) | (None, &[location]) => location,
        (None, []) => {
            let reason =
                format!("no card has {ip}; give loc, or give a card the address with chg-ip-lnk");
            return Err(arguments.fault("lhost", reason));
        }
        (None, _) => {
            return Err(arguments.fault("lhost", format!("several cards have {ip}; give loc")));
        }
    };
    let open = arguments.value("open")?.unwrap_or(false);
    let connection = Connection { location, address: SocketAddr::new(ip, port), host, open };
    tables.set_connection(name, connection).map_err(|error| arguments.fault("lport", error))
}

pub(super) fn change(draft: &mut Draft, arguments: &Arguments) -> Result<()> {
    let tables = &mut draft.tables;
    let (name, old) = existing(tables, arguments)?;
    arguments.changes_something(1)?;
    let (ip, host) = local_host(tables, arguments)?.unwrap_or((old.address.ip(), old.host));
    let address = SocketAddr::new(ip, port(arguments)?.unwrap_or(old.address.port()));
    let open = arguments.value("open")?.unwrap_or(old.open);
    let connection = Connection { location: old.location, address, host, open };
    tables.set_connection(name, connection).map_err(|error| arguments.fault("lport", error))
}

pub(super) fn delete(draft: &mut Draft, arguments: &Arguments) -> Result<()> {
    let (name, _) = existing(&draft.tables, arguments)?;
    draft.tables.connections.remove(&name);
    Ok(())
}

pub(super) fn retrieve(tables: &Tables, arguments: &Arguments) -> Result<String> {
    let card = cards::named(tables, arguments)?;
    let only = arguments.text("cname").map(|_| existing(tables, arguments)).transpose()?;
    let mut listing = Listing::new(&["CNAME", "LOC", "LHOST", "ADDRESS", "OPEN"]);
    for (name, Connection { location, address, host, open }) in &tables.connections {
        if card.is_none_or(|card| card == *location)
            && only.as_ref().is_none_or(|(only, _)| only == name)
        {
            listing.row(&[name, location, &Listing::cell(host.as_ref()), address, &open.to_text()]);
        }
    }
    Ok(listing.to_string())
}

fn link_port(arguments: &Arguments) -> Result<Option<char>> {
    Ok(arguments.one_of("port", &["a", "b", "c", "d"])?.and_then(|port| port.chars().next()))
}

/// Only records which card has the address: the interface itself is the operating system's to set up.
pub(super) fn change_link(draft: &mut Draft, arguments: &Arguments) -> Result<()> {
    let tables = &mut draft.tables;
    let location = cards::required(tables, arguments)?;
    let link = (location, link_port(arguments)?.ok_or_else(|| Arguments::missing("port"))?);
    match arguments.read("ipaddr", parse_address)? {
        Some(address) if address.is_unspecified() => drop(tables.links.remove(&link)),
        Some(address) => drop(tables.links.insert(link, address)),
        None => {}
    }
    Ok(())
}

pub(super) fn retrieve_links(tables: &Tables, arguments: &Arguments) -> Result<String> {
    let card = cards::named(tables, arguments)?;
    let port = link_port(arguments)?;
    let mut listing = Listing::new(&["LOC", "PORT", "IPADDR"]);
    let wanted = tables.links.iter().filter(|(link, _)| {
        card.is_none_or(|card| card == link.0) && port.is_none_or(|port| port == link.1)
    });
    for ((location, port), address) in wanted {
        listing.row(&[location, port, address]);
    }
    Ok(listing.to_string())
}
