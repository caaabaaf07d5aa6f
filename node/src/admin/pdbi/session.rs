//! One client's session, and its transaction.

use std::io;
use std::time::Duration;

use enumd_config::LayerName;
use enumd_config::tables::Role;
use enumd_numbers::Database;
use enumd_pdbi::{ConnectOptions, Draft, Request, Response, Retrieval, ReturnCode, Update};
use enumd_replication::{LockHolder, Replica, State};
use tokio::io::{AsyncRead, AsyncWrite};
use tokio::task::block_in_place;
use tokio::time::{Instant, timeout};

use super::layer_of;
use super::link::{HangUpDetector, Link};
use crate::provisioning::{
    Caller, Credential, HeldLock, LockError, Numbers, ProvisionError, WriteLock, change_metrics,
    latest_known,
};

enum OpenTransaction {
    Reading,
    Writing(Box<Draft>, HeldLock),
}

pub(super) struct Session {
    replica: &'static Replica,
    client: LockHolder,
    /// All that it reads and changes.
    layer: LayerName,
    hang_up: HangUpDetector,
    /// Set by `connect`.
    options: Option<ConnectOptions>,
    transaction: Option<OpenTransaction>,
}

/// Both variants are sent to the client. `Err` says why nothing was done.
type Reply = Result<Response, Response>;

fn lock_refusal(error: LockError) -> Response {
    match error {
        LockError::HeldBy(LockHolder { id, address, .. }) => ReturnCode::WriteUnavailable
            .with(format_args!("id {id}, ip {}, port {}", address.ip(), address.port())),
        LockError::NoLeader => {
            ReturnCode::NoWritePermission.with_reason("This card has no majority; use another")
        }
    }
}

impl Session {
    pub(super) fn new(
        replica: &'static Replica,
        client: LockHolder,
        layer: LayerName,
        hang_up: HangUpDetector,
    ) -> Self {
        Self { replica, client, layer, hang_up, options: None, transaction: None }
    }

    /// A session ends once the ACL refuses its client, or gives it another layer.
    fn is_admitted(&self) -> bool {
        layer_of(self.replica, self.client.address.ip()).as_ref() == Some(&self.layer)
    }

    fn numbers_in(&self, state: &State) -> Database {
        state.layer(&self.layer).map(|layer| layer.numbers.clone()).unwrap_or_default()
    }

    pub(super) async fn run<S: AsyncRead + AsyncWrite + Unpin>(
        mut self,
        link: &mut Link<S>,
        connect_by: Instant,
    ) -> io::Result<()> {
        let ended = self.answer_all(link, connect_by).await;
        self.abort().await;
        ended
    }

    async fn answer_all<S: AsyncRead + AsyncWrite + Unpin>(
        &mut self,
        link: &mut Link<S>,
        connect_by: Instant,
    ) -> io::Result<()> {
        loop {
            let Ok(received) = timeout(self.idle_timeout(connect_by), link.receive()).await else {
                if let Some(OpenTransaction::Writing(..)) = self.transaction {
                    let address = self.client.address;
                    tracing::warn!(
                        "the PDBI client at {address} fell silent, so its transaction is aborted"
                    );
                }
                return Ok(());
            };
            let Some(text) = received?.filter(|_| self.is_admitted()) else {
                return Ok(());
            };
            let prefix = self.replica.state().and_then(|state| state.tables().options.dn_prefix);
            let reply = match (Request::read(&text, prefix), self.options) {
                (Err(refusal), _) => Err(refusal),
                (Ok(Request::Connect(options)), None) => {
                    self.options = Some(options);
                    link.end = options.end;
                    let id = self.client.id;
                    let side = self.side();
                    Ok(ReturnCode::Success.with(format_args!("connectId {id}, side {side}")))
                }
                (Ok(_), None) => Err(ReturnCode::NotConnected.into()),
                (Ok(Request::Connect(_)), _) => Err(ReturnCode::AlreadyConnected.into()),
                (Ok(Request::Disconnect), _) => {
                    let code = if self.abort().await {
                        ReturnCode::ActiveTransaction
                    } else {
                        ReturnCode::Success
                    };
                    return link.send(&code.into()).await;
                }
                (Ok(Request::Status), _) => self.status().await,
                (Ok(Request::BeginReading), _) => self.begin(None).await,
                (Ok(Request::BeginWriting(wait)), _) => self.begin(Some(wait)).await,
                (Ok(Request::End), _) => self.end().await,
                (Ok(Request::Abort), _) if self.transaction.is_none() => {
                    Err(ReturnCode::NoActiveTransaction.into())
                }
                (Ok(Request::Abort), _) => {
                    self.abort().await;
                    Ok(ReturnCode::Success.into())
                }
                (Ok(Request::Update(update, wait)), Some(options)) => {
                    self.update(&update, wait, options).await.inspect_err(count_refusal)
                }
                (Ok(Request::RetrieveUnstored(code)), Some(options)) => {
                    self.visible_numbers(options).await.map(|_| code.into())
                }
                (Ok(Request::Retrieve(retrieval)), Some(options)) => {
                    self.retrieve(link, retrieval, options).await?;
                    continue;
                }
            };
            link.send(&reply.unwrap_or_else(|refusal| refusal)).await?;
        }
    }

