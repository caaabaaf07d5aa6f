//! Runs a command to completion, and checks its status and output.

use std::process::Command;

/// The program under test, with the arguments in `line`.
pub(crate) fn enumd(line: &str) -> Command {
    let mut command = Command::new(super::PROGRAM);
    command.args(line.split_whitespace());
    command
}

/// `command` with its environment, run by `wrapper`, such as `nice -n 1`.
pub(crate) fn wrapped(wrapper: &str, command: &Command) -> Command {
    let mut words = wrapper.split(' ');
    let mut outer = Command::new(words.next().unwrap());
    outer.args(words).arg(command.get_program()).args(command.get_args());
    outer.envs(command.get_envs().filter_map(|(name, value)| Some((name, value?))));
    outer
}

/// The exit status, standard output and standard error of a finished command.
#[derive(Debug)]
pub(crate) struct CommandResult {
    pub status: i32,
    pub out: String,
    pub err: String,
}

impl CommandResult {
    /// Runs `command`, and panics if a signal ends it.
    pub(crate) fn of(command: &mut Command) -> Self {
        let output =
            command.output().unwrap_or_else(|error| panic!("cannot run {command:?}: {error}"));
        let text = |bytes: Vec<u8>| String::from_utf8_lossy(&bytes).into_owned();
        let out = text(output.stdout);
        let err = text(output.stderr);
        let Some(status) = output.status.code() else {
            panic!("{command:?} ended by {}:\n{out}{err}", output.status)
        };
        Self { status, out, err }
    }

    /// Requires success, and returns the standard output.
    #[track_caller]
    pub(crate) fn ok(self) -> String {
        assert_eq!(self.status, 0, "{self:?}");
        self.out
    }

    /// Requires this exit status, with `words` on standard error.
    #[track_caller]
    pub(crate) fn fails(&self, status: i32, words: &str) {
        assert!(self.status == status && self.err.contains(words), "{self:?}");
    }

    /// Requires this exit status, with `words` on either stream.
    #[track_caller]
    pub(crate) fn says(&self, status: i32, words: &str) {
        let said = self.out.contains(words) || self.err.contains(words);
        assert!(self.status == status && said, "{self:?}");
    }
}

/// Collapses all white space to single spaces, so that a search does not depend on column widths.
pub(crate) fn squeezed(report: &str) -> String {
    report.split_whitespace().collect::<Vec<_>>().join(" ")
}
