//! A child process that keeps a log and does not outlive its owner.

use std::fs::{self, File};
use std::io::{self, PipeReader};
use std::os::unix::process::CommandExt;
use std::path::{Path, PathBuf};
use std::process::{Child, Command, ExitStatus, Stdio};
use std::thread::{self, JoinHandle};
use std::time::Duration;

use parking_lot::Mutex;
use rustix::process::{Pid, Resource, Signal, getrlimit, kill_process_group, prlimit};

use super::wait_for;

/// A card stops within seconds. This leaves room for a busy machine.
const STOP_TIMEOUT: Duration = Duration::from_secs(30);

/// A child in a process group of its own, which is killed when this is dropped.
pub struct Process {
    child: Mutex<Child>,
    pid: Pid,
    log: PathBuf,
    /// The thread that copies the child's output to the log.
    copier: Mutex<Option<JoinHandle<()>>>,
}

impl Process {
    /// Starts `command`, and appends all that it prints to the file `log`.
    ///
    /// The output goes through a pipe, so that it is kept even when the child may write no file.
    /// An `enumd` child also ends by itself if this process is killed.
    pub fn spawn(mut command: Command, log: &Path) -> io::Result<Self> {
        let file = File::options().create(true).append(true).open(log)?;
        let (output, input) = io::pipe()?;
        let child = command
            .env("ENUMD_EXIT_WITH_PARENT", std::process::id().to_string())
            .process_group(0)
            .stdin(Stdio::null())
            .stdout(input.try_clone()?)
            .stderr(input)
            .spawn()
            .map_err(|error| {
                let program = command.get_program().display();
                io::Error::new(error.kind(), format!("cannot start {program}: {error}"))
            })?;
        Ok(Self {
            pid: Pid::from_child(&child),
            child: Mutex::new(child),
            log: log.to_owned(),
            copier: Mutex::new(Some(thread::spawn(|| copy_output(output, file)))),
        })
    }

    pub fn pid(&self) -> u32 {
        self.child.lock().id()
    }

    /// Signals the process and its children. It does nothing once the process has ended.
    pub fn signal(&self, signal: Signal) {
        // While the lock is held nobody reaps the child, so its pid cannot be reused by another
        // process.
        let mut child = self.child.lock();
        if let Ok(None) = child.try_wait() {
            _ = kill_process_group(self.pid, signal);
        }
    }

    /// Sends SIGKILL, and returns when the process is gone.
    pub fn kill(&self) {
        self.signal(Signal::KILL);
        _ = self.child.lock().wait();
    }

    /// Sends SIGTERM, and waits for the process to end.
    pub fn terminate(&self) -> io::Result<ExitStatus> {
        self.signal(Signal::TERM);
        self.signal(Signal::CONT);
        wait_for("a process to obey SIGTERM", STOP_TIMEOUT, || self.exited())
    }

    /// The exit status, or `None` while the process runs.
    pub fn exited(&self) -> Option<ExitStatus> {
        self.child.lock().try_wait().ok().flatten()
    }

    /// Makes writes beyond `bytes` into any file fail, as on a full disk. `None` lifts the limit.
    pub fn limit_files(&self, bytes: Option<u64>) -> io::Result<()> {
        let mut child = self.child.lock();
        if child.try_wait()?.is_none() {
            let mut limit = getrlimit(Resource::Fsize);
            limit.current = bytes.or(limit.current);
            prlimit(Some(self.pid), Resource::Fsize, limit)?;
        }
        Ok(())
    }

    /// The log file so far. Once the process has ended, it holds all that it printed.
    pub fn log(&self) -> String {
        if self.exited().is_some()
            && let Some(copier) = self.copier.lock().take()
        {
            // A grandchild may hold the pipe open, so the wait has a limit.
            let drained = || copier.is_finished().then_some(());
            _ = wait_for("the end of the output", Duration::from_secs(2), drained);
        }
        String::from_utf8_lossy(&fs::read(&self.log).unwrap_or_default()).into_owned()
    }
}

impl Drop for Process {
    fn drop(&mut self) {
        self.kill();
    }
}

/// Drains the pipe even if the log cannot be written, or the child would block.
fn copy_output(mut output: PipeReader, mut log: File) {
    if io::copy(&mut output, &mut log).is_err() {
        _ = io::copy(&mut output, &mut io::sink());
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn shell(script: &str, dir: &Path) -> Process {
        let mut command = Command::new("sh");
        command.args(["-c", script]);
        Process::spawn(command, &dir.join("log")).unwrap()
    }

    #[test]
    fn the_log_holds_both_streams() {
        let dir = tempfile::tempdir().unwrap();
        let process = shell("echo one; echo two >&2; exit 3", dir.path());
        let status = wait_for("the exit", STOP_TIMEOUT, || process.exited()).unwrap();
        assert_eq!((status.code(), process.log().as_str()), (Some(3), "one\ntwo\n"));
    }

    #[test]
    fn dropping_ends_even_a_frozen_process() {
        let dir = tempfile::tempdir().unwrap();
        let process = shell("exec sleep 60", dir.path());
        let entry = PathBuf::from(format!("/proc/{}", process.pid()));
        process.signal(Signal::STOP);
        assert!(entry.exists());
        drop(process);
        assert!(!entry.exists());
    }
}
