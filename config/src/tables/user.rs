//! The named users of the admin API.

use std::collections::BTreeSet;
use std::str::FromStr;

use super::fields::fields;
use crate::LayerName;
use crate::value::{Value, keywords};

keywords! {
    /// Every role may read.
    pub enum Role {
        Read = "read" since V2,
        /// Changes numbers.
        Port = "port" since V2,
        /// Takes backups and exports.
        Backup = "backup" since V2,
        Admin = "admin" since V2,
    }
}

impl Role {
    pub const ALL: [Self; 4] = [Self::Read, Self::Port, Self::Backup, Self::Admin];

    /// Whether this role may do what is open to `needed`.
    pub fn includes(self, needed: Self) -> bool {
        self == needed || self == Self::Admin || needed == Self::Read
    }
}

impl FromStr for Role {
    type Err = &'static str;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        Self::from_text(text).map_err(|_| "a role is read, port, backup or admin")
    }
}

fields! {
    pub struct User {
        tag 1 since V2: role: Role = Role::Read;
        /// The SHA-256 of the token. A token is 256 random bits, so it needs no salt and no slow hash.
        tag 2 since V2: token_hash: [u8; 32] = [0; 32];
        /// If there are any, it may change only these layers.
        tag 3 since V3: layers: BTreeSet<LayerName> = BTreeSet::new();
    }
}

/// A hash, in hex digits.
impl Value for [u8; 32] {
    fn to_text(&self) -> String {
        data_encoding::HEXLOWER.encode(self)
    }

    fn from_text(text: &str) -> Result<Self, String> {
        let bytes = data_encoding::HEXLOWER.decode(text.as_bytes()).ok();
        bytes.and_then(|bytes| bytes.try_into().ok()).ok_or("a hash has 64 hex digits".into())
    }
}
