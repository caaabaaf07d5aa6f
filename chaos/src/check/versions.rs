//! Traces each answer to the levels at which its number can have had that route.
//!
//! An acknowledged port reports its level. Any other write's is bounded by the ports before and
//! after it.

use std::collections::HashMap;

use crate::history::{History, Number, Query, Route, Timed, Write, WriteOutcome};

/// One version of some numbers: a write, with the lowest and the highest level at which it can have
/// taken effect.
#[derive(Clone, Copy)]
pub(super) struct Version<'a> {
    pub earliest: u64,
    pub latest: u64,
    pub write: &'a Timed<Write>,
}

/// What an answer proves about the card that gave it.
pub(super) struct AnswerLevels<'a> {
    /// The card had reached this level.
    pub reached: u64,
    /// The route was written at this level or before.
    pub written_by: u64,
    /// An acknowledged write that is known to have replaced the route.
    pub replaced_by: Option<Version<'a>>,
    /// The write that set the route, if only one can have.
    pub source: Option<Version<'a>>,
    /// Whether the number can have had the route only once.
    pub is_unique: bool,
}

/// The writes of a history, indexed to trace answers.
pub(super) struct VersionIndex<'a> {
    /// In the order of the history's writes.
    pub all: Vec<Version<'a>>,
    by_route: HashMap<(Number, Route), Vec<Version<'a>>>,
    /// Each number's acknowledged writes, by their earliest level.
    acknowledged: HashMap<Number, Vec<Version<'a>>>,
}

impl<'a> VersionIndex<'a> {
    pub(super) fn of(history: &'a History) -> Self {
        let all = bound_levels(&history.writes);
        let mut by_route = HashMap::<_, Vec<_>>::new();
        let mut acknowledged = HashMap::<_, Vec<Version>>::new();
        for &version in &all {
            let write = &version.write.what;
            for &number in &write.numbers {
                by_route.entry((number, write.route)).or_default().push(version);
                if write.is_done() {
                    acknowledged.entry(number).or_default().push(version);
                }
            }
        }
        acknowledged.values_mut().for_each(|list| list.sort_by_key(|version| version.earliest));
        Self { all, by_route, acknowledged }
    }

    /// Returns `None` if the query got no answer, or one that no write begun by then explains.
    pub(super) fn trace(&self, query: &Timed<Query>) -> Option<AnswerLevels<'a>> {
        let number = query.number;
        let route = query.answer()?;
        let writes = self.by_route.get(&(number, route)).into_iter().flatten();
        let writes: Vec<_> = writes.filter(|version| version.write.start <= query.end).collect();
        // Every number begins with no route, at level 0.
        let initial = route.is_none().then_some(0);
        let reached = initial.or(writes.iter().map(|version| version.earliest).min())?;
        let written_by = writes.iter().map(|version| version.latest).max().or(initial)?;
        let later = self.acknowledged.get(&number).map_or(&[][..], Vec::as_slice);
        let next = later.partition_point(|version| version.earliest <= written_by);
        let source = (route.is_some() && writes.len() == 1).then(|| *writes[0]);
        let is_unique = writes.len() == usize::from(route.is_some());
        let replaced_by = later.get(next).copied();
        Some(AnswerLevels { reached, written_by, replaced_by, source, is_unique })
    }
}

/// Finds the range of levels of each write.
fn bound_levels(writes: &[Timed<Write>]) -> Vec<Version<'_>> {
    // `highest[n]` is the highest level that the first n writes to end were given.
    let mut highest = vec![0];
    for write in writes {
        highest.push(highest[highest.len() - 1].max(write.level().unwrap_or(0)));
    }
    let version = |write| {
        let Timed { start, end, what }: &Timed<Write> = write;
        let earliest = highest[writes.partition_point(|other| other.end < *start)] + 1;
        let (earliest, latest) = match what.outcome {
            WriteOutcome::Done(Some(level)) => (level, level),
            WriteOutcome::Done(None) => {
                let after = writes.iter().filter(|other| other.start > *end);
                (earliest, after.filter_map(|other| other.level()).min().unwrap_or(u64::MAX))
            }
            WriteOutcome::Unknown(_)
            | WriteOutcome::Scheduled { .. }
            | WriteOutcome::Rejected(_) => (earliest, u64::MAX),
        };
        Version { earliest, latest, write }
    };
    writes.iter().map(version).collect()
}
