//! The balancer beside dnsdist, in front of three cards.

use std::path::Path;
use std::thread;
use std::time::Duration;

use anyhow::Result;
use enumd_chaos::Cluster;
use enumd_chaos::loadgen::{self, Dataset, Plan, Report};

use crate::peers::{Peer, PeerLauncher};
use crate::rounds::{self, Candidate};
use crate::usage::Usage;
use crate::{cards, table};

const DATASET: Dataset = Dataset { count: 100_000, edition: 0 };
/// Long enough for dnsdist's health check to notice the fault.
const RUN_TIME: Duration = Duration::from_secs(4);
const FAULT_AFTER: Duration = Duration::from_millis(500);

#[derive(Clone, Copy, Debug)]
enum Fault {
    Killed,
    Frozen,
    Inhibited,
}

pub(crate) fn cost(folder: &Path) -> Result<()> {
    let cluster = cards::start_loaded(folder, 3, DATASET)?;
    let launcher = PeerLauncher { folder, cluster: &cluster, dataset: DATASET };
    let proxies = [launcher.balancer()?, launcher.baseline_balancer()?, launcher.dnsdist()?];
    let [ours, old, theirs] = proxies.each_ref().map(|proxy| Candidate::peer(proxy, DATASET));
    // This one queries a card, but still pins the idle balancer, so that the card stays on the client's core.
    let direct = ours.named("Straight to a card").with(|plan| plan.server = cluster.dns(1));
    // The proxy has a core to itself.
    let run = |candidate: &Candidate| {
        cluster.cards().for_each(|card| Usage::of(cluster.process(card)).move_to_client_core());
        candidate.run()
    };
    rounds::compare_costs(rounds::ROUNDS, [ours, old, theirs], run)?;

    let at_rate = |rate| move |candidate: Candidate| candidate.with(|plan| plan.rate = Some(rate));
    // The relay has the usual small buffers, so it runs only at the low rate.
    let relay = launcher.relay()?;
    let slow = [ours, old, theirs, Candidate::peer(&relay, DATASET), direct].map(at_rate(1000));
    let delays = rounds::measure_rounds(rounds::ROUNDS, slow, run)?;
    rounds::print_delays("1000 queries a second", &delays);
    let fast = [ours, old, theirs, direct].map(at_rate(20_000));
    let delays = rounds::measure_rounds(rounds::ROUNDS, fast, run)?;
    rounds::print_delays("20000 queries a second", &delays);
    Ok(())
}

pub(crate) fn failover(folder: &Path) -> Result<()> {
    let mut cluster = cards::start_loaded(folder, 3, DATASET)?;
    let mut rows = Vec::new();
    for fault in [Fault::Killed, Fault::Frozen, Fault::Inhibited] {
        for victims in [&[1][..], &[1, 2]] {
            let mut row = format!("{fault:?}, {} of 3", victims.len());
            for (rate, is_ours) in [(1000, true), (20_000, true), (1000, false)] {
                let launcher = PeerLauncher { folder, cluster: &cluster, dataset: DATASET };
                let proxy = if is_ours { launcher.balancer()? } else { launcher.dnsdist()? };
                let report = run_with_fault(&mut cluster, &proxy, rate, fault, victims)?;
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

/// Injects `fault` into the victim cards during one run, and undoes it afterwards.
fn run_with_fault(
    cluster: &mut Cluster,
    proxy: &Peer,
    rate: u32,
    fault: Fault,
    victims: &[usize],
) -> Result<Report> {
    let plan =
        Plan { rate: Some(rate), duration: RUN_TIME, ..rounds::plan(proxy.address, DATASET) };
    let run_command = |cluster: &Cluster, verb, card| {
        cluster.api(3).script(&format!("{verb}-card:loc={}", Cluster::location(card))).map(drop)
    };
    let client = thread::spawn(move || loadgen::run(&plan, &mut ()));
    thread::sleep(FAULT_AFTER);
    for &card in victims {
        match fault {
            Fault::Killed => cluster.kill(card),
            Fault::Frozen => cluster.freeze(card),
            Fault::Inhibited => run_command(cluster, "inh", card)?,
        }
    }
    let report = client.join().expect("the generator does not panic")?;
    for &card in victims {
        match fault {
            Fault::Killed => cluster.start(card)?,
            Fault::Frozen => cluster.thaw(card),
            Fault::Inhibited => run_command(cluster, "alw", card)?,
        }
    }
    cluster.settle()?;
    Ok(report)
}
