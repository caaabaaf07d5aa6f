//! `enumd numbers follow`. A file and the feed's position change in one transaction, in the cluster,
//! so each file is applied once whatever is restarted.

use std::path::PathBuf;
use std::thread;
use std::time::{Duration, Instant};

use anyhow::Context;
use enumd_api::{Client, ClientError, ErrorCode, FeedFile, LoadEnding, Ports, TimedPort, Written};
use enumd_config::{Code, Finding, LayerName};
use enumd_feed::follow::{
    FileFilter, FileOrder, FileStatus, FollowError, Pattern, Position, WatchedFolder,
};
use enumd_feed::import::CheckedFile;
use enumd_numbers::{Change, Timed};
use enumd_replication::{Refusal, USUAL_QUIET_AFTER_S};

use super::importer::{FeedFlags, Importer, explained};
use super::remote::{expected_impact, in_layer};
use super::reporter::Reporter;
use crate::input::open;
use crate::{output, signals};

const POLL_INTERVAL: Duration = Duration::from_millis(250);
const POSITION_LIFETIME: Duration = Duration::from_secs(60);
const RETRY_PAUSE: Duration = Duration::from_secs(1);
/// A file up to this size is read in a moment, so it may go as one batch, which need not wait for
/// another client's load.
const MAX_BATCH_BYTES: u64 = 2 << 20;
/// A feed counts as held up once a file has waited this long for another client's load.
const HELD_UP_AFTER: Duration = Duration::from_secs(30);

#[derive(clap::Args)]
pub(super) struct Args {
    /// The folder in which the files arrive
    dir: PathBuf,
    /// The name under which the position is kept; give each folder its own [default: the layer's name, and for main, default]
    #[arg(long, value_name = "NAME")]
    feed: Option<String>,
    /// The files whose names match are full files, and replace the layer; it may be repeated. All files then go in the order of the dates or serials in their names
    #[arg(long, value_name = "GLOB", conflicts_with = "delete")]
    full: Vec<Pattern>,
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

/// A file has content that was applied before, and it would change something again.
#[derive(Debug, thiserror::Error)]
#[error("{0}")]
struct HarmfulRepeat(Finding);

struct FeedFollower<'a> {
    admin: &'a Client,
    args: &'a Args,
    feed: &'a str,
    order: FileOrder,
    importer: Importer,
    folder: WatchedFolder,
    /// The position, and when it was fetched. `None` when it must be fetched from the cards again.
    position: Option<(Position, Instant)>,
}

pub(super) fn run(admin: &Client, layer: Option<&LayerName>, args: &Args) -> anyhow::Result<()> {
    signals::ignore_hang_up()?;
    let of_layer = layer.filter(|layer| !layer.is_main()).map_or("default", LayerName::as_str);
    let feed = args.feed.as_deref().unwrap_or(of_layer);
    let admin = connect(admin, layer, feed)?;
    let quiet_after = args.quiet_after.map_or(Some(USUAL_QUIET_AFTER_S), |limit| limit.0);
    let mut reporter = Reporter::start(admin.clone(), feed.into(), quiet_after);
    follow(&admin, args, feed, &mut reporter).inspect_err(|error| reporter.fail(error))
}

/// A client for `layer`. The feed is checked before the first report, which would speak for its
/// rightful follower.
fn connect(admin: &Client, layer: Option<&LayerName>, feed: &str) -> anyhow::Result<Client> {
    let attempt = || {
        let admin = in_layer(admin, layer)?;
        let owner = admin.feed_position(feed, None)?.layer.and_then(|name| name.parse().ok());
        match owner.filter(|owner| *owner != layer.cloned().unwrap_or_else(LayerName::main)) {
            Some(owner) => Err(Refusal::FeedOfLayer(feed.into(), owner).into()),
            None => anyhow::Ok(admin),
        }
    };
    let mut has_waited = false;
    loop {
        match attempt() {
            Err(error) if is_transient(&error) => {
                if !std::mem::replace(&mut has_waited, true) {
                    output::note(format_args!("waiting: {error}"));
                }
                thread::sleep(RETRY_PAUSE);
            }
            result => return result,
        }
    }
}

