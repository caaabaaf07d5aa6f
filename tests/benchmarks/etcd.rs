//! Three etcd members with the default settings, written to through their JSON gateway.

use std::net::{IpAddr, SocketAddr};
use std::path::{Path, PathBuf};
use std::process::Command;
use std::time::Duration;

use anyhow::Result;
use data_encoding::BASE64;
use enumd_chaos::{Api, Cluster, Process, wait_for};
use serde_json::{Value, json};

use crate::cards::WAIT_TIMEOUT;

pub(crate) const PUT: &str = "/v3/kv/put";
const CLIENT_PORT: u16 = 2379;
const PEER_PORT: u16 = 2380;

pub(crate) struct Etcd {
    hosts: [IpAddr; 3],
    folder: PathBuf,
    members: [Option<Process>; 3],
}

/// The body of a request that stores a routing number under `number`.
pub(crate) fn put(number: u64) -> String {
    let text = |text: &str| BASE64.encode(text.as_bytes());
    json!({"key": text(&number.to_string()), "value": text("19990000000")}).to_string()
}

impl Etcd {
    /// The members take spare addresses of `cluster`'s subnet.
    pub(crate) fn beside(cluster: &Cluster, folder: &Path) -> Result<Self> {
        let hosts = [101, 102, 103].map(|host| cluster.ip(host));
        let mut etcd = Self { hosts, folder: folder.into(), members: [None, None, None] };
        (0..3).try_for_each(|member| etcd.start(member))?;
        Ok(etcd)
    }

    pub(crate) fn start(&mut self, member: usize) -> Result<()> {
        let url = |member: usize, port| format!("http://{}:{port}", self.hosts[member]);
        let all = [0, 1, 2].map(|member| format!("{member}={}", url(member, PEER_PORT))).join(",");
        let mut command = Command::new("etcd");
        command.current_dir(&self.folder);
        command.args(["--name", &member.to_string(), "--initial-cluster", &all]);
        for flag in ["--listen-peer-urls", "--initial-advertise-peer-urls"] {
            command.args([flag, &url(member, PEER_PORT)]);
        }
        for flag in ["--listen-client-urls", "--advertise-client-urls"] {
            command.args([flag, &url(member, CLIENT_PORT)]);
        }
        self.members[member] = Some(Process::spawn(command, &self.folder.join("etcd.log"))?);
        Ok(())
    }

    pub(crate) fn kill(&mut self, member: usize) {
        self.members[member] = None;
    }

    pub(crate) fn address(&self, member: usize) -> SocketAddr {
        (self.hosts[member], CLIENT_PORT).into()
    }

    fn post(&self, member: usize, path: &str, body: &str) -> Option<Value> {
        let api = Api::new(self.address(member), "").within(Duration::from_secs(1));
        Some(api.request("POST", path, body).ok()?.ok().ok()?.json())
    }

    pub(crate) fn takes_a_write(&self, member: usize) -> bool {
        self.post(member, PUT, &put(0)).is_some()
    }

    /// Waits until every member takes writes, and returns the leader.
    pub(crate) fn leader(&self) -> Result<usize> {
        let leads = |&member: &usize| {
            let status = self.post(member, "/v3/maintenance/status", "{}");
            status.is_some_and(|status| status["leader"] == status["header"]["member_id"])
        };
        let ready = || (0..3).all(|member| self.takes_a_write(member));
        Ok(wait_for("etcd's leader", WAIT_TIMEOUT, || (0..3).find(leads).filter(|_| ready()))?)
    }
}
