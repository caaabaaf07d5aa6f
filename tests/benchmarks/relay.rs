//! The least that a proxy can do: it passes each query to one card, and the reply back.

use std::net::{SocketAddr, UdpSocket};
use std::sync::mpsc;
use std::thread;

use anyhow::Result;

/// Given this flag, an address to listen on and a card's, the benchmark's program runs as the relay.
pub(crate) const ARGUMENT: &str = "--relay";

/// Matches replies to clients by their order, so it needs a card with one worker that loses nothing.
pub(crate) fn serve(address: SocketAddr, card: SocketAddr) -> Result<()> {
    let clients = UdpSocket::bind(address)?;
    let to_card = UdpSocket::bind((address.ip(), 0))?;
    to_card.connect(card)?;
    let to_clients = clients.try_clone()?;
    let from_card = to_card.try_clone()?;
    let (remember_client, waiting_clients) = mpsc::channel::<SocketAddr>();
    thread::spawn(move || -> Result<()> {
        let mut reply = [0; 512];
        loop {
            let length = from_card.recv(&mut reply)?;
            to_clients.send_to(&reply[..length], waiting_clients.recv()?)?;
        }
    });
    let mut query = [0; 512];
    loop {
        let (length, client) = clients.recv_from(&mut query)?;
        remember_client.send(client)?;
        to_card.send(&query[..length])?;
    }
}
