//! What a replica takes from its process: tasks, threads, the wall clock and chance. On a thread
//! that runs a simulation they come from the simulator, so that a seed decides all of them.
//!
//! The network and the disk are passed in, as `peers::Transport` and `storage::Disk`. The monotonic
//! clock is tokio's, which the simulator pauses. Every `select!` in this crate must be `biased`, as
//! tokio would otherwise draw the order of its branches from a seed of its own.

#![expect(clippy::disallowed_methods, reason = "this is the one place for them")]

#[cfg(test)]
mod raft_runtime;
#[cfg(test)]
pub(crate) mod simulator;

use std::io;
use std::time::Duration;

use rand::distr::{Distribution, StandardUniform};
use tokio::runtime::Handle;
use tokio::sync::watch;

#[cfg(not(test))]
pub(crate) use openraft_rt_tokio::TokioRuntime as RaftRuntime;
#[cfg(test)]
pub(crate) use raft_runtime::RaftRuntime;

/// The wall clock, in Unix milliseconds.
pub(crate) fn now_ms() -> u64 {
    #[cfg(test)]
    if let Some(process) = simulator::current() {
        return process.now_ms();
    }
    enumd_sys::now_ms()
}

/// Waits for the next multiple of `period`. See [`enumd_sys::next_tick`].
pub(crate) async fn next_tick(period: Duration) {
    #[cfg(test)]
    if let Some(process) = simulator::current() {
        return tokio::time::sleep(process.time_to_tick(period)).await;
    }
    enumd_sys::next_tick(period).await;
}

pub(crate) fn random<T>() -> T
where
    StandardUniform: Distribution<T>,
{
    #[cfg(test)]
    if simulator::current().is_some() {
        return simulator::draw(rand::RngExt::random);
    }
    rand::random()
}

/// Whether blocking work runs beside the tasks. In a simulation it does not, so it must never wait
/// for one.
pub(crate) fn has_threads() -> bool {
    #[cfg(test)]
    if simulator::current().is_some() {
        return false;
    }
    true
}

/// Runs slow `work` on this thread, while the runtime's other tasks go on elsewhere.
pub(crate) fn block_in_place<T>(work: impl FnOnce() -> T) -> T {
    if has_threads() { tokio::task::block_in_place(work) } else { work() }
}

/// The same, for work that syncs files. A simulation lets time pass before it.
pub(crate) async fn wait_for_disk<T>(work: impl FnOnce() -> T) -> T {
    #[cfg(test)]
    if let Some(process) = simulator::current() {
        process.wait_for_disk().await;
    }
    block_in_place(work)
}

/// Starts slow `work` on another thread. It goes on if the future is dropped.
pub(crate) fn spawn_blocking<T: Send + 'static>(
    work: impl FnOnce() -> T + Send + 'static,
) -> impl Future<Output = io::Result<T>> {
    let (sender, result) = tokio::sync::oneshot::channel();
    let work = move || drop(sender.send(work()));
    #[cfg(test)]
    if let Some(process) = simulator::current() {
        process.spawn(async {
            tokio::time::sleep(Duration::from_millis(random::<u64>() % 5)).await;
            work();
        });
        return received(result);
    }
    tokio::task::spawn_blocking(work);
    received(result)
}

async fn received<T>(result: tokio::sync::oneshot::Receiver<T>) -> io::Result<T> {
    result.await.map_err(|_| io::Error::other("a background job has ended without a result"))
}

/// Runs `task` on a thread of its own, which it may block.
pub(crate) fn spawn_thread(
    name: &str,
    task: impl Future<Output = ()> + Send + 'static,
) -> io::Result<()> {
    #[cfg(test)]
    if let Some(process) = simulator::current() {
        process.spawn(task);
        return Ok(());
    }
    let runtime = Handle::current();
    std::thread::Builder::new().name(name.into()).spawn(move || runtime.block_on(task)).map(drop)
}

/// Starts a replica's tasks on one runtime, from any other, and ends them all together.
#[derive(Clone)]
pub(crate) struct Tasks {
    runtime: Handle,
    cancelled: watch::Sender<bool>,
}

impl Tasks {
    pub(crate) fn on_current_runtime() -> Self {
        Self { runtime: Handle::current(), cancelled: watch::Sender::new(false) }
    }

    pub(crate) fn spawn(&self, task: impl Future + Send + 'static) {
        let mut cancelled = self.cancelled.subscribe();
        let task = async move {
            tokio::select! {
                biased;
                _ = cancelled.wait_for(|cancelled| *cancelled) => {}
                _ = task => {}
            }
        };
        #[cfg(test)]
        if let Some(process) = simulator::current() {
            return process.spawn(task);
        }
        self.runtime.spawn(task);
    }

    pub(crate) fn cancel_all(&self) {
        self.cancelled.send_replace(true);
    }
}
