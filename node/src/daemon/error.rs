//! Why a card does not start, or has stopped.

use std::io;

use enumd_config::settings::SettingsError;
use enumd_replication::{FolderError, StopReason};

use crate::auth::SecretError;

#[derive(Debug, thiserror::Error)]
pub enum ServeError {
    /// The flags or the settings do not make sense.
    #[error("{0}")]
    Usage(String),
    #[error("{0}")]
    Refused(String),
    /// No card of the system to join could be reached.
    #[error("{0}")]
    Unreachable(String),
}

impl From<SettingsError> for ServeError {
    fn from(error: SettingsError) -> Self {
        Self::Usage(error.to_string())
    }
}

impl From<FolderError> for ServeError {
    fn from(error: FolderError) -> Self {
        Self::Refused(error.to_string())
    }
}

impl From<SecretError> for ServeError {
    fn from(error: SecretError) -> Self {
        match error {
            SecretError::Folder(error) => error.into(),
            setting => Self::Usage(setting.to_string()),
        }
    }
}

impl From<io::Error> for ServeError {
    fn from(error: io::Error) -> Self {
        Self::Refused(error.to_string())
    }
}

impl From<StopReason> for ServeError {
    fn from(reason: StopReason) -> Self {
        match reason {
            StopReason::Unreachable(cause) => Self::Unreachable(cause),
            other => Self::Refused(other.to_string()),
        }
    }
}
