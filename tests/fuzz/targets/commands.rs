//! Any script is either refused, or gives tables that `rtrv-tables` prints as a script which rebuilds them.

#![no_main]

use std::sync::LazyLock;

use enumd_config::commands::{COMMANDS, Liveness, Rejection, Script, ScriptRun};
use enumd_config::tables::Tables;
use enumd_config::text;
use enumd_fuzz::{SCRIPT, tables, write_seeds};

const CARDS: &str = "ent-card:loc=1101\nent-ip-host:host=one:ipaddr=192.0.2.11";

static INITIAL_TABLES: LazyLock<Tables> = LazyLock::new(|| tables(CARDS));

fn run(script: &str, tables: &Tables) -> Result<ScriptRun, Rejection> {
    Script::parse(script)?.run(tables, &Liveness::default())
}

fn seed() {
    let names = COMMANDS.iter().map(|command| command.name);
    let lines = SCRIPT.lines().chain(CARDS.lines());
    let changes = lines.flat_map(|line| ["ent-", "chg-"].map(|verb| line.replace("ent-", verb)));
    write_seeds("commands", names.map(String::from).chain(changes));
}

libfuzzer_sys::fuzz_target!(init: seed(), |script: &[u8]| {
    let Ok(ScriptRun { tables, .. }) = run(&text::decode(script), &INITIAL_TABLES) else { return };
    if tables != *INITIAL_TABLES {
        let dump = run("rtrv-tables", &tables).unwrap().text();
        let replayed = run(&dump, &Tables::default()).unwrap().tables;
        assert_eq!(replayed.service_tables(), tables.service_tables());
    }
});
