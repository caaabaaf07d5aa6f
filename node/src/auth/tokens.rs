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

use super::users::is_user_token;
use super::{SecretError, locate, read_checked};

pub(super) const MIN_TOKEN_CHARACTERS: usize = 32;

/// A token from the environment, and a file of them that is read at each use, so it can change.
struct Source {
    fixed: Option<String>,
    file: PathBuf,
    /// Whether this start wrote the file.
    made: bool,
    /// Whether the file could be read the last time, so that its loss is logged once.
    readable: AtomicBool,
}

pub(crate) struct Tokens {
    write: Source,
    read: Source,
}

fn long_enough(token: &str) -> bool {
    token.chars().count() >= MIN_TOKEN_CHARACTERS
}

/// `ENUMD_TOKEN` and `ENUMD_TOKEN_FILE` give a card its admin token, and also a command the token that it shows.
/// A file in a card's data folder, or a named user's token, is there for the commands in this shell.
fn is_a_clients_file(file: &Path, data: &Path) -> bool {
    let is_made_by_a_card =
        file.file_name().is_some_and(|name| name == "admin.token" || name == "read.token");
    let is_own_folder = |folder: &Path| path::absolute(folder).ok() == path::absolute(data).ok();
    let folder = path::absolute(file).ok().and_then(|file| file.parent().map(PathBuf::from));
    is_made_by_a_card
        && folder.is_some_and(|folder| is_own_folder(&folder) || Folder::is_a_cards(&folder))
        || read_lines(file).is_ok_and(|lines| lines.iter().any(|line| is_user_token(line)))
}

impl Source {
    fn find(
        (named, fixed): (Option<PathBuf>, Option<String>),
        variable: &str,
        usual: PathBuf,
    ) -> Result<Self, SecretError> {
        if fixed.as_deref().is_some_and(|token| !long_enough(token)) {
            return Err(SecretError::ShortToken(variable.into()));
        }
        let (expected, file) = (named.is_some() || usual.exists(), named.unwrap_or(usual));
        if expected && !read_checked(&file)?.iter().all(|token| long_enough(token)) {
            return Err(SecretError::ShortToken(file.display().to_string()));
        }
        Ok(Self { fixed, file, made: false, readable: AtomicBool::new(false) })
    }

    /// With no token given, makes one from the cluster key, so that all cards have the same.
    fn ensure(&mut self, name: &str, key: &ClusterKey, folder: &Folder) -> Result<(), SecretError> {
        self.made = self.fixed.is_none() && !self.file.exists();
        if self.made {
            let token = HEXLOWER.encode(&key.derive(name.as_bytes())) + "\n";
            let path = folder.write_private(&format!("{name}.token"), token.as_bytes())?;
            tracing::info!("the {name} token is in {}", path.display());
        }
        Ok(())
    }

    fn tokens(&self) -> Vec<String> {
        let lines = read_lines(&self.file);
        if self.readable.swap(lines.is_ok(), Relaxed)
            && let Err(error) = &lines
        {
            let file = self.file.display();
            tracing::error!("cannot read {file}, so its tokens are refused: {error}");
        }
        lines.into_iter().flatten().chain(self.fixed.clone()).collect()
    }

    fn holds(&self, offered: &str) -> bool {
        // Digests are compared, so the time that this takes says nothing of a token.
        let offered = digest(&SHA256, offered.as_bytes());
        self.tokens().iter().any(|token| {
            long_enough(token) && digest(&SHA256, token.as_bytes()).as_ref() == offered.as_ref()
        })
    }
}

impl Tokens {
    pub(super) fn find(settings: &Settings, data: &Path) -> Result<Self, SecretError> {
        let (mut file, mut token) = locate(&settings.token_file, "ENUMD_TOKEN");
        if settings.token_file.is_none() {
            let passed_over = [
                file.take_if(|file| is_a_clients_file(file, data)).map(|_| "ENUMD_TOKEN_FILE"),
                token.take_if(|token| is_user_token(token)).map(|_| "ENUMD_TOKEN"),
            ];
            for variable in passed_over.into_iter().flatten() {
                tracing::info!(
                    "{variable} has a client's token, so this card passes over it; --token-file gives it its own"
                );
            }
        }
        let read = locate(&settings.read_token_file, "ENUMD_READ_TOKEN");
        Ok(Self {
            write: Source::find((file, token), "ENUMD_TOKEN", data.join("admin.token"))?,
            read: Source::find(read, "ENUMD_READ_TOKEN", data.join("read.token"))?,
        })
    }

    pub(super) fn ensure(&mut self, key: &ClusterKey, folder: &Folder) -> Result<(), SecretError> {
        self.write.ensure("admin", key, folder)?;
        self.read.ensure("read", key, folder)?;
        self.check_apart().inspect_err(|_| self.remove_made())
    }

    pub(super) fn check_apart(&self) -> Result<(), SecretError> {
        let shared = self.read.tokens().iter().any(|token| self.write.holds(token));
        if shared { Err(SecretError::TokenInBoth) } else { Ok(()) }
    }

    /// For a card that was not let in: its key may be wrong, and so may the tokens made from it.
    pub(crate) fn remove_made(&self) {
        for source in [&self.write, &self.read].into_iter().filter(|source| source.made) {
            fs::remove_file(&source.file).ok();
        }
    }

    /// A token that comes to be in both files gets the lesser role.
    pub(crate) fn role(&self, offered: &str) -> Option<Role> {
        let sources = [(&self.read, Role::Read), (&self.write, Role::Admin)];
        sources.into_iter().find(|(source, _)| source.holds(offered)).map(|(_, role)| role)
    }
}
