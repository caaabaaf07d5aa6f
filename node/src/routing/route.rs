//! The one function that decides what a number is answered with.

use std::slice;
use std::sync::atomic::Ordering::Relaxed;

use enumd_config::tables::{Dialect, RecordType};
use enumd_config::{Digits, Entity, EntityKind, HexDigits};
use enumd_numbers::{Database, Hit};

use super::{Plan, ProfileId, SelectionRow, TemplateValues};
use crate::counters::{Note, Tally};

#[derive(Clone, Copy)]
pub(crate) enum Answer<'a> {
    /// One record from each profile.
    Profiles(&'a [ProfileId]),
    /// Ask the server that this NS profile names.
    Referral(ProfileId),
    /// The number has no record of the queried type.
    NoData,
    /// The same, as the `eagle` dialect says it.
    NoSuchName,
}

/// What decided an answer.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Basis {
    Selection,
    DefaultProfile,
    /// `notfound=none`, for a number with no row and no selection.
    NotFound,
    /// A referral or a CNAME was due, but it would have hidden other names from a resolver.
    NamesBeneath,
}

/// An answer, with its reasons.
pub(crate) struct Route<'a> {
    pub answer: Answer<'a>,
    pub values: TemplateValues<'a>,
    pub row: Option<&'a SelectionRow>,
    /// UIM 1471: the row has no profile of the queried type.
    pub row_lacks_type: bool,
    pub basis: Basis,
}

/// What is asked about a number.
#[derive(Clone, Copy)]
pub(crate) struct Subject<'a> {
    pub digits: &'a [u8],
    pub queried: RecordType,
    /// Whether its name is a served suffix, which has an SOA and so can be no alias and no delegation.
    pub is_apex: bool,
}

/// `hit` is the row of `numbers` that holds the key of the subject.
#[inline]
pub(crate) fn route<'a>(
    plan: &'a Plan,
    numbers: &Database,
    Subject { digits, queried, is_apex }: Subject<'a>,
    hit: Option<Hit>,
) -> Route<'a> {
    let eagle = plan.options.dialect == Dialect::Eagle;
    let record = hit.map(|hit| hit.record).unwrap_or_default();
    let counts = |entity: &Entity| !(plan.options.exclude_sp && entity.kind == EntityKind::Sp);
    let entity = record.entity.filter(counts);
    let row = match entity {
        Some(entity) => plan.selections.of_entity(entity.id),
        None => HexDigits::from_ascii(plan.key(digits))
            .ok()
            .and_then(|key| plan.selections.of_block(key)),
    };
    let of_type = row.map_or(&[][..], |row| match queried {
        RecordType::Ns => row.ns.as_slice(),
        RecordType::Cname => row.cname.as_slice(),
        RecordType::Naptr => row.naptrs(),
    });
    let nothing = if eagle { Answer::NoSuchName } else { Answer::NoData };
    let (mut answer, mut basis) = match row {
        Some(row) if !eagle => (for_resolvers(row, queried), Basis::Selection),
        Some(_) if !of_type.is_empty() => (Answer::Profiles(of_type), Basis::Selection),
        None if hit.is_none() && !plan.unknown_gets_default => (nothing, Basis::NotFound),
        _ => (by_default(plan, queried).unwrap_or(nothing), Basis::DefaultProfile),
    };
    let hides_names = !eagle
        && match answer {
            Answer::Referral(_) => is_apex || has_longer_rows(plan, numbers, digits),
            Answer::Profiles(_) => is_apex && row.is_some_and(|row| row.naptrs().is_empty()),
            Answer::NoData | Answer::NoSuchName => false,
        };
    if hides_names {
        (answer, basis) = (Answer::NoData, Basis::NamesBeneath);
    }
    let values = TemplateValues { digits, entity, label_set: record.label_set };
    Route { answer, values, row, row_lacks_type: row.is_some() && of_type.is_empty(), basis }
}

/// A resolver applies a CNAME or an NS record that it has seen to every later query for the name.
/// So whatever type is asked, the name is one thing: its NAPTR records, or else an alias, or else delegated.
#[inline]
fn for_resolvers(row: &SelectionRow, queried: RecordType) -> Answer<'_> {
    match (row.naptrs(), &row.cname, row.ns) {
        ([_, ..], ..) if queried == RecordType::Naptr => Answer::Profiles(row.naptrs()),
        ([], Some(cname), _) => Answer::Profiles(slice::from_ref(cname)),
        ([], None, Some(ns)) => Answer::Referral(ns),
        _ => Answer::NoData,
    }
}

#[inline]
fn by_default(plan: &Plan, queried: RecordType) -> Option<Answer<'_>> {
    match plan.profiles[plan.default_profile as usize].1.record_type() {
        RecordType::Ns => Some(Answer::Referral(plan.default_profile)),
        _ if queried == RecordType::Naptr => {
            Some(Answer::Profiles(slice::from_ref(&plan.default_profile)))
        }
        _ => None,
    }
}

/// A resolver applies a referral to every longer number that begins with these digits.
fn has_longer_rows(plan: &Plan, numbers: &Database, digits: &[u8]) -> bool {
    let most = plan.options.max_key_digits.into();
    Digits::from_ascii(digits).is_ok_and(|digits| numbers.has_longer_rows(digits, most))
        || plan.selections.has_longer_block(digits, most)
}

impl Route<'_> {
    /// UIM 1466: it fell to the default profile, which is of another type.
    pub(crate) fn default_lacks_type(&self) -> bool {
        self.basis == Basis::DefaultProfile
            && matches!(self.answer, Answer::NoData | Answer::NoSuchName)
    }

    #[inline]
    pub(crate) fn count(&self, tally: &mut Tally) {
        if let Some(row) = self.row {
            row.queries.fetch_add(1, Relaxed);
        }
        if self.row_lacks_type {
            tally.note(Note::RowLacksType);
        }
        if self.default_lacks_type() {
            tally.note(Note::DefaultLacksType);
        } else if self.basis == Basis::DefaultProfile {
            tally.note(Note::DefaultProfile);
        }
    }
}
