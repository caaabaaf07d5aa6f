//! Carries out what the state machine decides.

use std::sync::Arc;

use enumd_net::dns;
use enumd_net::udp::{Path, SendQueue};
use tokio::net::TcpStream;
use tokio::runtime;
use tokio::sync::{Semaphore, oneshot};
use tokio::time::timeout;

use super::handle::{Answer, EngineShared, Request};
use super::link::Link;
use crate::error::ResolveError;
use crate::failover::{Effects, Transport};
use crate::limits::QUERY_TIMEOUT;
use crate::wire::Query;

/// Connections to one card at a time. Sixteen cards then stay within the usual 1,024 descriptors.
const MAX_TCP_EXCHANGES: usize = 32;

/// Where a query's reply goes: to a UDP client of the balancer, or to an async task.
pub(super) enum Asker {
    Datagram(Path),
    Task(oneshot::Sender<Answer>),
}

/// Queues the datagrams and answers of one pass of the loop, so that they leave in batches.
pub(super) struct Outputs {
    pub(super) links: Vec<Link>,
    pub(super) replies: SendQueue,
    pub(super) answers: Vec<(oneshot::Sender<Answer>, Answer)>,
    tcp_slots: Vec<Arc<Semaphore>>,
    shared: Arc<EngineShared>,
    runtime: runtime::Handle,
}

impl Outputs {
    pub(super) fn new(
        links: Vec<Link>,
        shared: Arc<EngineShared>,
        runtime: runtime::Handle,
    ) -> Self {
        let tcp_slots = links.iter().map(|_| Arc::new(Semaphore::new(MAX_TCP_EXCHANGES))).collect();
        Self {
            links,
            replies: SendQueue::default(),
            answers: Vec::new(),
            tcp_slots,
            shared,
            runtime,
        }
    }

    pub(super) fn set_link(&mut self, card: usize, link: Link) {
        match self.links.get_mut(card) {
            Some(old) => *old = link,
            None => {
                self.links.push(link);
                self.tcp_slots.push(Arc::new(Semaphore::new(MAX_TCP_EXCHANGES)));
            }
        }
    }

    fn send_by_tcp(&self, card: usize, query: Query) {
        let address = self.links[card].address;
        let slots = self.tcp_slots[card].clone();
        let shared = self.shared.clone();
        self.runtime.spawn(async move {
            let exchange = async {
                let _slot = slots.acquire().await;
                let mut stream = TcpStream::connect(address).await.ok()?;
                dns::send(&mut stream, query.bytes()).await.ok()?;
                dns::receive(&mut stream).await.ok()
            };
            // After the deadline the query has ended, and another may have its id.
            if let Ok(reply) = timeout(QUERY_TIMEOUT, exchange).await {
                shared.request(Request::TcpClosed { card, id: query.id(), reply }).await;
            }
        });
    }
}

impl Effects for Outputs {
    type Asker = Asker;

    fn accepts_truncated(asker: &Asker) -> bool {
        matches!(asker, Asker::Datagram(_))
    }

    fn send(&mut self, card: usize, transport: Transport, query: &Query) {
        match transport {
            Transport::Udp => self.links[card].push(query.bytes()),
            Transport::Tcp => self.send_by_tcp(card, query.clone()),
        }
    }

    fn finish(&mut self, asker: Asker, query: &Query, result: Result<&[u8], ResolveError>) {
        match (asker, result) {
            (Asker::Datagram(path), Ok(reply)) => self.replies.push(path, reply),
            (Asker::Datagram(path), Err(_)) => self.replies.push(path, &query.servfail()),
            (Asker::Task(task), result) => self.answers.push((task, result.map(<[u8]>::to_vec))),
        }
    }
}
