//! The demo's ports, files and command lines.

use std::io;
use std::net::{Ipv4Addr, SocketAddr, TcpListener, UdpSocket};
use std::path::{Path, PathBuf};
use std::process::Command;

pub(super) const DEFAULT_BASE_PORT: u16 = 5300;
/// Processes are numbered: this is the balancer, and process k is card k.
pub(super) const BALANCER: u16 = 0;

pub(super) struct Layout {
    pub program: PathBuf,
    pub dir: PathBuf,
    pub cards: u16,
    pub base_port: u16,
}

fn loopback(port: u16) -> SocketAddr {
    (Ipv4Addr::LOCALHOST, port).into()
}

pub(super) fn shell_quoted(path: &Path) -> String {
    shlex::try_quote(&path.to_string_lossy()).expect("a path holds no NUL").into_owned()
}

impl Layout {
    pub(super) fn dns(&self, process: u16) -> SocketAddr {
        loopback(self.base_port + process)
    }

    /// With the default base port, card 1 has the default admin and peer ports, 8053 and 7053.
    pub(super) fn admin(&self, process: u16) -> SocketAddr {
        let base = if self.base_port == DEFAULT_BASE_PORT { 8052 } else { self.base_port + 20 };
        loopback(base + process)
    }

    fn peer(&self, card: u16) -> SocketAddr {
        let base = if self.base_port == DEFAULT_BASE_PORT { 7052 } else { self.base_port + 40 };
        loopback(base + card)
    }

    pub(super) fn name(process: u16) -> String {
        if process == BALANCER { "the balancer".into() } else { format!("card {}", 1100 + process) }
    }

    pub(super) fn data(&self, card: u16) -> PathBuf {
        self.dir.join(format!("card-{card}"))
    }

    pub(super) fn log(&self, process: u16) -> PathBuf {
        let name = if process == BALANCER { "balancer".into() } else { format!("card-{process}") };
        self.dir.join(name + ".log")
    }

    pub(super) fn card_addresses(&self, address: fn(&Self, u16) -> SocketAddr) -> Vec<String> {
        (1..=self.cards).map(|card| address(self, card).to_string()).collect()
    }

    /// Fails if any port of the demo is in use.
    pub(super) fn check_ports(&self) -> anyhow::Result<()> {
        let dns = (0..=self.cards).map(|process| self.dns(process));
        let admin = (0..=self.cards).map(|process| self.admin(process));
        let peer = (1..=self.cards).map(|card| self.peer(card));
        let in_use = |address: SocketAddr, error: io::Error| {
            let other = if self.base_port == 15300 { 16300 } else { 15300 };
            anyhow::anyhow!(
                "port {} cannot be used: {error}. Stop what has it, or give another range with --base-port {other}",
                address.port()
            )
        };
        for address in dns.clone() {
            UdpSocket::bind(address).map_err(|error| in_use(address, error))?;
        }
        for address in dns.chain(admin).chain(peer) {
            TcpListener::bind(address).map_err(|error| in_use(address, error))?;
        }
        Ok(())
    }

    pub(super) fn command(&self, process: u16, founding: bool) -> Command {
        let mut command = Command::new(&self.program);
        let dns = self.dns(process).to_string();
        let admin = self.admin(process).to_string();
        if process == BALANCER {
            command.args(["balance", "--listen", &dns, "--admin", &admin]);
            command.args(self.card_addresses(Self::dns).iter().flat_map(|card| ["--server", card]));
            return command;
        }
        command.args(["serve", "--loc", &(1100 + process).to_string(), "--workers", "1"]);
        command.args(["--dns", &dns, "--admin", &admin, "--peer", &self.peer(process).to_string()]);
        command.arg("--data").arg(self.data(process));
        command.arg("--cluster-key-file").arg(self.dir.join("cluster.key"));
        command.arg("--token-file").arg(self.dir.join("admin.token"));
        if founding {
            command.arg("--init");
        } else {
            command.args(["--join", &self.card_addresses(Self::peer).join(",")]);
        }
        command
    }
}
