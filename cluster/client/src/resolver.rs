//! Failover over a list of cards, for async code.

use std::net::SocketAddr;
use std::sync::Arc;

use hickory_proto::rr::{Name, RData, Record, RecordType};
use hickory_proto::serialize::binary::{BinDecodable, BinDecoder};

use crate::counters::Counters;
use crate::engine::{self, Handle};
use crate::error::{ResolveError, StartError};
use crate::wire::{Query, Reply};

/// The most CNAMEs that are followed for one name. A longer chain is treated as a loop.
const MAX_ALIASES: usize = 8;

/// Sends each query to one of a list of cards, and to another if that one fails or is late.
///
/// Create one and keep it, because it learns which cards are healthy. Clones share its state.
#[derive(Clone)]
pub struct Resolver {
    engine: Arc<Handle>,
}

impl Resolver {
    /// Starts a resolver on a thread of its own. Call it inside a tokio runtime, which will run its
    /// TCP exchanges.
    pub fn start(cards: &[SocketAddr]) -> Result<Self, StartError> {
        Ok(Self { engine: Arc::new(engine::start(cards, None)?) })
    }

    /// Resolves these `host:port` names again whenever a card is silent or unreachable, and starts
    /// to use any new addresses. Call it once, inside a tokio runtime.
    pub fn follow_names(&self, names: &[String]) {
        engine::follow_names(self.engine.0.clone(), names.to_vec(), |_| true);
    }

    /// Sends a DNS query in wire form, and returns the whole reply. It returns within two seconds.
    pub async fn exchange(&self, query: &[u8]) -> Result<Vec<u8>, ResolveError> {
        self.engine.0.ask(Query::read(query).ok_or(ResolveError::NotAQuery)?).await
    }

    /// A snapshot of the counts since the start.
    pub fn counters(&self) -> Counters {
        self.engine.0.counters()
    }

    /// The records of one type at `name`, following CNAMEs. Finding none is not an error.
    pub(crate) async fn records(
        &self,
        name: &Name,
        record_type: RecordType,
    ) -> Result<Vec<RData>, ResolveError> {
        let mut owner = name.clone();
        let mut answers = self.answers(name, record_type).await?;
        for _ in 0..=MAX_ALIASES {
            let owner_data =
                || answers.iter().filter(|record| record.name == owner).map(|record| &record.data);
            let alias = owner_data().find_map(|data| match data {
                RData::CNAME(alias) => Some(alias.0.clone()),
                _ => None,
            });
            let Some(alias) = alias else {
                return Ok(owner_data()
                    .filter(|data| data.record_type() == record_type)
                    .cloned()
                    .collect());
            };
            owner = alias;
            if !answers.iter().any(|record| record.name == owner) {
                answers = match self.answers(&owner, record_type).await {
                    // The alias points outside what the cards serve.
                    Err(ResolveError::Rejected(_)) => break,
                    answers => answers?,
                };
            }
        }
        Ok(Vec::new())
    }

    async fn answers(
        &self,
        name: &Name,
        record_type: RecordType,
    ) -> Result<Vec<Record>, ResolveError> {
        let bytes = self.engine.0.ask(Query::new(name.clone(), record_type)).await?;
        let reply = Reply::read(&bytes).expect("only well-formed replies end a query");
        if !reply.is_lookup_result() {
            return Err(ResolveError::Rejected(reply.code()));
        }
        // Records are decoded one by one, so that a malformed one does not lose the others.
        let message = BinDecoder::new(&bytes);
        let read = |offset| Record::read(&mut message.clone(u16::try_from(offset).ok()?)).ok();
        Ok(reply.answer_offsets().filter_map(read).collect())
    }
}
