//! Watches a folder of incremental files, and says when each is ready to be applied.

mod names;
mod order;

use std::collections::{BTreeMap, BTreeSet};
use std::fs::{self, File};
use std::io::{self, Read};
use std::os::unix::fs::FileExt;
use std::path::{Path, PathBuf};
use std::time::{Duration, Instant, SystemTime};

use enumd_config::{Code, Waivers};
use xxhash_rust::xxh3::Xxh3;

pub use self::names::{FileFilter, Pattern};
use self::names::{extension, has_higher_serial, is_repacked};
pub use self::order::{FileOrder, Position, file_name};
use crate::container::limits::MAX_UNPACKED_BYTES;
use crate::container::unpack::{self, is_packed};

/// A file that ends in the middle of a row is probably a stalled upload, so it must stay unchanged
/// this many times longer.
const MID_ROW_SETTLE_FACTOR: u32 = 150;
/// More kinds of ignored file than this are not reported. A real folder has two or three.
const MAX_IGNORED_EXTENSIONS: usize = 100;

#[derive(Debug, thiserror::Error)]
pub enum FollowError {
    #[error("cannot read the folder {}: {}", .0.display(), .1)]
    Folder(PathBuf, io::Error),
    #[error("cannot read {}: {}", .0.display(), .1)]
    File(PathBuf, io::Error),
    #[error("the name of {0} is not UTF-8, or has a control character; rename it")]
    Name(String),
    /// Temporary: the file is read again once it stops changing.
    #[error("a file changed while it was read")]
    StillWritten,
    #[error(
        "{0} changed after it was applied; move it away, and send its changes under a new, later name. If it is another folder's file of that name, give each folder its own --feed [{code}]",
        code = Code::FileChanged
    )]
    Changed(String),
    #[error(
        "{name} is new, but sorts before {last}, which was applied; move it away, or give it a later name if its changes still hold [{code}]",
        code = Code::OutOfOrder
    )]
    OutOfOrder { name: String, last: String },
    #[error(
        "files are applied in the order of their names, and {higher} sorts before {lower}; move away the files that were applied, pad the others' serial numbers with zeros, and follow with a new --feed name; if the digits are no serials, give --allow {code} [{code}]",
        code = Code::UnpaddedSerials
    )]
    UnpaddedSerials { higher: String, lower: String },
    #[error(
        "with --full, files are applied in the order of the dates or serials in their names, and those of {0} and {1} cannot be compared; give all names a date that begins with the year, or serials of one length. If a full file has a time, the increments of its day need one too [{code}]",
        code = Code::OutOfOrder
    )]
    NoOrder(String, String),
}

/// The state of one file. Later files wait until it is `Applied`.
pub enum FileStatus {
    Applied,
    /// It changed too recently to be read.
    Settling,
    /// Reported once for each file. The file is taken as complete if it stays unchanged for this
    /// long.
    StopsInMidRow(Duration),
    /// Reported once for each file. It is this applied file, packed anew or under an old name.
    CopyOf(String),
    Due {
        checksum: String,
        /// An applied file that has the same content.
        repeats: Option<String>,
    },
}

/// The metadata that changes when a file is written to.
#[derive(Clone, Copy, PartialEq)]
struct Stamp {
    size: u64,
    modified: Option<SystemTime>,
}

struct WatchedFile {
    stamp: Stamp,
    unchanged_since: Instant,
    /// Whether the file, with this stamp, is known to have content that was applied.
    verified: bool,
    /// Whether the position had its name when it was last looked at.
    was_in_position: bool,
    mid_row_reported: bool,
}

#[derive(derive_new::new)]
pub struct WatchedFolder {
    path: PathBuf,
    /// How long a file must stay unchanged before it is read.
    settle: Duration,
    filter: FileFilter,
    waived: Waivers,
    #[new(default)]
    files: BTreeMap<String, WatchedFile>,
    #[new(default)]
    ignored_extensions: BTreeSet<String>,
    #[new(default)]
    newly_ignored: Vec<String>,
}

