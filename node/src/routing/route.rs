//! The one function that decides what a number is answered with.

use std::slice;
use std::sync::atomic::Ordering::Relaxed;

use enumd_config::tables::{Dialect, NotFound, RecordType};
use enumd_config::{Digits, Entity, EntityKind, HexDigits};
use enumd_numbers::{Hit, Layers};
use enumd_replication::Layer;

use super::ProfileId;
use super::profiles::DEFAULT_PROFILE;
use super::selections::SelectionRow;
use super::tables::{RoutingTables, lookup_key};
use super::template::TemplateValues;
use crate::counters::{BatchTally, Note};

/// What is asked about a number.
#[derive(Clone, Copy)]
pub(crate) struct NumberQuery<'a> {
    /// The whole number in international form, as ASCII digits.
    pub digits: &'a [u8],
    /// The type of profile that is wanted. Those of type NAPTR give URIs.
    pub record_type: RecordType,
    /// Whether the number's name is itself a served suffix, which can be neither an alias nor delegated.
    pub is_apex: bool,
}

#[derive(Clone, Copy)]
pub(crate) enum Answer<'a> {
    /// One record from each profile.
    Profiles(&'a [ProfileId]),
    /// The client should ask the server that this NS profile names.
    Referral(ProfileId),
    /// The number has no record of the queried type.
    NoData,
    /// What the `eagle` dialect says in place of `NoData`.
    NotFound,
}

impl Answer<'_> {
    #[inline]
    pub(crate) fn is_empty(self) -> bool {
        matches!(self, Self::NoData | Self::NotFound)
    }
}

/// What decided an answer.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Basis {
    Selection,
    DefaultProfile,
    /// `notfound=none`, for a number with no row and no selection.
    NotFound,
    /// A referral or an alias was withheld, because a resolver would apply it to longer numbers too.
    WouldHideNumbers,
}

/// An answer, with its reasons.
pub(crate) struct Route<'a> {
    pub answer: Answer<'a>,
    /// What to fill the profiles' templates with.
    pub values: TemplateValues<'a>,
    pub selection: Option<&'a SelectionRow>,
    /// UIM 1471: the selection has no profile of the queried type.
    pub selection_lacks_type: bool,
    pub basis: Basis,
}

/// `hit` is the row of `numbers` that covers the query's lookup key.
#[inline]
pub(crate) fn route<'a>(
    tables: &'a RoutingTables,
    numbers: Layers<'_, Layer>,
    NumberQuery { digits, record_type, is_apex }: NumberQuery<'a>,
    hit: Option<Hit>,
) -> Route<'a> {
    let options = &tables.options;
    let is_eagle = options.dialect == Dialect::Eagle;
    let record = hit.map(|hit| hit.record).unwrap_or_default();
    let is_excluded = |entity: &Entity| options.exclude_sp && entity.kind == EntityKind::Sp;
    let entity = record.entity.filter(|entity| !is_excluded(entity));
    let selection = match entity {
        Some(entity) => tables.selections.of_entity(entity.id),
        None => HexDigits::from_ascii(lookup_key(digits, options))
            .ok()
            .and_then(|key| tables.selections.of_block(key)),
    };
    let of_type = selection.map_or(&[][..], |row| match record_type {
        RecordType::Ns => row.ns.as_slice(),
        RecordType::Cname => row.cname.as_slice(),
        RecordType::Naptr => row.naptrs(),
    });
    let empty = if is_eagle { Answer::NotFound } else { Answer::NoData };
    let (mut answer, mut basis) = match selection {
        Some(row) if !is_eagle => (standard_answer(row, record_type), Basis::Selection),
        Some(_) if !of_type.is_empty() => (Answer::Profiles(of_type), Basis::Selection),
        None if hit.is_none() && tables.options.not_found == NotFound::NoProfile => {
            (empty, Basis::NotFound)
        }
        _ => (default_answer(tables, record_type).unwrap_or(empty), Basis::DefaultProfile),
    };
    let would_hide_numbers = !is_eagle
        && match answer {
            Answer::Referral(_) => is_apex || has_longer_rows(tables, numbers, digits),
            // A selection with no NAPTR profile answers with its alias.
            Answer::Profiles(_) => is_apex && selection.is_some_and(|row| row.naptrs().is_empty()),
            Answer::NoData | Answer::NotFound => false,
        };
    if would_hide_numbers {
        answer = Answer::NoData;
        basis = Basis::WouldHideNumbers;
    }
    Route {
        answer,
        values: TemplateValues { digits, entity, label_set: record.label_set },
        selection,
        selection_lacks_type: selection.is_some() && of_type.is_empty(),
        basis,
    }
}

/// A selection's answer in the `standard` dialect.
///
/// A resolver applies a CNAME or an NS record that it has seen to every later query for the name.
/// So whatever type is asked, the name is one thing: its NAPTR records, or else an alias, or else delegated.
#[inline]
fn standard_answer(row: &SelectionRow, record_type: RecordType) -> Answer<'_> {
    match (row.naptrs(), &row.cname, row.ns) {
        ([_, ..], ..) if record_type == RecordType::Naptr => Answer::Profiles(row.naptrs()),
        ([], Some(cname), _) => Answer::Profiles(slice::from_ref(cname)),
        ([], None, Some(ns)) => Answer::Referral(ns),
        _ => Answer::NoData,
    }
}

#[inline]
fn default_answer(tables: &RoutingTables, record_type: RecordType) -> Option<Answer<'_>> {
    match tables.profiles[DEFAULT_PROFILE].profile.record_type() {
        RecordType::Ns => Some(Answer::Referral(DEFAULT_PROFILE)),
        _ if record_type == RecordType::Naptr => {
            Some(Answer::Profiles(slice::from_ref(&DEFAULT_PROFILE)))
        }
        _ => None,
    }
}

/// Whether the database or ENUMDNBK has a longer number that begins with `digits`. A resolver would apply a
/// referral for `digits` to that number too.
fn has_longer_rows(tables: &RoutingTables, numbers: Layers<'_, Layer>, digits: &[u8]) -> bool {
    let max_digits = tables.options.max_key_digits.into();
    Digits::from_ascii(digits).is_ok_and(|digits| numbers.has_longer_rows(digits, max_digits))
        || tables.selections.has_longer_block(digits, max_digits)
}

impl Route<'_> {
    /// UIM 1466: the query fell to the default profile, which is of another type.
    pub(crate) fn default_lacks_type(&self) -> bool {
        self.basis == Basis::DefaultProfile && self.answer.is_empty()
    }

    #[inline]
    pub(crate) fn count(&self, tally: &mut BatchTally) {
        if let Some(row) = self.selection {
            row.queries.fetch_add(1, Relaxed);
        }
        if self.selection_lacks_type {
            tally.note(Note::SelectionLacksType);
        }
        if self.default_lacks_type() {
            tally.note(Note::DefaultLacksType);
        } else if self.basis == Basis::DefaultProfile {
            tally.note(Note::DefaultProfile);
        }
    }
}
