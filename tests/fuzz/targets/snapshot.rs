//! Any content behind valid checksums: it is refused, or is a state that has its digest.

#![no_main]

use enumd_fuzz::{plant, sample_changes, tables};
use enumd_replication::fuzz;

libfuzzer_sys::fuzz_target!(
    init: plant("snapshot", fuzz::snapshots(&tables(""), sample_changes())),
    |content: &[u8]| fuzz::read_snapshot(content)
);
