//! What layers cost: the same 120 million numbers in one layer and in eight.

use std::fs::{self, File};
use std::io::{BufWriter, Write};
use std::path::Path;
use std::time::Instant;

use anyhow::Result;
use enumd_chaos::Cluster;
use enumd_chaos::loadgen::Dataset;

use crate::rounds::{self, Candidate};
use crate::usage::Usage;
use crate::{cards, table};

const NATIONAL: Dataset = Dataset { count: 120_000_000, edition: 0 };
/// In the order of their ranks.
const LAYERS: [&str; 8] = ["l0", "l1", "l2", "l3", "l4", "l5", "l6", "main"];
/// The dataset's numbers below this are one country's, and the rest another's.
const SECOND_COUNTRY: u64 = 12_400_000_000;
const SMALL_LAYER_ROWS: u64 = 10_000;

/// Gives the position of the layer that has a number, from its serial.
type Shape = fn(u64) -> usize;

/// The worst case: each layer has an eighth of the numbers, all over their range.
fn interleaved(serial: u64) -> usize {
    (serial % 8) as usize
}

/// Overrides, then for each of two countries the carrier's own subscribers, the ports of mobile numbers
/// and those of fixed ones, and last a few hand-made rows in `main`.
fn carrier(serial: u64) -> usize {
    let first_of_country = if Dataset::number(serial) < SECOND_COUNTRY { 1 } else { 4 };
    match (serial % 12_000, serial % 10) {
        (0, _) => 0,
        (1, _) => 7,
        (_, 0) => first_of_country,
        (_, 1..=6) => first_of_country + 1,
        _ => first_of_country + 2,
    }
}

/// Starts a card with the numbers in these layers, and returns it with its bytes for each number.
fn start(folder: &Path, shape: Option<Shape>) -> Result<(Cluster, f64)> {
    let cluster = cards::start(folder, 1)?;
    let resident = || Usage::of(cluster.process(1)).resident() as f64;
    let empty = resident();
    if shape.is_some() {
        enter_layers(&cluster)?;
    }
    let feed = folder.join("feed.csv");
    for (position, layer) in LAYERS.iter().enumerate() {
        if shape.is_none() && *layer != "main" {
            continue;
        }
        let serials =
            (0..NATIONAL.count).filter(|it| shape.is_none_or(|shape| shape(*it) == position));
        write_feed(&feed, NATIONAL, serials)?;
        cards::import(&cluster, &feed, &["--layer", layer])?;
    }
    fs::remove_file(feed)?;
    cards::wait_until_idle(&cluster)?;
    let bytes = (resident() - empty) / NATIONAL.count as f64;
    Ok((cluster, bytes))
}

fn enter_layers(cluster: &Cluster) -> Result<()> {
    let enter = |(rank, layer)| format!("ent-enum-layer:layer={layer}:rank={rank}\n");
    cluster.api(1).script(&String::from_iter(LAYERS[..7].iter().enumerate().map(enter)))?;
    Ok(())
}

fn write_feed(path: &Path, dataset: Dataset, serials: impl Iterator<Item = u64>) -> Result<()> {
    let mut out = BufWriter::with_capacity(1 << 16, File::create(path)?);
    writeln!(out, "number,rn")?;
    for (serial, rn) in serials.filter_map(|serial| Some((serial, dataset.routing_number(serial)?)))
    {
        writeln!(out, "{},{rn}", Dataset::number(serial))?;
    }
    Ok(out.into_inner()?.sync_all()?)
}

pub(crate) fn national(folder: &Path) -> Result<()> {
    let shapes: [(&str, Option<Shape>); 3] = [
        ("One layer", None),
        ("Eight, as a carrier has them", Some(carrier)),
        ("Eight, interleaved", Some(interleaved)),
    ];
    let mut systems = Vec::new();
    for (nth, (name, shape)) in shapes.into_iter().enumerate() {
        let (cluster, bytes) = start(&folder.join(nth.to_string()), shape)?;
        systems.push((name, cluster, bytes));
    }
    let row = |(name, _, bytes): &(_, _, f64)| {
        format!("{name} | {bytes:.2} | {:.2}", bytes / systems[0].2)
    };
    table::print("120 million numbers | Bytes for each number | Ratio", systems.iter().map(row));

    let candidates =
        [0, 1, 2].map(|nth| Candidate::card(systems[nth].0, &systems[nth].1, NATIONAL));
    for (title, ported_percent) in [("Ported", 100), ("Unported", 0)] {
        println!("{title} numbers:\n");
        let asked = candidates.map(|it| it.with(|plan| plan.ported_percent = ported_percent));
        rounds::compare_costs(rounds::ROUNDS, asked, Candidate::run)?;
    }

    let empty = cards::start(&folder.join("empty"), 1)?;
    enter_layers(&empty)?;
    let full = systems[1..].iter().map(|(name, cluster, _)| (*name, cluster));
    replace_small_layer(
        folder,
        &Vec::from_iter([("An empty system", &empty)].into_iter().chain(full)),
    )?;

    let began = Instant::now();
    systems[2]
        .1
        .command(1)
        .args(["cmd", "--dry-run", "chg-enum-layer:layer=l0:rank=200"])
        .output()?;
    println!("Counting what a change of rank reroutes takes {:.1?}.\n", began.elapsed());
    Ok(())
}

/// The layer comes after all others, so that each is searched for the rows that it hides.
fn replace_small_layer(folder: &Path, systems: &[(&str, &Cluster)]) -> Result<()> {
    let editions = [0, 1].map(|edition| (edition, folder.join(format!("small-{edition}.csv"))));
    for (edition, path) in &editions {
        let serials = NATIONAL.count..NATIONAL.count + SMALL_LAYER_ROWS;
        write_feed(path, Dataset { count: serials.end, edition: *edition }, serials)?;
    }
    let mut times = vec![Vec::new(); systems.len()];
    for (_, cluster) in systems {
        Usage::of(cluster.process(1)).move_to_server_core();
        cluster.api(1).script("ent-enum-layer:layer=small:rank=999")?;
    }
    for (_, feed) in editions.iter().cycle().take(rounds::ROUNDS) {
        for ((_, cluster), times) in systems.iter().zip(&mut times) {
            cards::wait_until_idle(cluster)?;
            let began = Instant::now();
            cards::import(cluster, feed, &["--layer", "small", "--replace", "--force"])?;
            times.push(began.elapsed().as_secs_f64() * 1000.0);
        }
    }
    let medians = Vec::from_iter(times.into_iter().map(table::median));
    let rows = systems.iter().zip(&medians);
    let rows = rows.map(|((name, _), ms)| format!("{name} | {ms:.0} | {:.2}", ms / medians[0]));
    table::print("Replacing a layer of 10,000 rows | ms | Ratio", rows);
    Ok(())
}