impl WatchedFolder {
    /// Records every file's stamp, and returns the names in order.
    pub fn list(&mut self) -> Result<Vec<String>, FollowError> {
        let unreadable = |cause| FollowError::Folder(self.path.clone(), cause);
        let entries = fs::read_dir(&self.path).and_then(Iterator::collect::<io::Result<Vec<_>>>);
        let entries = entries.map_err(unreadable)?;
        let name_of = |entry: &fs::DirEntry| entry.file_name().to_string_lossy().into_owned();
        let all = BTreeSet::from_iter(entries.iter().map(name_of));
        let mut present = BTreeMap::new();
        for entry in entries {
            let name = name_of(&entry);
            let Some(stamp) = stamp(&entry.path()).filter(|_| self.filter.admits(&name)) else {
                continue;
            };
            if self.filter.is_no_feed(&name, &self.path, &all) {
                if self.ignored_extensions.len() < MAX_IGNORED_EXTENSIONS
                    && self.ignored_extensions.insert(extension(&name).into())
                {
                    self.newly_ignored.push(name);
                }
                continue;
            }
            if entry.file_name().to_str().is_none_or(|name| name.contains(char::is_control)) {
                return Err(FollowError::Name(name));
            }
            let known = self.files.remove(&name).filter(|known| known.stamp == stamp);
            let unchanged_since = Instant::now();
            let new = WatchedFile {
                stamp,
                unchanged_since,
                verified: false,
                was_in_position: false,
                mid_row_reported: false,
            };
            present.insert(name, known.unwrap_or(new));
        }
        self.files = present;
        let mut names = Vec::from_iter(self.files.keys().cloned());
        names.sort_by(|one, other| self.filter.order.compare(one, other));
        Ok(names)
    }

    /// The files that were taken for no feeds since the last call: the first of each extension.
    pub fn take_ignored(&mut self) -> Vec<String> {
        std::mem::take(&mut self.newly_ignored)
    }

    /// The status of a file from the last [`Self::list`].
    pub fn status(&mut self, name: &str, position: &Position) -> Result<FileStatus, FollowError> {
        let file = self.files.get_mut(name).ok_or(FollowError::StillWritten)?;
        let is_in_position = position.applied.contains_key(name);
        if std::mem::replace(&mut file.was_in_position, is_in_position) && !is_in_position {
            // The system has lost it, as in a takeover.
            file.verified = false;
        }
        let is_up_to = |last: &str| self.filter.order.compare(name, last).is_le();
        if file.verified || position.forgotten.as_deref().is_some_and(is_up_to) {
            return Ok(FileStatus::Applied);
        }
        let path = self.path.join(name);
        let applied = position.applied.get(name);
        let unchanged_for = file.unchanged_since.elapsed();
        let mid_row_settle = self.settle * MID_ROW_SETTLE_FACTOR;
        if unchanged_for < self.settle {
            return Ok(FileStatus::Settling);
        }
        if unchanged_for < mid_row_settle
            && applied.is_none()
            && stops_in_mid_row(&path).unwrap_or(false)
        {
            let reported = std::mem::replace(&mut file.mid_row_reported, true);
            return Ok(if reported {
                FileStatus::Settling
            } else {
                FileStatus::StopsInMidRow(mid_row_settle)
            });
        }
        let listed = file.stamp;
        let checksums = checksums(&path, applied);
        // A file that was removed meanwhile has no stamp, and is no error.
        if stamp(&path) != Some(listed) {
            return Err(FollowError::StillWritten);
        }
        let status =
            self.judge(name, checksums.map_err(|cause| FollowError::File(path, cause))?, position)?;
        if !matches!(status, FileStatus::Due { .. }) {
            self.pass_over(name);
        }
        Ok(status)
    }

