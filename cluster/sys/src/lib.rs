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

/// Asks for the shortest time slice for the calling thread. From Linux 6.12 on, it then gets a busy core as
/// soon as it wakes, but no larger a share of it. It needs no privilege, and older kernels pass over it.
pub fn prefer_short_turns() {
    const SLICE_NANOS: u64 = 100_000;
    let (own, size) = (0, size_of::<libc::sched_attr>());
    // SAFETY: zero is valid for every field. The kernel writes, and then reads, at most `size` bytes.
    unsafe {
        let mut attributes: libc::sched_attr = std::mem::zeroed();
        // The policy and the priority stay as the operator has set them.
        if libc::syscall(libc::SYS_sched_getattr, own, &raw mut attributes, size, 0) == 0
            && attributes.sched_policy == libc::SCHED_OTHER as u32
        {
            attributes.sched_runtime = SLICE_NANOS;
            libc::syscall(libc::SYS_sched_setattr, own, &raw const attributes, 0);
        }
    }
}
