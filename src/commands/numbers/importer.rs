//! What `import` and `follow` share: their flags, and what they print as the driver takes a file.

use std::io::Read;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use anyhow::Context;
use enumd_api::{Client, LoadEnding, Written};
use enumd_config::{Code, LayerName, Time};
use enumd_feed::import::{CheckedFile, Import, ImportError, ImportOptions, OpenLoad};
use enumd_feed::{Operators, Report};

use super::remote::RemoteCards;
use crate::input::{open, progress, reading_progress};
use crate::{output, terminal};

#[derive(clap::Args)]
pub(super) struct FeedFlags {
    #[command(flatten)]
    pub(super) options: ImportOptions,
    /// A file that maps operators' names to an rn or sp
    #[arg(long, value_name = "FILE")]
    operators: Option<PathBuf>,
}

pub(super) struct Importer {
    pub(super) import: Import<RemoteCards>,
    pub(super) dry_run: bool,
}

fn read_operators(path: &Path) -> anyhow::Result<Operators> {
    let read =
        Operators::read(open(path)?.0).map_err(|error| anyhow::Error::msg(error.with_code()));
    read.with_context(|| format!("in the operators file {}", path.display()))
}

/// An error of the cards keeps its type, which decides the exit status and whether to wait.
pub(super) fn explained(error: ImportError<anyhow::Error>, refused: &str) -> anyhow::Error {
    match error {
        ImportError::Refused(cause) => {
            anyhow::Error::msg(cause.with_code()).context(refused.to_owned())
        }
        ImportError::Cards(error) => error,
    }
}

impl Importer {
    /// For files that are merged at once.
    pub(super) fn new(admin: &Client, flags: &FeedFlags) -> anyhow::Result<Self> {
        let import = Import {
            cards: Arc::new(RemoteCards(admin.clone())),
            options: flags.options.clone(),
            operators: flags.operators.as_deref().map(read_operators).transpose()?,
            replace: false,
            at: None,
            limits: None,
        };
        Ok(Self { import, dry_run: false })
    }

    /// The table of operators may have been edited, unless it came from a pipe.
    pub(super) fn reread_operators(&mut self, flags: &FeedFlags) -> anyhow::Result<()> {
        if let Some(path) = flags.operators.as_deref().filter(|path| path.is_file()) {
            self.import.operators = Some(read_operators(path)?);
        }
        Ok(())
    }

    /// The same for another layer.
    pub(super) fn in_layer(&self, layer: LayerName) -> Self {
        let Import { cards, options, operators, replace, at, limits } = &self.import;
        let import = Import {
            cards: Arc::new(RemoteCards(cards.0.in_layer(layer))),
            options: options.clone(),
            operators: operators.clone(),
            replace: *replace,
            at: *at,
            limits: *limits,
        };
        Self { import, dry_run: self.dry_run }
    }

    /// Reads a file into `load`, and fails if it must not be loaded. `screen` sees it first once it has
    /// been read, or has failed to be.
    pub(super) fn read(
        &self,
        load: &mut OpenLoad<'_, RemoteCards>,
        name: &str,
        input: impl Read,
        size: Option<u64>,
        screen: impl FnOnce(Option<&CheckedFile>) -> anyhow::Result<()>,
    ) -> anyhow::Result<Report> {
        let reading = reading_progress(size)?;
        let sending = progress(None, "Sending {bytes}")?;
        let read = load.read(reading.wrap_read(input), |bytes| {
            reading.finish_and_clear();
            sending.inc(bytes as u64);
        });
        drop((reading, sending));
        screen(read.as_ref().ok())?;
        let refused = format!("{name} is refused, and nothing changed");
        self.accept(read.map_err(|error| explained(error, &refused))?, &refused)
    }

    /// Asks at a terminal, if the file would erase the history.
    pub(super) fn confirm(&self, report: &Report) -> anyhow::Result<()> {
        let erases_history =
            report.warnings.iter().any(|warning| warning.code == Code::HistoryLost);
        if erases_history && !self.dry_run && terminal::is_attended() {
            let is_confirmed = terminal::confirm(terminal::ERASE_HISTORY)?;
            anyhow::ensure!(is_confirmed, "it was not confirmed, so nothing changed");
        }
        Ok(())
    }

    /// Commits a load that has been read. `more` has what the cards must be told beside that.
    pub(super) fn finish(
        &self,
        load: OpenLoad<'_, RemoteCards>,
        report: &Report,
        more: LoadEnding,
    ) -> anyhow::Result<Written> {
        let written = load.finish(|ending| {
            let body = LoadEnding {
                chunks: ending.chunks,
                replace: self.import.replace,
                force: ending.force,
                dry_run: self.dry_run,
                at: self.import.at.map(|at| at.to_string()),
                timed: Some(ending.timed).filter(|rows| *rows > 0),
                latest_date: ending.latest_ms.map(|latest| Time::from_ms(latest).to_string()),
                ..more
            };
            self.import.cards.0.finish_load(ending.load, &body)
        })?;
        self.report_write(report, &written);
        Ok(written)
    }

    /// Prints a file's notes and warnings, and fails if it must not be loaded.
    pub(super) fn accept(&self, file: CheckedFile, refused: &str) -> anyhow::Result<Report> {
        let CheckedFile { report, verdict, .. } = file;
        let preview = if self.dry_run { report.preview.to_string() } else { String::new() };
        let text = format!("{preview}{report}");
        if !text.is_empty() {
            output::note(text.trim_end());
        }
        verdict.map_err(|cause| explained(cause.into(), refused))?;
        Ok(report)
    }

    /// Prints the warnings of the write itself, other than those that are waived or were given.
    pub(super) fn report_write(&self, report: &Report, written: &Written) {
        let waived = self.import.options.waivers();
        let is_news =
            |code| !waived.has(code) && report.warnings.iter().all(|given| given.code != code);
        output::warn(
            written.warnings.iter().filter(|warning| warning.code.parse().ok().is_none_or(is_news)),
        );
        if written.beyond_history {
            output::note(
                "note: the file is too large to undo, as it changes more rows than histrows; the history begins again after it",
            );
        }
    }
}
