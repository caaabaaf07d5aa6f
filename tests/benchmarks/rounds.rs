//! Measures servers under load in interleaved rounds, each on one core with the load generator on the other.

use std::net::SocketAddr;
use std::time::Duration;

use anyhow::{Result, ensure};
use enumd_chaos::Cluster;
use enumd_chaos::loadgen::{self, Dataset, Plan, Report};
use rand::seq::SliceRandom;

use crate::peers::Peer;
use crate::table::{self, Spread, median, micros, spread};
use crate::usage::{Usage, on_client_core};

/// A shared host changes its speed from second to second. With 7 rounds, a ratio moves by a tenth from run to run.
pub(crate) const ROUNDS: usize = 15;
const RUN_TIME: Duration = Duration::from_secs(1);

/// A server and the load that it gets.
#[derive(Clone, Copy)]
pub(crate) struct Candidate {
    pub name: &'static str,
    pub plan: Plan,
    usage: Usage,
}

/// A candidate's runs, with the server CPU that each took.
pub(crate) struct Measurement {
    pub name: &'static str,
    runs: Vec<(Report, Duration)>,
}

/// A closed loop of ported numbers from 256 source ports.
pub(crate) fn plan(server: SocketAddr, dataset: Dataset) -> Plan {
    Plan {
        server,
        dataset,
        ported_percent: 100,
        source_ports: 256,
        rate: None,
        duration: RUN_TIME,
        cookie: false,
        segments: true,
    }
}

impl Candidate {
    pub(crate) fn card(name: &'static str, cluster: &Cluster, dataset: Dataset) -> Self {
        Self::nth_card(name, cluster, 1, dataset)
    }

    pub(crate) fn nth_card(
        name: &'static str,
        cluster: &Cluster,
        card: usize,
        dataset: Dataset,
    ) -> Self {
        Self {
            name,
            plan: plan(cluster.dns(card), dataset),
            usage: Usage::of(cluster.process(card)),
        }
    }

    pub(crate) fn peer(peer: &Peer, dataset: Dataset) -> Self {
        Self { name: peer.name, plan: plan(peer.address, dataset), usage: Usage::of(&peer.process) }
    }

    pub(crate) fn with(mut self, change: impl FnOnce(&mut Plan)) -> Self {
        change(&mut self.plan);
        self
    }

    /// Queries from 8 source ports, like a switch or a balancer that keeps its sockets.
    /// With `segments`, runs of queries leave as one segmented send.
    pub(crate) fn with_few_ports(self, segments: bool) -> Self {
        self.with(|plan| {
            plan.source_ports = 8;
            plan.segments = segments;
        })
    }

    pub(crate) fn named(self, name: &'static str) -> Self {
        Self { name, ..self }
    }

    /// Sends the load once. Returns the generator's report, and the CPU time that the server used.
    pub(crate) fn run(&self) -> Result<(Report, Duration)> {
        self.usage.move_to_server_core();
        let before = self.usage.cpu();
        let report = on_client_core(|| Ok(loadgen::run(&self.plan, &mut ())?))?;
        let right = report.wrong + report.refused == 0 || self.name.starts_with("echo");
        ensure!(right && report.answered > 0, "{} answered badly: {report:?}", self.name);
        Ok((report, self.usage.cpu() - before))
    }
}

/// Runs each in turn, round after round, so that a drift in the machine's speed hits all alike.
/// Each round has an order of its own, so that no candidate always runs after the same one.
pub(crate) fn measure<const N: usize>(candidates: [Candidate; N]) -> Result<[Measurement; N]> {
    measure_rounds(ROUNDS, candidates, Candidate::run)
}

/// Like [`measure`], with the number of rounds and the way to run a candidate given.
pub(crate) fn measure_rounds<const N: usize>(
    rounds: usize,
    candidates: [Candidate; N],
    run: impl Fn(&Candidate) -> Result<(Report, Duration)>,
) -> Result<[Measurement; N]> {
    let mut measurements =
        candidates.map(|candidate| Measurement { name: candidate.name, runs: Vec::new() });
    let mut turns = Vec::from_iter(candidates.iter().zip(&mut measurements));
    for _ in 0..rounds {
        turns.shuffle(&mut rand::rng());
        for (candidate, measurement) in &mut turns {
            measurement.runs.push(run(candidate)?);
        }
    }
    Ok(measurements)
}

/// Measures the candidates from 256 source ports, from 8 in segments, and from 8 one by one.
/// Prints the costs of each, and returns the measurements in that order.
pub(crate) fn compare_costs<const N: usize>(
    rounds: usize,
    candidates: [Candidate; N],
    run: impl Fn(&Candidate) -> Result<(Report, Duration)>,
) -> Result<[[Measurement; N]; 3]> {
    let compare = |title, candidates| {
        measure_rounds(rounds, candidates, &run).inspect(|measured| print_costs(title, measured))
    };
    let few_ports = |segments| candidates.map(|candidate| candidate.with_few_ports(segments));
    Ok([
        compare("256 source ports", candidates)?,
        compare("8 source ports, in segments", few_ports(true))?,
        compare("8 source ports, one by one", few_ports(false))?,
    ])
}

impl Measurement {
    /// Microseconds of server CPU for each answer.
    pub(crate) fn cost(&self) -> f64 {
        median(self.costs())
    }

    fn costs(&self) -> impl Iterator<Item = f64> {
        self.runs.iter().map(|(report, cpu)| micros(*cpu) / report.answered as f64)
    }

    pub(crate) fn rate(&self) -> f64 {
        median(self.runs.iter().map(|(report, _)| report.answers_per_second()))
    }

    fn delays(&self, quantile: f64) -> impl Iterator<Item = f64> {
        self.runs.iter().map(move |(report, _)| micros(report.delay(quantile)))
    }

    fn lost(&self) -> u64 {
        self.runs.iter().map(|(report, _)| report.lost).sum()
    }
}

/// Each cost is also given as a multiple of the first, round by round, because the machine's speed changes between rounds.
pub(crate) fn print_costs(title: &str, measurements: &[Measurement]) {
    let row = |measurement: &Measurement| {
        let name = measurement.name;
        let rate = measurement.rate();
        let Spread { min, median: cost, max } = spread(measurement.costs());
        format!(
            "{name} | {cost:.2} ({min:.2} to {max:.2}) | {:.2} | {rate:.0} | {}",
            median(
                measurement.costs().zip(measurements[0].costs()).map(|(own, first)| own / first)
            ),
            measurement.lost()
        )
    };
    let heading = format!("{title} | µs of CPU an answer | Ratio | Answers a second | Lost");
    table::print(&heading, measurements.iter().map(row));
}

pub(crate) fn print_delays(title: &str, measurements: &[Measurement]) {
    let row = |measurement: &Measurement| {
        let [p50, p999] = [0.5, 0.999].map(|quantile| median(measurement.delays(quantile)));
        let Spread { min, median: p99, max } = spread(measurement.delays(0.99));
        let name = measurement.name;
        let lost = measurement.lost();
        format!("{name} | {p50:.0} | {p99:.0} ({min:.0} to {max:.0}) | {p999:.0} | {lost}")
    };
    table::print(&format!("{title} | p50, µs | p99 | p99.9 | Lost"), measurements.iter().map(row));
}
