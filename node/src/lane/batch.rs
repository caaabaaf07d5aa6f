//! The message that a lane's actors pass: up to 64 queries, with room for their replies.

use std::array;
use std::sync::Arc;
use std::time::Duration;

use actix::Message;
use derive_more::{Deref, DerefMut};
use enumd_config::Digits;
use enumd_numbers::Hit;
use enumd_sys::{BATCH, Inbox};
use local_channel::mpsc::Sender;

use super::socket::LaneSocket;
use crate::query::{Exchange, Protocol};
use crate::served::ServedData;

/// Boxed, so that passing it moves one pointer.
#[derive(Deref, DerefMut, Message)]
#[deref(forward)]
#[deref_mut(forward)]
#[rtype(result = "()")]
pub(super) struct Batch<P: Protocol>(Box<BatchContents<P>>);

/// A query has the same index in the inbox, in each array and in the replies.
pub(super) struct BatchContents<P: Protocol> {
    /// `None` while the batch is idle. It also is until the card has tables, and the queries are then dropped.
    pub context: Option<BatchContext>,
    pub inbox: Inbox,
    pub exchanges: [Exchange<P>; BATCH],
    pub keys: [Option<Digits>; BATCH],
    pub hits: [Option<Hit>; BATCH],
    pub replies: Replies,
}

pub(super) struct BatchContext {
    pub socket: Arc<LaneSocket>,
    /// Taken after the queries arrived, so that none is answered from older data than an earlier query was.
    pub data: Arc<ServedData>,
    pub received_at: Duration,
}

impl<P: Protocol> Batch<P> {
    pub(super) fn new() -> Self {
        Self(Box::new(BatchContents {
            context: None,
            inbox: Inbox::default(),
            exchanges: array::from_fn(|_| Exchange::default()),
            keys: [None; BATCH],
            hits: [None; BATCH],
            replies: Replies {
                bytes: vec![0; BATCH * P::MAX_REPLY_BYTES].into(),
                bounds: [0; BATCH + 1],
            },
        }))
    }

    pub(super) fn pass_to(self, next: &Sender<Self>) {
        // This fails only as the process ends, since the actors live as long as it does.
        next.send(self).ok();
    }
}

/// A reply for each query, empty if it gets none. They lie end to end, which costs the caches and the kernel least.
pub(super) struct Replies {
    bytes: Box<[u8]>,
    /// Where each reply begins, and where the last one ends.
    bounds: [usize; BATCH + 1],
}

impl Replies {
    /// Room for a reply of any length. The lengths of the earlier replies must have been set.
    #[inline]
    pub(super) fn buffer_for(&mut self, nth: usize) -> &mut [u8] {
        &mut self.bytes[self.bounds[nth]..]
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