fn follow(admin: &Client, args: &Args, feed: &str, reporter: &mut Reporter) -> anyhow::Result<()> {
    let settle = Duration::from_secs(args.settle.into());
    let order = FileOrder { full: args.full.clone() };
    let filter = FileFilter {
        include: args.include.clone(),
        exclude: args.exclude.clone(),
        order: order.clone(),
    };
    let folder = WatchedFolder::new(args.dir.clone(), settle, filter, args.flags.options.waivers());
    let importer = Importer::new(admin, &args.flags)?;
    let mut follower = FeedFollower { admin, args, feed, order, importer, folder, position: None };
    let mut busy_since = None;
    let mut last_message = String::new();
    loop {
        let error = match follower.apply_due_files() {
            Ok(is_caught_up) => {
                if is_caught_up {
                    reporter.caught_up();
                }
                reporter.check_token()?;
                last_message.clear();
                busy_since = None;
                thread::sleep(POLL_INTERVAL);
                continue;
            }
            Err(error) => error,
        };
        if !is_transient(&error) {
            return Err(error);
        }
        let is_busy = error.downcast_ref().and_then(ClientError::code) == Some(ErrorCode::Busy);
        busy_since = is_busy.then(|| busy_since.unwrap_or_else(Instant::now));
        if busy_since.is_some_and(|since| since.elapsed() >= HELD_UP_AFTER) {
            reporter.held_up(&error);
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
        let mut applied = Vec::new();
        let mut after = None;
        loop {
            let page = self.admin.feed_position(self.feed, after.as_deref())?;
            applied.extend(page.files.into_iter().map(|file| (file.file, file.checksum)));
            after = page.next;
            if after.is_none() {
                return Ok(Position::new(applied, page.forgotten.as_deref(), self.order.clone()));
            }
        }
    }

    /// Returns whether no file is left waiting. An error drops the position, because the file may
    /// have been applied all the same.
    fn apply_due_files(&mut self) -> anyhow::Result<bool> {
        // A takeover can take the position back, so it is fetched before each new file, and now and then.
        let known =
            self.position.take().filter(|(_, fetched_at)| fetched_at.elapsed() < POSITION_LIFETIME);
        let is_remembered = known.is_some();
        let names = self.folder.list()?;
        for name in self.folder.take_ignored() {
            output::note(format_args!(
                "note: {name} and its like are taken for partial uploads, checksums or markers; if they are feeds, \
                 name their extension with --include"
            ));
        }
        let (mut position, fetched_at) = match known {
            Some(known) => known,
            None => (self.fetch_position()?, Instant::now()),
        };
        anyhow::ensure!(
            !position.lacks_full_files(),
            "the feed {} has been followed with --full, and without it a full file would delete nothing; give --full again",
            self.feed
        );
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
                FileStatus::Due { .. } if is_remembered => return self.apply_due_files(),
                FileStatus::Due { checksum, repeats } => {
                    self.importer.reread_operators(&self.args.flags)?;
                    self.importer.import.replace = self.order.is_full(name);
                    let stored_name = position.stored_name(name);
                    match self.apply(name, &stored_name, &checksum, repeats.as_deref()) {
                        Ok(written) => {
                            let level = written.level;
                            output::print(format_args!(
                                "Applied {name} at level {level}: {written}.\n"
                            ))?;
                            position.note_applied(&stored_name, checksum);
                        }
                        Err(error)
                            if error.is::<HarmfulRepeat>() && !self.args.flags.options.strict =>
                        {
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
        self.position = Some((position, fetched_at));
        Ok(waiting == 0)
    }

    /// `repeats` names an applied file that has the same content.
    fn apply(
        &self,
        name: &str,
        stored_name: &str,
        checksum: &str,
        repeats: Option<&str>,
    ) -> anyhow::Result<Written> {
        let path = self.args.dir.join(name);
        let feed = Some(FeedFile {
            feed: self.feed.into(),
            file: stored_name.into(),
            checksum: checksum.into(),
        });
        let refused = format!(
            "{name} is refused, and nothing of it was applied; correct it, or give --exclude if it is no feed, and follow again"
        );
        let screen = |file: Option<&CheckedFile>| {
            self.folder.check_unchanged(name)?;
            let repeat =
                repeats.zip(file).map(|(original, file)| self.harmful_repeat(original, file));
            repeat
                .transpose()?
                .flatten()
                .map_or(Ok(()), |repeat| Err(repeat).context(refused.clone()))
        };
        let as_ports = |changes: &[Change]| Ports {
            changes: changes.iter().copied().map(Into::into).collect(),
            feed: feed.clone(),
            ..Ports::default()
        };
        let preview =
            |changes: &[Change]| expected_impact(self.admin.preview_ports(&as_ports(changes)));
        let (input, size) = open(&path)?;
        // A batch cannot replace, and the history would have it under its stored name.
        let is_small = size.is_some_and(|size| size <= MAX_BATCH_BYTES) && stored_name == name;
        let batch = is_small.then(|| self.importer.import.read_batch(input, preview).transpose());
        let Some(read) = batch.flatten() else {
            let (input, size) = open(&path)?;
            let mut load = self.importer.import.open(name)?;
            let report = self.importer.read(&mut load, name, input, size, screen)?;
            return self.importer.finish(
                load,
                &report,
                LoadEnding { feed, ..LoadEnding::default() },
            );
        };
        screen(read.as_ref().ok().map(|(_, file)| file))?;
        let (changes, file) = read.map_err(|error| explained(error, &refused))?;
        let report = self.importer.accept(file, &refused)?;
        let written = self.admin.port(&as_ports(&changes))?;
        self.importer.report_write(&report, &written);
        Ok(written)
    }

    fn harmful_repeat(
        &self,
        original: &str,
        file: &CheckedFile,
    ) -> anyhow::Result<Option<HarmfulRepeat>> {
        let changes_nothing = file.expected.as_ref().is_some_and(|it| it.impact.sample.is_empty());
        if self.args.flags.options.waivers().has(Code::RepeatedFile)
            || (changes_nothing && self.are_pending(&file.report.timed)?)
        {
            return Ok(None);
        }
        Ok(Some(HarmfulRepeat(Code::RepeatedFile.with(format!(
            "it has the same content as {original}, which was applied, and it could revert what has changed since; \
             if it is meant to, import it; to have later repeats applied, give --allow {}",
            Code::RepeatedFile
        )))))
    }

    /// Whether the cards have all these rows pending. Looking up the most that it does takes some seconds, and
    /// more count as not pending.
    fn are_pending(&self, rows: &[Timed]) -> anyhow::Result<bool> {
        const MAX_LOOKUPS: usize = 10_000;
        for &row in rows.iter().take(MAX_LOOKUPS) {
            let TimedPort { at, action, .. } = row.into();
            let mut pending = self.admin.pending(Some(row.target), None)?.items;
            let layer = self.admin.layer().map_or("main", LayerName::as_str);
            pending.retain(|change| change.layer.as_deref().unwrap_or("main") == layer);
            if !pending.iter().any(|change| change.at == at && change.action == Some(action)) {
                return Ok(false);
            }
        }
        Ok(rows.len() <= MAX_LOOKUPS)
    }
}
