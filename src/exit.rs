//! How the process ends.

use std::os::unix::process::parent_id;
use std::process::{self, ExitCode};
use std::time::Duration;
use std::{env, thread};

use enumd_api::{ClientError, ErrorCode};
use enumd_config::commands::Rejection;

pub(crate) const HELP: &str = "Exits with 0 on success, 1 if refused or not found, 2 on wrong usage, 3 if no card or majority answers.";

/// Exit status 2: the command was given wrongly.
#[derive(Debug, thiserror::Error)]
#[error("{0}")]
pub(crate) struct Usage(pub(crate) String);

/// Exit status 3: the cards, or too many of them, do not answer.
#[derive(Debug, thiserror::Error)]
#[error("{0}")]
pub(crate) struct Unreachable(pub(crate) String);

/// Exit status 0: the reader of a report has all that it wants, as with `| head`.
#[derive(Debug, thiserror::Error)]
#[error("standard output is closed")]
pub(crate) struct ReaderGone;

/// A refusal of the command language keeps EAGLE's own opening words.
pub(crate) fn complain(error: &anyhow::Error) {
    let rejected = error.is::<Rejection>()
        || error.downcast_ref().and_then(ClientError::code) == Some(ErrorCode::Rejected);
    let opening = if rejected { "" } else { "error: " };
    crate::output::note(format_args!("{opening}{error:#}"));
}

pub(crate) fn status(result: anyhow::Result<()>) -> ExitCode {
    let Err(error) = result else { return ExitCode::SUCCESS };
    if error.is::<ReaderGone>() {
        return ExitCode::SUCCESS;
    }
    complain(&error);
    match error.downcast_ref() {
        Some(ClientError::BadAddress(_)) => ExitCode::from(2),
        Some(ClientError::Unreachable(_)) => ExitCode::from(3),
        _ if error.is::<Usage>() => ExitCode::from(2),
        _ if error.is::<Unreachable>() => ExitCode::from(3),
        _ => ExitCode::FAILURE,
    }
}

/// The demo and the chaos tests set this for their processes, so that none outlives them even if they are killed.
pub(crate) fn with_parent() {
    if let Some(parent) =
        env::var("ENUMD_EXIT_WITH_PARENT").ok().and_then(|pid| pid.parse::<u32>().ok())
    {
        thread::spawn(move || {
            while parent_id() == parent {
                thread::sleep(Duration::from_millis(500));
            }
            process::exit(1);
        });
    }
}
