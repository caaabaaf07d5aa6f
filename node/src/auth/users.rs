//! The tokens of named users. The replicated tables hold only their hashes.

use enumd_config::UserName;
use enumd_config::tables::{Role, Tables};
use ring::digest::{SHA256, digest};

use super::new_secret;

/// It tells a user's token from a shared one, and lets a scanner of leaked secrets find it.
const MARK: &str = "enumd_user_";

/// What is kept of a user's token.
#[derive(Clone, Copy)]
pub(crate) struct TokenHash(pub [u8; 32]);

pub(crate) fn new_user_token() -> String {
    format!("{MARK}{}", new_secret())
}

pub(crate) fn is_user_token(token: &str) -> bool {
    token.starts_with(MARK)
}

impl TokenHash {
    pub(crate) fn of(token: &str) -> Self {
        Self(digest(&SHA256, token.as_bytes()).as_ref().try_into().expect("SHA-256 has 32 bytes"))
    }

    /// Hashes are compared, so the time that this takes says nothing of a token.
    pub(crate) fn user_in(self, tables: &Tables) -> Option<(UserName, Role)> {
        let found = tables.users.iter().find(|(_, user)| user.token_hash == self.0);
        found.map(|(name, user)| (name.clone(), user.role))
    }
}
