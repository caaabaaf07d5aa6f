//! The order in which a folder's files are applied, and how far that has come.
//!
//! Files go in the order of their names. With `--full` there are two series whose names may begin
//! differently, so they go by the date or serial in their names. The cards take a feed's files only in
//! the order of their names, so those are then stored under a running count.

use std::cmp::Ordering;
use std::collections::BTreeMap;

use glob::Pattern;

/// It sorts after every letter and digit, so a feed can begin to count at any time.
const COUNT_MARK: char = '~';
/// A year has this many digits. Shorter runs before it are part of a word, as in `e164`.
const MIN_STAMP_DIGITS: usize = 4;

/// Splits a name as the cards have it into its count, if it has one, and the file's own name.
fn split_stored(stored: &str) -> (Option<u64>, &str) {
    let parts = stored.strip_prefix(COUNT_MARK).and_then(|rest| rest.split_once(' '));
    let counted = parts.and_then(|(count, name)| Some((Some(count.parse().ok()?), name)));
    counted.unwrap_or((None, stored))
}

/// The file's own name, given that under which the cards have it.
pub fn file_name(stored: &str) -> &str {
    split_stored(stored).1
}

/// The digits of the date or the serial in a name, and all that follow them.
fn stamp(name: &str) -> String {
    let runs = Vec::from_iter(name.split(|c: char| !c.is_ascii_digit()));
    let first = runs.iter().position(|run| run.len() >= MIN_STAMP_DIGITS).unwrap_or(0);
    runs[first..].concat()
}

fn is_date(stamp: &str) -> bool {
    stamp.get(..8).is_some_and(|day| jiff::civil::Date::strptime("%Y%m%d", day).is_ok())
}

#[derive(Clone, Default)]
pub struct FileOrder {
    /// The files that replace the layer.
    pub full: Vec<Pattern>,
}

impl FileOrder {
    pub fn is_full(&self, name: &str) -> bool {
        self.full.iter().any(|glob| glob.matches(name))
    }

    /// A full file goes before the increments of its own date. It may lack their changes, and if it has
    /// them, they do no harm.
    pub(super) fn compare(&self, one: &str, other: &str) -> Ordering {
        if self.full.is_empty() {
            return one.cmp(other);
        }
        let key = |name| (stamp(name), !self.is_full(name), name);
        key(one).cmp(&key(other))
    }

    /// Whether `increment` is of the date of the full file `full`, so that it may arrive first.
    pub(super) fn is_beside(&self, full: &str, increment: &str) -> bool {
        self.is_full(full) && !self.is_full(increment) && stamp(increment).starts_with(&stamp(full))
    }

    /// Whether the digits of these names tell which is the earlier, where they must.
    pub(super) fn are_comparable(&self, one: &str, other: &str) -> bool {
        let stamps = [one, other].map(stamp);
        let are_serials = !stamps.iter().any(|stamp| stamp.is_empty() || is_date(stamp))
            && stamps[0].len() == stamps[1].len();
        self.full.is_empty() || are_serials || stamps.iter().all(|stamp| is_date(stamp))
    }
}

/// How far a feed has been applied.
#[derive(Default)]
pub struct Position {
    /// The checksum of each file's content, in hex, by name. Release 1.1 took that of the packed bytes.
    pub(super) applied: BTreeMap<String, String>,
    /// Files up to this name were applied too, but their checksums are no longer kept.
    pub(super) forgotten: Option<String>,
    /// The count of the last file. `None` if the files are stored under their own names.
    count: Option<u64>,
    order: FileOrder,
}

impl Position {
    /// `files` has the names and checksums as the cards list them.
    pub fn new(files: Vec<(String, String)>, forgotten: Option<&str>, order: FileOrder) -> Self {
        let forgotten = forgotten.map(|stored| file_name(stored).to_owned());
        let count = (!order.full.is_empty()).then_some(0);
        let mut position = Self { forgotten, count, order, ..Self::default() };
        for (stored, checksum) in files {
            position.note_applied(&stored, checksum);
        }
        position
    }

    /// The name under which the cards are to take this file, if it is the next.
    pub fn stored_name(&self, name: &str) -> String {
        self.count.map_or(name.into(), |count| format!("{COUNT_MARK}{:09} {name}", count + 1))
    }

    /// A full file that came after increments of its date has replaced their changes, so they are due again.
    pub fn note_applied(&mut self, stored: &str, checksum: String) {
        let (count, name) = split_stored(stored);
        if count.is_some() && self.order.is_full(name) {
            self.applied.retain(|earlier, _| !self.order.is_beside(name, earlier));
        }
        self.count = count.or(self.count);
        self.applied.insert(name.into(), checksum);
    }
}
