//! Runs the tasks of many processes on one thread, on a virtual clock, in an order drawn from a seed.
//!
//! tokio only keeps the timers: its paused clock jumps to the next one whenever no task is ready.
//! The ready tasks are a set, so the order in which they were woken has no effect.

use std::cell::RefCell;
use std::collections::{BTreeMap, BTreeSet};
use std::future::poll_fn;
use std::ops::Range;
use std::pin::Pin;
use std::rc::Rc;
use std::sync::Arc;
use std::task::{Context, Poll, Wake, Waker};
use std::time::Duration;

use parking_lot::Mutex;
use rand::rngs::Xoshiro256PlusPlus;
use rand::{RngExt, SeedableRng};
use tokio::time::{Instant, sleep};

/// The true time when a simulation begins, in Unix milliseconds.
pub(crate) const EPOCH_MS: u64 = 1_800_000_000_000;
/// Tasks that run this often while no time passes would spin on a real host.
const MAX_STEPS_AT_ONE_TIME: u64 = 1_000_000;

thread_local! {
    static SIMULATOR: RefCell<Option<Simulator>> = const { RefCell::new(None) };
}

type TaskId = u64;

struct Task {
    process: Process,
    future: Pin<Box<dyn Future<Output = ()>>>,
    waker: Waker,
}

struct Simulator {
    random: Xoshiro256PlusPlus,
    /// For the main task alone. Its faults then stay much the same when the cards' code changes.
    random_of_main: Xoshiro256PlusPlus,
    main: Process,
    began: Instant,
    /// All but the one that is running.
    tasks: BTreeMap<TaskId, Task>,
    next_task: TaskId,
    ready: Arc<Mutex<Ready>>,
    running: Process,
    /// A hash of which task ran at each step, and when.
    fingerprint: u64,
}

#[derive(Default)]
struct Ready {
    tasks: BTreeSet<TaskId>,
    /// Wakes the loop in [`run`].
    waker: Option<Waker>,
}

struct TaskWaker(TaskId, Arc<Mutex<Ready>>);

impl Wake for TaskWaker {
    fn wake(self: Arc<Self>) {
        let mut ready = self.1.lock();
        ready.tasks.insert(self.0);
        if let Some(waker) = ready.waker.take() {
            waker.wake();
        }
    }
}

fn with<T>(work: impl FnOnce(&mut Simulator) -> T) -> T {
    SIMULATOR.with_borrow_mut(|simulator| work(simulator.as_mut().expect("a simulation runs")))
}

/// The process whose task is running, if this thread runs a simulation.
pub(crate) fn current() -> Option<Process> {
    SIMULATOR.with_borrow(|simulator| Some(simulator.as_ref()?.running.clone()))
}

pub(crate) fn draw<T>(draw: impl FnOnce(&mut Xoshiro256PlusPlus) -> T) -> T {
    with(|simulator| {
        let is_main = Arc::ptr_eq(&simulator.running.0, &simulator.main.0);
        draw(if is_main { &mut simulator.random_of_main } else { &mut simulator.random })
    })
}

pub(crate) fn elapsed() -> Duration {
    with(|simulator| simulator.began.elapsed())
}

/// Equal in two simulations only if they have run alike so far.
pub(crate) fn fingerprint() -> u64 {
    with(|simulator| simulator.fingerprint)
}

/// Runs `main` to its end, with all the tasks that it starts.
pub(crate) fn run<T: 'static>(seed: u64, main: impl Future<Output = T> + 'static) -> T {
    struct CleanUp;
    impl Drop for CleanUp {
        fn drop(&mut self) {
            // A task may call the simulator as it is dropped, so not while that is borrowed.
            drop(with(|simulator| std::mem::take(&mut simulator.tasks)));
            SIMULATOR.take();
        }
    }
    let mut runtime = tokio::runtime::Builder::new_current_thread();
    let runtime = runtime.enable_time().start_paused(true).build().unwrap();
    let _in_runtime = runtime.enter();
    let process = Process::default();
    SIMULATOR.set(Some(Simulator {
        random: Xoshiro256PlusPlus::seed_from_u64(!seed),
        random_of_main: Xoshiro256PlusPlus::seed_from_u64(seed),
        main: process.clone(),
        began: Instant::now(),
        tasks: BTreeMap::new(),
        next_task: 0,
        ready: Arc::default(),
        running: Process::default(),
        fingerprint: 0,
    }));
    let _clean_up = CleanUp;
    let output = Rc::new(RefCell::new(None));
    let slot = output.clone();
    process.spawn(async move { drop(slot.replace(Some(main.await))) });
    runtime.block_on(tokio::task::unconstrained(poll_fn(|context| {
        for _ in 0..MAX_STEPS_AT_ONE_TIME {
            if let Some(output) = output.take() {
                return Poll::Ready(output);
            }
            let Some(id) = with(|simulator| simulator.pick(context.waker())) else {
                return Poll::Pending;
            };
            step(id);
        }
        panic!("tasks keep each other busy, and no time passes");
    })))
}

impl Simulator {
    /// Draws a ready task. If there is none, `waker` is woken when there is.
    fn pick(&mut self, waker: &Waker) -> Option<TaskId> {
        let mut ready = self.ready.lock();
        if ready.tasks.is_empty() {
            ready.waker = Some(waker.clone());
            return None;
        }
        let id = *ready.tasks.iter().nth(self.random.random_range(0..ready.tasks.len()))?;
        let step = [self.fingerprint, id, self.began.elapsed().as_millis() as u64];
        self.fingerprint = xxhash_rust::xxh3::xxh3_64(step.map(u64::to_le_bytes).as_flattened());
        ready.tasks.take(&id)
    }
}

