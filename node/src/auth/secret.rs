//! What the cluster key and the tokens share: where a secret is given, how it is read, and its errors.

use std::os::unix::fs::PermissionsExt;
use std::path::{Path, PathBuf};
use std::{fs, io};

use data_encoding::HEXLOWER;
use enumd_config::secret::{read_lines, variable};
use enumd_net::tls::SecurityError;
use enumd_replication::FolderError;

pub(super) const KEY_FILE: &str = "cluster.key";
pub(super) const MIN_TOKEN_CHARACTERS: usize = 32;
/// The permission bits of users who are neither a file's owner nor in its group.
const OTHER_USERS: u32 = 0o007;

#[derive(Debug, thiserror::Error)]
pub enum SecretError {
    #[error("cannot read {}: {}", .0.display(), .1)]
    Unreadable(PathBuf, io::Error),
    #[error("{} is empty; it must hold a secret of 32 characters or more", .0.display())]
    Empty(PathBuf),
    #[error("a token in {0} is too short; it needs {MIN_TOKEN_CHARACTERS} characters or more")]
    ShortToken(String),
    #[error(
        "a read-only token is also given as an admin token; check token_file, and ENUMD_TOKEN and ENUMD_TOKEN_FILE, which a card reads too"
    )]
    TokenInBoth,
    #[error("in {0}, {1}")]
    Key(String, SecurityError),
    #[error(
        "this card needs the system's cluster key: set ENUMD_CLUSTER_KEY, or give --cluster-key-file. \
         If the first card made the key, it is {KEY_FILE} in that card's data folder"
    )]
    NoKey,
    #[error(transparent)]
    TlsContext(#[from] SecurityError),
    #[error(transparent)]
    Folder(#[from] FolderError),
}

/// 256 random bits, as text.
pub fn new_secret() -> String {
    HEXLOWER.encode(&rand::random::<[u8; 32]>())
}

/// Reads a file's lines. It must have one, and it draws a warning if every user can read it.
pub(super) fn read_secret_file(path: &Path) -> Result<Vec<String>, SecretError> {
    let lines = read_lines(path).map_err(|cause| SecretError::Unreadable(path.into(), cause))?;
    if fs::metadata(path).is_ok_and(|file| file.permissions().mode() & OTHER_USERS != 0) {
        let path = path.display();
        tracing::warn!(
            "every user of this host can read {path}; make it private with `chmod 600 {path}`"
        );
    }
    if lines.is_empty() { Err(SecretError::Empty(path.into())) } else { Ok(lines) }
}

/// Where a secret is given, if anywhere.
pub(super) struct GivenSecret {
    pub file: Option<PathBuf>,
    /// The secret itself, from the environment.
    pub value: Option<String>,
}

impl GivenSecret {
    /// A file in the settings overrides both variables: `name`, and `name` with `_FILE`.
    pub(super) fn find(setting: &Option<PathBuf>, name: &str) -> Self {
        match setting {
            Some(file) => Self { file: Some(file.clone()), value: None },
            None => Self {
                file: variable(&format!("{name}_FILE")).map(PathBuf::from),
                value: variable(name),
            },
        }
    }
}
