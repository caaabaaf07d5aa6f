//! What a process uses, and the cores on which it runs.

use std::time::Duration;
use std::{fs, thread};

use anyhow::{Context, Result};
use enumd_chaos::Process;
use nix::sched::{CpuSet, sched_setaffinity};
use nix::time::clock_getcpuclockid;
use nix::unistd::Pid;

const SERVER_CORE: usize = 0;
const CLIENT_CORE: usize = 1;

/// The resources of a process and its descendants. NSD answers from a child process.
#[derive(Clone, Copy)]
pub(crate) struct Usage(Pid);

fn threads(process: Pid) -> impl Iterator<Item = Pid> {
    let entries = fs::read_dir(format!("/proc/{process}/task")).into_iter().flatten().flatten();
    entries.filter_map(|entry| Some(Pid::from_raw(entry.file_name().to_str()?.parse().ok()?)))
}

fn process_tree(process: Pid) -> Vec<Pid> {
    let lists = threads(process)
        .flat_map(|thread| fs::read_to_string(format!("/proc/{process}/task/{thread}/children")));
    let children = lists.collect::<Vec<_>>().join(" ");
    let children = children.split_whitespace().flat_map(str::parse).map(Pid::from_raw);
    children.flat_map(process_tree).chain([process]).collect()
}

fn pin(thread: Pid, core: usize) -> nix::Result<()> {
    let mut cores = CpuSet::new();
    cores.set(core)?;
    sched_setaffinity(thread, &cores)
}

/// Runs `work` on a thread that keeps off the servers' core, as do the threads that it starts.
pub(crate) fn on_client_core<T: Send>(work: impl FnOnce() -> Result<T> + Send) -> Result<T> {
    thread::scope(|scope| {
        let pinned = scope.spawn(|| {
            pin(Pid::from_raw(0), CLIENT_CORE).context("the benchmarks need two cores")?;
            work()
        });
        pinned.join().expect("the work does not panic")
    })
}

impl Usage {
    pub(crate) fn of(process: &Process) -> Self {
        Self(Pid::from_raw(process.pid().cast_signed()))
    }

    pub(crate) fn move_to_server_core(self) {
        self.move_to(SERVER_CORE);
    }

    pub(crate) fn move_to_client_core(self) {
        self.move_to(CLIENT_CORE);
    }

    fn move_to(self, core: usize) {
        for thread in process_tree(self.0).into_iter().flat_map(threads) {
            // This fails if the thread has ended meanwhile.
            _ = pin(thread, core);
        }
    }

    /// User and system time so far.
    pub(crate) fn cpu(self) -> Duration {
        let times = process_tree(self.0)
            .into_iter()
            .flat_map(|process| clock_getcpuclockid(process)?.now());
        times.map(Duration::from).sum()
    }

    /// The resident bytes of the largest process, since the others share its pages.
    pub(crate) fn resident(self) -> u64 {
        self.memory("VmRSS:")
    }

    /// The highest resident size since the start, or since [`Self::reset_peak`].
    pub(crate) fn peak(self) -> u64 {
        self.memory("VmHWM:")
    }

    pub(crate) fn reset_peak(self) -> Result<()> {
        const RESET_PEAK_RSS: &str = "5";
        Ok(fs::write(format!("/proc/{}/clear_refs", self.0), RESET_PEAK_RSS)?)
    }

    fn memory(self, field: &str) -> u64 {
        let kibibytes = |process| {
            let status = fs::read_to_string(format!("/proc/{process}/status")).ok()?;
            status.split_once(field)?.1.split_whitespace().next()?.parse::<u64>().ok()
        };
        process_tree(self.0).into_iter().filter_map(kibibytes).max().unwrap_or(0) << 10
    }
}
