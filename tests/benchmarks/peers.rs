//! The other servers, each with one worker, no rate limit and nothing that calls out.

use std::fs::{self, File};
use std::io::{BufWriter, Write};
use std::net::SocketAddr;
use std::path::Path;
use std::process::Command;
use std::time::{Duration, Instant};

use anyhow::Result;
use enumd_chaos::loadgen::Dataset;
use enumd_chaos::{Cluster, Process};

use crate::cards::{ENUMD, wait_for_answer};
use crate::{baseline, echo, relay};

pub(crate) struct Peer {
    pub name: &'static str,
    pub address: SocketAddr,
    pub process: Process,
    /// From its start to its first right answer.
    pub startup_time: Duration,
}

/// Starts peers in a folder, on the spare addresses of a cluster's subnet.
pub(crate) struct PeerLauncher<'a> {
    pub folder: &'a Path,
    pub cluster: &'a Cluster,
    pub dataset: Dataset,
}

impl PeerLauncher<'_> {
    /// Knot and NSD, with the records that a card gives for the dataset.
    pub(crate) fn name_servers(&self) -> Result<[Peer; 2]> {
        self.write_zone()?;
        let folder = self.folder.display();
        let knot = self.cluster.dns(101);
        let nsd = self.cluster.dns(102);
        let knot_settings = format!(
            "server:\n listen: {}@{}\n rundir: {folder}\n\
             \x20udp-workers: 1\n tcp-workers: 1\n background-workers: 1\n\
             database:\n storage: {folder}\n\
             zone:\n - domain: e164.arpa\n   file: {folder}/zone\n\
             \x20  zonefile-sync: -1\n   journal-content: none\n",
            knot.ip(),
            knot.port()
        );
        let nsd_settings = format!(
            "server:\n ip-address: {}@{}\n server-count: 1\n zonesdir: {folder}\n\
             \x20rrl-ratelimit: 0\n minimal-responses: yes\n receive-buffer-size: 4194304\n\
             \x20username: \"\"\n database: \"\"\n pidfile: \"\"\n xfrdfile: \"\"\n\
             \x20zonelistfile: zone.list\n xfrdir: {folder}\n\
             remote-control:\n control-enable: no\n\
             zone:\n name: e164.arpa\n zonefile: zone\n",
            nsd.ip(),
            nsd.port()
        );
        Ok([
            self.configured("Knot", knot, "knotd -c", &knot_settings)?,
            self.configured("NSD", nsd, "nsd -d -c", &nsd_settings)?,
        ])
    }

    fn write_zone(&self) -> Result<()> {
        let mut zone = BufWriter::new(File::create(self.folder.join("zone"))?);
        writeln!(zone, "$ORIGIN e164.arpa.\n$TTL 0")?;
        writeln!(zone, "@ SOA ns.example. admin.example. 1 3600 600 86400 0\n@ NS ns.example.")?;
        for (number, rn) in self.dataset.ports() {
            let labels: String =
                number.to_string().chars().rev().flat_map(|digit| ['.', digit]).collect();
            let rule = format!("!^.*$!tel:+{number};npdi;rn=+{rn}!");
            writeln!(zone, "{} NAPTR 10 100 \"U\" \"E2U+pstn:tel\" \"{rule}\" .", &labels[1..])?;
        }
        Ok(zone.into_inner()?.sync_all()?)
    }

    /// The plain echo server, and the one with offloads.
    pub(crate) fn echoes(&self) -> Result<[Peer; 2]> {
        let echo = |name, argument: &str, host| {
            let address = self.cluster.dns(host);
            let mut command = Command::new(std::env::current_exe()?);
            command.args([argument, &address.to_string()]);
            self.start(name, address, command, None)
        };
        Ok([echo("echo", echo::ARGUMENT, 103)?, echo("echo, offloads", echo::WITH_OFFLOADS, 110)?])
    }

    pub(crate) fn relay(&self) -> Result<Peer> {
        let address = self.cluster.dns(111);
        let mut command = Command::new(std::env::current_exe()?);
        command.args([relay::ARGUMENT, &address.to_string(), &self.cluster.dns(1).to_string()]);
        self.start("A bare relay", address, command, Some(self.dataset))
    }

    /// dnsdist in front of the cards, as `docs/clients.md` sets it up.
    pub(crate) fn dnsdist(&self) -> Result<Peer> {
        let address = self.cluster.dns(104);
        let card = |card| {
            let check = "checkName = 'e164.arpa.', checkType = 'NAPTR'";
            format!("newServer({{address = '{}', {check}, sockets = 8}})\n", self.cluster.dns(card))
        };
        let settings = format!(
            "setLocal('{address}')\nsetSecurityPollSuffix('')\nsetServerPolicy(roundrobin)\n\
             setServFailWhenNoServer(true)\n{}",
            self.cluster.cards().map(card).collect::<String>()
        );
        self.configured("dnsdist", address, "dnsdist --supervised --disable-syslog -C", &settings)
    }

    pub(crate) fn balancer(&self) -> Result<Peer> {
        self.balancer_of("enumd balance", Path::new(ENUMD), self.cluster.dns(105))
    }

    pub(crate) fn baseline_balancer(&self) -> Result<Peer> {
        self.balancer_of("Baseline", &baseline::program()?, self.cluster.dns(106))
    }

    fn balancer_of(&self, name: &'static str, program: &Path, address: SocketAddr) -> Result<Peer> {
        let mut command = Command::new(program);
        command.args(["balance", "--listen", &address.to_string(), "--server"]);
        command.args(self.cluster.cards().map(|card| self.cluster.dns(card).to_string()));
        self.start(name, address, command, Some(self.dataset))
    }

    /// Starts a server with these settings. `line` is its command, and ends with the flag that names their file.
    fn configured(
        &self,
        name: &'static str,
        address: SocketAddr,
        line: &str,
        settings: &str,
    ) -> Result<Peer> {
        let path = self.folder.join(format!("{name}.conf"));
        fs::write(&path, settings)?;
        let words: Vec<_> = line.split(' ').collect();
        let mut command = Command::new(words[0]);
        command.args(&words[1..]).arg(path);
        self.start(name, address, command, Some(self.dataset))
    }

    /// Starts a server. If it `serves` a dataset, waits for its first right answer.
    fn start(
        &self,
        name: &'static str,
        address: SocketAddr,
        command: Command,
        serves: Option<Dataset>,
    ) -> Result<Peer> {
        let start = Instant::now();
        let process = Process::spawn(command, &self.folder.join(format!("{name}.log")))?;
        if let Some(dataset) = serves {
            wait_for_answer(address, &process, dataset)?;
        }
        Ok(Peer { name, address, process, startup_time: start.elapsed() })
    }
}
