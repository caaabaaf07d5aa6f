//! How the process ends.

use std::os::unix::process::parent_id;
use std::process::{self, ExitCode};
use std::time::Duration;
use std::{env, thread};

use enumd_api::{ClientError, ErrorCode};
use enumd_config::commands::Rejection;

use crate::output::{self, StdoutClosed};

pub(crate) const HELP: &str = "Exits with 0 on success, 1 if refused or not found, 2 on wrong usage, 3 if no card or majority answers.";

/// Exit status 2: the command was given wrongly.
#[derive(Debug, thiserror::Error)]
#[error("{0}")]
pub(crate) struct Usage(pub(crate) String);

/// Exit status 3: the cards, or too many of them, do not answer.
#[derive(Debug, thiserror::Error)]
#[error("{0}")]
pub(crate) struct Unreachable(pub(crate) String);

/// Prints an error on standard error. A rejected command keeps EAGLE's wording, with no `error:`
/// before it.
pub(crate) fn print_error(error: &anyhow::Error) {
    let rejected = error.is::<Rejection>()
        || error.downcast_ref().and_then(ClientError::code) == Some(ErrorCode::Rejected);
    if let Some(ClientError::Refused(problem)) = error.downcast_ref()
        && problem.code == ErrorCode::NotFound
    {
        output::warn(&problem.findings);
    }
    let prefix = if rejected { "" } else { "error: " };
    output::note(format_args!("{prefix}{error:#}"));
}

/// Prints a command's error, if any, and returns the exit status for it.
pub(crate) fn status(result: anyhow::Result<()>) -> ExitCode {
    let Err(error) = result else { return ExitCode::SUCCESS };
    if error.is::<StdoutClosed>() {
        return ExitCode::SUCCESS;
    }
    print_error(&error);
    match error.downcast_ref() {
        Some(ClientError::BadAddress(_)) => ExitCode::from(2),
        Some(ClientError::Unreachable(_)) => ExitCode::from(3),
        _ if error.is::<Usage>() => ExitCode::from(2),
        _ if error.is::<Unreachable>() => ExitCode::from(3),
        _ => ExitCode::FAILURE,
    }
}

/// Exits when the process that `ENUMD_EXIT_WITH_PARENT` names is no longer the parent. The demo and
/// the chaos tests set it, so that no child outlives them even if they are killed.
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
