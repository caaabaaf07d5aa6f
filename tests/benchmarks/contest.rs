//! Servers under load, taken in turn, each on one core with the generator on the other.

use std::net::SocketAddr;
use std::time::Duration;

use anyhow::{Result, ensure};
use enumd_chaos::Cluster;
use enumd_chaos::loadgen::{self, Dataset, Plan, Report};
use rand::seq::SliceRandom;

use crate::peers::Peer;
use crate::table::{self, median, micros, spread};
use crate::usage::{Usage, on_client_core};

/// A shared host changes its speed from second to second. With 7, a ratio moves by a tenth from run to run.
const ROUNDS: usize = 15;
const LENGTH: Duration = Duration::from_secs(1);

/// A server and the load that it gets.
#[derive(Clone, Copy)]
pub(crate) struct Entrant {
    pub name: &'static str,
    pub plan: Plan,
    usage: Usage,
}

/// An entrant's runs, with the server CPU that each took.
pub(crate) struct Score {
    pub name: &'static str,
    runs: Vec<(Report, Duration)>,
}

/// A closed loop of ported numbers from 256 source ports.
pub(crate) fn plan(server: SocketAddr, dataset: Dataset) -> Plan {
    let (ported_percent, source_ports) = (100, 256);
    Plan {
        server,
        dataset,
        ported_percent,
        source_ports,
        rate: None,
        duration: LENGTH,
        cookie: false,
        segments: true,
    }
}

impl Entrant {
    pub(crate) fn card(name: &'static str, cluster: &Cluster, dataset: Dataset) -> Self {
        Self::nth_card(name, cluster, 1, dataset)
    }

    pub(crate) fn nth_card(
        name: &'static str,
        cluster: &Cluster,
        k: usize,
        dataset: Dataset,
    ) -> Self {
        Self { name, plan: plan(cluster.dns(k), dataset), usage: Usage::of(cluster.process(k)) }
    }

    pub(crate) fn peer(peer: &Peer, dataset: Dataset) -> Self {
        Self { name: peer.name, plan: plan(peer.address, dataset), usage: Usage::of(&peer.process) }
    }

    pub(crate) fn with(mut self, change: impl FnOnce(&mut Plan)) -> Self {
        change(&mut self.plan);
        self
    }

    /// From 8 source ports, as a switch or a balancer that keeps its sockets asks.
    pub(crate) fn of_few_ports(self, segments: bool) -> Self {
        self.with(|plan| (plan.source_ports, plan.segments) = (8, segments))
    }

    pub(crate) fn named(self, name: &'static str) -> Self {
        Self { name, ..self }
    }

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
/// Each round has an order of its own, so that none always starts in the wake of the same other.
pub(crate) fn hold<const N: usize>(entrants: [Entrant; N]) -> Result<[Score; N]> {
    hold_with(entrants, Entrant::run)
}

pub(crate) fn hold_with<const N: usize>(
    entrants: [Entrant; N],
    run: impl Fn(&Entrant) -> Result<(Report, Duration)>,
) -> Result<[Score; N]> {
    let mut scores = entrants.map(|entrant| Score { name: entrant.name, runs: Vec::new() });
    let mut turns = Vec::from_iter(entrants.iter().zip(&mut scores));
    for _ in 0..ROUNDS {
        turns.shuffle(&mut rand::rng());
        for (entrant, score) in &mut turns {
            score.runs.push(run(entrant)?);
        }
    }
    Ok(scores)
}

impl Score {
    /// Microseconds of server CPU for each answer.
    pub(crate) fn cost(&self) -> f64 {
        median(self.costs())
    }

    fn costs(&self) -> impl Iterator<Item = f64> {
        self.runs.iter().map(|(report, cpu)| micros(*cpu) / report.answered as f64)
    }

    pub(crate) fn rate(&self) -> f64 {
        median(self.runs.iter().map(|(report, _)| report.answers_a_second()))
    }

    fn delays(&self, quantile: f64) -> impl Iterator<Item = f64> {
        self.runs.iter().map(move |(report, _)| micros(report.delay(quantile)))
    }

    fn lost(&self) -> u64 {
        self.runs.iter().map(|(report, _)| report.lost).sum()
    }
}

/// Each cost is also given as a multiple of the first, round by round, for the machine's speed changes between rounds.
pub(crate) fn print_costs(title: &str, scores: &[Score]) {
    let row = |score: &Score| {
        let (name, rate) = (score.name, score.rate());
        let [least, cost, most] = spread(score.costs());
        format!(
            "{name} | {cost:.2} ({least:.2} to {most:.2}) | {:.2} | {rate:.0} | {}",
            median(score.costs().zip(scores[0].costs()).map(|(own, first)| own / first)),
            score.lost()
        )
    };
    let heading = format!("{title} | µs of CPU an answer | Ratio | Answers a second | Lost");
    table::print(&heading, scores.iter().map(row));
}

pub(crate) fn print_delays(title: &str, scores: &[Score]) {
    let row = |score: &Score| {
        let [p50, p999] = [0.5, 0.999].map(|quantile| median(score.delays(quantile)));
        let [least, p99, most] = spread(score.delays(0.99));
        let (name, lost) = (score.name, score.lost());
        format!("{name} | {p50:.0} | {p99:.0} ({least:.0} to {most:.0}) | {p999:.0} | {lost}")
    };
    table::print(&format!("{title} | p50, µs | p99 | p99.9 | Lost"), scores.iter().map(row));
}
