//! What large things cost the small changes beside them: full tables, and a large undo.

use std::path::Path;
use std::thread;
use std::time::{Duration, Instant};

use anyhow::{Result, ensure};
use enumd_chaos::Cluster;
use enumd_chaos::loadgen::Dataset;

use crate::cards::{self, PortingClient};
use crate::table::{self, megabytes};
use crate::usage::Usage;

/// Each round leaves the tables with the rows that it found. `#` stands for the round's number.
const ONE_LINE_CHANGES: [&str; 10] = [
    "chg-enumopts:ttl=#",
    "ent-enum-prof:prn=x:sparm=sip:rrdomain=x.example",
    "chg-enum-prof:prn=x:rrdomain=y.example",
    "ent-enum-profsel:entityid=ffffff:prn3=x",
    "dlt-enum-profsel:entityid=ffffff",
    "ent-enum-profsel:sdn=13030000000:edn=13030000005:prn3=x",
    "dlt-enum-profsel:sdn=13030000000",
    "dlt-enum-prof:prn=x",
    "ent-enum-acl:ipaddr=10.0.0.1",
    "dlt-enum-acl:ipaddr=10.0.0.1",
];

/// The median milliseconds of each of the changes.
fn time_changes(cluster: &Cluster) -> Result<Vec<f64>> {
    const ROUNDS: usize = 30;
    let api = cluster.api(1);
    let mut times = vec![Vec::new(); ONE_LINE_CHANGES.len()];
    for round in 1..=ROUNDS {
        for (change, times) in ONE_LINE_CHANGES.iter().zip(&mut times) {
            let start = Instant::now();
            api.script(&change.replace('#', &round.to_string()))?;
            times.push(start.elapsed().as_secs_f64() * 1e3);
        }
    }
    Ok(times.into_iter().map(table::median).collect())
}

pub(crate) fn full_tables(folder: &Path) -> Result<()> {
    let mut cluster = cards::start_loaded(folder, 1, Dataset::new(1))?;
    let resident = |cluster: &Cluster| megabytes(Usage::of(cluster.process(1)).resident());
    let when_empty = time_changes(&cluster)?;
    let empty_size = resident(&cluster);
    let three_rows = |nth: u64| {
        let start = 12_020_000_000 + 10 * nth;
        format!(
            "ent-enum-prof:prn=p{nth}:sparm=sip:rrdomain=h{nth}.example\nent-enum-profsel:entityid={nth:x}:prn3=p{nth}\n\
             ent-enum-profsel:sdn={start}:edn={}:prn3=p{nth}\n",
            start + 5
        )
    };
    let acl =
        (0..4000).map(|nth| format!("ent-enum-acl:ipaddr=10.1.{}.{}\n", nth / 250, nth % 250));
    cluster.api(1).script(&String::from_iter((1..65_530).map(three_rows).chain(acl)))?;
    cards::wait_until_idle(&cluster)?;
    cards::restart(&mut cluster, 1, Dataset::new(1))?;
    cards::wait_until_idle(&cluster)?;
    let when_full = time_changes(&cluster)?;
    let rows = ONE_LINE_CHANGES.iter().zip(when_empty).zip(when_full);
    table::print(
        "Change | Empty tables, ms | Full tables, ms | Ratio",
        rows.map(|((change, empty), full)| {
            format!("{change} | {empty:.2} | {full:.2} | {:.1}", full / empty)
        }),
    );
    println!(
        "The card has {empty_size} with empty tables, and {} with full ones.\n",
        resident(&cluster)
    );
    Ok(())
}

/// Replaces ten million routes and undoes that, while a client ports some of the same numbers.
pub(crate) fn large_undo(folder: &Path) -> Result<()> {
    let right = Dataset::new(10_000_000);
    let wrong = Dataset { edition: 1, ..right };
    let mut rows = Vec::new();
    for count in [1, 3] {
        let folder = folder.join(count.to_string());
        let cluster = cards::start_loaded(&folder, count, right)?;
        cards::import(&cluster, &cards::write_feed(&folder, wrong)?, &[])?;
        cards::wait_until_idle(&cluster)?;
        let level = cluster.api(1).status()?["cards"][0]["level"].to_string();
        let client = PortingClient::new(&cluster, count);
        let mut undo = cluster.command(1);
        undo.args(["numbers", "undo", &level]);
        let start = Instant::now();
        let undoing = thread::spawn(move || undo.output());
        let mut longest = Duration::ZERO;
        for serial in (0..).take_while(|_| !undoing.is_finished()) {
            let sent = Instant::now();
            client.set_route(Dataset::number(serial), 7, None)?;
            longest = longest.max(sent.elapsed());
            thread::sleep(Duration::from_millis(10));
        }
        let took = start.elapsed();
        let output = undoing.join().expect("it does not panic")?;
        ensure!(output.status.success(), "{}", String::from_utf8_lossy(&output.stderr));
        cards::wait_for_answer(cluster.dns(count), cluster.process(count), right)?;
        rows.push(format!("{count} | {:.1} | {:.2}", took.as_secs_f64(), longest.as_secs_f64()));
    }
    table::print("Cards | The undo, s | The longest wait of a port, s", rows);
    Ok(())
}
