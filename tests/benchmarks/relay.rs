//! The least that a proxy can do: it passes each query to one card, and the reply back.

use std::net::{SocketAddr, UdpSocket};
use std::sync::mpsc;
use std::thread;

use anyhow::Result;

/// With this, its own address and a card's as its arguments, the benchmark's program is the relay.
pub(crate) const ARGUMENT: &str = "--relay";

/// It counts on a card with one worker, which replies in order and loses nothing.
pub(crate) fn serve(address: SocketAddr, card: SocketAddr) -> Result<()> {
    let (clients, to_card) = (UdpSocket::bind(address)?, UdpSocket::bind((address.ip(), 0))?);
    to_card.connect(card)?;
    let (back, from_card) = (clients.try_clone()?, to_card.try_clone()?);
    let (asked, askers) = mpsc::channel::<SocketAddr>();
    thread::spawn(move || -> Result<()> {
        let mut reply = [0; 512];
        loop {
            let length = from_card.recv(&mut reply)?;
            back.send_to(&reply[..length], askers.recv()?)?;
        }
    });
    let mut query = [0; 512];
    loop {
        let (length, asker) = clients.recv_from(&mut query)?;
        asked.send(asker)?;
        to_card.send(&query[..length])?;
    }
}
