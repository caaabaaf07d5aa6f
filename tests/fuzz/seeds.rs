//! Valid inputs for the targets to start from. They are written anew at each run, so they cannot go stale.

use std::fs;
use std::path::Path;

use enumd_config::commands::{Liveness, Script};
use enumd_config::tables::Tables;
use enumd_numbers::{Change, Database};

/// A script that makes a row in every table, and a profile of every kind.
pub const SCRIPT: &str = include_str!("../fixtures/tables.cmd");
/// A feed file with each kind of row.
pub const FEED: &str = "number,start,end,rn,sp,lsblset,action\n\
                        12025550101,,,12025550190,,7,set\n\
                        12025550102,,,,0d25,,add\n\
                        12025550103,,,,,,set\n\
                        12025550104,,,,,,delete\n\
                        ,447700900100,447700900199,12025550191,,,set\n";

/// Puts `seeds` where `cargo fuzz run` reads the corpus of `target`.
pub fn write_seeds(target: &str, seeds: impl IntoIterator<Item = impl AsRef<[u8]>>) {
    let corpus = Path::new(env!("CARGO_MANIFEST_DIR")).join("corpus").join(target);
    fs::create_dir_all(&corpus).unwrap();
    for (nth, seed) in seeds.into_iter().enumerate() {
        fs::write(corpus.join(format!("seed-{nth}")), seed).unwrap();
    }
}

/// The tables of [`SCRIPT`], after `more` commands.
pub fn tables(more: &str) -> Tables {
    let script = Script::parse(&format!("{SCRIPT}\n{more}")).unwrap();
    script.run(&Tables::default(), &Liveness::default()).unwrap().tables
}

/// Reads a feed file.
pub fn changes(
    file: &[u8],
    options: &enumd_feed::Options,
) -> Result<Vec<Change>, enumd_feed::Error> {
    let mut changes = Vec::new();
    enumd_feed::read(file, options, |change| {
        changes.push(change);
        Ok(())
    })?;
    Ok(changes)
}

/// The changes in [`FEED`].
pub fn sample_changes() -> Vec<Change> {
    changes(FEED.as_bytes(), &enumd_feed::Options::default()).unwrap()
}

pub fn database(changes: &[Change]) -> Database {
    let mut database = Database::default();
    for change in changes {
        database.apply(change);
    }
    database
}
