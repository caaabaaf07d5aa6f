//! Cards and the addresses on which they answer.

use std::net::{IpAddr, Ipv4Addr, SocketAddr};

use super::Tables;
use super::acl::parse_v4;
use super::fields::{fields, single_field_row};
use crate::value::keywords;
use crate::{ConnectionName, Domain, Location, SiteName};

pub const MAX_CARDS: usize = 16;
/// Each connection costs a socket in every lane.
const MAX_CONNECTIONS_PER_CARD: usize = 16;
const NO_ADDRESS: IpAddr = IpAddr::V4(Ipv4Addr::UNSPECIFIED);

fields! {
    pub struct Card {
        tag 1 since V1: inhibited: bool = false;
    }
}

fields! {
    /// A listener of one card, for UDP and TCP alike.
    pub struct Connection {
        tag 1 since V1: location: Location = Location::FIRST;
        tag 2 since V1: address: SocketAddr = SocketAddr::new(NO_ADDRESS, 0);
        /// The host's name, if the address was given as one.
        tag 3 since V1: host: Option<Domain> = None;
        tag 4 since V1: open: bool = false;
    }
}

fields! {
    pub struct Host {
        tag 1 since V1: address: IpAddr = NO_ADDRESS, "ipaddr=IP", parse_address;
        tag 2 since V1: host_type: HostType = HostType::Local, "[type=local|remote]";
    }
}

keywords! {
    pub enum HostType {
        Local = "local" since V1,
        Remote = "remote" since V1,
    }
}

single_field_row!(IpAddr, "ipaddr" since V1);
single_field_row!(SiteName, "site" since V2);

pub(crate) fn parse_address(text: &str) -> Result<IpAddr, &'static str> {
    let address = parse_v4(text).map(IpAddr::V4).or_else(|| text.parse().ok());
    address.ok_or("it must be an IPv4 or IPv6 address")
}

/// A card's Ethernet port, `a` to `d`.
pub type LinkPort = char;

#[derive(Debug, Clone, PartialEq, Eq, thiserror::Error)]
pub enum EnrolError {
    #[error("the system has its {MAX_CARDS} cards; free a location with dlt-card")]
    Full,
    #[error("card {0} has its {MAX_CONNECTIONS_PER_CARD} connections; free one with dlt-ip-conn")]
    Connections(Location),
    #[error("connection {0} of the same card already listens on {1}")]
    Taken(ConnectionName, SocketAddr),
}

impl Tables {
    pub fn connections_of(
        &self,
        location: Location,
    ) -> impl Iterator<Item = (&ConnectionName, &Connection)> {
        self.connections.iter().filter(move |(_, connection)| connection.location == location)
    }

    /// Enters a card unless it is there, and opens a connection on each of `listeners`.
    pub fn enrol(
        &mut self,
        location: Location,
        listeners: &[SocketAddr],
    ) -> Result<(), EnrolError> {
        if !self.cards.contains_key(&location) {
            if self.cards.len() >= MAX_CARDS {
                return Err(EnrolError::Full);
            }
            self.cards.insert(location, Card::default());
        }
        for address in listeners.iter().map(without_interface) {
            let known = self.connections_of(location).find(|(_, known)| known.address == address);
            let (name, host) = match known {
                Some((name, known)) => (name.clone(), known.host.clone()),
                None => (self.unused_connection_name(location), None),
            };
            self.set_connection(name, Connection { location, address, host, open: true })?;
        }
        Ok(())
    }

    /// For a card whose addresses have changed: moves each connection whose address is not among
    /// `listeners` to a listener that has no connection. Each keeps its name, and stays open or closed.
    pub fn readdress(
        &mut self,
        location: Location,
        listeners: &[SocketAddr],
    ) -> Result<(), EnrolError> {
        let before = self.clone();
        let listeners = Vec::from_iter(listeners.iter().map(without_interface));
        let existing = || before.connections_of(location);
        let lost = existing().filter(|(_, old)| !listeners.contains(&old.address));
        let new = listeners.iter().filter(|new| existing().all(|(_, old)| old.address != **new));
        for ((name, old), &address) in lost.zip(new) {
            self.set_connection(name.clone(), Connection { address, host: None, ..*old })?;
        }
        Ok(())
    }

    pub(crate) fn set_connection(
        &mut self,
        name: ConnectionName,
        new: Connection,
    ) -> Result<(), EnrolError> {
        let others: Vec<_> =
            self.connections_of(new.location).filter(|(other, _)| **other != name).collect();
        if let Some((other, taken)) =
            others.iter().find(|(_, other)| collide(other.address, new.address))
        {
            return Err(EnrolError::Taken((*other).clone(), taken.address));
        }
        if others.len() >= MAX_CONNECTIONS_PER_CARD {
            return Err(EnrolError::Connections(new.location));
        }
        self.connections.insert(name, new);
        Ok(())
    }

    /// Deletes a card with its connections and links.
    pub(crate) fn remove_card(&mut self, location: Location) {
        self.cards.remove(&location);
        self.sites.remove(&location);
        self.connections =
            self.connections.clone().into_iter().filter(|(_, c)| c.location != location).collect();
        self.links =
            self.links.clone().into_iter().filter(|((card, _), _)| *card != location).collect();
    }

    fn unused_connection_name(&self, location: Location) -> ConnectionName {
        (1..)
            .filter_map(|count| format!("c{location}n{count}").parse().ok())
            .find(|name| !self.connections.contains_key(name))
            .expect("there are more names than connections")
    }
}

/// Drops an IPv6 scope id. A card finds the interface of a link-local address by itself.
fn without_interface(address: &SocketAddr) -> SocketAddr {
    SocketAddr::new(address.ip(), address.port())
}

fn collide(one: SocketAddr, other: SocketAddr) -> bool {
    let has_wildcard = one.is_ipv4() == other.is_ipv4()
        && (one.ip().is_unspecified() || other.ip().is_unspecified());
    one.port() == other.port() && (has_wildcard || one.ip() == other.ip())
}
