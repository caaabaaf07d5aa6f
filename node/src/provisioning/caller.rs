//! Who asks, and the one way by which their changes reach the log.

use std::time::{Duration, Instant};

use enumd_config::UserName;
use enumd_config::tables::Role;
use enumd_replication::{Operation, Proposal, Receipt, Replica};
use tokio::time::timeout;

use super::{ProvisionError, Result, meter};
use crate::auth::TokenHash;

/// A card that cannot confirm its users in this time goes by those that it knows, for reading only.
const CONFIRM_TIMEOUT: Duration = Duration::from_secs(1);

/// Who asks, once the front end has checked that.
#[derive(Clone)]
pub(crate) struct Caller {
    pub credential: Credential,
    /// For the journal.
    pub author: String,
    /// A change that is repeated under one id takes effect once.
    pub request_id: u128,
}

#[derive(Clone)]
pub(crate) struct Credential {
    pub role: Role,
    /// Nothing, for a shared token or PDBI.
    pub user: Option<UserName>,
    /// Set if the user may have been removed by a change that this card lacks.
    unconfirmed: Option<TokenHash>,
}

impl Credential {
    pub(crate) fn unnamed(role: Role) -> Self {
        Self { role, user: None, unconfirmed: None }
    }

    /// It asks the leader first, so a user who was added or removed through any card counts at once.
    pub(crate) async fn of_user(replica: &Replica, token: &str) -> Result<Option<Self>> {
        let hash = TokenHash::of(token);
        let (state, unconfirmed) = match timeout(CONFIRM_TIMEOUT, replica.writes.read()).await {
            Ok(Ok(current)) => (current, None),
            _ => (replica.usable_state()?, Some(hash)),
        };
        Ok(hash.user_in(state.tables()).map(|(name, role)| Self {
            role,
            user: Some(name),
            unconfirmed,
        }))
    }

    pub(crate) fn needs(&self, needed: Role) -> Result<()> {
        match self.role {
            role if role.includes(needed) => Ok(()),
            role => Err(ProvisionError::Forbidden { role, needed }),
        }
    }
}

impl Caller {
    /// For a change: the role must do, and the user must not have been removed.
    pub(crate) async fn authorize(&self, replica: &Replica, needed: Role) -> Result<()> {
        self.credential.needs(needed)?;
        if let Some(hash) = self.credential.unconfirmed {
            hash.user_in(replica.writes.read().await?.tables())
                .ok_or(ProvisionError::UserRemoved)?;
        }
        Ok(())
    }

    /// Every change to tables and numbers goes through here.
    pub(super) async fn commit(&self, replica: &Replica, operation: Operation) -> Result<Receipt> {
        let is_edit = matches!(operation, Operation::Edit { .. });
        self.authorize(replica, if is_edit { Role::Admin } else { Role::Port }).await?;
        let (began, kind) = (Instant::now(), meter::Kind::of(&operation));
        let receipt =
            replica.writes.write(Proposal::new(self.request_id, &self.author, operation)).await??;
        kind.inspect(|kind| kind.count(receipt.summary, began.elapsed()));
        Ok(receipt)
    }

    /// The same caller, for one of several proposals that a request makes.
    pub(super) fn for_a_step(&self) -> Self {
        Self { request_id: rand::random(), ..self.clone() }
    }
}