    fn judge(
        &self,
        name: &str,
        Checksums { packed, content }: Checksums,
        position: &Position,
    ) -> Result<FileStatus, FollowError> {
        let is_same = |known: &String| *known == content || *known == packed;
        if let Some(known) = position.applied.get(name) {
            return is_same(known)
                .then_some(FileStatus::Applied)
                .ok_or(FollowError::Changed(name.into()));
        }
        let order = &self.filter.order;
        // An increment of a full file's date can be applied again after it, if it is still here.
        let comes_again =
            |other: &str| order.is_beside(name, other) && self.files.contains_key(other);
        let applied = position.applied.keys().map(String::as_str).filter(|it| !comes_again(it));
        let last = applied.max_by(|one, other| order.compare(one, other));
        let mut others = last.into_iter().chain(self.files.keys().map(String::as_str));
        if let Some(other) = others.find(|it| *it != name && !order.are_comparable(name, it)) {
            return Err(FollowError::NoOrder(name.into(), other.into()));
        }
        let is_late = last.is_some_and(|last| order.compare(name, last).is_lt());
        let last = last.unwrap_or_default();
        let mut originals =
            position.applied.iter().rev().filter(|(_, known)| is_same(known)).map(|(name, _)| name);
        if let Some(original) =
            originals.clone().find(|original| is_late || is_repacked(name, original))
        {
            return Ok(FileStatus::CopyOf(original.clone()));
        }
        let waiting = self.files.keys().map(String::as_str).filter(|other| *other > name);
        let mut pairs =
            [(last, name), (name, last)].into_iter().chain(waiting.map(|other| (name, other)));
        if !self.waived.has(Code::UnpaddedSerials)
            && let Some((higher, lower)) =
                pairs.find(|(first, second)| has_higher_serial(first, second))
        {
            Err(FollowError::UnpaddedSerials { higher: higher.into(), lower: lower.into() })
        } else if is_late {
            Err(FollowError::OutOfOrder { name: name.into(), last: last.into() })
        } else {
            Ok(FileStatus::Due { checksum: content.clone(), repeats: originals.next().cloned() })
        }
    }

    /// Treats a file as applied, for as long as it stays unchanged.
    pub fn pass_over(&mut self, name: &str) {
        if let Some(file) = self.files.get_mut(name) {
            file.verified = true;
        }
    }

    /// Call this after a due file has been read, and before its changes are committed.
    pub fn check_unchanged(&self, name: &str) -> Result<(), FollowError> {
        let listed = self.files.get(name).map(|file| file.stamp);
        if stamp(&self.path.join(name)) == listed { Ok(()) } else { Err(FollowError::StillWritten) }
    }
}

fn stamp(path: &Path) -> Option<Stamp> {
    let file = fs::metadata(path).ok().filter(fs::Metadata::is_file)?;
    Some(Stamp { size: file.len(), modified: file.modified().ok() })
}

struct Checksums {
    packed: String,
    /// Of what the file unpacks to. For a workbook, that is its sheet as text.
    content: String,
}

/// Unpacks the file only if its packed bytes do not have the `known` checksum.
fn checksums(path: &Path, known: Option<&String>) -> io::Result<Checksums> {
    let packed = checksum(&mut File::open(path)?)?;
    let mut content = packed.clone();
    if known != Some(&packed) {
        // A file that cannot be unpacked is refused when it is read.
        unpack::open(&mut File::open(path)?, MAX_UNPACKED_BYTES, &mut |bytes, _| {
            content = checksum(bytes)?;
            Ok(())
        })
        .ok();
    }
    Ok(Checksums { packed, content })
}

fn checksum(input: &mut dyn Read) -> io::Result<String> {
    let mut hash = Xxh3::new();
    let mut buffer = vec![0; 64 << 10];
    loop {
        match input.read(&mut buffer)? {
            0 => return Ok(format!("{:016x}", hash.digest())),
            read => hash.update(&buffer[..read]),
        }
    }
}

/// Whether the file is empty, or is plain text whose last line has no line end.
fn stops_in_mid_row(path: &Path) -> io::Result<bool> {
    let file = File::open(path)?;
    let Some(tail) = file.metadata()?.len().checked_sub(2) else { return Ok(true) };
    let mut first = [0; 8];
    let mut last = [0; 2];
    let read = file.read_at(&mut first, 0)?;
    file.read_exact_at(&mut last, tail)?;
    // A cut-off archive is found as it is unpacked. In UTF-16 a zero may follow the line end.
    Ok(!is_packed(&first[..read]) && !matches!(last, [_, b'\n' | b'\r'] | [b'\n' | b'\r', 0]))
}
