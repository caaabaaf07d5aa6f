//! The one import driver, for the command, for `follow` and for uploads.
//!
//! A file can be read only through a load that is open already. So every change that the cards
//! acknowledge while it is being read is later than the file, and outlives it.

mod cards;
mod keepalive;
mod load;
mod options;

use std::io::{self, Read};
use std::sync::Arc;

use enumd_config::{Code, Time};
use enumd_numbers::{Change, Sorter};

pub use self::cards::{Cards, ExpectedImpact, FileFacts, Review};
use self::keepalive::Session;
pub use self::load::{LoadEnding, OpenLoad};
pub use self::options::ImportOptions;
use crate::{Error, LoadPolicy, Operators, Options, Report};

/// A file of up to this many rows may go as one batch.
const MAX_BATCH_ROWS: usize = 20_000;

#[derive(Debug)]
pub enum ImportError<E> {
    /// The file cannot be loaded, and nothing changed.
    Refused(Error),
    Cards(E),
}

impl<E> From<Error> for ImportError<E> {
    fn from(error: Error) -> Self {
        Self::Refused(error)
    }
}

type Result<T, C> = std::result::Result<T, ImportError<<C as Cards>::Error>>;

/// Lower limits than the usual ones, for a file that a card reads itself.
#[derive(Clone, Copy)]
pub struct Limits {
    pub rows: u64,
    pub unpacked_bytes: u64,
}

/// How files are to be imported, and into which system.
pub struct Import<C> {
    pub cards: Arc<C>,
    pub options: ImportOptions,
    pub operators: Option<Operators>,
    /// The file becomes the whole layer.
    pub replace: bool,
    /// When the file takes effect, if not at once.
    pub at: Option<Time>,
    pub limits: Option<Limits>,
}

/// A file that has been read, and compared with the stored routes.
pub struct CheckedFile {
    pub report: Report,
    /// `None` if the cards run a release that cannot tell.
    pub expected: Option<ExpectedImpact>,
    /// Whether it passes the guards and, with `strict`, has no warning.
    pub verdict: std::result::Result<(), Error>,
}

impl<C: Cards> Import<C> {
    /// Opens the load through which a file of this name is then read.
    pub fn open(&self, name: &str) -> std::result::Result<OpenLoad<'_, C>, C::Error> {
        OpenLoad::begin(self, name)
    }

    /// Reads a small file without a load, so that it need not wait for another client's. The caller
    /// sends its changes as one batch. `None` if it has dates or too many rows, and needs a load.
    pub fn read_batch(
        &self,
        input: impl Read,
        preview: impl FnOnce(&[Change]) -> std::result::Result<Option<ExpectedImpact>, C::Error>,
    ) -> Result<Option<(Vec<Change>, CheckedFile)>, C> {
        let now_ms = self.cards.now_ms().map_err(ImportError::Cards)?;
        let mut changes = Vec::new();
        let mut sorter = Sorter::new(&std::env::temp_dir());
        let read = self.read(input, now_ms, &Arc::default(), |change| {
            changes.push(change);
            if changes.len() > MAX_BATCH_ROWS {
                return Err(io::ErrorKind::FileTooLarge.into());
            }
            sorter.push(change)
        });
        if changes.len() > MAX_BATCH_ROWS || read.as_ref().is_ok_and(Report::has_dates) {
            return Ok(None);
        }
        let mut report = read?;
        // Sorting shows the rows that collide.
        let mut chunks = sorter.finish().map_err(Error::TempFile)?;
        chunks.by_ref().try_for_each(|chunk| chunk.map(drop)).map_err(Error::TempFile)?;
        report.note_collisions(chunks.collisions());
        let expected = preview(&changes).map_err(ImportError::Cards)?;
        Ok(Some((changes, self.check(report, expected))))
    }

    /// Fails if the file would be refused whatever is stored. It needs no load.
    pub fn try_reading(&self, input: impl Read) -> Result<(), C> {
        let now_ms = self.cards.now_ms().map_err(ImportError::Cards)?;
        self.read(input, now_ms, &Arc::default(), |_| Ok(())).map(drop)
    }

    /// `now_ms` is the system's time. This host's clock may be wrong.
    fn read(
        &self,
        input: impl Read,
        now_ms: u64,
        session: &Arc<Session<C::Error>>,
        mut sink: impl FnMut(Change) -> io::Result<()>,
    ) -> Result<Report, C> {
        let takes_effect_ms = self.at.map_or(now_ms, |at| at.ms_rounded_up().max(now_ms));
        let cards = self.cards.clone();
        let lookup_session = session.clone();
        let stored = move |target| cards.stored(target).map_err(|error| lookup_session.fail(error));
        let options = Options {
            operators: self.operators.clone(),
            now_ms: (!self.options.ignore_dates).then_some(takes_effect_ms),
            stored: if self.replace { None } else { Some(Arc::new(stored)) },
            max_unpacked: self.limits.map(|limits| limits.unpacked_bytes),
            ..self.options.for_reading()
        };
        let max_rows = self.limits.map_or(u64::MAX, |limits| limits.rows);
        let too_many =
            || io::Error::other(format!("it has over {max_rows} rows; use `enumd numbers import`"));
        let mut rows = 0;
        let read = crate::read(session.watch(input), &options, |change| {
            rows += 1;
            if rows > max_rows { Err(too_many()) } else { sink(change) }
        });
        session.take_failure().map_or(Ok(()), |error| Err(ImportError::Cards(error)))?;
        Ok(read?)
    }

    fn check(&self, mut report: Report, expected: Option<ExpectedImpact>) -> CheckedFile {
        if expected.is_none() {
            let cause = "this card runs release 1.0, and cannot compare the file with the stored routes; give --admin a card that is upgraded";
            report.warnings.push(Code::NotCompared.with(cause));
        }
        report.note_schedule(expected.as_ref().map_or(0, |expected| expected.pending));
        if let Some(hidden @ 1..) = expected.as_ref().map(|expected| expected.hidden) {
            report.notes.push(format!(
                "rows that are stored but decide no answer, as a layer that comes first covers their numbers: {hidden}"
            ));
        }
        let policy = LoadPolicy {
            replace: self.replace,
            waived: self.options.waivers(),
            strict: self.options.strict,
            national_rns: expected.as_ref().is_some_and(|expected| expected.national_rns),
        };
        let verdict = report.check_impact(expected.as_ref().map(|it| &it.impact), policy);
        CheckedFile { report, expected, verdict }
    }
}
