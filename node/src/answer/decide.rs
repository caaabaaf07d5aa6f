//! Finds the profiles that answer a number.

use std::sync::atomic::Ordering::Relaxed;

use enumd_config::tables::{Dialect, RecordType};
use enumd_config::{EntityId, EntityKind, HexDigits};
use enumd_numbers::Hit;

use super::naptr::Subject;
use super::plan::{Form, Plan, SelectionRow};
use super::query::Query;
use super::reply::{Body, Fixed, Rcode};
use crate::measurements::{Note, Tally};

pub(super) struct Decision<'a> {
    pub code: Rcode,
    pub body: Body<'a>,
    pub entity: Option<EntityId>,
    pub row: Option<&'a SelectionRow>,
    /// UIM 1471: the row has no profile of the queried type.
    pub row_lacks_type: bool,
    pub by_default: bool,
}

#[inline]
pub(super) fn decide<'a>(plan: &'a Plan, query: &'a Query, hit: Option<Hit>) -> Decision<'a> {
    let eagle = plan.options.dialect == Dialect::Eagle;
    let record = hit.map(|hit| hit.record).unwrap_or_default();
    let entity = record
        .entity
        .filter(|entity| !(plan.options.exclude_sp && entity.kind == EntityKind::Sp))
        .map(|entity| entity.id);
    let row = match entity {
        Some(id) => plan.entity_row(id),
        None => {
            HexDigits::from_ascii(plan.key(query.digits())).ok().and_then(|key| plan.block_row(key))
        }
    };
    let subject = Subject { digits: query.digits(), entity, label_set: record.label_set };
    let answers = |profiles| Body::Answers(profiles, subject);
    let decided = |body, row_lacks_type, by_default| Decision {
        code: Rcode::NOERROR,
        body,
        entity,
        row,
        row_lacks_type,
        by_default,
    };

    if let Some(row) = row {
        let [ns, cname, third, fourth] = row.slots.each_ref().map(Option::as_deref);
        let of_type = match query.record_type() {
            Some(RecordType::Ns) => [ns, None],
            Some(RecordType::Cname) => [cname, None],
            _ => [third, fourth],
        };
        if of_type.iter().any(Option::is_some) {
            return decided(answers(of_type), false, false);
        }
        if !eagle {
            let body = match (third.or(fourth), cname, ns) {
                (None, Some(_), _) => answers([cname, None]),
                (None, None, Some(ns)) => Body::Referral(ns),
                _ => Fixed::Negative.into(),
            };
            return decided(body, true, false);
        }
    }
    let default = &*plan.default_profile;
    let by_default = |body| decided(body, row.is_some(), true);
    match default.form {
        Form::Ns(_) => by_default(Body::Referral(default)),
        _ if query.record_type() == Some(RecordType::Naptr) => {
            by_default(answers([Some(default), None]))
        }
        _ if eagle => Decision { code: Rcode::NXDOMAIN, ..by_default(Body::EMPTY) },
        _ => by_default(Fixed::Negative.into()),
    }
}

impl Decision<'_> {
    /// UIM 1466: it fell to the default profile, which is of another type.
    pub(super) fn default_lacks_type(&self) -> bool {
        self.by_default && !matches!(self.body, Body::Answers(..) | Body::Referral(_))
    }

    #[inline]
    pub(super) fn count(&self, tally: &mut Tally) {
        if let Some(row) = self.row {
            row.queries.fetch_add(1, Relaxed);
        }
        if self.row_lacks_type {
            tally.note(Note::RowLacksType);
        }
        if self.by_default {
            tally.note(if self.default_lacks_type() {
                Note::DefaultLacksType
            } else {
                Note::DefaultProfile
            });
        }
    }
}
