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

/// What gives a file its place.
#[derive(PartialEq, Eq, PartialOrd, Ord)]
enum Stamp {
    /// `time` has the digits that directly follow the day, if there are four or more.
    Date {
        day: String,
        time: String,
    },
    Serial(String),
    /// There are no digits, or they seem to be a date that does not begin with its year.
    Unclear,
}

impl Stamp {
    fn of(name: &str) -> Self {
        let runs = Vec::from_iter(name.split(|c: char| !c.is_ascii_digit()));
        let long = runs.iter().position(|run| run.len() >= MIN_STAMP_DIGITS);
        let Some(first) = long.or_else(|| runs.iter().position(|run| !run.is_empty())) else {
            return Self::Unclear;
        };
        // A word between two runs leaves an empty one, so `_v2` is no part of a date.
        let digits =
            String::from_iter(runs[first..].iter().copied().take_while(|it| !it.is_empty()));
        let run = runs[first];
        if matches!(run.len(), 4 | 8..) && begins_with_date(&digits, "%Y%m%d") {
            let time = Some(&digits[8..]).filter(|time| time.len() >= MIN_STAMP_DIGITS);
            return Self::Date { day: digits[..8].into(), time: time.unwrap_or_default().into() };
        }
        let short_runs = runs.iter().map(|it| it.len()).filter(|digits| *digits <= 2);
        let is_other_date = match run.len() {
            4 => run.starts_with("20") && short_runs.sum::<usize>() >= 2,
            8 | 12 | 14 => ["%d%m%Y", "%m%d%Y"].iter().any(|order| begins_with_date(run, order)),
            _ => false,
        };
        if is_other_date { Self::Unclear } else { Self::Serial(run.into()) }
    }
}

/// Only this century counts, or a serial such as 00000101 would be a date.
fn begins_with_date(digits: &str, order: &str) -> bool {
    let date = digits.get(..8).and_then(|day| jiff::civil::Date::strptime(order, day).ok());
    date.is_some_and(|date| (2000..2100).contains(&date.year()))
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
        let key = |name| (Stamp::of(name), !self.is_full(name), name);
        key(one).cmp(&key(other))
    }

    /// Whether `increment` is of the date of the full file `full`, so that it may arrive first.
    pub(super) fn is_beside(&self, full: &str, increment: &str) -> bool {
        let is_of_its_time = || match [full, increment].map(Stamp::of) {
            [Stamp::Date { day, time }, Stamp::Date { day: other_day, time: other_time }] => {
                day == other_day && other_time.starts_with(&time)
            }
            [one, other] => one == other,
        };
        self.is_full(full) && !self.is_full(increment) && is_of_its_time()
    }

    /// Whether the digits of these names tell which is the earlier, where they must.
    pub(super) fn are_comparable(&self, one: &str, other: &str) -> bool {
        if self.full.is_empty() {
            return true;
        }
        let (one, other) = if self.is_full(other) { (other, one) } else { (one, other) };
        match [one, other].map(Stamp::of) {
            [Stamp::Serial(one), Stamp::Serial(other)] => one.len() == other.len(),
            // An increment with no time may be from before a full file's time of that day, or after it.
            [Stamp::Date { day, time }, Stamp::Date { day: other_day, time: other_time }] => {
                day != other_day
                    || self.is_full(one) == self.is_full(other)
                    || time.is_empty()
                    || !other_time.is_empty()
            }
            _ => false,
        }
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

    /// Whether the feed has had full files, which would now be taken for increments.
    pub fn lacks_full_files(&self) -> bool {
        self.count.is_some() && self.order.full.is_empty()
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

#[cfg(test)]
mod tests {
    use super::*;

    fn order() -> FileOrder {
        FileOrder { full: vec![Pattern::new("full*").unwrap()] }
    }

    #[test]
    fn names_go_by_their_dates_or_serials() {
        for (earlier, later) in [
            ("delta_e164_2026-12-31.csv", "full_e164_20270101.csv"),
            ("full_20261227_v2.csv", "delta_20261227.csv"),
            ("full_20261227_2.csv", "delta_20261227.csv"),
            ("full_20261227.utf8.csv.bz2", "delta_20261227_0000.csv"),
            ("delta_2026-12-27T01:00.csv", "full_20261227_0200.csv"),
            ("delta_00000100.csv", "full_00000101.csv"),
            ("full_0100_v2.csv", "delta_0100.csv"),
            ("delta_1999.csv.bz2", "full_2000.csv.bz2"),
            ("delta_08.csv", "full_09.csv"),
        ] {
            assert!(order().are_comparable(earlier, later), "{earlier}");
            assert!(order().compare(earlier, later).is_lt(), "{earlier}");
        }
    }

    #[test]
    fn names_that_might_be_misread_have_no_order() {
        for (one, other) in [
            ("full_20-12-2026.csv", "delta_22-12-2026.csv"),
            ("full_1.2.2026.csv", "delta_2.2.2026.csv"),
            ("full_01112026.csv", "delta_30112026.csv"),
            ("full_123120260200.csv", "delta_010120270200.csv"),
            ("full_20Dec2026.csv", "delta_22Dec2026.csv"),
            ("full_2026-Dec-20.csv", "delta_2026-Nov-22.csv"),
            ("full_20261227_0200.csv", "delta_20261227.csv"),
            ("full_99.csv", "delta_100.csv"),
            ("full.csv", "delta.csv"),
        ] {
            assert!(!order().are_comparable(one, other), "{one}");
            assert!(!order().are_comparable(other, one), "{one}");
        }
    }
}
