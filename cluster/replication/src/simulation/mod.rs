//! Runs whole systems of real replicas on virtual time, with faults drawn from a seed, and checks
//! the promises of docs/chaos.md. That page says how to run more seeds, and how to replay one.

mod faults;
mod forks;
mod machine;
mod network;
mod workload;
mod world;

use std::fmt;
use std::ops::Range;
use std::panic::catch_unwind;
use std::rc::Rc;
use std::time::Duration;

use parking_lot::Mutex;
use tracing_subscriber::filter::Targets;
use tracing_subscriber::fmt::format::Writer;
use tracing_subscriber::prelude::*;

use self::faults::Round;
use self::world::{World, between, chance, one_of, pause_ms, spawn};
use crate::environment::simulator;
use crate::format::Format;
use crate::replica::Start;

/// What `cargo test` runs, unless `ENUMD_SEEDS` gives a seed or a range such as `1000..2000`.
const USUAL_SEEDS: Range<u64> = 0..16;
const ROUNDS: usize = 3;

#[derive(Debug, PartialEq)]
struct Outcome {
    failures: Vec<String>,
    simulated: Duration,
    fingerprint: u64,
}

async fn simulate() -> Outcome {
    let sites = one_of(&["...", "...", "...", "....", ".....", "aaabb", "aabbcc", "......."]);
    let format = one_of(&[Format::V1, Format::V2, Format::NEWEST, Format::NEWEST]);
    tracing::warn!("the sites are {sites}, and the format is {format}");
    let world = World::new(sites, format);
    spawn(world.clone().watch());
    workload::start_clients(&world);
    world.start_with(1, Start::Init);
    world.cards().into_iter().for_each(|card| world.start(card));
    if world.settle().await && run_rounds(&world).await {
        world.audit();
    }
    let failures = world.verdict();
    world.cards().into_iter().for_each(|card| world.kill(card));
    Outcome { failures, simulated: simulator::elapsed(), fingerprint: simulator::fingerprint() }
}

/// Returns false if the system did not recover from one.
async fn run_rounds(world: &Rc<World>) -> bool {
    let wrong_clock = chance(0.4).then(|| one_of(&world.cards()));
    for _ in 0..ROUNDS {
        world.are_writers_held.set(false);
        pause_ms(500..2000).await;
        let format = world.machine(1).served().map(|state| state.format());
        // A card that has taken over is the only voter at first, so its clock must be right.
        let has_recovered = match between(0..5) {
            0 | 1 if wrong_clock.is_none() => world.lose_site().await,
            2 if wrong_clock.is_none() && format >= Some(Format::V3) => {
                world.put_folder_back().await
            }
            _ => Round::new(world.clone(), wrong_clock).run().await,
        };
        if !has_recovered {
            return false;
        }
    }
    world.expect_writes(&world.cards()).await;
    // The last scheduled change is due by then.
    pause_ms(2000..=2000).await;
    world.settle().await
}

fn run(seed: u64) -> Outcome {
    catch_unwind(|| simulator::run(seed, simulate())).unwrap_or_else(|panic| {
        let text = panic.downcast_ref::<String>().map(String::as_str);
        let text = text.or(panic.downcast_ref::<&str>().copied()).unwrap_or_default();
        let failures = vec![format!("a task panicked: {text}")];
        Outcome { failures, simulated: Duration::ZERO, fingerprint: 0 }
    })
}

/// Starts each line of the log with the virtual time, and the card that wrote it.
fn time_and_card(out: &mut Writer<'_>) -> fmt::Result {
    let card = simulator::current().map_or(0, |process| process.name());
    let card = if card == 0 { "    ".into() } else { enumd_chaos::history::loc(card).to_string() };
    write!(out, "{:8.3} {card}", simulator::elapsed().as_secs_f64())
}

/// Runs one seed with the cards' logs. `ENUMD_LOG` selects others, as in `openraft=info`.
fn run_with_logs(seed: u64) -> Outcome {
    let targets: Targets =
        std::env::var("ENUMD_LOG").unwrap_or("enumd_replication=info".into()).parse().unwrap();
    let lines = tracing_subscriber::fmt::layer().with_test_writer().with_target(false);
    let lines = lines.with_timer(time_and_card as fn(&mut Writer<'_>) -> fmt::Result);
    let logs = tracing_subscriber::registry().with(lines).with(targets);
    tracing::subscriber::with_default(logs, || run(seed))
}

fn chosen_seeds() -> Range<u64> {
    let Ok(text) = std::env::var("ENUMD_SEEDS") else { return USUAL_SEEDS };
    let seed = |text: &str| text.parse().expect("ENUMD_SEEDS is a seed, or a range such as 10..20");
    text.split_once("..").map_or_else(|| seed(&text)..seed(&text) + 1, |(a, b)| seed(a)..seed(b))
}

#[test]
fn the_promises_hold_under_faults() {
    let seeds = chosen_seeds();
    let run = if seeds.clone().count() == 1 { run_with_logs } else { run };
    let queue = Mutex::new(seeds.clone());
    let outcomes = Mutex::new(Vec::new());
    let work = || {
        while let Some(seed) = { queue.lock().next() } {
            let outcome = run(seed);
            if !outcome.failures.is_empty() {
                println!("ENUMD_SEEDS={seed} fails:\n  {}", outcome.failures.join("\n  "));
            }
            outcomes.lock().push(outcome);
        }
    };
    std::thread::scope(|scope| {
        for _ in 0..std::thread::available_parallelism().map_or(1, usize::from) {
            scope.spawn(work);
        }
    });
    let outcomes = outcomes.into_inner();
    let hours = outcomes.iter().map(|it| it.simulated).sum::<Duration>().as_secs_f64() / 3600.0;
    let failed = outcomes.iter().filter(|outcome| !outcome.failures.is_empty()).count();
    println!("seeds {seeds:?}: {hours:.1} simulated hours, {failed} failed");
    assert!(failed == 0 && !outcomes.is_empty(), "replay a seed as printed above");
}

#[test]
fn a_seed_replays_step_for_step() {
    let first = run(1);
    assert_eq!(first, std::thread::spawn(|| run(1)).join().unwrap());
    assert!(first.simulated > Duration::from_secs(10), "{first:?}");
}
