//! Any frame from a peer: it is refused, or its entries leave the state sound.

#![no_main]

use enumd_fuzz::{sample_changes, tables, write_seeds};
use enumd_replication::fuzz;

libfuzzer_sys::fuzz_target!(
    init: write_seeds("frame", fuzz::frames(&tables(""), sample_changes())),
    |frame: &[u8]| fuzz::receive_frame(frame)
);
