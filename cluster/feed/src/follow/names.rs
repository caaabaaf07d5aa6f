//! What the names in a followed folder say: which files are feeds, and in what order they belong.

use std::collections::BTreeSet;
use std::fs;
use std::path::Path;

pub use glob::Pattern;

use super::order::FileOrder;

/// The endings of uploads that are under way, of editors' copies, and of checksums and signatures.
const NEVER_FEEDS: &[&str] = &[
    ".tmp",
    ".temp",
    ".part",
    ".partial",
    ".filepart",
    ".crdownload",
    ".download",
    ".upload",
    ".uploading",
    ".inprogress",
    ".in-progress",
    ".in_progress",
    ".incomplete",
    ".writing",
    ".lock",
    ".lck",
    ".swp",
    "~",
    ".md5",
    ".md5sum",
    ".sha",
    ".sha1",
    ".sha1sum",
    ".sha224",
    ".sha256",
    ".sha256sum",
    ".sha384",
    ".sha512",
    ".sha512sum",
    ".b2",
    ".checksum",
    ".md5.txt",
    ".sha256.txt",
    ".sfv",
    ".crc",
    ".cksum",
    ".sig",
    "checksums",
    "md5sums",
    "sha1sums",
    "sha256sums",
    "sha512sums",
    "thumbs.db",
    "desktop.ini",
    "_success",
];
/// The extensions of markers. Some senders give them to the feed itself.
const MARKERS: &[&str] = &[
    "ok",
    "done",
    "ready",
    "rdy",
    "complete",
    "completed",
    "finished",
    "fin",
    "end",
    "eof",
    "eot",
    "flag",
    "flg",
    "trg",
    "trigger",
    "ctl",
    "go",
    "asc",
];
/// A marker holds at most a name, a time or a count.
const MAX_MARKER_BYTES: u64 = 1024;
/// More digits than this, in a marker with no file beside it, may be a feed's one row.
const MAX_COUNT_DIGITS: usize = 5;
/// A longer run of digits in a name is a date, which a time may follow.
const MAX_SERIAL_DIGITS: usize = 7;

/// `--include`, `--exclude` and `--full`.
#[derive(Default)]
pub struct FileFilter {
    /// If there are any, a name must match one.
    pub include: Vec<Pattern>,
    pub exclude: Vec<Pattern>,
    pub order: FileOrder,
}

impl FileFilter {
    /// Whether the flags admit the name, and it is not hidden.
    pub(super) fn admits(&self, name: &str) -> bool {
        let matches = |globs: &[Pattern]| globs.iter().any(|glob| glob.matches(name));
        (self.include.is_empty() || matches(&self.include) || self.order.is_full(name))
            && !matches(&self.exclude)
            && !name.starts_with('.')
            && !name.starts_with("~$")
    }

    /// Whether a file looks like a partial upload, a checksum or a marker. An `--include` that spells
    /// out its extension overrides that.
    pub(super) fn is_no_feed(&self, name: &str, folder: &Path, all: &BTreeSet<String>) -> bool {
        let is_asked_for =
            |glob: &Pattern| glob.matches(name) && glob.as_str().ends_with(extension(name));
        !self.include.iter().any(is_asked_for)
            && (is_never_feed(name)
                || (has_marker_extension(name)
                    && (has_namesake(name, all) || holds_no_row(&folder.join(name)))))
    }
}

/// What follows the last dot, or else the whole name.
pub(super) fn extension(name: &str) -> &str {
    name.rsplit('.').next().unwrap_or(name)
}

fn is_never_feed(name: &str) -> bool {
    let lower_case = name.to_lowercase();
    NEVER_FEEDS.iter().any(|ending| lower_case.ends_with(ending))
}

fn has_marker_extension(name: &str) -> bool {
    MARKERS.contains(&extension(name).to_lowercase().as_str())
}

/// Whether the folder has the file that a marker would be for: `a.csv` for `a.csv.ok` or `a.ok`.
fn has_namesake(name: &str, all: &BTreeSet<String>) -> bool {
    let Some((stem, _)) = name.rsplit_once('.') else { return false };
    let dotted = format!("{stem}.");
    let mut others = all.range(dotted.clone()..).take_while(|other| other.starts_with(&dotted));
    all.contains(stem) || others.any(|other| !has_marker_extension(other) && !is_never_feed(other))
}

/// Whether the file has one line at most, with no word in it that could be a number or a prefix.
fn holds_no_row(path: &Path) -> bool {
    let is_number = |word: &str| {
        word.len() > MAX_COUNT_DIGITS && word.bytes().all(|byte| byte.is_ascii_digit())
    };
    fs::metadata(path).is_ok_and(|file| file.len() <= MAX_MARKER_BYTES)
        && fs::read_to_string(path).is_ok_and(|text| {
            !text.trim().contains(['\r', '\n'])
                && !text.split(|c: char| !c.is_alphanumeric() && c != '_').any(is_number)
        })
}

/// Whether one name is the other's, packed: `a.csv` as `a.csv.gz` or `a.zip`.
pub(super) fn is_repacked(name: &str, original: &str) -> bool {
    fn unpacked(name: &str) -> &str {
        name.strip_suffix(".gz").or(name.strip_suffix(".zip")).unwrap_or(name)
    }
    let stem = original.rsplit_once('.').map(|(stem, _)| stem);
    unpacked(name) == unpacked(original) || Some(unpacked(name)) == stem
}

/// Whether `first` sorts before `second`, although its serial number is higher, as `10` does before `9`.
pub(super) fn has_higher_serial(first: &str, second: &str) -> bool {
    let common = first.bytes().zip(second.bytes()).take_while(|(one, other)| one == other).count();
    let start = common
        - first.as_bytes()[..common].iter().rev().take_while(|byte| byte.is_ascii_digit()).count();
    let serial = |name: &str| {
        let digits = name.get(start..)?.split(|c: char| !c.is_ascii_digit()).next()?;
        digits.parse::<u128>().ok()
    };
    let is_higher =
        |(one, other): (u128, u128)| one > other && other.to_string().len() <= MAX_SERIAL_DIGITS;
    first < second && serial(first).zip(serial(second)).is_some_and(is_higher)
}
