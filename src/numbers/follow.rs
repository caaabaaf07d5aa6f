//! `enumd numbers follow`. A file and the feed's position change in one transaction, in the cluster,
//! so each file is applied once whatever is restarted.

use std::collections::{BTreeMap, HashMap};
use std::os::unix::fs::FileExt;
use std::path::{Path, PathBuf};
use std::time::{Duration, Instant, SystemTime};
use std::{fs, io, thread};

use anyhow::{Context, bail, ensure};
use enumd_node::api::{FeedFile, FeedPosition, LoadEnding, Ports, Written};
use enumd_numbers::feed;
use xxhash_rust::xxh3::Xxh3;

use super::import::{self, Layout};
use crate::admin::{Admin, escape, is_refusal};
use crate::exit::Unreachable;
use crate::output;

const LOOK_EVERY: Duration = Duration::from_millis(250);
const RETRY_PAUSE: Duration = Duration::from_secs(1);
/// A file up to this size goes as one batch, which need not wait for another's load.
const BATCH_ROWS: usize = 20_000;
/// A file that stops in mid-row is likely an upload that has stalled, so it settles this much longer.
const MID_ROW_SETTLE_FACTOR: u64 = 150;

#[derive(clap::Args)]
pub(super) struct Args {
    dir: PathBuf,
    /// The name under which the position is kept; give each folder its own
    #[arg(long, value_name = "NAME", default_value = "default")]
    feed: String,
    /// How long a file must stay as it is before it is read
    #[arg(long, value_name = "SECONDS", default_value_t = 2)]
    settle: u32,
    #[command(flatten)]
    layout: Layout,
}

/// What changes when a file is written to.
type Stamp = (u64, Option<SystemTime>);

/// A file in the folder.
struct Watched {
    stamp: Stamp,
    since: Instant,
    /// Whether, with this stamp, it is known to be what was applied.
    verified: bool,
    /// Whether the user has been told that it stops in mid-row.
    told: bool,
}

/// The checksums of the files that were applied, by name, and the name up to which they are forgotten.
type Position = (BTreeMap<String, String>, Option<String>);

struct Follower<'a> {
    admin: &'a Admin,
    args: &'a Args,
    options: feed::Options,
    position: Option<Position>,
    watched: HashMap<String, Watched>,
}

/// The file was written to while it was read, and must settle again.
#[derive(Debug, thiserror::Error)]
#[error("a file changed while it was read")]
struct StillWritten;

fn stamp(path: &Path) -> Option<Stamp> {
    fs::metadata(path)
        .ok()
        .filter(fs::Metadata::is_file)
        .map(|file| (file.len(), file.modified().ok()))
}

fn checksum(path: &Path) -> anyhow::Result<String> {
    let (mut input, mut hash, mut buffer) = (import::open(path)?.0, Xxh3::new(), vec![0; 64 << 10]);
    loop {
        match input.read(&mut buffer).with_context(|| format!("cannot read {}", path.display()))? {
            0 => return Ok(format!("{:016x}", hash.digest())),
            read => hash.update(&buffer[..read]),
        }
    }
}

/// Whether the file is empty, or is plain text with no end to its last line.
fn stops_in_mid_row(path: &Path) -> io::Result<bool> {
    let file = fs::File::open(path)?;
    let Some(tail) = file.metadata()?.len().checked_sub(2) else { return Ok(true) };
    let (mut first, mut last) = ([0; 2], [0; 2]);
    file.read_exact_at(&mut first, 0)?;
    file.read_exact_at(&mut last, tail)?;
    // A cut-off archive is found as it is unpacked. In UTF-16 a zero may follow the line end.
    let packed = matches!(&first, b"PK" | b"\x1f\x8b");
    Ok(!packed && !matches!(last, [_, b'\n' | b'\r'] | [b'\n' | b'\r', 0]))
}

pub(super) fn run(admin: &Admin, args: &Args) -> anyhow::Result<()> {
    let mut follower = Follower {
        admin,
        args,
        options: args.layout.options()?,
        position: None,
        watched: HashMap::new(),
    };
    let mut last_told = String::new();
    loop {
        let Err(error) = follower.look() else {
            last_told.clear();
            thread::sleep(LOOK_EVERY);
            continue;
        };
        let passing =
            ["busy", "load_ended", "feed_passed"].iter().any(|code| is_refusal(&error, code));
        if !(passing || error.is::<Unreachable>() || error.is::<StillWritten>()) {
            return Err(error);
        }
        if error.to_string() != last_told {
            last_told = error.to_string();
            output::note(format_args!("waiting: {error}"));
        }
        // The file may have been applied after all, by this process or by another.
        follower.position = None;
        thread::sleep(RETRY_PAUSE);
    }
}