    fn idle_timeout(&self, connect_by: Instant) -> Duration {
        let Some(options) = self.options else { return connect_by - Instant::now() };
        let is_writing = matches!(self.transaction, Some(OpenTransaction::Writing(..)));
        let hold = self
            .replica
            .state()
            .filter(|_| is_writing)
            .map(|state| state.tables().options.pdbi_hold());
        options.idle_timeout.into_iter().chain(hold).min().unwrap_or(Duration::MAX)
    }

    /// A card that can take no change is, to a client, the standby side.
    fn side(&self) -> &'static str {
        if self.replica.roster.health().in_touch { "active" } else { "standby" }
    }

    async fn status(&self) -> Reply {
        let state = latest_known(self.replica).await.ok().or_else(|| self.replica.state());
        let state = state.unwrap_or_default();
        let live_cards =
            self.replica.roster.peers().iter().filter(|peer| peer.heartbeat.is_some()).count();
        let side = self.side();
        let mate = if live_cards > 1 { "present" } else { "absent" };
        let prefix = state
            .tables()
            .options
            .dn_prefix
            .map(|prefix| format!("dnprefix {prefix}, "))
            .unwrap_or_default();
        let level = state.level();
        let rows = self.numbers_in(&state);
        let numbers = rows.numbers();
        let blocks = rows.blocks();
        Ok(ReturnCode::Success.with(format_args!(
            "version 1.0, side {side}, mate {mate}, dblevel {level}, {prefix}birthdate 0, counts (dn {numbers}, dnblock {blocks})"
        )))
    }

    /// Begins a write transaction that waits up to `wait` for the lock or, with `None`, a read
    /// transaction.
    async fn begin(&mut self, wait: Option<Duration>) -> Reply {
        if self.transaction.is_some() {
            return Err(ReturnCode::ActiveTransaction.into());
        }
        self.transaction = Some(match wait {
            None => OpenTransaction::Reading,
            Some(wait) => {
                let lock = self.lock(wait).await?;
                let state = self
                    .replica
                    .writes
                    .read()
                    .await
                    .map_err(|_| lock_refusal(LockError::NoLeader))?;
                OpenTransaction::Writing(Draft::new(&self.numbers_in(&state)).into(), lock)
            }
        });
        Ok(ReturnCode::Success.into())
    }

    async fn lock(&self, wait: Duration) -> Result<HeldLock, Response> {
        let is_connected = || self.is_admitted() && !self.hang_up.has_hung_up();
        WriteLock(self.replica).take(self.client, wait, is_connected).await.map_err(lock_refusal)
    }

    /// Returns whether a transaction was open.
    async fn abort(&mut self) -> bool {
        let Some(transaction) = self.transaction.take() else { return false };
        if let OpenTransaction::Writing(_, lock) = transaction {
            lock.release().await;
        }
        true
    }

    async fn end(&mut self) -> Reply {
        let reply = match &self.transaction {
            None => Err(ReturnCode::NoActiveTransaction.into()),
            Some(OpenTransaction::Reading) => Ok(ReturnCode::Success.into()),
            Some(OpenTransaction::Writing(draft, _)) if draft.is_empty() => {
                Err(ReturnCode::NoUpdates.into())
            }
            Some(OpenTransaction::Writing(draft, _)) => {
                self.commit(|current| draft.replayed_on(current)).await.inspect_err(count_refusal)
            }
        };
        self.abort().await;
        reply
    }

    async fn update(
        &mut self,
        update: &Update,
        wait: Option<Duration>,
        options: ConnectOptions,
    ) -> Reply {
        match &mut self.transaction {
            _ if wait.is_some() && !options.is_single_mode => {
                Err(ReturnCode::BadArguments.with_reason("timeout needs txnmode single"))
            }
            Some(OpenTransaction::Writing(draft, _)) => {
                draft.apply(update)?;
                Ok(ReturnCode::Success.into())
            }
            Some(OpenTransaction::Reading) => Err(ReturnCode::WriteInReadTransaction.into()),
            None if options.is_single_mode => {
                self.update_in_single_mode(update, wait.unwrap_or_default()).await
            }
            None => Err(ReturnCode::NoActiveTransaction.into()),
        }
    }

    /// Single updates need not wait for each other, since each commits only if it finds what it expects.
    async fn update_in_single_mode(&self, update: &Update, wait: Duration) -> Reply {
        let held = match WriteLock(self.replica).is_free().await.map_err(lock_refusal)? {
            true => None,
            false => Some(self.lock(wait).await?),
        };
        let plan = |current: &Database| {
            let mut draft = Draft::new(current);
            draft.apply(update).map(|()| draft)
        };
        let reply = self.commit(plan).await;
        if let Some(held) = held {
            held.release().await;
        }
        reply
    }

    async fn commit(&self, plan: impl Fn(&Database) -> Result<Draft, ReturnCode>) -> Reply {
        let author = format!("pdbi@{}", self.client.address.ip());
        let caller = Caller {
            credential: Credential::unnamed(Role::Port),
            author,
            request_id: rand::random(),
            key: None,
        };
        let changes = |current: &Database| {
            let changes = plan(current)?.into_changes();
            // The protocol has no place for a warning.
            let targets = Vec::from_iter(changes.iter().map(|planned| planned.change.target));
            for doubt in Numbers(self.replica).check_plans(&targets) {
                tracing::warn!("{}: {doubt}", caller.author);
            }
            Ok::<_, ReturnCode>(changes)
        };
        match Numbers(self.replica).commit_planned(&caller, &self.layer, "PDBI", changes).await {
            Ok(level) => Ok(ReturnCode::Success.with(format_args!("dblevel {}", level?))),
            Err(ProvisionError::Unavailable(_)) => Err(ReturnCode::InternalError
                .with_reason("The majority was lost, so the change may or may not have been made")),
            Err(error) => Err(ReturnCode::InternalError.with_reason(error)),
        }
    }

    /// The numbers that a retrieval sees.
    async fn visible_numbers(&self, options: ConnectOptions) -> Result<Database, Response> {
        match &self.transaction {
            Some(OpenTransaction::Writing(draft, _)) => Ok(draft.numbers().clone()),
            None if !options.is_single_mode => Err(ReturnCode::NoActiveTransaction.into()),
            _ => match latest_known(self.replica).await {
                Ok(state) => Ok(self.numbers_in(&state)),
                Err(error) => Err(ReturnCode::StandbySide.with_reason(error)),
            },
        }
    }

    async fn retrieve<S: AsyncRead + AsyncWrite + Unpin>(
        &self,
        link: &mut Link<S>,
        retrieval: Retrieval,
        options: ConnectOptions,
    ) -> io::Result<()> {
        let numbers = match self.visible_numbers(options).await {
            Ok(numbers) => numbers,
            Err(refusal) => return link.send(&refusal).await,
        };
        let prefix = self.replica.state().and_then(|state| state.tables().options.dn_prefix);
        // A search for a rare entity may read the whole database.
        let mut responses =
            block_in_place(|| retrieval.responses(&numbers, prefix, options.response_bytes));
        while let Some(response) = block_in_place(|| responses.next()) {
            link.send(&response).await?;
        }
        Ok(())
    }
}

fn count_refusal(_: &Response) {
    change_metrics::count_refusal("pdbi");
}
