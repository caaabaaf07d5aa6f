//! Checks a feed's routes: missing ones, and routing numbers in national form.

use enumd_config::{Code, Entity, EntityKind, Finding};
use enumd_numbers::{Change, Impact, Record};
use enumd_rules::plan::Plan;

use crate::text::rows;

/// A feed writes all its routing numbers in the same form, so the first few are enough.
const SAMPLED_ROWS: u64 = 20;
/// Numbers that return to the home network may have no entity, but they are fewer than one in this
/// many rows of a feed.
const ERASED_ONE_IN: u64 = 4;
/// Losing a tenth of the database is doubtful, from this many routes on.
const MANY_ROUTES: u64 = 100;

/// What has been seen of the rows' routes.
#[derive(Debug, Default)]
pub(crate) struct RouteCheck {
    with_entity: u64,
    /// The first line that sets a row with no entity.
    first_without: Option<u64>,
    /// The warning, if a routing number reads as a national number.
    pub(crate) national_rn: Option<Finding>,
    /// The file is a table with no column for an entity.
    pub(crate) lacks_column: bool,
    /// The headers of the ignored columns, as a list for a message.
    pub(crate) unused: String,
}

impl RouteCheck {
    #[inline]
    pub(crate) fn note(&mut self, change: Change, line: u64) {
        match change.record {
            Some(Record { entity: Some(entity), .. }) => {
                self.with_entity += 1;
                if self.with_entity <= SAMPLED_ROWS && self.national_rn.is_none() {
                    self.national_rn = Plan::of(change.target.start().value())
                        .and_then(|plan| national_rn(plan, entity, line));
                }
            }
            Some(_) => {
                self.first_without.get_or_insert(line);
            }
            None => {}
        }
    }

    /// Judges the stored routes that a feed of `row_count` rows would erase. An error refuses it.
    pub(crate) fn check_erasures(
        &self,
        impact: &Impact,
        row_count: u64,
    ) -> Result<Option<Finding>, Finding> {
        let Impact { erased, erased_ranges, deleted, stored, .. } = *impact;
        let remedy = match self.unused.as_str() {
            "" if self.lacks_column => "add a column of routes, and name it with --columns".into(),
            "" => "fill in the routes".into(),
            unused => {
                format!("if one of {unused} has the routes, name it with --columns rn=COLUMN")
            }
        };
        let line = self.first_without.unwrap_or_default();
        let cause = match self.lacks_column {
            true => "no column is known as rn, sp or operator",
            false => "their column is empty",
        };
        let erasure = || {
            Code::ErasesRoutes.with(format!(
                "the file would erase the routes of {}: rows from line {line} on have no entity, as {cause}; {remedy}; \
                 if the numbers go back to their blocks, give --delete; to store them with no entity, give --force",
                rows(erased)
            ))
        };
        let has_no_routes = self.first_without.is_some() && self.with_entity == 0;
        if self.lacks_column && has_no_routes && erased > 0 {
            Err(erasure())
        } else if erased_ranges > 0 || (erased > 1 && erased * ERASED_ONE_IN >= row_count) {
            Ok(Some(erasure()))
        } else if erased + deleted >= MANY_ROUTES && (erased + deleted) * 10 > stored {
            Ok(Some(Code::ErasesRoutes.with(format!(
                "the file would erase or delete {} of the {stored} stored routes; check it with --dry-run and, if \
                 that is meant, give --force",
                erased + deleted
            ))))
        } else {
            let is_suspect =
                has_no_routes && !self.unused.is_empty() && (self.lacks_column || erased > 0);
            Ok(is_suspect.then(|| {
                Code::NoRoutes.with(format!(
                    "the rows from line {line} on have no entity, as {cause}; {remedy}"
                ))
            }))
        }
    }
}

/// A warning if `entity` is a routing number that looks like a national number of `plan`.
fn national_rn(plan: &'static Plan, entity: Entity, line: u64) -> Option<Finding> {
    let id = entity.id.to_string();
    let is_number_after = |prefix| plan.number_after(prefix, id.as_bytes()).is_some();
    let is_national =
        is_number_after(plan.trunk) || (plan.usual.has(id.len()) && is_number_after(""));
    (entity.kind == EntityKind::Rn && is_national && !is_number_after(plan.code)).then(|| {
        Code::NationalRn.with(format!(
            "the routing number {id} on line {line} is national, and would be sent as the international +{id}; \
             give --rn-prefix {}, or have the answers name its country with chg-enumopts:rncontext=yes",
            plan.code
        ))
    })
}
