//! enumd beside its last release, Knot, NSD, etcd and dnsdist: `cargo bench --bench compare -- [PART]...`.
//!
//! Each part starts its own servers on loopback, measures them in turn, and prints Markdown tables.
//! `docs/performance.md` has the method.

mod answers;
mod balancing;
mod baseline;
mod cards;
mod chart;
mod delay;
mod echo;
mod etcd;
mod feeds;
mod history;
mod http;
mod layers;
mod loads;
mod pauses;
mod peers;
mod relay;
mod rounds;
mod table;
mod usage;
mod veth;
mod writes;

use std::env;
use std::path::Path;
use std::time::Instant;

use anyhow::{Context, Result, ensure};

type Part = (&'static str, fn(&Path) -> Result<()>);

const PARTS: [Part; 23] = [
    ("baseline", answers::beside_baseline),
    ("million", answers::million),
    ("veth", veth::isolate),
    ("features", answers::features),
    ("delay", delay::under_changes),
    ("ten-million", loads::ten_million),
    ("national", loads::national),
    ("layers", layers::national),
    ("restart", loads::restart),
    ("shapes", loads::shapes),
    ("import", feeds::beside_baseline),
    ("xml", feeds::xml_memory),
    ("zone", feeds::zone),
    ("writes", writes::three_cards),
    ("election", writes::failover_beside_baseline),
    ("sixteen", writes::sixteen_cards),
    ("history", history::beside_baseline),
    ("schedule", history::schedule),
    ("undo", pauses::large_undo),
    ("tables", pauses::full_tables),
    ("balancer", balancing::cost),
    ("failover", balancing::failover),
    ("billion", loads::billion),
];

fn main() -> Result<()> {
    let words: Vec<_> = env::args().skip(1).filter(|word| word != "--bench").collect();
    // Some parts start this program again, as a server or inside a network namespace.
    match &words[..] {
        [first, address] if first == echo::ARGUMENT => return echo::serve(address.parse()?),
        [first, address] if first == echo::WITH_OFFLOADS => {
            return echo::serve_with_offloads(address.parse()?);
        }
        [first, address, card] if first == relay::ARGUMENT => {
            return relay::serve(address.parse()?, card.parse()?);
        }
        [first, folder] if first == veth::ARGUMENT => return veth::measure(Path::new(folder)),
        _ => {}
    }
    let names = PARTS.map(|(name, _)| name).join(", ");
    let named = |word| {
        let part = PARTS.into_iter().find(|(name, _)| name == word);
        part.with_context(|| format!("there is no part {word:?}; the parts are {names}"))
    };
    let chosen = words.iter().map(named).collect::<Result<Vec<_>>>()?;
    let mut failed = Vec::new();
    for (name, part) in if chosen.is_empty() { &PARTS[..] } else { &chosen } {
        println!("## {name}\n");
        // Not the temporary folder, which may be in memory, where a sync costs nothing.
        let folder = tempfile::tempdir_in(env!("CARGO_TARGET_TMPDIR"))?;
        let start = Instant::now();
        // All the parts take an hour, so go on after a failure rather than lose the other figures.
        if let Err(error) = part(folder.path()) {
            eprintln!("The part {name} failed: {error:#}");
            failed.push(*name);
        }
        eprintln!("The part {name} took {:.0?}.\n", start.elapsed());
    }
    ensure!(failed.is_empty(), "these parts failed: {}", failed.join(", "));
    Ok(())
}
