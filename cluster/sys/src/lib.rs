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

/// Readies the calling thread's heap for `bytes` of small allocations. glibc would otherwise grow it with a
/// system call and a fault for every 4 KiB, which is most of the cost of loading a database.
pub fn prepare_heap(bytes: usize) {
    const PAGE_BYTES: usize = 4096;
    let mut room = Vec::<u8>::with_capacity(bytes + PAGE_BYTES);
    let start = room.as_mut_ptr().map_addr(|address| address.next_multiple_of(PAGE_BYTES));
    // SAFETY: the range lies in `room`, and the call changes no byte. A kernel that refuses it loses only speed.
    unsafe { libc::madvise(start.cast(), bytes, libc::MADV_POPULATE_WRITE) };
}
