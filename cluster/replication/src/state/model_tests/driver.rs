//! Sends a file through the real import driver, while other things happen as it is being read.

use std::io::{self, Read};
use std::sync::Arc;

use enumd_config::{Code, Time};
use enumd_feed::import::{Cards, ExpectedImpact, FileFacts, Import, ImportOptions, Review};
use enumd_numbers::{Change, Chunk, Record, Staged, Target, Timed};
use parking_lot::Mutex;

use super::acts::{Act, DatedRow, Door};
use super::open_load::File;
use super::{MINUTE_MS, Run};
use crate::format::{FeedStep, Finish, Operation, Refusal};

struct ModelCards {
    run: Mutex<Run>,
    /// What the driver has staged, for the reference.
    staged: Mutex<(Staged, Vec<Timed>)>,
}

impl Cards for ModelCards {
    type Error = Refusal;

    fn now_ms(&self) -> Result<u64, Refusal> {
        Ok(self.run.lock().now_ms)
    }

    fn stored(&self, target: Target) -> Result<Option<Record>, Refusal> {
        Ok(self.run.lock().layer().numbers.get(target))
    }

    fn begin_load(&self, _: &str) -> Result<u128, Refusal> {
        Ok(self.run.lock().begin_load())
    }

    fn keep_load(&self, _: u128, _: bool) -> Result<(), Refusal> {
        Ok(())
    }

    fn abandon_load(&self, load: u128) {
        self.run.lock().commit(Operation::AbandonLoad(load)).unwrap();
    }

    fn stage(&self, load: u128, sequence: u64, chunk: Chunk) -> Result<(), Refusal> {
        self.staged.lock().0.push(&chunk).unwrap();
        self.run.lock().commit(Operation::Chunk { load, sequence, chunk }).map(drop)
    }

    fn stage_timed(&self, load: u128, first: u64, rows: &[Timed]) -> Result<(), Refusal> {
        self.staged.lock().1.extend(rows);
        self.run.lock().commit(Operation::StageTimed { load, first, rows: rows.into() }).map(drop)
    }

    fn review(&self, _: u128, _: FileFacts) -> Result<Option<Review>, Refusal> {
        Ok(Some(Review::default()))
    }

    fn preview(&self, _: u128, _: bool) -> Result<Option<ExpectedImpact>, Refusal> {
        Ok(None)
    }
}

/// For the reference, a file begins when its first byte is asked for.
struct SlowFile<'a> {
    cards: &'a ModelCards,
    meanwhile: Option<Vec<Act>>,
    text: &'a [u8],
}

impl Read for SlowFile<'_> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        if let Some(acts) = self.meanwhile.take() {
            self.cards.run.lock().while_open(acts);
        }
        self.text.read(buffer)
    }
}

fn csv(rows: &[DatedRow], now_ms: u64) -> String {
    let date = |minutes: Option<u64>| {
        let at = minutes.map(|minutes| Time::from_ms((now_ms / MINUTE_MS + minutes) * MINUTE_MS));
        at.map(|at| at.to_string()).unwrap_or_default()
    };
    let line = |&DatedRow { change: Change { target, record }, from, until }: &DatedRow| {
        let target = match target {
            Target::Block(block) => format!(",{},{}", block.start(), block.end()),
            _ => format!("{target},,"),
        };
        let rn = record.and_then(|record| record.entity).map(|entity| entity.id.to_string());
        let action = if record.is_some() { "set" } else { "delete" };
        format!("{target},{},{action},{},{}\n", rn.unwrap_or_default(), date(from), date(until))
    };
    format!(
        "number,start,end,rn,action,effective,until\n{}",
        String::from_iter(rows.iter().map(line))
    )
}

impl Run {
    pub(super) fn import(&mut self, door: Door, rows: &[DatedRow], meanwhile: Vec<Act>) {
        let text = csv(rows, self.now_ms);
        let (replace, at_ms, feed) = match door {
            Door::Import { replace, at } => {
                (replace, at.and_then(|at| self.written_time(at)), None)
            }
            Door::Follow => (false, None, Some(self.next_feed_file())),
        };
        let options = ImportOptions {
            any_length: true,
            allow: Code::WAIVABLE.into(),
            ..ImportOptions::default()
        };
        let cards =
            Arc::new(ModelCards { run: std::mem::take(self).into(), staged: Mutex::default() });
        let at = at_ms.map(Time::from_ms);
        let import =
            Import { cards: cards.clone(), options, operators: None, replace, at, limits: None };
        let mut load = import.open("file").unwrap();
        let file = SlowFile { cards: &cards, meanwhile: Some(meanwhile), text: text.as_bytes() };
        load.read(file, |_| {}).unwrap().verdict.unwrap();
        let finished = load.finish(|ending| {
            let (staged, timed) = cards.staged.lock().clone();
            let file = File { rows: staged.changes().collect(), replace, at_ms, timed };
            let finish = Finish {
                load: ending.load,
                chunks: ending.chunks,
                replace,
                force: true,
                dry_run: false,
                feed,
            };
            cards.run.lock().finish_load(finish, file);
            Ok::<_, Refusal>(())
        });
        finished.unwrap();
        *self = std::mem::take(&mut cards.run.lock());
    }

    pub(super) fn next_feed_file(&self) -> FeedStep {
        let kind = if self.layer().load.is_some() { "small files" } else { "daily" };
        FeedStep {
            feed: format!("{kind} of {}", self.layer().name),
            file: format!("{:09}", self.state().index()),
            checksum: 0,
        }
    }
}
