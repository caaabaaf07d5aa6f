//! The named users of the admin API.

use std::str::FromStr;

/// Every role may read.
#[derive(Clone, Copy, Debug, PartialEq, Eq, derive_more::Display)]
#[display(rename_all = "lowercase")]
pub enum Role {
    Read,
    /// Changes numbers.
    Port,
    /// Takes backups and exports.
    Backup,
    Admin,
}

impl Role {
    pub const ALL: [Self; 4] = [Self::Read, Self::Port, Self::Backup, Self::Admin];

    /// Whether it may do what is open to `needed`.
    pub fn includes(self, needed: Self) -> bool {
        self == needed || self == Self::Admin || needed == Self::Read
    }
}

impl FromStr for Role {
    type Err = &'static str;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        let found = Self::ALL.into_iter().find(|role| role.to_string() == text);
        found.ok_or("a role is read, port, backup or admin")
    }
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct User {
    pub role: Role,
    /// The SHA-256 of the token. A token is 256 random bits, so it needs no salt and no slow hash.
    pub token_hash: [u8; 32],
}