impl Follower<'_> {
    fn fetch_position(&self) -> anyhow::Result<Position> {
        let (mut files, mut query) = (BTreeMap::new(), String::new());
        loop {
            let page: FeedPosition =
                self.admin.get(&format!("feeds/{}{query}", escape(&self.args.feed)))?;
            files.extend(page.files.into_iter().map(|file| (file.file, file.checksum)));
            let Some(next) = page.next else { return Ok((files, page.forgotten)) };
            query = format!("?after={}", escape(&next));
        }
    }

    /// Notes every file's stamp, and gives the names in order.
    fn list(&mut self) -> anyhow::Result<Vec<String>> {
        let folder = &self.args.dir;
        let mut present = HashMap::new();
        for entry in fs::read_dir(folder)
            .with_context(|| format!("cannot read the folder {}", folder.display()))?
        {
            let entry = entry?;
            let name = entry.file_name().to_string_lossy().into_owned();
            let passed_over = name.starts_with('.')
                || [".tmp", ".part"].iter().any(|end| name.to_lowercase().ends_with(end));
            if let Some(stamp) = stamp(&entry.path()).filter(|_| !passed_over) {
                ensure!(
                    entry.file_name().to_str().is_some(),
                    "the name of {name} is not UTF-8; rename it"
                );
                let known = self.watched.remove(&name).filter(|known| known.stamp == stamp);
                present.insert(
                    name,
                    known.unwrap_or(Watched {
                        stamp,
                        since: Instant::now(),
                        verified: false,
                        told: false,
                    }),
                );
            }
        }
        self.watched = present;
        let mut names: Vec<_> = self.watched.keys().cloned().collect();
        names.sort();
        Ok(names)
    }

    fn look(&mut self) -> anyhow::Result<()> {
        let names = self.list()?;
        let (mut applied, forgotten) =
            self.position.take().map_or_else(|| self.fetch_position(), Ok)?;
        for name in names
            .into_iter()
            .filter(|name| forgotten.as_ref().is_none_or(|forgotten| name > forgotten))
        {
            let (path, watched) = (self.args.dir.join(&name), &self.watched[&name]);
            if watched.verified {
                continue;
            }
            let (still, settle) = (watched.since.elapsed().as_secs(), u64::from(self.args.settle));
            if still < settle {
                break;
            }
            let longer = settle * MID_ROW_SETTLE_FACTOR;
            if still < longer
                && !applied.contains_key(&name)
                && stops_in_mid_row(&path).is_ok_and(|stops| stops)
            {
                if !watched.told {
                    output::note(format_args!(
                        "waiting: {name} has no line end after its last row, so it may be cut off; it is taken as whole if it stays so for {longer} seconds"
                    ));
                }
                self.watched.entry(name).and_modify(|watched| watched.told = true);
                break;
            }
            let sum = checksum(&path)?;
            let unchanged = || {
                (stamp(&path) == Some(watched.stamp))
                    .then_some(())
                    .ok_or_else(|| StillWritten.into())
            };
            unchanged()?;
            match (applied.get(&name), applied.keys().next_back()) {
                (Some(known), _) => ensure!(
                    *known == sum,
                    "{name} changed after it was applied; move it away, and send its changes under a new, later name"
                ),
                (None, Some(last)) if name < *last => {
                    bail!(
                        "{name} is new, but sorts before {last}, which was applied; move it away, or give it a later name if its changes still hold"
                    )
                }
                _ => {
                    let file = FeedFile {
                        feed: self.args.feed.clone(),
                        file: name.clone(),
                        checksum: sum.clone(),
                    };
                    let written = self.apply(&path, file, unchanged)?;
                    output::print(format_args!(
                        "Applied {name} at level {}: {written}.\n",
                        written.level
                    ))?;
                    applied.insert(name.clone(), sum);
                }
            }
            self.watched.entry(name).and_modify(|watched| watched.verified = true);
        }
        self.position = Some((applied, forgotten));
        Ok(())
    }

    fn apply(
        &self,
        path: &Path,
        file: FeedFile,
        unchanged: impl Fn() -> anyhow::Result<()>,
    ) -> anyhow::Result<Written> {
        let mut changes = Vec::new();
        let read = feed::read(import::open(path)?.0, &self.options, |change| {
            changes.push(change.into());
            if changes.len() > BATCH_ROWS {
                Err(io::ErrorKind::FileTooLarge.into())
            } else {
                Ok(())
            }
        });
        unchanged()?;
        if changes.len() > BATCH_ROWS {
            return import::transfer(
                self.admin,
                path,
                &self.options,
                LoadEnding { feed: Some(file), ..LoadEnding::default() },
                unchanged,
            );
        }
        import::tell(&read.with_context(|| {
            format!(
                "{} is refused, and nothing of it was applied; mend it, and follow again",
                file.file
            )
        })?);
        self.admin.send_json("POST", "ports", &Ports { changes, feed: Some(file) })
    }
}
