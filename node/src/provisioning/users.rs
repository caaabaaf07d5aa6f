//! Adds and removes named users.

use std::collections::BTreeSet;

use enumd_config::tables::{MAX_USERS, Role, Tables, User};
use enumd_config::{LayerName, UserName, Value};
use enumd_replication::{Refusal, Replica};

use super::{Caller, MAX_ATTEMPTS, ProvisionError, Result, latest_known};
use crate::auth::{TokenHash, new_user_token};

pub(crate) struct Users(pub &'static Replica);

impl Users {
    pub(crate) async fn list(&self) -> Result<Vec<(UserName, User)>> {
        let state = latest_known(self.0).await?;
        Ok(state.tables().users.clone().into_iter().collect())
    }

    /// Adds a user, and returns its new token and the level of the change.
    pub(crate) async fn add(
        &self,
        caller: &Caller,
        name: &UserName,
        role: Role,
        layers: BTreeSet<LayerName>,
    ) -> Result<(String, u64)> {
        let mut description = format!("add user {name}, role {role}");
        if !layers.is_empty() && role != Role::Port {
            return Err(ProvisionError::Invalid(
                "only a user with the role port can be kept to layers: every role may read them all, and admin may change them".into(),
            ));
        } else if !layers.is_empty() {
            description += &format!(", layers {}", layers.to_text());
        }
        let token = new_user_token();
        let hash = TokenHash::of(&token);
        let insert_user = |tables: &mut Tables| {
            if let Some(unknown) = layers.iter().find(|layer| !tables.has_layer(layer)) {
                return Err(Refusal::NoSuchLayer(unknown.clone()).into());
            }
            let user = User { role, token_hash: hash.0, layers: layers.clone() };
            match tables.users.insert(name.clone(), user) {
                Some(_) => Err(ProvisionError::Failed(format!(
                    "the user {name} exists already; for a new token or role, remove the user first"
                ))),
                None if tables.users.len() > MAX_USERS => Err(ProvisionError::Failed(format!(
                    "the system has its limit of {MAX_USERS} users; remove one"
                ))),
                None => Ok(()),
            }
        };
        let level = self.edit_tables(caller, description, insert_user).await?;
        match hash.find_user(self.0.usable_state()?.tables()) {
            Some(_) => Ok((token, level)),
            None => Err(ProvisionError::Failed(format!(
                "an earlier try of this request added {name}, and its token cannot be shown again; remove the user, and add it anew"
            ))),
        }
    }

    pub(crate) async fn remove(&self, caller: &Caller, name: &UserName) -> Result<u64> {
        let remove_user = |tables: &mut Tables| {
            tables
                .users
                .remove(name)
                .map(drop)
                .ok_or_else(|| ProvisionError::NoSuchUser(name.clone()))
        };
        self.edit_tables(caller, format!("remove user {name}"), remove_user).await
    }

    /// Applies `change` to the current tables and commits the result, again if they change
    /// meanwhile.
    async fn edit_tables(
        &self,
        caller: &Caller,
        description: String,
        change: impl Fn(&mut Tables) -> Result<()>,
    ) -> Result<u64> {
        let caller = caller.asking_for(self.0, || description.clone().into_bytes());
        for _ in 0..MAX_ATTEMPTS {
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
