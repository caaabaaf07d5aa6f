//! A named user, as format 2 stores one.

use std::fmt::{self, Display};

use enumd_config::tables::{Role, User};
use serde::{Deserialize, Serialize};

/// It only grows at its end.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
enum StoredRole {
    Read,
    Port,
    Backup,
    Admin,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct StoredUser {
    role: StoredRole,
    token_hash: [u8; 32],
}

impl From<User> for StoredUser {
    fn from(User { role, token_hash }: User) -> Self {
        let role = match role {
            Role::Read => StoredRole::Read,
            Role::Port => StoredRole::Port,
            Role::Backup => StoredRole::Backup,
            Role::Admin => StoredRole::Admin,
        };
        Self { role, token_hash }
    }
}

impl From<StoredUser> for User {
    fn from(StoredUser { role, token_hash }: StoredUser) -> Self {
        let role = match role {
            StoredRole::Read => Role::Read,
            StoredRole::Port => Role::Port,
            StoredRole::Backup => Role::Backup,
            StoredRole::Admin => Role::Admin,
        };
        Self { role, token_hash }
    }
}

/// This is hashed into the digest, and so never changes.
impl Display for StoredUser {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{} ", User::from(self.clone()).role)?;
        self.token_hash.iter().try_for_each(|byte| write!(f, "{byte:02x}"))
    }
}
