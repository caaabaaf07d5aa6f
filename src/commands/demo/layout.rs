//! The demo's ports, files and command lines.

use std::net::{Ipv4Addr, SocketAddr, TcpListener, UdpSocket};
use std::path::{Path, PathBuf};
use std::process::Command;

pub(super) const USUAL_BASE_PORT: u16 = 5300;

pub(super) struct Layout {
    pub program: PathBuf,
    pub dir: PathBuf,
    pub cards: u16,
    pub base_port: u16,
}

fn loopback(port: u16) -> SocketAddr {
    (Ipv4Addr::LOCALHOST, port).into()
}

/// A path as a shell needs it.
pub(super) fn quoted(path: &Path) -> String {
    shlex::try_quote(&path.to_string_lossy()).expect("a path holds no NUL").into_owned()
}

/// Process 0 is the balancer, and process k is card k.
impl Layout {
    pub(super) fn dns(&self, process: u16) -> SocketAddr {
        loopback(self.base_port + process)
    }

    /// On the usual base port, card 1 has the admin and peer ports that commands use by default.
    pub(super) fn admin(&self, process: u16) -> SocketAddr {
        loopback(
            process + if self.base_port == USUAL_BASE_PORT { 8052 } else { self.base_port + 20 },
        )
    }

    fn peer(&self, card: u16) -> SocketAddr {
        loopback(card + if self.base_port == USUAL_BASE_PORT { 7052 } else { self.base_port + 40 })
    }

    pub(super) fn name(process: u16) -> String {
        if process == 0 { "the balancer".into() } else { format!("card {}", 1100 + process) }
    }

    pub(super) fn data(&self, card: u16) -> PathBuf {
        self.dir.join(format!("card-{card}"))
    }

    pub(super) fn log(&self, process: u16) -> PathBuf {
        let name = if process == 0 { "balancer".into() } else { format!("card-{process}") };
        self.dir.join(name + ".log")
    }

    pub(super) fn of_cards(&self, address: fn(&Self, u16) -> SocketAddr) -> Vec<String> {
        (1..=self.cards).map(|card| address(self, card).to_string()).collect()
    }

    pub(super) fn check_ports(&self) -> anyhow::Result<()> {
        let dns = (0..=self.cards).map(|process| self.dns(process));
        let others = (0..=self.cards)
            .map(|process| self.admin(process))
            .chain((1..=self.cards).map(|card| self.peer(card)));
        let udp = dns.clone().map(|address| (address, UdpSocket::bind(address).map(drop)));
        for (address, bound) in udp
            .chain(dns.chain(others).map(|address| (address, TcpListener::bind(address).map(drop))))
        {
            if let Err(error) = bound {
                let other = if self.base_port == 15300 { 16300 } else { 15300 };
                anyhow::bail!(
                    "port {} cannot be used: {error}. Stop what has it, or give another range with --base-port {other}",
                    address.port()
                );
            }
        }
        Ok(())
    }

    pub(super) fn command(&self, process: u16, founding: bool) -> Command {
        let mut command = Command::new(&self.program);
        let [dns, admin, peer] =
            [Self::dns, Self::admin, Self::peer].map(|address| address(self, process).to_string());
        if process == 0 {
            command.args(["balance", "--listen", &dns, "--admin", &admin]);
            command.args(self.of_cards(Self::dns).iter().flat_map(|card| ["--server", card]));
            return command;
        }
        command.args(["serve", "--loc", &(1100 + process).to_string(), "--workers", "1"]);
        command.args(["--dns", &dns, "--admin", &admin, "--peer", &peer]);
        command.arg("--data").arg(self.data(process));
        command.arg("--cluster-key-file").arg(self.dir.join("cluster.key"));
        command.arg("--token-file").arg(self.dir.join("admin.token"));
        match founding {
            true => command.arg("--init"),
            false => command.args(["--join", &self.of_cards(Self::peer).join(",")]),
        };
        command
    }
}
