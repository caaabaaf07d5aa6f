//! Imports a file that the card reads itself, as for the console. The command line reads files on
//! its own host, so only here could a bad file hurt a card. Tighter limits, and reading one file at
//! a time, prevent that.

use std::sync::Arc;
use std::{io, thread};

use enumd_config::{Code, Time};
use enumd_feed::{LoadPolicy, Options, Report};
use enumd_numbers::{Chunk, Difference, Sorter};
use enumd_replication::{Finish, MAX_PORTS, Refusal, Replica};
use tokio::sync::{Semaphore, oneshot};
use tokio::task::block_in_place;

use super::{Caller, Committed, FileFacts, Loads, ProvisionError, Result, Review};

/// This many rows are read in about a second, and sorted in memory.
const MAX_ROWS: u64 = 1_000_000;
const MAX_UNPACKED_BYTES: u64 = 256 << 20;
const READER_THREAD: &str = "feed-reader";

static READER_SLOT: Semaphore = Semaphore::const_new(1);

/// Whether this thread reads an upload. A panic on it refuses the file, and does not end the card.
pub(crate) fn is_reader_thread() -> bool {
    thread::current().name() == Some(READER_THREAD)
}

pub(crate) struct Upload {
    pub name: String,
    pub content: Vec<u8>,
    /// [`import`] sets its `now_ms`, `max_unpacked` and `stored`.
    pub options: Options,
    pub uses_dates: bool,
    pub policy: LoadPolicy,
    pub dry_run: bool,
    pub at: Option<Time>,
}

pub(crate) struct Uploaded {
    pub committed: Committed,
    /// Empty if the request is a repeat.
    pub report: Report,
    pub sample: Vec<Difference>,
}

pub(crate) async fn import(
    replica: &'static Replica,
    caller: Caller,
    upload: Upload,
) -> Result<Uploaded> {
    let Upload { name, content, mut options, uses_dates, policy, dry_run, at } = upload;
    let state = replica.writes.read().await?;
    if let Some(repeated) = state.outcome(caller.request_id) {
        let committed = Committed::new(replica, &caller, repeated?, at, &[]);
        return Ok(Uploaded { committed, report: Report::default(), sample: Vec::new() });
    }
    let now_ms = replica.clocks.now_ms().max(at.map_or(0, Time::ms_rounded_up));
    options.now_ms = uses_dates.then_some(now_ms);
    options.max_unpacked = Some(MAX_UNPACKED_BYTES);
    if !policy.replace {
        options.stored = Some(Arc::new(move |target| Ok(state.numbers().get(target))));
    }
    let refused =
        |cause| ProvisionError::FileRefused { name: name.clone(), cause: Box::new(cause) };
    let permit = READER_SLOT
        .try_acquire()
        .map_err(|_| Refusal::Busy("another file is being read".into()))?;
    let (sender, receiver) = oneshot::channel();
    let reader = thread::Builder::new().name(READER_THREAD.into());
    reader
        .spawn(move || {
            let result = read_sorted(&content, &options);
            // The request may have been cancelled meanwhile.
            sender.send(result).ok();
            drop(permit);
        })
        .map_err(|error| refused(enumd_feed::Error::Read(error)))?;
    let read = receiver
        .await
        .map_err(|_| refused(enumd_feed::Error::Sink(io::Error::other("its reader has failed"))))?;
    let (mut report, chunks) = read.map_err(refused)?;

    let loads = Loads(replica);
    let load = loads.begin(&caller.with_new_request_id(), &name).await?;
    let finished = async {
        let finish = Finish {
            load,
            chunks: chunks.len() as u64,
            replace: policy.replace,
            force: policy.waived.has(Code::DropsRows),
            dry_run,
            feed: None,
        };
        for (sequence, chunk) in (0..).zip(chunks) {
            loads.stage(&caller.with_new_request_id(), load, sequence, chunk).await?;
        }
        for (first, rows) in (0..).step_by(MAX_PORTS).zip(report.timed.chunks(MAX_PORTS)) {
            loads.stage_timed(&caller.with_new_request_id(), load, first, rows.into()).await?;
        }
        let expected = loads.preview(load, policy.replace).await?;
        report.note_schedule(expected.pending);
        let starts_ms = report.starts_ms();
        let facts = FileFacts {
            replace: policy.replace,
            at,
            earliest_ms: starts_ms.map(|(earliest, _)| earliest),
            ended: report.ended().collect(),
        };
        let Review { warnings, replaced } = loads.review(load, &facts).await?;
        block_in_place(|| report.note_review(warnings, &replaced)).map_err(refused)?;
        let policy = LoadPolicy { national_rns: expected.national_rns, ..policy };
        report.check_impact(Some(&expected.impact), policy).map_err(refused)?;
        let committed = loads
            .finish(
                &caller,
                finish,
                report.timed.len() as u64,
                at,
                starts_ms.map(|(_, latest)| latest),
            )
            .await?;
        Ok(Uploaded { committed, report, sample: expected.impact.sample })
    };
    let result = finished.await;
    if result.is_err() {
        // If this fails too, the leader ends the load by itself.
        loads.abandon(&caller.with_new_request_id(), load).await.ok();
    }
    result
}

fn read_sorted(
    content: &[u8],
    options: &Options,
) -> std::result::Result<(Report, Vec<Chunk>), enumd_feed::Error> {
    let mut sorter = Sorter::new(&std::env::temp_dir());
    let mut rows = 0;
    let mut report = enumd_feed::read(content, options, |change| {
        rows += 1;
        if rows > MAX_ROWS {
            return Err(io::Error::other(format!(
                "it has over {MAX_ROWS} rows; use `enumd numbers import`"
            )));
        }
        sorter.push(change)
    })?;
    let mut sorted = sorter.finish().map_err(enumd_feed::Error::TempFile)?;
    let chunks = sorted.by_ref().collect::<io::Result<_>>().map_err(enumd_feed::Error::TempFile)?;
    report.note_collisions(sorted.collisions());
    Ok((report, chunks))
}
