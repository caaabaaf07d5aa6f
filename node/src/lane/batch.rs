//! The message that a lane's actors pass: up to 64 queries, with room for their replies.

use std::ops::{Deref, DerefMut};
use std::sync::Arc;
use std::time::Duration;

use enumd_config::Number;
use enumd_net::udp::{Datagrams, Path};
use enumd_numbers::Hit;
use enumd_sys::{BATCH, Inbox};

use super::LaneSocket;
use crate::dns::{Exchange, MAX_REPLY_BYTES, View};

/// Boxed, so that passing it moves one pointer.
pub(super) struct Batch(Box<Contents>);

pub(super) struct Contents {
    /// Set while the batch is on its way round.
    pub context: Option<BatchContext>,
    pub inbox: Inbox,
    pub exchanges: [Exchange; BATCH],
    pub keys: [Option<Number>; BATCH],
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

impl actix::Message for Batch {
    type Result = ();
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

impl Deref for Batch {
    type Target = Contents;

    fn deref(&self) -> &Contents {
        &self.0
    }
}

impl DerefMut for Batch {
    fn deref_mut(&mut self) -> &mut Contents {
        &mut self.0
    }
}

impl Datagrams for Contents {
    #[inline]
    fn count(&self) -> usize {
        self.inbox.count()
    }

    #[inline]
    fn path(&self, nth: usize) -> Path {
        Path::back(&self.inbox, nth)
    }

    #[inline]
    fn bytes(&self, nth: usize) -> &[u8] {
        &self.replies[nth][..self.lengths[nth]]
    }
}
