//! Adds and removes named users.

use enumd_config::UserName;
use enumd_config::tables::{MAX_USERS, Role, Tables, User};
use enumd_replication::{Refusal, Replica};

use super::{Caller, ProvisionError, Result, latest_known};
use crate::auth::{TokenHash, new_user_token};

/// Each failed attempt is another client's change to the tables.
const ATTEMPTS: usize = 200;

pub(crate) struct Users(pub &'static Replica);

impl Users {
    pub(crate) async fn list(&self) -> Result<Vec<(UserName, Role)>> {
        let state = latest_known(self.0).await?;
        Ok(state.tables().users.iter().map(|(name, user)| (name.clone(), user.role)).collect())
    }

    /// Gives the token and the level.
    pub(crate) async fn add(
        &self,
        caller: &Caller,
        name: &UserName,
        role: Role,
    ) -> Result<(String, u64)> {
        let token = new_user_token();
        let hash = TokenHash::of(&token);
        let enter = |tables: &mut Tables| match tables
            .users
            .insert(name.clone(), User { role, token_hash: hash.0 })
        {
            Some(_) => Err(ProvisionError::Failed(format!(
                "the user {name} exists already; for a new token or role, remove the user first"
            ))),
            None if tables.users.len() > MAX_USERS => Err(ProvisionError::Failed(format!(
                "the system has its limit of {MAX_USERS} users; remove one"
            ))),
            None => Ok(()),
        };
        let level = self.edit(caller, format!("add user {name}, role {role}"), enter).await?;
        match hash.user_in(self.0.usable_state()?.tables()) {
            Some(_) => Ok((token, level)),
            None => Err(ProvisionError::Failed(format!(
                "an earlier try of this request added {name}, and its token cannot be shown again; remove the user, and add it anew"
            ))),
        }
    }

    pub(crate) async fn remove(&self, caller: &Caller, name: &UserName) -> Result<u64> {
        let delete = |tables: &mut Tables| {
            tables
                .users
                .remove(name)
                .map(drop)
                .ok_or_else(|| ProvisionError::NoSuchUser(name.clone()))
        };
        self.edit(caller, format!("remove user {name}"), delete).await
    }

    async fn edit(
        &self,
        caller: &Caller,
        description: String,
        change: impl Fn(&mut Tables) -> Result<()>,
    ) -> Result<u64> {
        for _ in 0..ATTEMPTS {
            let state = self.0.writes.read().await?;
            if let Some(repeated) = state.outcome(caller.request_id) {
                return Ok(repeated?.level);
            }
            let mut tables = state.tables().clone();
            change(&mut tables)?;
            match caller.commit(self.0, state.edit_to(&tables, description.clone())).await {
                Err(ProvisionError::Refused(Refusal::Stale)) => {}
                result => return Ok(result?.level),
            }
        }
        Err(Refusal::Stale.into())
    }
}
