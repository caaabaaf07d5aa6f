//! Answers across a veth pair, in network namespaces of the benchmark's own.

use std::path::Path;
use std::process::Command;
use std::{env, process};

use anyhow::{Result, ensure};
use nix::sched::{CloneFlags, unshare};

use crate::answers::MILLION;
use crate::baseline;
use crate::cards;
use crate::rounds::{self, Candidate};
use crate::usage::on_client_core;

/// Given this flag and a folder, the benchmark's program runs [`measure`] in the servers' namespace.
pub(crate) const ARGUMENT: &str = "--veth";

/// Run in the client's namespace. The cards keep their loopback addresses, which are routed over the pair.
/// `gso_max_segs` makes each datagram cross alone, as on a wire.
const CONNECT_VETH: &str = "
    ip link add far gso_max_segs 1 type veth peer name near gso_max_segs 1 netns $SERVERS
    echo 1 > /proc/sys/net/ipv4/conf/far/route_localnet
    ip address add 192.0.2.2/24 dev far
    ip link set far up
    nsenter --target $SERVERS --net sh -ec '
        echo 1 > /proc/sys/net/ipv4/conf/near/route_localnet
        ip address add 192.0.2.1/24 dev near
        ip link set near up'
    ip route add 127.0.0.0/8 via 192.0.2.1
";
/// A veth coalesces only what its peer could not have sent in segments.
const ENABLE_GRO: &str = "
    ethtool -K far tso off tx-udp-segmentation off
    nsenter --target $SERVERS --net ethtool -K near gro on
";

/// Starts this program again in a new network namespace.
pub(crate) fn isolate(folder: &Path) -> Result<()> {
    // The baseline may have to be built, which needs the network.
    let old = baseline::program()?;
    let mut command = Command::new("unshare");
    command.args((!nix::unistd::geteuid().is_root()).then_some("--map-root-user"));
    command.arg("--net").arg(env::current_exe()?).arg(ARGUMENT).arg(folder);
    ensure!(command.env(baseline::VARIABLE, old).status()?.success(), "it failed in its namespace");
    Ok(())
}

fn shell(script: &str) -> Result<()> {
    let output = Command::new("sh")
        .args(["-ec", script])
        .env("SERVERS", process::id().to_string())
        .output()?;
    ensure!(output.status.success(), "{}", String::from_utf8_lossy(&output.stderr));
    Ok(())
}

pub(crate) fn measure(folder: &Path) -> Result<()> {
    shell("ip link set lo up")?;
    let new = cards::start_loaded(folder, 1, MILLION)?;
    let old = cards::start_loaded_baseline(folder, MILLION)?;
    for cluster in [&new, &old] {
        cluster.api(1).script("ent-enum-acl:ipaddr=192.0.2.2")?;
    }
    let candidates =
        [Candidate::card("enumd", &new, MILLION), Candidate::card("Baseline", &old, MILLION)];
    on_client_core(|| {
        unshare(CloneFlags::CLONE_NEWNET)?;
        for (device, script) in [("without GRO", CONNECT_VETH), ("with GRO", ENABLE_GRO)] {
            shell(script)?;
            for (sender, segments) in [("in segments", true), ("one by one", false)] {
                let measurements = rounds::measure(
                    candidates.map(|candidate| candidate.with_few_ports(segments)),
                )?;
                rounds::print_costs(&format!("8 source ports, {sender}, {device}"), &measurements);
            }
        }
        Ok(())
    })
}
