//! `enumd numbers follow`. A file and the feed's position change in one transaction, in the cluster,
//! so each file is applied once whatever is restarted.

use std::collections::BTreeMap;
use std::path::PathBuf;
use std::time::Duration;
use std::{io, thread};

use anyhow::Context;
use enumd_api::{Client, ClientError, ErrorCode, FeedFile, LoadEnding, Ports, Written};
use enumd_feed::Report;
use enumd_feed::follow::{FileFilter, FileStatus, FollowError, Pattern, Position, WatchedFolder};
use enumd_numbers::Sorter;
use enumd_replication::USUAL_QUIET_AFTER_S;

use super::feed_reader::{FeedFlags, FeedReader, HarmfulRepeat, if_supported};
use super::import;
use super::reporter::Reporter;
use crate::input::open;
use crate::{output, signals};

const POLL_INTERVAL: Duration = Duration::from_millis(250);
const RETRY_PAUSE: Duration = Duration::from_secs(1);
/// A file of up to this many rows is sent as one batch, which need not wait for another client's
/// load. A file with dates always goes as a load.
const MAX_BATCH_ROWS: usize = 20_000;

#[derive(clap::Args)]
pub(super) struct Args {
    /// The folder in which the files arrive
    dir: PathBuf,
    /// The name under which the position is kept; give each folder its own
    #[arg(long, value_name = "NAME", default_value = "default")]
    feed: String,
    /// How long a file must stay as it is before it is read
    #[arg(long, value_name = "SECONDS", default_value_t = 2)]
    settle: u32,
    /// Raise an alarm when no file has come for this long, such as 90m, 26h or 8d; or off [default: 26h]
    #[arg(long, value_name = "DURATION", value_parser = quiet_limit)]
    quiet_after: Option<QuietLimit>,
    /// Take only the files whose names match, such as 'ports_*.csv'; it may be repeated
    #[arg(long, value_name = "GLOB")]
    include: Vec<Pattern>,
    /// Pass over the files whose names match; it may be repeated
    #[arg(long, value_name = "GLOB")]
    exclude: Vec<Pattern>,
    #[command(flatten)]
    flags: FeedFlags,
}

/// In seconds, or `None` for `off`.
#[derive(Clone, Copy)]
struct QuietLimit(Option<u32>);

fn quiet_limit(text: &str) -> Result<QuietLimit, &'static str> {
    if text == "off" {
        return Ok(QuietLimit(None));
    }
    let span = text.parse::<jiff::Span>().ok();
    let seconds =
        span.and_then(|span| span.to_duration(jiff::SpanRelativeTo::days_are_24_hours()).ok());
    let seconds = seconds
        .and_then(|duration| u32::try_from(duration.as_secs()).ok())
        .filter(|seconds| *seconds > 0);
    seconds
        .map(|seconds| QuietLimit(Some(seconds)))
        .ok_or("write a length of time with its unit, such as 90m, 26h or 8d; or off")
}

struct FeedFollower<'a> {
    admin: &'a Client,
    args: &'a Args,
    reader: FeedReader,
    folder: WatchedFolder,
    /// `None` when it must be fetched from the cards again.
    position: Option<Position>,
}

pub(super) fn run(admin: &Client, args: &Args) -> anyhow::Result<()> {
    signals::ignore_hang_up()?;
    let quiet_after = args.quiet_after.map_or(Some(USUAL_QUIET_AFTER_S), |limit| limit.0);
    let mut reporter = Reporter::start(admin.clone(), args.feed.clone(), quiet_after);
    follow(admin, args, &mut reporter).inspect_err(|error| reporter.fail(error))
}

fn follow(admin: &Client, args: &Args, reporter: &mut Reporter) -> anyhow::Result<()> {
    let settle = Duration::from_secs(args.settle.into());
    let filter = FileFilter { include: args.include.clone(), exclude: args.exclude.clone() };
    let folder = WatchedFolder::new(args.dir.clone(), settle, filter, args.flags.waivers());
    let reader = FeedReader::new(admin, &args.flags, false, false)?;
    let mut follower = FeedFollower { admin, args, reader, folder, position: None };
    let mut last_message = String::new();
    loop {
        let error = match follower.apply_due_files() {
            Ok(is_caught_up) => {
                if is_caught_up {
                    reporter.caught_up();
                }
                reporter.check_token()?;
                last_message.clear();
                thread::sleep(POLL_INTERVAL);
                continue;
            }
            Err(error) => error,
        };
        if !is_transient(&error) {
            return Err(error);
        }
        if error.to_string() != last_message {
            last_message = error.to_string();
            output::note(format_args!("waiting: {error}"));
        }
        thread::sleep(RETRY_PAUSE);
    }
}