fn step(id: TaskId) {
    let Some(mut task) = with(|simulator| simulator.tasks.remove(&id)) else { return };
    if let Some(held) = &mut task.process.0.lock().held {
        held.push(task.waker.clone());
    }
    with(|simulator| simulator.running = task.process.clone());
    if task.process.is_paused()
        || task.future.as_mut().poll(&mut Context::from_waker(&task.waker)).is_pending()
    {
        with(|simulator| simulator.tasks.insert(id, task));
    }
}

/// A host's wall clock and the speed of its disk. They outlast its processes.
#[derive(Clone)]
pub(crate) struct Hardware {
    pub clock_error_ms: i64,
    /// The clock gains this many milliseconds a second.
    pub drift: i64,
    pub drifting_since: Duration,
    pub sync_ms: Range<u64>,
    /// No sync ends before this.
    pub disk_hangs_until: Option<Instant>,
}

impl Default for Hardware {
    fn default() -> Self {
        Self {
            clock_error_ms: 0,
            drift: 0,
            drifting_since: Duration::ZERO,
            sync_ms: 0..4,
            disk_hangs_until: None,
        }
    }
}

#[derive(Default)]
struct ProcessState {
    /// For the log. Tasks that belong to no card have 0.
    name: usize,
    hardware: Arc<Mutex<Hardware>>,
    /// While the process is paused, the tasks that have become ready.
    held: Option<Vec<Waker>>,
    is_killed: bool,
}

#[derive(Clone, Default)]
pub(crate) struct Process(Arc<Mutex<ProcessState>>);

impl Process {
    pub(crate) fn new(name: usize, hardware: Arc<Mutex<Hardware>>) -> Self {
        Self(Arc::new(Mutex::new(ProcessState { name, hardware, held: None, is_killed: false })))
    }

    pub(crate) fn name(&self) -> usize {
        self.0.lock().name
    }

    fn hardware(&self) -> Hardware {
        self.0.lock().hardware.lock().clone()
    }

    pub(crate) fn spawn(&self, future: impl Future<Output = ()> + 'static) {
        if self.0.lock().is_killed {
            return;
        }
        with(|simulator| {
            let id = simulator.next_task;
            simulator.next_task += 1;
            let waker = Waker::from(Arc::new(TaskWaker(id, simulator.ready.clone())));
            waker.wake_by_ref();
            simulator
                .tasks
                .insert(id, Task { process: self.clone(), future: Box::pin(future), waker });
        });
    }

    /// Runs `work` as this process, so that the tasks which it starts are this one's.
    pub(crate) fn enter<T>(&self, work: impl FnOnce() -> T) -> T {
        let caller = with(|simulator| std::mem::replace(&mut simulator.running, self.clone()));
        let result = work();
        with(|simulator| simulator.running = caller);
        result
    }

    /// The same for a future, which stays part of the caller's task.
    pub(crate) async fn run<T>(&self, future: impl Future<Output = T>) -> T {
        let mut future = std::pin::pin!(future);
        poll_fn(|context| self.enter(|| future.as_mut().poll(context))).await
    }

    fn owns(&self, task: &Task) -> bool {
        Arc::ptr_eq(&self.0, &task.process.0)
    }

    pub(crate) fn task_count(&self) -> usize {
        with(|simulator| simulator.tasks.values().filter(|task| self.owns(task)).count())
    }

    /// Drops all its tasks. The caller must be of another process.
    pub(crate) fn kill(&self) {
        self.0.lock().is_killed = true;
        let tasks: Vec<_> =
            with(|simulator| simulator.tasks.extract_if(.., |_, task| self.owns(task)).collect());
        self.enter(|| drop(tasks));
    }

    /// As SIGSTOP: its tasks do not run, and time goes on.
    pub(crate) fn pause(&self) {
        self.0.lock().held.get_or_insert_default();
    }

    pub(crate) fn resume(&self) {
        let held = self.0.lock().held.take();
        held.into_iter().flatten().for_each(Waker::wake);
    }

    pub(crate) fn is_paused(&self) -> bool {
        self.0.lock().held.is_some()
    }

    pub(super) fn now_ms(&self) -> u64 {
        let Hardware { clock_error_ms, drift, drifting_since, .. } = self.hardware();
        let elapsed = elapsed();
        let drifted_ms = drift * (elapsed - drifting_since).as_millis() as i64 / 1000;
        (EPOCH_MS + elapsed.as_millis() as u64).strict_add_signed(clock_error_ms + drifted_ms)
    }

    pub(super) fn time_to_tick(&self, period: Duration) -> Duration {
        let period_ms = period.as_millis() as u64;
        Duration::from_millis(period_ms - elapsed().as_millis() as u64 % period_ms)
    }

    pub(super) async fn wait_for_disk(&self) {
        while self.hardware().disk_hangs_until.is_some_and(|end| Instant::now() < end) {
            sleep(Duration::from_millis(100)).await;
        }
        let sync_ms = self.hardware().sync_ms;
        sleep(Duration::from_millis(draw(|random| random.random_range(sync_ms)))).await;
    }
}
