//! Imports a file that the card reads itself, as for the console. The command line reads files on
//! its own host, so only here could a bad file hurt a card. Tighter limits prevent that.

use std::sync::Arc;
use std::{io, thread};

use enumd_config::{LayerName, Time};
use enumd_feed::import::{
    Cards, CheckedFile, ExpectedImpact, FileFacts, Import, ImportError, ImportOptions, Limits,
    Review,
};
use enumd_feed::{Operators, Report};
use enumd_numbers::{Chunk, Record, Target, Timed};
use enumd_replication::{Finish, Refusal, Replica};
use tokio::runtime::Handle;
use tokio::sync::oneshot;

use super::{Caller, Committed, Loads, ProvisionError, Result};

/// A million rows are read in about a second, and sorted in memory.
const LIMITS: Limits = Limits { rows: 1_000_000, unpacked_bytes: 256 << 20 };
const READER_THREAD: &str = "feed-reader";

/// Whether this thread reads an upload. A panic on it refuses the file, and does not end the card.
pub(crate) fn is_reader_thread() -> bool {
    thread::current().name() == Some(READER_THREAD)
}

pub(crate) struct Upload {
    pub name: String,
    pub layer: LayerName,
    pub options: ImportOptions,
    pub operators: Option<Operators>,
    pub replace: bool,
    pub dry_run: bool,
    pub at: Option<Time>,
}

pub(crate) struct Uploaded {
    pub committed: Committed,
    /// Empty if the request is a repeat.
    pub report: Report,
}

/// `receive` gives the file, and the caller with the request id that follows from it. It is awaited
/// once the load is open, so a change that is made while the file arrives outlives it.
pub(crate) async fn import<E: From<ProvisionError> + Send + 'static>(
    replica: &'static Replica,
    caller: Caller,
    upload: Upload,
    receive: impl Future<Output = std::result::Result<(impl AsRef<[u8]>, Caller), E>> + Send + 'static,
) -> std::result::Result<Uploaded, E> {
    let Upload { name, layer, options, operators, replace, dry_run, at } = upload;
    let cards =
        Arc::new(LocalCards { loads: Loads(replica), caller, layer, runtime: Handle::current() });
    let import = Import { cards, options, operators, replace, at, limits: Some(LIMITS) };
    let (sender, result) = oneshot::channel();
    let file_name = name.clone();
    let read = move || {
        let reader = Reader { import: &import, name: &file_name, dry_run };
        let result = reader.run(receive, || sender.is_closed());
        sender.send(result).ok();
    };
    let failed = |cause| ProvisionError::FileRefused {
        name,
        cause: Box::new(enumd_feed::Error::Sink(cause)),
    };
    match thread::Builder::new().name(READER_THREAD.into()).spawn(read) {
        Ok(_) => result.await.map_err(|_| failed(io::Error::other("its reader has failed")))?,
        Err(error) => Err(failed(error).into()),
    }
}

struct Reader<'a> {
    import: &'a Import<LocalCards>,
    name: &'a str,
    dry_run: bool,
}

impl Reader<'_> {
    fn run<E: From<ProvisionError>>(
        &self,
        receive: impl Future<Output = std::result::Result<(impl AsRef<[u8]>, Caller), E>>,
        is_cancelled: impl Fn() -> bool,
    ) -> std::result::Result<Uploaded, E> {
        let Import { cards, replace, at, .. } = self.import;
        let replica = cards.loads.0;
        let opened = self.import.open(self.name);
        // A repeat gets the first result, even if no load can be opened now.
        let (content, caller) = cards.runtime.block_on(receive)?;
        if let Some(repeated) = replica.state().and_then(|state| state.outcome(caller.request_id)) {
            let receipt = repeated.map_err(ProvisionError::from)?;
            let committed = Committed::new(replica, &caller, receipt, *at);
            return Ok(Uploaded { committed, report: Report::default() });
        }
        let mut load = opened?;
        let read = load.read(content.as_ref(), |_| {});
        let CheckedFile { report, verdict, .. } = read.map_err(|error| self.explained(error))?;
        verdict.map_err(|cause| self.explained(cause.into()))?;
        if is_cancelled() {
            return Err(ProvisionError::from(Refusal::NoLoad).into());
        }
        let committed = load.finish(|ending| {
            let finish = Finish {
                load: ending.load,
                chunks: ending.chunks,
                replace: *replace,
                force: ending.force,
                dry_run: self.dry_run,
                feed: None,
            };
            cards.runtime.block_on(cards.loads.finish(
                &caller,
                finish,
                ending.timed,
                *at,
                ending.latest_ms,
            ))
        })?;
        Ok(Uploaded { committed, report })
    }

    fn explained(&self, error: ImportError<ProvisionError>) -> ProvisionError {
        match error {
            ImportError::Refused(cause) => {
                ProvisionError::FileRefused { name: self.name.into(), cause: Box::new(cause) }
            }
            ImportError::Cards(error) => error,
        }
    }
}

/// The cards as the import driver reaches them from a thread of one of them.
struct LocalCards {
    loads: Loads,
    caller: Caller,
    layer: LayerName,
    runtime: Handle,
}

impl LocalCards {
    /// Each step is a proposal of its own.
    fn caller(&self) -> Caller {
        self.caller.with_new_request_id()
    }
}

impl Cards for LocalCards {
    type Error = ProvisionError;

    fn now_ms(&self) -> Result<u64> {
        Ok(self.loads.0.clocks.now_ms())
    }

    fn stored(&self, target: Target) -> Result<Option<Record>> {
        Ok(self.loads.0.usable_state()?.layer(&self.layer)?.numbers.get(target))
    }

    fn begin_load(&self, name: &str) -> Result<u128> {
        self.runtime.block_on(self.loads.begin(&self.caller(), &self.layer, name))
    }

    fn keep_load(&self, load: u128, has_advanced: bool) -> Result<()> {
        match self.runtime.block_on(self.loads.keep(&self.caller(), load, has_advanced)) {
            ended @ Err(ProvisionError::Refused(Refusal::NoLoad)) => ended,
            _ => Ok(()),
        }
    }

    fn abandon_load(&self, load: u128) {
        self.runtime.block_on(self.loads.abandon(&self.caller(), load)).ok();
    }

    fn stage(&self, load: u128, sequence: u64, chunk: Chunk) -> Result<()> {
        self.runtime.block_on(self.loads.stage(&self.caller(), load, sequence, chunk))
    }

    fn stage_timed(&self, load: u128, first: u64, rows: &[Timed]) -> Result<()> {
        self.runtime.block_on(self.loads.stage_timed(&self.caller(), load, first, rows.into()))
    }

    fn review(&self, load: u128, facts: FileFacts) -> Result<Option<Review>> {
        self.runtime.block_on(self.loads.review(load, &facts)).map(Some)
    }

    fn preview(&self, load: u128, replace: bool) -> Result<Option<ExpectedImpact>> {
        self.runtime.block_on(self.loads.preview(load, replace)).map(Some)
    }
}
