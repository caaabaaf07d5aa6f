//! The message that a lane's actors pass: up to 64 queries, with room for their replies.

use std::sync::Arc;
use std::time::Duration;

use actix::Message;
use derive_more::{Deref, DerefMut};
use enumd_config::Digits;
use enumd_numbers::Hit;
use enumd_sys::{BATCH, Inbox};

use super::LaneSocket;
use crate::dns::{Exchange, MAX_REPLY_BYTES, View};

/// Boxed, so that passing it moves one pointer.
#[derive(Deref, DerefMut, Message)]
#[deref(forward)]
#[deref_mut(forward)]
#[rtype(result = "()")]
pub(super) struct Batch(Box<Contents>);

pub(super) struct Contents {
    /// Set while the batch is on its way round.
    pub context: Option<BatchContext>,
    pub inbox: Inbox,
    pub exchanges: [Exchange; BATCH],
    pub keys: [Option<Digits>; BATCH],
    pub hits: [Option<Hit>; BATCH],
    pub replies: Replies,
}

/// One for each query, and empty where there is none. They lie end to end, which costs the caches and the kernel least.
pub(super) struct Replies {
    bytes: Box<[u8]>,
    /// Where each begins, and where the last ends.
    bounds: [usize; BATCH + 1],
}

impl Replies {
    /// Those before it must have been written.
    #[inline]
    pub(super) fn room_for(&mut self, nth: usize) -> &mut [u8; MAX_REPLY_BYTES] {
        self.bytes[self.bounds[nth]..].first_chunk_mut().expect("all fit at their longest")
    }

    #[inline]
    pub(super) fn set_length(&mut self, nth: usize, length: usize) {
        self.bounds[nth + 1] = self.bounds[nth] + length;
    }

    #[inline]
    pub(super) fn get(&self, nth: usize) -> &[u8] {
        &self.bytes[self.bounds[nth]..self.bounds[nth + 1]]
    }
}

pub(super) struct BatchContext {
    pub socket: Arc<LaneSocket>,
    /// Taken after the queries came, so none is answered from a state older than one served before it.
    pub view: Arc<View>,
    pub received_at: Duration,
}

impl Batch {
    pub(super) fn new() -> Self {
        Self(Box::new(Contents {
            context: None,
            inbox: Inbox::default(),
            exchanges: [Exchange::default(); BATCH],
            keys: [None; BATCH],
            hits: [None; BATCH],
            replies: Replies {
                bytes: vec![0; BATCH * MAX_REPLY_BYTES].into(),
                bounds: [0; BATCH + 1],
            },
        }))
    }
}
