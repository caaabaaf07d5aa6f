//! The cost of an answer, at a million numbers.

use std::collections::BTreeSet;
use std::fmt::Write;
use std::fs;
use std::path::Path;

use anyhow::Result;
use enumd_chaos::loadgen::Dataset;

use crate::cards;
use crate::chart;
use crate::peers::PeerLauncher;
use crate::rounds::{self, Candidate};
use crate::usage::Usage;

pub(crate) const MILLION: Dataset = Dataset { count: 1_000_000, edition: 0 };

/// This build beside the baseline alone. It takes twice the usual rounds, to resolve a smaller difference.
pub(crate) fn beside_baseline(folder: &Path) -> Result<()> {
    let clusters = cards::start_both_releases(folder, MILLION)?;
    let candidates = [
        Candidate::card("Baseline", &clusters.baseline, MILLION),
        Candidate::card("This build", &clusters.current, MILLION),
    ];
    rounds::compare_costs(2 * rounds::ROUNDS, candidates, Candidate::run).map(drop)
}

/// A card beside the baseline, Knot, NSD and the echoes; then the cost of each kind of answer.
pub(crate) fn million(folder: &Path) -> Result<()> {
    let cluster = cards::start_loaded(&folder.join("plain"), 1, MILLION)?;
    let card = Candidate::card("enumd", &cluster, MILLION);
    let launcher = PeerLauncher { folder, cluster: &cluster, dataset: MILLION };
    let [knot, nsd] = launcher.name_servers()?;
    let [echo, fast_echo] = launcher.echoes()?;
    let [knot, nsd, echo, fast_echo] =
        [&knot, &nsd, &echo, &fast_echo].map(|peer| Candidate::peer(peer, MILLION));
    let old = cards::start_loaded_baseline(folder, MILLION)?;
    let candidates = [card, Candidate::card("Baseline", &old, MILLION), knot, nsd, echo, fast_echo];
    let [many_ports, in_segments, one_by_one] =
        rounds::compare_costs(rounds::ROUNDS, candidates, Candidate::run)?;
    chart::save(&[
        ("From 256 source ports", &many_ports),
        ("From 8 source ports, sent one by one", &one_by_one),
        ("From 8 source ports, sent in segments", &in_segments),
    ])?;

    let provisioned = |name, script: String| {
        let cluster = cards::start_loaded(&folder.join(name), 1, MILLION)?;
        cluster.api(1).script(&script)?;
        cards::wait_until_idle(&cluster)?;
        anyhow::Ok(cluster)
    };
    let two = provisioned("two", two_records()?)?;
    let full = provisioned("full", full_tables()?)?;
    let kinds = rounds::measure([
        card.named("Ported numbers"),
        card.named("Unported numbers").with(|plan| plan.ported_percent = 0),
        card.named("EDNS with a cookie").with(|plan| plan.cookie = true),
        Candidate::card("Two NAPTR records", &two, MILLION),
        Candidate::card("Full tables", &full, MILLION),
        Candidate::card("Full tables, unported", &full, MILLION)
            .with(|plan| plan.ported_percent = 0),
    ])?;
    rounds::print_costs("256 source ports", &kinds);
    Ok(())
}

/// A plain card beside one with a million nested prefixes, a template, and a change to each number in its history.
/// The prefixes have no entity, so that the answers stay as they are. An unported number is the worst case:
/// its lookup misses the numbers and the blocks before it reaches the prefixes.
pub(crate) fn features(folder: &Path) -> Result<()> {
    const PREFIXES: usize = 1_000_000;
    const TEMPLATE: &str =
        r#"chg-enum-prof:prn=default:service="E2U+pstn:tel":uri="tel:+{dn};npdi<;rn=+{rn}>""#;
    let plain = cards::start_loaded(&folder.join("plain"), 1, MILLION)?;
    let full = cards::start_loaded(&folder.join("full"), 1, Dataset { edition: 1, ..MILLION })?;
    cards::import(&full, &cards::write_feed(folder, MILLION)?, &["--force"])?;
    full.api(1).script(TEMPLATE)?;
    let feed = nested_prefixes(PREFIXES)
        .iter()
        .fold("prefix,rn\n".to_owned(), |feed, prefix| feed + &prefix.to_string() + ",\n");
    fs::write(folder.join("prefixes.csv"), feed)?;
    let resident =
        || cards::wait_until_idle(&full).map(|()| Usage::of(full.process(1)).resident() as f64);
    let before = resident()?;
    cards::import(&full, &folder.join("prefixes.csv"), &[])?;
    println!("Each prefix adds {:.0} bytes.\n", (resident()? - before) / PREFIXES as f64);
    let candidates = [
        Candidate::card("Plain", &plain, MILLION),
        Candidate::card("Prefixes, a template and history", &full, MILLION),
    ];
    for (ports, ported) in [(256, 100), (256, 0), (8, 100), (8, 0)] {
        let asked = candidates.map(|candidate| {
            candidate.with(|plan| {
                plan.ported_percent = ported;
                plan.source_ports = ports;
            })
        });
        rounds::print_costs(
            &format!("{ports} source ports, {ported}% ported"),
            &rounds::measure(asked)?,
        );
    }
    Ok(())
}

/// Prefixes of the dataset's numbers, one to five digits shorter than they are.
fn nested_prefixes(count: usize) -> Vec<u64> {
    let mut prefixes = BTreeSet::new();
    let mut serial = 0;
    while prefixes.len() < count {
        prefixes.insert(Dataset::number(serial) / 10_u64.pow(1 + serial as u32 % 5));
        serial += 1;
    }
    Vec::from_iter(prefixes)
}

/// A script that gives each ported number a SIP record and a tel record.
fn two_records() -> Result<String> {
    let mut script = "ent-enum-prof:prn=tel:sparm=pstntel\n\
                      ent-enum-prof:prn=sip:sparm=pstnsip:rrdomain=sip.carrier.example\n"
        .to_owned();
    for rn in MILLION.routing_numbers() {
        writeln!(script, "ent-enum-profsel:entityid={rn}:prn3=sip:prn4=tel")?;
    }
    Ok(script)
}

/// A script that fills every table to its limit, and gives each of the dataset's networks its own profile.
fn full_tables() -> Result<String> {
    const ROWS: u64 = 65_536;
    let mut script = String::new();
    for nth in 1..ROWS {
        writeln!(script, "ent-enum-prof:prn=p{nth}:sparm=pstntel")?;
    }
    for (nth, rn) in (0..ROWS).zip(MILLION.routing_numbers().start..) {
        let profile = nth.max(1);
        let first = 12_000_000_000 + nth * 12_000;
        writeln!(script, "ent-enum-profsel:entityid={rn}:prn3=p{profile}")?;
        writeln!(script, "ent-enum-profsel:sdn={first}:edn={}:prn3=p{profile}", first + 9_999)?;
    }
    for nth in 1..4096 {
        writeln!(script, "ent-enum-acl:ipaddr=10.{}.{}.*", nth / 256, nth % 256)?;
    }
    Ok(script)
}
