//! What enumd asks of the operating system directly. All of its `unsafe` is here.
//!
//! This crate is internal to enumd. Its interface may change in any release.

#![allow(unsafe_code)]

mod clock;
mod datagrams;
mod memory;
mod scheduling;

pub use clock::{next_tick, now_ms};
pub use datagrams::{
    BATCH, Inbox, LocalAddress, Outbox, Peer, Sends, receive_buffer_drops, spoil_segmentation,
    watch_for_reading,
};
pub use memory::{limit_freed_memory, prefetch, prepare_heap, release_freed_memory};
pub use scheduling::{has_usual_priority, set_realtime};
