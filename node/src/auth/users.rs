//! The tokens of named users. The replicated tables hold only their hashes.

use enumd_config::UserName;
use enumd_config::tables::{Tables, User};
use ring::digest::{SHA256, digest};

use super::secret::new_secret;

/// Distinguishes a user's token from a shared one, and lets a scanner for leaked secrets find it.
const TOKEN_PREFIX: &str = "enumd_user_";

/// The SHA-256 of a user's token.
#[derive(Clone, Copy)]
pub(crate) struct TokenHash(pub [u8; 32]);

pub(crate) fn new_user_token() -> String {
    format!("{TOKEN_PREFIX}{}", new_secret())
}

pub(crate) fn is_user_token(token: &str) -> bool {
    token.starts_with(TOKEN_PREFIX)
}

impl TokenHash {
    pub(crate) fn of(token: &str) -> Self {
        Self(digest(&SHA256, token.as_bytes()).as_ref().try_into().expect("SHA-256 has 32 bytes"))
    }

    /// The user who has this token. Hashes are compared, so the timing reveals nothing of a token.
    pub(crate) fn find_user(self, tables: &Tables) -> Option<(&UserName, &User)> {
        tables.users.iter().find(|(_, user)| user.token_hash == self.0)
    }
}
