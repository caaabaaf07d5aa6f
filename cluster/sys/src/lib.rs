//! What enumd asks of the operating system directly. All of its `unsafe` is here.
//!
//! This crate is internal to enumd. Its interface may change in any release.

#![allow(unsafe_code)]

mod datagrams;

use std::time::{SystemTime, UNIX_EPOCH};

pub use datagrams::{
    BATCH, Inbox, LocalAddress, Outbox, Peer, Sends, dropped, spoil_segmentation, watch_for_reading,
};

/// The wall clock, in Unix milliseconds.
pub fn now_ms() -> u64 {
    SystemTime::now().duration_since(UNIX_EPOCH).map_or(0, |since| since.as_millis() as u64)
}

/// Gives freed memory back to the system. glibc keeps it otherwise, a whole database's worth.
pub fn release_freed_memory() {
    #[cfg(target_env = "gnu")]
    // SAFETY: it takes no pointer, and may be called from any thread.
    unsafe {
        libc::malloc_trim(0);
    }
}
