//! Any zone file: it is refused, or gives a script that a new system takes and a feed that can be read.

#![no_main]

use enumd_config::commands::{Liveness, Script};
use enumd_config::tables::Tables;
use enumd_fuzz::{changes, write_seeds};
use enumd_migration::convert::convert;
use enumd_numbers::Target;

const ZONE: &str = include_str!("../../fixtures/carrier.zone");

fn seed() {
    write_seeds("zone", ZONE.split("\n\n").chain(ZONE.lines()).chain([ZONE]));
}

libfuzzer_sys::fuzz_target!(init: seed(), |zone: &[u8]| {
    let origin = "0.2.1.e164.arpa".parse().unwrap();
    let Ok(conversion) = convert(zone, Some(&origin), drop) else { return };
    let mut script = Vec::new();
    let mut feed = Vec::new();
    conversion.write_script(&mut script).and(conversion.write_feed(&mut feed)).unwrap();
    let script = Script::parse(str::from_utf8(&script).unwrap()).unwrap();
    script.run(&Tables::default(), &Liveness::default()).unwrap();
    let rows = changes(&feed, &Default::default()).unwrap();
    let prefixes = rows.iter().filter(|row| matches!(row.target, Target::Prefix(_))).count();
    let counts = format!("Numbers: {}. Prefixes: {prefixes}.", rows.len() - prefixes);
    assert!(conversion.summary().contains(&counts));
});
