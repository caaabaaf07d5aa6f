//! The one function that decides what a number is answered with.

use std::sync::atomic::Ordering::Relaxed;

use enumd_config::tables::{Dialect, RecordType};
use enumd_config::{Entity, EntityKind, HexDigits};
use enumd_numbers::Hit;

use super::{Plan, ProfileId, SelectionRow, TemplateValues};
use crate::counters::{Note, Tally};

#[derive(Clone, Copy)]
pub(crate) enum Answer {
    /// One record from each profile.
    Profiles([Option<ProfileId>; 2]),
    /// Ask the server that this NS profile names.
    Referral(ProfileId),
    /// The number has no record of the queried type.
    NoData,
    /// The same, as the `eagle` dialect says it.
    NoSuchName,
}

/// An answer, with its reasons.
pub(crate) struct Route<'a> {
    pub answer: Answer,
    pub values: TemplateValues<'a>,
    pub row: Option<&'a SelectionRow>,
    /// UIM 1471: the row has no profile of the queried type.
    pub row_lacks_type: bool,
    pub by_default: bool,
}

/// `hit` is the row of the number database that holds the key of `digits`.
#[inline]
pub(crate) fn route<'a>(
    plan: &'a Plan,
    digits: &'a [u8],
    queried: RecordType,
    hit: Option<Hit>,
) -> Route<'a> {
    let eagle = plan.options.dialect == Dialect::Eagle;
    let record = hit.map(|hit| hit.record).unwrap_or_default();
    let counts = |entity: &Entity| !(plan.options.exclude_sp && entity.kind == EntityKind::Sp);
    let entity = record.entity.filter(counts).map(|entity| entity.id);
    let row = match entity {
        Some(id) => plan.selections.of_entity(id),
        None => HexDigits::from_ascii(plan.key(digits))
            .ok()
            .and_then(|key| plan.selections.of_block(key)),
    };
    let values = TemplateValues { digits, entity, label_set: record.label_set };
    if let Some(&SelectionRow { slots: [ns, cname, third, fourth], .. }) = row {
        let of_type = match queried {
            RecordType::Ns => [ns, None],
            RecordType::Cname => [cname, None],
            RecordType::Naptr => [third, fourth],
        };
        let row_lacks_type = of_type == [None, None];
        if !row_lacks_type || !eagle {
            let answer = match (third.or(fourth), cname, ns) {
                _ if !row_lacks_type => Answer::Profiles(of_type),
                (None, Some(_), _) => Answer::Profiles([cname, None]),
                (None, None, Some(ns)) => Answer::Referral(ns),
                _ => Answer::NoData,
            };
            return Route { answer, values, row, row_lacks_type, by_default: false };
        }
    }
    let default = plan.default_profile;
    let answer = match plan.profiles[default as usize].1.record_type() {
        RecordType::Ns => Answer::Referral(default),
        _ if queried == RecordType::Naptr => Answer::Profiles([Some(default), None]),
        _ if eagle => Answer::NoSuchName,
        _ => Answer::NoData,
    };
    Route { answer, values, row, row_lacks_type: row.is_some(), by_default: true }
}

impl Route<'_> {
    /// UIM 1466: it fell to the default profile, which is of another type.
    pub(crate) fn default_lacks_type(&self) -> bool {
        self.by_default && matches!(self.answer, Answer::NoData | Answer::NoSuchName)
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
        } else if self.by_default {
            tally.note(Note::DefaultProfile);
        }
    }
}
