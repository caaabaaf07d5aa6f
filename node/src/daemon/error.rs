//! Why a card could not start, or has stopped.

use std::io;

use enumd_config::settings::SettingsError;
use enumd_replication::{FolderError, StopReason};

use crate::auth::SecretError;

#[derive(Debug, thiserror::Error)]
pub enum ServeError {
    /// The data folder is unused, and neither `--init` nor `--join` was given.
    #[error("{0}")]
    NeedsInitOrJoin(String),
    #[error(transparent)]
    Settings(#[from] SettingsError),
    #[error(transparent)]
    Secret(#[from] SecretError),
    #[error(transparent)]
    Folder(#[from] FolderError),
    #[error(transparent)]
    Io(#[from] io::Error),
    #[error(transparent)]
    Stopped(#[from] StopReason),
}
