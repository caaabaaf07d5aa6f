//! A running card: its parts, held together for the tasks that need several of them.

use std::path::PathBuf;
use std::sync::Arc;
use std::time::Duration;

use enumd_config::Location;
use enumd_replication::{Replica, codec};
use futures_util::future::join_all;
use tokio::sync::Mutex;
use tokio::time::timeout;

use crate::connections::Connections;
use crate::local::{Local, Question};
use crate::measurements::{CardCounts, Collection};
use crate::monitor::Watch;

/// A report does not wait longer than this for a card that may be frozen.
const ASK_TIMEOUT: Duration = Duration::from_secs(3);

pub(crate) struct Card {
    pub local: Arc<Local>,
    pub replica: Arc<Replica>,
    pub connections: Connections,
    pub capacity: u64,
    pub sensor: Option<PathBuf>,
    pub watch: Mutex<Watch>,
    /// Scripts through one card take turns, so that they seldom find each other's changes in the way.
    pub scripts: Mutex<()>,
}

impl Card {
    /// Asks any card, this one too.
    pub(crate) async fn ask(&self, card: Location, question: &Question) -> Option<Vec<u8>> {
        let question = codec::encode(question);
        if self.replica.location() == Some(card) {
            return Some(enumd_replication::Host::answer(&*self.local, question).await);
        }
        timeout(ASK_TIMEOUT, self.replica.ask(card, question)).await.ok()?
    }

    /// The counts of every card that is heard.
    pub(crate) async fn collect(&self) -> Collection {
        let asked = self.replica.peers().into_iter().map(async |peer| {
            let answer = if peer.heartbeat.is_some() {
                self.ask(peer.location, &Question::Counts).await
            } else {
                None
            };
            (peer.location, answer.and_then(|answer| codec::decode::<CardCounts>(&answer).ok()))
        });
        let mut collection = Collection::default();
        for (location, counts) in join_all(asked).await {
            match counts {
                Some(counts) => drop(collection.cards.insert(location, counts)),
                None => drop(collection.missing.insert(location)),
            }
        }
        collection
    }
}
