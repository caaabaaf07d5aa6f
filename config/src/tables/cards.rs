//! Cards and the addresses on which they answer.

use std::net::{IpAddr, SocketAddr};

use super::{MAX_CARDS, MAX_CONNECTIONS_PER_CARD, Tables};
use crate::{ConnectionName, Domain, Location};

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Card {
    pub inhibited: bool,
}

/// A listener of one card, for UDP and TCP alike.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Connection {
    pub location: Location,
    pub address: SocketAddr,
    /// The host through which the address was given.
    pub host: Option<Domain>,
    pub open: bool,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Host {
    pub address: IpAddr,
    pub local: bool,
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

    /// Moves those of a card's connections that are not at one of `listeners` to those of
    /// `listeners` that have none. Each keeps its name, and stays open or closed.
    pub fn readdress(
        &mut self,
        location: Location,
        listeners: &[SocketAddr],
    ) -> Result<(), EnrolError> {
        let (before, listeners) =
            (self.clone(), Vec::from_iter(listeners.iter().map(without_interface)));
        let held = || before.connections_of(location);
        let lost = held().filter(|(_, it)| !listeners.contains(&it.address));
        let new = listeners.iter().filter(|new| held().all(|(_, it)| it.address != **new));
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

/// No interface is stored: a card finds the one that has a link-local address.
fn without_interface(address: &SocketAddr) -> SocketAddr {
    SocketAddr::new(address.ip(), address.port())
}

fn collide(one: SocketAddr, other: SocketAddr) -> bool {
    let wild = one.is_ipv4() == other.is_ipv4()
        && (one.ip().is_unspecified() || other.ip().is_unspecified());
    one.port() == other.port() && (wild || one.ip() == other.ip())
}
