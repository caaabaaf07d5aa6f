//! The balancer beside dnsdist, in front of three cards.

use std::path::Path;
use std::thread;
use std::time::Duration;

use anyhow::Result;
use enumd_chaos::Cluster;
use enumd_chaos::loadgen::{self, Dataset, Plan, Report};

use crate::contest::{self, Entrant};
use crate::peers::{Peer, Site};
use crate::usage::Usage;
use crate::{cards, table};

const DATASET: Dataset = Dataset { count: 100_000, edition: 0 };
/// Long enough for dnsdist's health check to notice the fault.
const LENGTH: Duration = Duration::from_secs(4);
const FAULT_AFTER: Duration = Duration::from_millis(500);

#[derive(Clone, Copy, Debug)]
enum Fault {
    Killed,
    Frozen,
    Inhibited,
}

pub(crate) fn cost(folder: &Path) -> Result<()> {
    let cluster = cards::holding(folder, 3, DATASET)?;
    let site = Site { folder, cluster: &cluster, dataset: DATASET };
    let proxies = [site.balancer()?, site.old_balancer()?, site.dnsdist()?];
    let [ours, old, theirs] = proxies.each_ref().map(|proxy| Entrant::peer(proxy, DATASET));
    // Pinning the balancer, which is idle then, leaves the card where it is for the others.
    let direct = ours.named("Straight to a card").with(|plan| plan.server = cluster.dns(1));
    // The proxy has a core to itself.
    let run = |entrant: &Entrant| {
        cluster.cards().for_each(|k| Usage::of(cluster.process(k)).move_to_client_core());
        entrant.run()
    };
    contest::print_costs("256 source ports", &contest::hold_with([ours, old, theirs], run)?);
    for (title, segments) in
        [("8 source ports, in segments", true), ("8 source ports, one by one", false)]
    {
        let entrants = [ours, old, theirs].map(|it| it.of_few_ports(segments));
        contest::print_costs(title, &contest::hold_with(entrants, run)?);
    }
    let at = |rate| move |entrant: Entrant| entrant.with(|plan| plan.rate = Some(rate));
    // The relay has the usual small buffers, so it runs only at the low rate.
    let relay = site.relay()?;
    let slow = [ours, old, theirs, Entrant::peer(&relay, DATASET), direct].map(at(1000));
    contest::print_delays("1000 queries a second", &contest::hold_with(slow, run)?);
    let fast = [ours, old, theirs, direct].map(at(20_000));
    contest::print_delays("20000 queries a second", &contest::hold_with(fast, run)?);
    Ok(())
}

pub(crate) fn failover(folder: &Path) -> Result<()> {
    let mut cluster = cards::holding(folder, 3, DATASET)?;
    let mut rows = Vec::new();
    for fault in [Fault::Killed, Fault::Frozen, Fault::Inhibited] {
        for victims in [&[1][..], &[1, 2]] {
            let mut row = format!("{fault:?}, {} of 3", victims.len());
            for (rate, ours) in [(1000, true), (20_000, true), (1000, false)] {
                let site = Site { folder, cluster: &cluster, dataset: DATASET };
                let proxy = if ours { site.balancer()? } else { site.dnsdist()? };
                let report = suffer(&mut cluster, &proxy, rate, fault, victims)?;
                let unanswered = report.lost + report.refused + report.wrong;
                row += &format!(" | {unanswered} / {}", report.duplicates);
            }
            rows.push(row);
        }
    }
    let heading =
        "Unanswered / duplicated | enumd balance, 1,000 a second | 20,000 | dnsdist, 1,000";
    table::print(heading, rows);
    Ok(())
}

/// Brings `fault` on the victims during a run, and undoes it afterwards.
fn suffer(
    cluster: &mut Cluster,
    proxy: &Peer,
    rate: u32,
    fault: Fault,
    victims: &[usize],
) -> Result<Report> {
    let plan = Plan { rate: Some(rate), duration: LENGTH, ..contest::plan(proxy.address, DATASET) };
    let order = |cluster: &Cluster, verb, k| {
        cluster.api(3).script(&format!("{verb}-card:loc={}", Cluster::location(k))).map(drop)
    };
    let client = thread::spawn(move || loadgen::run(&plan, &mut ()));
    thread::sleep(FAULT_AFTER);
    for &k in victims {
        match fault {
            Fault::Killed => cluster.kill(k),
            Fault::Frozen => cluster.freeze(k),
            Fault::Inhibited => order(cluster, "inh", k)?,
        }
    }
    let report = client.join().expect("the generator does not panic")?;
    for &k in victims {
        match fault {
            Fault::Killed => cluster.start(k)?,
            Fault::Frozen => cluster.thaw(k),
            Fault::Inhibited => order(cluster, "alw", k)?,
        }
    }
    cluster.settle()?;
    Ok(report)
}
