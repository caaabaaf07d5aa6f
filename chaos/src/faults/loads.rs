//! Imports, run by the real command line.

use std::fs::{self, File};
use std::io::{self, BufWriter, Write as _};
use std::sync::atomic::Ordering::SeqCst;
use std::time::{Duration, SystemTime};

use super::{BEHAVIOUR_TIMEOUT, Testbed};
use crate::Process;
use crate::check::convergence;
use crate::history::{Action, Card, Time, Write, WriteOutcome};
use crate::workload::numbers::{LOAD_ROWS, load_row, markers};

/// Log growth that shows an import's first chunk: more than the workload's ports add while the file
/// is read, and less than the chunk.
const FIRST_CHUNK_BYTES: u64 = 400_000;

#[derive(Default)]
pub(super) struct ImportState {
    running: Option<RunningImport>,
    /// The last import failed, so the cards may still be waiting for the rest of it.
    cut_short: bool,
}

struct RunningImport {
    process: Process,
    start: Time,
    card: Card,
    route: u64,
}

impl Testbed<'_> {
    /// Starts an import through `card`, unless one is running.
    pub(crate) fn begin_load(&mut self, card: Card) -> io::Result<()> {
        if self.loads.running.is_some() {
            return Ok(());
        }
        self.pause_uploads(card)?;
        let path = self.dir.join("import.csv");
        let route = self.shared.unique_route();
        let mut file = BufWriter::new(File::create(&path)?);
        writeln!(file, "number,rn")?;
        for row in 0..LOAD_ROWS {
            writeln!(file, "{},{}", load_row(row), 1 + (row + route) % 999)?;
        }
        // Later rows override earlier ones, so the watched numbers get this import's unique route.
        markers().iter().try_for_each(|marker| writeln!(file, "{marker},{route}"))?;
        file.flush()?;
        let mut command = self.cluster.command(card);
        command.args(["numbers", "import"]).arg(path);
        let start = self.recorder().record_action(Action::Load);
        let process = Process::spawn(command, &self.dir.join("import.log"))?;
        self.loads.running = Some(RunningImport { process, start, card, route });
        Ok(())
    }

    /// Waits for the workload's upload to end, and cancels one that a fault has left open.
    fn pause_uploads(&self, card: Card) -> io::Result<()> {
        self.shared.is_importing.store(true, SeqCst);
        self.poll(BEHAVIOUR_TIMEOUT, || (!self.shared.is_uploading.load(SeqCst)).then_some(()))?;
        // Without a majority this fails, and so will the import.
        let api = self.cluster.api(card).within(Duration::from_secs(2));
        let open = api.get("/api/v1/loads").map(|reply| reply.json()).unwrap_or_default();
        let load = &open["items"][0];
        if load["description"].as_str().is_some_and(|name| name.starts_with("upload")) {
            let id = load["load"].as_str().unwrap_or_default();
            api.request("DELETE", &format!("/api/v1/loads/{id}"), "").ok();
        }
        Ok(())
    }

    /// Starts an import, and returns when its first chunk, but not its end, is in the leader's log.
    pub(crate) fn begin_load_midway(&mut self, card: Card) -> io::Result<()> {
        self.pause_uploads(card)?;
        let leader = self.leader();
        let mut smallest_log = self.log_bytes(leader);
        self.begin_load(card)?;
        self.require("the import's first chunk", convergence::LIMIT, |_| {
            let bytes = self.log_bytes(leader);
            smallest_log = smallest_log.min(bytes);
            (bytes > smallest_log + FIRST_CHUNK_BYTES || self.load_has_ended()).then_some(())
        })?;
        if self.load_has_ended() {
            return Err(self.load_failure("the import ended before the fault was due"));
        }
        Ok(())
    }

    pub(crate) fn kill_loader(&mut self) {
        self.recorder().record_action(Action::KillLoader);
        self.abandon_load();
    }

    /// Runs an import that must succeed, and waits until every running card has a new snapshot.
    pub(crate) fn load(&mut self, card: Card) -> io::Result<()> {
        let began = SystemTime::now();
        // The cards take no new load until they have given up on one that was cut short.
        let deadline = self.now() + if self.loads.cut_short { BEHAVIOUR_TIMEOUT } else { 0 };
        loop {
            self.begin_load(card)?;
            self.finish_load()?;
            if !self.loads.cut_short {
                break;
            } else if self.now() > deadline {
                return Err(self.load_failure("an import failed"));
            }
            self.run_for(Duration::from_secs(1))?;
        }
        let is_saved = |&card: &Card| {
            let file = fs::metadata(self.cluster.data(card).join("snapshot"));
            file.and_then(|file| file.modified()).is_ok_and(|saved| saved > began)
        };
        let all_saved = || self.cluster.running().iter().all(is_saved).then_some(());
        self.require("a snapshot of the import", BEHAVIOUR_TIMEOUT, |_| all_saved())
    }

    /// Like [`Self::load`], and waits until the running cards have also trimmed the import from
    /// their logs.
    pub(crate) fn load_and_trim(&mut self, card: Card) -> io::Result<()> {
        let trim_count = |testbed: &Self, card| {
            testbed.cluster.process(card).log().matches("the log is trimmed").count()
        };
        let before: Vec<_> =
            self.cluster.running().into_iter().map(|card| (card, trim_count(self, card))).collect();
        self.load(card)?;
        let trimmed =
            || before.iter().all(|&(card, count)| trim_count(self, card) > count).then_some(());
        self.require("the logs to be trimmed", BEHAVIOUR_TIMEOUT, |_| trimmed())
    }

    /// Waits for the running import, if any, to succeed or fail.
    pub(super) fn finish_load(&mut self) -> io::Result<()> {
        self.require("the import to end", convergence::LIMIT, |_| {
            self.load_has_ended().then_some(())
        })?;
        self.abandon_load();
        Ok(())
    }

    /// Kills the running import, if any, and records how it ended.
    pub(super) fn abandon_load(&mut self) {
        let Some(RunningImport { process, start, card, route }) = self.loads.running.take() else {
            return;
        };
        process.kill();
        self.shared.is_importing.store(false, SeqCst);
        let done = process.exited().is_some_and(|status| status.success());
        self.loads.cut_short = !done;
        let outcome = if done { WriteOutcome::Done(None) } else { WriteOutcome::Unknown(None) };
        let write = Write { card, numbers: markers(), route: Some(route), outcome };
        self.recorder().add(|history| &mut history.writes, start, write);
    }

    fn load_has_ended(&self) -> bool {
        self.loads.running.as_ref().is_none_or(|load| load.process.exited().is_some())
    }

    fn load_failure(&self, what: &str) -> io::Error {
        let log = fs::read_to_string(self.dir.join("import.log")).unwrap_or_default();
        let last_error = log.rsplit("error: ").next().unwrap_or_default();
        io::Error::other(format!("{what}: {}", last_error.replace('\n', " ")))
    }
}
