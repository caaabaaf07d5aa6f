//! Dates each answer: at which levels can a number have had that route?
//!
//! An acknowledged port names its level. Any other write is bounded by the ports around it.

use std::collections::HashMap;

use crate::history::{History, Number, Query, Route, Timed, Write, WriteOutcome};

/// The lowest and the highest level at which a write can have taken effect.
#[derive(Clone, Copy)]
pub(super) struct Version<'a> {
    pub earliest: u64,
    pub latest: u64,
    pub write: &'a Timed<Write>,
}

/// What an answer says about the card that gave it.
pub(super) struct Dating<'a> {
    /// The card had reached this level.
    pub reached: u64,
    /// The route was written at this level or before.
    pub written_by: u64,
    /// An acknowledged write that is known to have replaced the route.
    pub replaced_by: Option<Version<'a>>,
    /// The write of the route, if only one can be meant.
    pub source: Option<Version<'a>>,
    /// Whether the number can have had the route only once.
    pub is_unique: bool,
}

pub(super) struct Versions<'a> {
    /// In the order of the history's writes.
    pub all: Vec<Version<'a>>,
    by_route: HashMap<(Number, Route), Vec<Version<'a>>>,
    /// Each number's acknowledged writes, by their earliest level.
    acknowledged: HashMap<Number, Vec<Version<'a>>>,
}

impl<'a> Versions<'a> {
    pub(super) fn of(history: &'a History) -> Self {
        let all = bound(&history.writes);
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

    /// Nothing, if the query got no answer, or one that no write begun in time explains.
    pub(super) fn date(&self, query: &Timed<Query>) -> Option<Dating<'a>> {
        let (number, route) = (query.what.number, query.what.answer()?);
        let writes = self.by_route.get(&(number, route)).into_iter().flatten();
        let writes: Vec<_> = writes.filter(|version| version.write.start <= query.end).collect();
        // Every number begins with no route, at level 0.
        let spans = writes.iter().map(|version| (version.earliest, version.latest));
        let spans = spans.chain(route.is_none().then_some((0, 0)));
        let (reached, written_by) = spans.reduce(|a, b| (a.0.min(b.0), a.1.max(b.1)))?;
        let later = self.acknowledged.get(&number).map_or(&[][..], Vec::as_slice);
        let next = later.partition_point(|version| version.earliest <= written_by);
        let source = (route.is_some() && writes.len() == 1).then(|| *writes[0]);
        let is_unique = writes.len() == usize::from(route.is_some());
        let replaced_by = later.get(next).copied();
        Some(Dating { reached, written_by, replaced_by, source, is_unique })
    }
}

fn bound(writes: &[Timed<Write>]) -> Vec<Version<'_>> {
    // `highest[n]` is the highest level that the first n writes to end were given.
    let mut highest = vec![0];
    for write in writes {
        highest.push(highest[highest.len() - 1].max(write.what.level().unwrap_or(0)));
    }
    let version = |write| {
        let Timed { start, end, what }: &Timed<Write> = write;
        let earliest = highest[writes.partition_point(|other| other.end < *start)] + 1;
        let (earliest, latest) = match what.outcome {
            WriteOutcome::Done(Some(level)) => (level, level),
            WriteOutcome::Done(None) => {
                let after = writes.iter().filter(|other| other.start > *end);
                (earliest, after.filter_map(|other| other.what.level()).min().unwrap_or(u64::MAX))
            }
            WriteOutcome::Unknown(_)
            | WriteOutcome::Scheduled { .. }
            | WriteOutcome::Rejected(_) => (earliest, u64::MAX),
        };
        Version { earliest, latest, write }
    };
    writes.iter().map(version).collect()
}