fn is_transient(error: &anyhow::Error) -> bool {
    use ErrorCode::{Busy, FeedPassed, LoadEnded};
    match error.downcast_ref() {
        Some(ClientError::Unreachable(_)) => true,
        Some(other) => matches!(other.code(), Some(Busy | LoadEnded | FeedPassed)),
        None => matches!(error.downcast_ref(), Some(FollowError::StillWritten)),
    }
}

impl FeedFollower<'_> {
    fn fetch_position(&self) -> anyhow::Result<Position> {
        let mut applied = BTreeMap::new();
        let mut after = None;
        loop {
            let page = self.admin.feed_position(&self.args.feed, after.as_deref())?;
            applied.extend(page.files.into_iter().map(|file| (file.file, file.checksum)));
            after = page.next;
            if after.is_none() {
                return Ok(Position { applied, forgotten: page.forgotten });
            }
        }
    }

    /// Returns whether no file is left waiting. An error drops the position, because the file may
    /// have been applied all the same.
    fn apply_due_files(&mut self) -> anyhow::Result<bool> {
        let known = self.position.take();
        let names = self.folder.list()?;
        for name in self.folder.take_ignored() {
            output::note(format_args!(
                "note: {name} and its like are taken for partial uploads, checksums or markers; if they are feeds, \
                 name their extension with --include"
            ));
        }
        let mut position = known.map_or_else(|| self.fetch_position(), Ok)?;
        let mut waiting = names.len();
        for name in &names {
            match self.folder.status(name, &position)? {
                FileStatus::Applied => {}
                FileStatus::Settling => break,
                FileStatus::StopsInMidRow(wait) => {
                    output::note(format_args!(
                        "waiting: {name} has no line end after its last row, so it may be cut off; it is taken as whole if it stays so for {} seconds",
                        wait.as_secs()
                    ));
                    break;
                }
                FileStatus::CopyOf(original) => {
                    output::note(format_args!(
                        "note: {name} is passed over, as it is a copy of {original}"
                    ));
                }
                FileStatus::Due { checksum, repeats } => {
                    self.reader.begin_file(&self.args.flags, repeats)?;
                    match self.apply(name, &checksum) {
                        Ok(written) => {
                            let level = written.level;
                            output::print(format_args!(
                                "Applied {name} at level {level}: {written}.\n"
                            ))?;
                            position.applied.insert(name.clone(), checksum);
                        }
                        Err(error) if error.is::<HarmfulRepeat>() && !self.args.flags.strict => {
                            output::warn([format!(
                                "{name} is passed over: {}",
                                error.root_cause()
                            )]);
                            self.folder.pass_over(name);
                        }
                        Err(error) => return Err(error),
                    }
                }
            }
            waiting -= 1;
        }
        self.position = Some(position);
        Ok(waiting == 0)
    }

    fn apply(&self, name: &str, checksum: &str) -> anyhow::Result<Written> {
        let path = self.args.dir.join(name);
        let feed = self.args.feed.clone();
        let feed = Some(FeedFile { feed, file: name.into(), checksum: checksum.into() });
        let check_unchanged = || Ok(self.folder.check_unchanged(name)?);
        let mut changes = Vec::new();
        let mut sorter = Sorter::new(&std::env::temp_dir());
        let read = self.reader.read(open(&path)?.0, |change| {
            changes.push(change.into());
            if changes.len() > MAX_BATCH_ROWS {
                Err(io::ErrorKind::FileTooLarge.into())
            } else {
                sorter.push(change)
            }
        });
        check_unchanged()?;
        if changes.len() > MAX_BATCH_ROWS || read.as_ref().is_ok_and(Report::has_dates) {
            let ending = LoadEnding { feed, ..LoadEnding::default() };
            return import::load_file(self.admin, &path, &self.reader, ending, check_unchanged);
        }
        let refused = || {
            format!(
                "{name} is refused, and nothing of it was applied; correct it, or give --exclude if it is no feed, and follow again"
            )
        };
        // Reading asks the cards for the time, and an error from them is not the file's fault.
        let mut report =
            read.map_err(
                |error| if error.is::<ClientError>() { error } else { error.context(refused()) },
            )?;
        // Sorting shows the rows that collide.
        let mut chunks = sorter.finish()?;
        chunks.by_ref().try_for_each(|chunk| chunk.map(drop))?;
        report.note_collisions(chunks.collisions());
        let ports = Ports { changes, feed, ..Ports::default() };
        let preview = if_supported(self.admin.preview_ports(&ports))?;
        self.reader.check_and_report(&mut report, preview).with_context(refused)?;
        let written = self.admin.port(&ports)?;
        self.reader.report_write(&report, &written);
        Ok(written)
    }
}
