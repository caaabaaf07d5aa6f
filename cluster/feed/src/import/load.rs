//! The client's side of a load: opened, filled from a file, and abandoned unless it is finished.

use std::io::Read;
use std::sync::{Arc, mpsc};
use std::thread;

use enumd_config::Code;
use enumd_numbers::{Chunks, Sorter};

use super::keepalive::{self, Session};
use super::{Cards, CheckedFile, FileFacts, Import, ImportError, Result, Review};
use crate::{Error, Report};

/// About 2 MB of JSON, and a log entry of the size of a chunk.
const TIMED_ROWS_PER_REQUEST: usize = 16_384;

/// What the cards must be told to finish a load.
#[derive(Clone, Copy, Default)]
pub struct LoadEnding {
    pub load: u128,
    pub chunks: u64,
    /// How many rows have a time of their own.
    pub timed: u64,
    /// Whether a replacement may drop over a tenth of the rows.
    pub force: bool,
    /// The latest past date of its rows, if the cards can take it.
    pub latest_ms: Option<u64>,
}

pub struct OpenLoad<'a, C: Cards> {
    import: &'a Import<C>,
    ending: LoadEnding,
    /// The system's time just before the load was opened. The file's dates are judged by it.
    opened_ms: u64,
    session: Arc<Session<C::Error>>,
    _keepalive: mpsc::Sender<()>,
    is_finished: bool,
}

impl<'a, C: Cards> OpenLoad<'a, C> {
    pub(super) fn begin(import: &'a Import<C>, name: &str) -> std::result::Result<Self, C::Error> {
        let opened_ms = import.cards.now_ms()?;
        let load = import.cards.begin_load(name)?;
        let session = Arc::<Session<_>>::default();
        let force = import.options.waivers().has(Code::DropsRows);
        Ok(Self {
            import,
            ending: LoadEnding { load, force, ..LoadEnding::default() },
            opened_ms,
            _keepalive: keepalive::start(import.cards.clone(), load, session.clone()),
            session,
            is_finished: false,
        })
    }

    /// Reads, sorts and sends the file, and has the cards compare it with what they hold. `on_sent` is
    /// given the size of each chunk.
    pub fn read(&mut self, input: impl Read, on_sent: impl FnMut(usize)) -> Result<CheckedFile, C> {
        let Import { cards, replace, .. } = self.import;
        let load = self.ending.load;
        let mut sorter = Sorter::new(&std::env::temp_dir());
        let push = |change| sorter.push(change);
        let mut report = self.import.read(input, self.opened_ms, &self.session, push)?;
        let mut chunks = sorter.finish().map_err(Error::TempFile)?;
        self.send(&mut chunks, on_sent)?;
        report.note_collisions(chunks.collisions());
        for rows in report.timed.chunks(TIMED_ROWS_PER_REQUEST) {
            cards.stage_timed(load, self.ending.timed, rows).map_err(ImportError::Cards)?;
            self.ending.timed += rows.len() as u64;
        }
        self.review(&mut report)?;
        let expected = cards.preview(load, *replace).map_err(ImportError::Cards)?;
        self.session.set_working(false);
        Ok(self.import.check(report, expected))
    }

    /// The next chunk is merged while the cards take this one.
    fn send(&mut self, chunks: &mut Chunks, mut on_sent: impl FnMut(usize)) -> Result<(), C> {
        thread::scope(|scope| {
            let (sender, merged) = mpsc::sync_channel(1);
            scope.spawn(move || chunks.try_for_each(|chunk| sender.send(chunk)));
            for chunk in merged {
                let chunk = chunk.map_err(Error::TempFile)?;
                let bytes = chunk.len();
                let LoadEnding { load, chunks: sequence, .. } = self.ending;
                self.import.cards.stage(load, sequence, chunk).map_err(ImportError::Cards)?;
                self.ending.chunks += 1;
                on_sent(bytes);
            }
            Ok(())
        })
    }

    fn review(&mut self, report: &mut Report) -> Result<(), C> {
        let starts_ms = report.starts_ms();
        let facts = FileFacts {
            replace: self.import.replace,
            at: self.import.at,
            earliest_ms: starts_ms.map(|(earliest, _)| earliest),
            ended: report.ended().collect(),
        };
        let review = self.import.cards.review(self.ending.load, facts);
        let Some(Review { warnings, replaced, superseded }) = review.map_err(ImportError::Cards)?
        else {
            if report.has_dates() {
                report.warnings.push(Code::NotCompared.with(
                    "this card runs an earlier release, and cannot compare the file's dates with those of the stored routes; give --admin a card that is upgraded",
                ));
            }
            return Ok(());
        };
        if superseded > 0 {
            report.notes.push(format!(
                "rows that are left out, as their numbers were changed or cancelled while the file was being read: {superseded}"
            ));
        }
        self.ending.latest_ms = starts_ms.map(|(_, latest)| latest);
        Ok(report.note_review(warnings, &replaced)?)
    }

    /// Has the cards know that it advances, while its input is prepared or other layers are read.
    pub fn mark_working(&self) {
        self.session.set_working(true);
    }

    /// What the cards must be told to finish it, as it is now.
    pub fn ending(&self) -> LoadEnding {
        self.ending
    }

    /// Has `commit` finish the load.
    pub fn finish<T, E>(
        mut self,
        commit: impl FnOnce(LoadEnding) -> std::result::Result<T, E>,
    ) -> std::result::Result<T, E> {
        self.session.set_working(true);
        let committed = commit(self.ending)?;
        self.is_finished = true;
        Ok(committed)
    }
}

impl<C: Cards> Drop for OpenLoad<'_, C> {
    fn drop(&mut self) {
        if !self.is_finished {
            self.import.cards.abandon_load(self.ending.load);
        }
    }
}
