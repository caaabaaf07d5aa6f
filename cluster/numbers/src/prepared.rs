//! A large load, worked out ahead of its turn, so that it holds other changes up only briefly.
//!
//! Only the single numbers are prepared, as they are what can be many. The outcome is exactly that
//! of applying the load unprepared, so cards need not agree on whether they prepared it.

use itertools::{EitherOrBoth, Itertools};

use crate::index::{Entry, Index, TargetKind::Singles};
use crate::load::StagedBuilder;
use crate::palette::DELETION;
use crate::{Database, Record, Staged, Summary, Work};

/// If more numbers than this have changed since, starting again is as quick as catching up.
const MAX_CHANGED_NUMBERS: usize = 1_000_000;

/// A clone is cheap.
#[derive(Clone)]
pub struct PreparedLoad {
    load: Staged,
    replaces: bool,
    /// The database for which it is prepared.
    old: Database,
    /// The single numbers of the outcome.
    new: Database,
    /// What `old` has for each number that the load changes.
    replaced: Staged,
}

impl PreparedLoad {
    /// `None` for a few ports, which need no preparing.
    pub fn new(work: &Work, old: &Database) -> Option<Self> {
        let (load, replaces) = work.as_load()?;
        let singles = Staged { received: singles_of(&load.received) };
        let base = if replaces { Database::default() } else { singles_of(old) };
        let (new, _) = singles.merge(&base);
        let mut replaced = StagedBuilder::default();
        let mut push = |key| replaced.push(Singles, key, key, record_at(old, key));
        if replaces {
            differing_keys(old, &new).for_each(push);
        } else {
            let is_news =
                |row: &Entry| load.received.palette.record(row.code) != record_at(old, row.start);
            load.singles().filter(is_news).for_each(|row| push(row.start));
        }
        Some(Self {
            load: load.clone(),
            replaces,
            old: old.clone(),
            new,
            replaced: replaced.finish(),
        })
    }

    /// The same for another database and another load. It is quick if they differ little from the
    /// ones for which this was prepared.
    pub fn updated(&self, work: &Work, old: &Database) -> Option<Self> {
        let (load, replaces) = work.as_load()?;
        let in_database = differing_keys(&self.old, old);
        let in_load = differing_keys(&self.load.received, &load.received);
        let keys = Vec::from_iter(in_database.merge(in_load).dedup().take(MAX_CHANGED_NUMBERS + 1));
        if keys.len() > MAX_CHANGED_NUMBERS || replaces != self.replaces {
            return Self::new(work, old);
        }
        let mut outcomes = StagedBuilder::default();
        let mut replaced = StagedBuilder::default();
        for key in keys {
            let before = record_at(old, key);
            let after = match load.received.index(Singles).find(key) {
                Some(row) => load.received.palette.record(row.code),
                None => before.filter(|_| !replaces),
            };
            outcomes.push(Singles, key, key, after);
            if before != after {
                replaced.push(Singles, key, key, before);
            }
        }
        let outcomes = outcomes.finish();
        Some(Self {
            load: load.clone(),
            replaces,
            old: old.clone(),
            new: outcomes.merge(&self.new).0,
            replaced: self.replaced.without(&outcomes).followed_by(&replaced.finish()),
        })
    }

    /// The load that is prepared.
    pub fn work(&self) -> Work {
        Work::of_load(self.load.clone(), self.replaces)
    }

    /// What the database had for each number that the load changes.
    pub fn replaced(&self) -> &Staged {
        &self.replaced
    }

    /// What [`Work::apply`] would return.
    pub fn outcome(&self) -> (Database, Summary) {
        let load = Staged { received: without_singles(&self.load.received) };
        let old = without_singles(&self.old);
        let (rest, mut summary) = if self.replaces { load.replace(&old) } else { load.merge(&old) };
        summary += self.summary_of_singles();
        (Staged { received: rest }.merge(&self.new).0, summary)
    }

    fn summary_of_singles(&self) -> Summary {
        let replaced = self.replaced.received.index(Singles).tally;
        let added = replaced.deletions;
        let deleted = self.old.numbers() + added - self.new.numbers();
        let changed = replaced.rows - deleted;
        let unchanged = match self.replaces {
            true => self.new.numbers() - added - changed,
            false => self.load.received.index(Singles).tally.entries() - replaced.entries(),
        };
        Summary { added, changed, deleted, unchanged }
    }
}

fn record_at(database: &Database, key: u64) -> Option<Record> {
    database.palette.record(database.index(Singles).find(key).map_or(DELETION, |row| row.code))
}

/// The numbers that have another row in one than in the other, in order.
fn differing_keys<'a>(one: &'a Database, other: &'a Database) -> impl Iterator<Item = u64> {
    one.index(Singles).diff(other.index(Singles)).filter_map(|pair| match pair {
        EitherOrBoth::Both(own, theirs) => {
            (one.palette.record(own.code) != other.palette.record(theirs.code)).then_some(own.start)
        }
        EitherOrBoth::Left(row) | EitherOrBoth::Right(row) => Some(row.start),
    })
}

fn singles_of(database: &Database) -> Database {
    let indexes = [database.index(Singles).clone(), Index::default(), Index::default()];
    Database { palette: database.palette.clone(), indexes, ..Database::default() }
}

fn without_singles(database: &Database) -> Database {
    let mut rest = database.clone();
    rest.indexes[Singles as usize] = Index::default();
    rest
}
