//! Failover over a list of cards, for async code.

use std::net::SocketAddr;
use std::sync::Arc;

use hickory_proto::rr::{Name, RData, Record, RecordType};
use hickory_proto::serialize::binary::{BinDecodable, BinDecoder};

use crate::counters::Counters;
use crate::engine::{self, Handle};
use crate::error::{ResolveError, StartError};
use crate::wire::{Query, Reply};

/// Aliases followed for one name. A longer chain is taken for a loop.
const MAX_ALIASES: usize = 8;

/// Sends each query to one of a list of cards, and to another if that one fails or is late.
///
/// Make one and keep it, for it learns which cards are well. Clones share it.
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

    /// Has it look up these `host:port` names whenever a card is not heard, and take any new
    /// addresses into use. Call it once, inside a tokio runtime.
    pub fn follow_names(&self, names: &[String]) {
        engine::follow_names(self.engine.0.clone(), names.to_vec(), |_| true);
    }

    /// The whole reply to a DNS query in wire form. It ends within two seconds.
    pub async fn exchange(&self, query: &[u8]) -> Result<Vec<u8>, ResolveError> {
        self.engine.0.ask(Query::read(query).ok_or(ResolveError::NotAQuery)?).await
    }

    pub fn counters(&self) -> Counters {
        self.engine.0.counters()
    }

    /// The records of one type at `name` or at what it is an alias of. None is not an error.
    pub(crate) async fn records(
        &self,
        name: &Name,
        kind: RecordType,
    ) -> Result<Vec<RData>, ResolveError> {
        let mut owner = name.clone();
        let mut answers = self.answers(name, kind).await?;
        for _ in 0..=MAX_ALIASES {
            let owned = || answers.iter().filter(|it| it.name == owner).map(|it| &it.data);
            let alias = owned().find_map(|data| match data {
                RData::CNAME(alias) => Some(alias.0.clone()),
                _ => None,
            });
            let Some(alias) = alias else {
                return Ok(owned().filter(|data| data.record_type() == kind).cloned().collect());
            };
            owner = alias;
            if !answers.iter().any(|record| record.name == owner) {
                answers = match self.answers(&owner, kind).await {
                    // The alias points outside what the cards serve.
                    Err(ResolveError::Rejected(_)) => break,
                    answers => answers?,
                };
            }
        }
        Ok(Vec::new())
    }

    async fn answers(&self, name: &Name, kind: RecordType) -> Result<Vec<Record>, ResolveError> {
        let bytes = self.engine.0.ask(Query::new(name.clone(), kind)).await?;
        let reply = Reply::read(&bytes).expect("only well-formed replies end a query");
        if !reply.is_verdict() {
            return Err(ResolveError::Rejected(reply.code()));
        }
        // One at a time, so that a record that cannot be read does not take the others with it.
        let message = BinDecoder::new(&bytes);
        let read = |offset| Record::read(&mut message.clone(u16::try_from(offset).ok()?)).ok();
        Ok(reply.answer_offsets().filter_map(read).collect())
    }
}
