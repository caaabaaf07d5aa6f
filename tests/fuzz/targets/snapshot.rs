//! Any content behind valid checksums: it is refused, or is a state that has its digest.

#![no_main]

use enumd_fuzz::{sample_changes, tables, write_seeds};
use enumd_replication::fuzz;

libfuzzer_sys::fuzz_target!(
    init: write_seeds("snapshot", fuzz::snapshots(&tables(""), sample_changes())),
    |content: &[u8]| fuzz::read_snapshot(content)
);
