//! A third-party server that runs in its own folder, and is stopped when it is dropped.

use std::fs::{self, File};
use std::process::{Child, Command, Stdio};
use std::thread;
use std::time::{Duration, Instant};

use nix::sys::signal::{Signal, kill};
use nix::unistd::Pid;
use tempfile::TempDir;

use crate::support::WAIT_TIMEOUT;

pub(crate) struct Daemon {
    process: Child,
    folder: TempDir,
}

impl Daemon {
    /// Writes `files`, by name and text, to a new folder and runs `command` there. In both,
    /// `{folder}` stands for the folder's path.
    pub(crate) fn start(command: &[&str], files: &[(&str, &str)]) -> Self {
        let folder = TempDir::new().unwrap();
        let fill = |text: &str| text.replace("{folder}", folder.path().to_str().unwrap());
        for (name, text) in files {
            fs::write(folder.path().join(name), fill(text)).unwrap();
        }
        let log = File::create(folder.path().join("log")).unwrap();
        let process = Command::new(command[0])
            .args(command[1..].iter().map(|argument| fill(argument)))
            .current_dir(&folder)
            .stdin(Stdio::null())
            .stdout(log.try_clone().unwrap())
            .stderr(log)
            .spawn()
            .unwrap_or_else(|error| panic!("cannot run {}: {error}", command[0]));
        Self { process, folder }
    }

    /// Waits until `ready`, and fails at once if the process ends first.
    pub(crate) fn wait_until(mut self, mut ready: impl FnMut(&Self) -> bool) -> Self {
        let start = Instant::now();
        while !ready(&self) {
            assert_eq!(self.process.try_wait().unwrap(), None, "the peer has ended");
            assert!(start.elapsed() < WAIT_TIMEOUT, "the peer never became ready");
            thread::sleep(Duration::from_millis(20));
        }
        self
    }

    pub(crate) fn log(&self) -> String {
        String::from_utf8_lossy(&fs::read(self.folder.path().join("log")).unwrap()).into_owned()
    }
}

impl Drop for Daemon {
    fn drop(&mut self) {
        if thread::panicking() {
            eprintln!("a peer's log:\n{}", self.log());
        }
        // Not SIGKILL: a peer that forks must end its own children.
        if let Ok(None) = self.process.try_wait() {
            let _ = kill(Pid::from_raw(self.process.id().cast_signed()), Signal::SIGTERM);
            let _ = self.process.wait();
        }
    }
}
