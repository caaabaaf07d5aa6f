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
    pub replies: Box<[[u8; MAX_REPLY_BYTES]]>,
    /// 0 where there is no reply.
    pub lengths: [usize; BATCH],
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
            replies: vec![[0; MAX_REPLY_BYTES]; BATCH].into(),
            lengths: [0; BATCH],
        }))
    }
}
