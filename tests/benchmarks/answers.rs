//! The cost of an answer, at a million numbers.

use std::collections::BTreeSet;
use std::fmt::Write;
use std::fs;
use std::path::Path;

use anyhow::Result;
use enumd_chaos::loadgen::Dataset;

use crate::cards;
use crate::chart;
use crate::contest::{self, Entrant};
use crate::peers::Site;
use crate::usage::Usage;

pub(crate) const MILLION: Dataset = Dataset { count: 1_000_000, edition: 0 };

pub(crate) fn million(folder: &Path) -> Result<()> {
    let cluster = cards::holding(&folder.join("plain"), 1, MILLION)?;
    let card = Entrant::card("enumd", &cluster, MILLION);
    let site = Site { folder, cluster: &cluster, dataset: MILLION };
    let ([knot, nsd], [echo, fast_echo]) = (site.name_servers()?, site.echoes()?);
    let [knot, nsd, echo, fast_echo] =
        [&knot, &nsd, &echo, &fast_echo].map(|peer| Entrant::peer(peer, MILLION));
    let old = cards::old_holding(folder, MILLION)?;
    let entrants = [card, Entrant::card("enumd 1.0", &old, MILLION), knot, nsd, echo, fast_echo];
    let many = contest::hold(entrants)?;
    contest::print_costs("256 source ports", &many);
    let few = contest::hold(entrants.map(|it| it.of_few_ports(true)))?;
    contest::print_costs("8 source ports, in segments", &few);
    let apart = contest::hold(entrants.map(|it| it.of_few_ports(false)))?;
    contest::print_costs("8 source ports, one by one", &apart);
    chart::save(&[
        ("From 256 source ports", &many),
        ("From 8 source ports, sent one by one", &apart),
        ("From 8 source ports, sent in segments", &few),
    ])?;

    let provisioned = |name, script: String| {
        let cluster = cards::holding(&folder.join(name), 1, MILLION)?;
        cluster.api(1).script(&script)?;
        cards::at_rest(&cluster).map(|()| cluster)
    };
    let (two, full) = (provisioned("two", two_records()?)?, provisioned("full", full_tables()?)?);
    let kinds = contest::hold([
        card.named("Ported numbers"),
        card.named("Unported numbers").with(|plan| plan.ported_percent = 0),
        card.named("EDNS with a cookie").with(|plan| plan.cookie = true),
        Entrant::card("Two NAPTR records", &two, MILLION),
        Entrant::card("Full tables", &full, MILLION),
        Entrant::card("Full tables, unported", &full, MILLION).with(|plan| plan.ported_percent = 0),
    ])?;
    contest::print_costs("256 source ports", &kinds);
    Ok(())
}

/// A plain card beside one with a million nested prefixes, a template, and a change to each number in its history.
/// The prefixes have no entity, so that the answers stay as they are. An unported number passes every other row
/// on the way to its prefix.
pub(crate) fn features(folder: &Path) -> Result<()> {
    const PREFIXES: usize = 1_000_000;
    const TEMPLATE: &str =
        r#"chg-enum-prof:prn=default:service="E2U+pstn:tel":uri="tel:+{dn};npdi<;rn=+{rn}>""#;
    let plain = cards::holding(&folder.join("plain"), 1, MILLION)?;
    let full = cards::holding(&folder.join("full"), 1, Dataset { edition: 1, ..MILLION })?;
    cards::import_with(&full, &cards::feed(folder, MILLION)?, &["--force"])?;
    full.api(1).script(TEMPLATE)?;
    let feed = nested_prefixes(PREFIXES)
        .iter()
        .fold("prefix,rn\n".to_owned(), |feed, prefix| feed + &prefix.to_string() + ",\n");
    fs::write(folder.join("prefixes.csv"), feed)?;
    let resident = || cards::at_rest(&full).map(|()| Usage::of(full.process(1)).resident() as f64);
    let before = resident()?;
    cards::import_with(&full, &folder.join("prefixes.csv"), &[])?;
    println!("Each prefix adds {:.0} bytes.\n", (resident()? - before) / PREFIXES as f64);
    let entrants = [
        Entrant::card("Plain", &plain, MILLION),
        Entrant::card("Prefixes, a template and history", &full, MILLION),
    ];
    for (ports, ported) in [(256, 100), (256, 0), (8, 100), (8, 0)] {
        let asked = entrants
            .map(|it| it.with(|plan| (plan.ported_percent, plan.source_ports) = (ported, ports)));
        contest::print_costs(
            &format!("{ports} source ports, {ported}% ported"),
            &contest::hold(asked)?,
        );
    }
    Ok(())
}

/// Prefixes of the dataset's numbers, one to five digits shorter than they are.
fn nested_prefixes(count: usize) -> Vec<u64> {
    let (mut prefixes, mut serials) = (BTreeSet::new(), 0..);
    while let Some(serial) = serials.next().filter(|_| prefixes.len() < count) {
        prefixes.insert(Dataset::number(serial) / 10_u64.pow(1 + serial as u32 % 5));
    }
    Vec::from_iter(prefixes)
}

fn two_records() -> Result<String> {
    let mut script = "ent-enum-prof:prn=tel:sparm=pstntel\n\
                      ent-enum-prof:prn=sip:sparm=pstnsip:rrdomain=sip.carrier.example\n"
        .to_owned();
    for rn in MILLION.routing_numbers() {
        writeln!(script, "ent-enum-profsel:entityid={rn}:prn3=sip:prn4=tel")?;
    }
    Ok(script)
}

/// Every table at its limit, and a profile of its own for each of the dataset's networks.
fn full_tables() -> Result<String> {
    const ROWS: u64 = 65_536;
    let mut script = String::new();
    for nth in 1..ROWS {
        writeln!(script, "ent-enum-prof:prn=p{nth}:sparm=pstntel")?;
    }
    for (nth, rn) in (0..ROWS).zip(MILLION.routing_numbers().start..) {
        let (profile, first) = (nth.max(1), 12_000_000_000 + nth * 12_000);
        writeln!(script, "ent-enum-profsel:entityid={rn}:prn3=p{profile}")?;
        writeln!(script, "ent-enum-profsel:sdn={first}:edn={}:prn3=p{profile}", first + 9_999)?;
    }
    for nth in 1..4096 {
        writeln!(script, "ent-enum-acl:ipaddr=10.{}.{}.*", nth / 256, nth % 256)?;
    }
    Ok(script)
}
