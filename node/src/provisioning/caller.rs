//! The author of a request, and the one path by which its changes reach the Raft log.

use std::collections::BTreeSet;
use std::time::{Duration, Instant};

use enumd_config::tables::Role;
use enumd_config::{Code, Finding, Format, LayerName, UserName};
use enumd_replication::{Operation, Proposal, Receipt, Replica, State, codec};
use itertools::Itertools;
use tokio::time::timeout;
use xxhash_rust::xxh3::xxh3_64;

use super::{ProvisionError, Result, change_metrics};
use crate::auth::TokenHash;

/// A card that cannot confirm its user table with the leader in this time uses its own copy, but
/// only to allow reads.
const CONFIRM_TIMEOUT: Duration = Duration::from_secs(1);

/// The author of a request, once the front end has authenticated it.
#[derive(Clone)]
pub(crate) struct Caller {
    pub credential: Credential,
    /// The name that the journal records.
    pub author: String,
    /// A change that is repeated under one id takes effect once.
    pub request_id: u128,
    /// The hash of the client's own name for the request, its idempotency key, if it gave one.
    pub key: Option<u64>,
}

#[derive(Clone)]
pub(crate) struct Credential {
    pub role: Role,
    /// `None` for a shared token, and for PDBI.
    pub user: Option<UserName>,
    /// If there are any, it may change only these.
    pub layers: BTreeSet<LayerName>,
    /// The token's hash, if the user was found only in this card's copy, which may lack its
    /// removal.
    unconfirmed: Option<TokenHash>,
}

impl Credential {
    pub(crate) fn unnamed(role: Role) -> Self {
        Self { role, user: None, layers: BTreeSet::new(), unconfirmed: None }
    }

    /// The credential of a named user's token, if it has a user. The leader is asked first, so
    /// adding or removing a user through any card counts at once.
    pub(crate) async fn of_user(replica: &Replica, token: &str) -> Result<Option<Self>> {
        let hash = TokenHash::of(token);
        let (state, unconfirmed) = match timeout(CONFIRM_TIMEOUT, replica.writes.read()).await {
            Ok(Ok(current)) => (current, None),
            _ => (replica.usable_state()?, Some(hash)),
        };
        Ok(hash.find_user(state.tables()).map(|(name, user)| Self {
            role: user.role,
            user: Some(name.clone()),
            layers: user.layers.clone(),
            unconfirmed,
        }))
    }

    pub(crate) fn require_role(&self, needed: Role) -> Result<()> {
        match self.role {
            role if role.includes(needed) => Ok(()),
            role => Err(ProvisionError::Forbidden { role, needed }),
        }
    }
}

impl Caller {
    /// Checks, before a change, that the role is enough and that the user has not been removed.
    pub(crate) async fn authorize(&self, replica: &Replica, needed: Role) -> Result<()> {
        self.credential.require_role(needed)?;
        if let Some(hash) = self.credential.unconfirmed {
            hash.find_user(replica.writes.read().await?.tables())
                .ok_or(ProvisionError::UserRemoved)?;
        }
        Ok(())
    }

    async fn check_layers(&self, replica: &Replica, operation: &Operation) -> Result<()> {
        let allowed = &self.credential.layers;
        if allowed.is_empty() {
            return Ok(());
        }
        // A load may have been begun through another card.
        let mut changed = replica.writes.read().await?.layers_changed_by(operation).into_iter();
        changed.find(|layer| !allowed.contains(layer)).map_or(Ok(()), |layer| {
            Err(ProvisionError::ForbiddenLayer { layer, allowed: allowed.iter().join(", ") })
        })
    }

    /// Every change to tables and numbers goes through here.
    pub(super) async fn commit(&self, replica: &Replica, operation: Operation) -> Result<Receipt> {
        let is_edit = matches!(operation, Operation::Edit { .. });
        self.authorize(replica, if is_edit { Role::Admin } else { Role::Port }).await?;
        self.check_layers(replica, &operation).await?;
        let began = Instant::now();
        let kind = change_metrics::ChangeKind::of(&operation);
        let receipt =
            replica.writes.write(Proposal::new(self.request_id, &self.author, operation)).await??;
        if let Some(kind) = kind {
            kind.count(receipt.summary, began.elapsed());
        }
        Ok(receipt)
    }

    /// The same caller, with a request id that follows from its key and from what it asks for,
    /// however that is spelt. The key is the id's upper half, so its other uses can be found.
    ///
    /// Earlier releases know a request by its bytes. So that id stays while one of them may get the
    /// retry, or if it was used already.
    pub(crate) fn asking_for(&self, replica: &Replica, meaning: impl FnOnce() -> Vec<u8>) -> Self {
        let state = replica.state().unwrap_or_default();
        let is_by_bytes = state.format() < Format::V3 || state.outcome(self.request_id).is_some();
        let Some(key) = self.key.filter(|_| !is_by_bytes) else { return self.clone() };
        Self { request_id: u128::from(key) << 64 | u128::from(xxh3_64(&meaning())), ..self.clone() }
    }

    /// [`Self::asking_for`], where the operation is all that the request means.
    pub(super) fn proposing(&self, replica: &Replica, operation: &Operation) -> Self {
        self.asking_for(replica, || codec::encode(operation))
    }

    /// A warning if another change was accepted under this caller's key.
    pub(super) fn reused_key(&self, state: &State) -> Option<Finding> {
        let first = u128::from(self.key?) << 64;
        let mut of_key = state.accepted_proposals(first..=first | u128::from(u64::MAX));
        of_key.any(|id| id != self.request_id).then(|| {
            Code::KeyReused.with(
                "this Idempotency-Key was also used for a different change, and both were made; give each change a key of its own",
            )
        })
    }

    /// The same caller with a new request id, for each of several proposals that one request makes.
    pub(crate) fn with_new_request_id(&self) -> Self {
        Self { request_id: rand::random(), key: None, ..self.clone() }
    }
}
