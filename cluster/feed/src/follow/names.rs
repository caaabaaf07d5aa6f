//! What the names in a followed folder say: which files are feeds, and in what order they belong.

use std::fs;
use std::path::Path;

use crate::container::unpack::is_packed;

pub use glob::Pattern;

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
    ".sha256",
    ".sha256sum",
    ".sha512",
    ".sha512sum",
    ".sfv",
    ".crc",
    ".cksum",
    ".sig",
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

/// `--include` and `--exclude`.
#[derive(Default)]
pub struct FileFilter {
    /// If there are any, a name must match one.
    pub include: Vec<Pattern>,
    pub exclude: Vec<Pattern>,
}

impl FileFilter {
    pub(super) fn takes(&self, name: &str, path: &Path) -> bool {
        let lower_case = name.to_lowercase();
        let is_included =
            self.include.is_empty() || self.include.iter().any(|glob| glob.matches(name));
        is_included
            && !self.exclude.iter().any(|glob| glob.matches(name))
            && !name.starts_with('.')
            && !name.starts_with("~$")
            && !NEVER_FEEDS.iter().any(|ending| lower_case.ends_with(ending))
            && !is_marker(&lower_case, path)
    }
}

/// A marker is named after a file beside it, or else has no more than one line.
fn is_marker(lower_case: &str, path: &Path) -> bool {
    let has_one_line = || {
        fs::metadata(path).is_ok_and(|file| file.is_file() && file.len() <= MAX_MARKER_BYTES)
            && fs::read(path).is_ok_and(|text| {
                !is_packed(&text) && !text.trim_ascii().iter().any(|byte| b"\r\n".contains(byte))
            })
    };
    lower_case.rsplit('.').next().is_some_and(|extension| MARKERS.contains(&extension))
        && (path.with_extension("").is_file() && path.extension().is_some() || has_one_line())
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
    first < second && serial(first).zip(serial(second)).is_some_and(|(one, other)| one > other)
}
