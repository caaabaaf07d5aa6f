//! The admin API's two shared tokens, which each card has in its own files.

use std::fs;
use std::path::{self, Path, PathBuf};
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};

use data_encoding::HEXLOWER;
use enumd_config::secret::read_lines;
use enumd_config::settings::Settings;
use enumd_config::tables::Role;
use enumd_net::tls::ClusterKey;
use enumd_replication::Folder;
use ring::digest::{SHA256, digest};

use super::secret::{GivenSecret, MIN_TOKEN_CHARACTERS, SecretError, read_secret_file};
use super::users::is_user_token;

/// The tokens of one role: one from the environment, and those in a file. The file is read at each
/// use, so tokens can be changed without a restart.
struct TokenSource {
    from_environment: Option<String>,
    file: PathBuf,
    /// Whether the card wrote the file at this start.
    is_generated: bool,
    /// Whether the file could be read the last time, so that its loss is logged once.
    was_readable: AtomicBool,
}

pub(crate) struct Tokens {
    admin: TokenSource,
    read: TokenSource,
}

fn is_long_enough(token: &str) -> bool {
    token.chars().count() >= MIN_TOKEN_CHARACTERS
}

/// Whether `file` is meant for commands, and not for this card. `ENUMD_TOKEN_FILE` serves both, so
/// a shell that starts a card may have it set for its commands: to a token file in a card's data
/// folder, or to a file with a named user's token.
fn is_client_token_file(file: &Path, data: &Path) -> bool {
    let is_made_by_a_card =
        file.file_name().is_some_and(|name| name == "admin.token" || name == "read.token");
    let is_own_folder = |folder: &Path| path::absolute(folder).ok() == path::absolute(data).ok();
    let folder = path::absolute(file).ok().and_then(|file| file.parent().map(PathBuf::from));
    is_made_by_a_card
        && folder.is_some_and(|folder| is_own_folder(&folder) || Folder::is_a_cards(&folder))
        || read_lines(file).is_ok_and(|lines| lines.iter().any(|line| is_user_token(line)))
}

impl TokenSource {
    fn find(
        given: GivenSecret,
        variable: &str,
        default_file: PathBuf,
    ) -> Result<Self, SecretError> {
        if given.value.as_deref().is_some_and(|token| !is_long_enough(token)) {
            return Err(SecretError::ShortToken(variable.into()));
        }
        let must_read = given.file.is_some() || default_file.exists();
        let file = given.file.unwrap_or(default_file);
        if must_read && !read_secret_file(&file)?.iter().all(|token| is_long_enough(token)) {
            return Err(SecretError::ShortToken(file.display().to_string()));
        }
        Ok(Self {
            from_environment: given.value,
            file,
            is_generated: false,
            was_readable: AtomicBool::new(false),
        })
    }

    /// If no token is given, derives one from the cluster key, so that all cards have the same.
    fn create_missing(
        &mut self,
        name: &str,
        key: &ClusterKey,
        folder: &Folder,
    ) -> Result<(), SecretError> {
        self.is_generated = self.from_environment.is_none() && !self.file.exists();
        if self.is_generated {
            let token = HEXLOWER.encode(&key.derive(name.as_bytes())) + "\n";
            let path = folder.write_private(&format!("{name}.token"), token.as_bytes())?;
            tracing::info!("the {name} token is in {}", path.display());
        }
        Ok(())
    }

    fn tokens(&self) -> Vec<String> {
        let lines = read_lines(&self.file);
        if self.was_readable.swap(lines.is_ok(), Relaxed)
            && let Err(error) = &lines
        {
            let file = self.file.display();
            tracing::error!("cannot read {file}, so its tokens are refused: {error}");
        }
        lines.into_iter().flatten().chain(self.from_environment.clone()).collect()
    }

    fn accepts(&self, offered: &str) -> bool {
        // Digests are compared, so the comparison's timing reveals nothing of a token.
        let offered = digest(&SHA256, offered.as_bytes());
        self.tokens().iter().any(|token| {
            is_long_enough(token) && digest(&SHA256, token.as_bytes()).as_ref() == offered.as_ref()
        })
    }
}

impl Tokens {
    pub(super) fn find(settings: &Settings, data: &Path) -> Result<Self, SecretError> {
        let mut admin = GivenSecret::find(&settings.token_file, "ENUMD_TOKEN");
        let log_ignored = |variable: &str| {
            tracing::info!(
                "{variable} has a client's token, so this card passes over it; --token-file gives it its own"
            )
        };
        if settings.token_file.is_none() {
            if admin.file.take_if(|file| is_client_token_file(file, data)).is_some() {
                log_ignored("ENUMD_TOKEN_FILE");
            }
            if admin.value.take_if(|token| is_user_token(token)).is_some() {
                log_ignored("ENUMD_TOKEN");
            }
        }
        let read = GivenSecret::find(&settings.read_token_file, "ENUMD_READ_TOKEN");
        Ok(Self {
            admin: TokenSource::find(admin, "ENUMD_TOKEN", data.join("admin.token"))?,
            read: TokenSource::find(read, "ENUMD_READ_TOKEN", data.join("read.token"))?,
        })
    }

    pub(super) fn create_missing(
        &mut self,
        key: &ClusterKey,
        folder: &Folder,
    ) -> Result<(), SecretError> {
        self.admin.create_missing("admin", key, folder)?;
        self.read.create_missing("read", key, folder)?;
        self.check_distinct().inspect_err(|_| self.remove_generated())
    }

    /// Refuses a read-only token that is also an admin token.
    pub(super) fn check_distinct(&self) -> Result<(), SecretError> {
        let shared = self.read.tokens().iter().any(|token| self.admin.accepts(token));
        if shared { Err(SecretError::TokenInBoth) } else { Ok(()) }
    }

    /// Removes the token files that this start wrote. A card that was refused by the system may
    /// have the wrong key, and then the tokens derived from it are wrong too.
    pub(crate) fn remove_generated(&self) {
        for source in [&self.admin, &self.read].into_iter().filter(|source| source.is_generated) {
            fs::remove_file(&source.file).ok();
        }
    }

    /// The role of a shared token. One that is later put in both files gets the lesser role.
    pub(crate) fn role(&self, offered: &str) -> Option<Role> {
        let sources = [(&self.read, Role::Read), (&self.admin, Role::Admin)];
        sources.into_iter().find(|(source, _)| source.accepts(offered)).map(|(_, role)| role)
    }
}
