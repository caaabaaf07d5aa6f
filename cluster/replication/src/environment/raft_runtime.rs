//! openraft's runtime in tests: tokio's, but a simulation gets its tasks and seeds its draws.

use std::time::Duration;

use openraft::AsyncRuntime;
use openraft_rt_tokio::TokioRuntime as Tokio;
use rand::SeedableRng;
use rand::rngs::Xoshiro256PlusPlus;
use tokio::sync::oneshot;

use super::simulator;

#[derive(Debug)]
pub(crate) struct RaftRuntime(Tokio);

impl AsyncRuntime for RaftRuntime {
    type JoinError = oneshot::error::RecvError;
    type JoinHandle<T: Send + 'static> = oneshot::Receiver<T>;
    type ThreadLocalRng = Xoshiro256PlusPlus;
    type Sleep = <Tokio as AsyncRuntime>::Sleep;
    type Instant = <Tokio as AsyncRuntime>::Instant;
    type TimeoutError = <Tokio as AsyncRuntime>::TimeoutError;
    type Timeout<R, T: Future<Output = R> + Send> = <Tokio as AsyncRuntime>::Timeout<R, T>;
    type Mpsc = <Tokio as AsyncRuntime>::Mpsc;
    type Watch = <Tokio as AsyncRuntime>::Watch;
    type Oneshot = <Tokio as AsyncRuntime>::Oneshot;
    type Mutex<T: Send + 'static> = <Tokio as AsyncRuntime>::Mutex<T>;

    fn spawn<T: Future<Output: Send> + Send + 'static>(task: T) -> Self::JoinHandle<T::Output> {
        let (sender, output) = oneshot::channel();
        let task = async { drop(sender.send(task.await)) };
        match simulator::current() {
            Some(process) => process.spawn(task),
            None => drop(tokio::spawn(task)),
        }
        output
    }

    fn thread_rng() -> Self::ThreadLocalRng {
        Xoshiro256PlusPlus::seed_from_u64(super::random())
    }

    fn is_panic(_: &Self::JoinError) -> bool {
        true
    }

    fn sleep(duration: Duration) -> Self::Sleep {
        Tokio::sleep(duration)
    }

    fn sleep_until(deadline: Self::Instant) -> Self::Sleep {
        Tokio::sleep_until(deadline)
    }

    fn timeout<R, F: Future<Output = R> + Send>(limit: Duration, task: F) -> Self::Timeout<R, F> {
        Tokio::timeout(limit, task)
    }

    fn timeout_at<R, F: Future<Output = R> + Send>(
        deadline: Self::Instant,
        task: F,
    ) -> Self::Timeout<R, F> {
        Tokio::timeout_at(deadline, task)
    }

    fn new(threads: usize) -> Self {
        Self(Tokio::new(threads))
    }

    fn block_on<F: Future<Output = T>, T>(&mut self, task: F) -> T {
        self.0.block_on(task)
    }
}
