//! Checks a feed's routes: missing ones, contradictory ones, and routing numbers in national form.

use enumd_config::{Entity, EntityKind};
use enumd_numbers::{Change, Record, Target};
use enumd_rules::plan::{Patterns, Plan};

use crate::error::Error;
use crate::text::rows;

/// A feed writes all its routing numbers in the same form, so the first few are enough.
const SAMPLED_ROWS: u64 = 20;

/// What has been seen of the rows' routes.
#[derive(Debug, Default)]
pub(crate) struct RouteCheck {
    with_entity: u64,
    /// The first line that sets a row with no entity.
    first_without: Option<u64>,
    /// The row before, if it set a prefix, and its line.
    last_prefix: Option<(Change, u64)>,
    /// The warning, if a prefix is set twice in a row, to different routes.
    pub(crate) repeated_prefix: Option<String>,
    /// The warning, if a routing number reads as a national number.
    pub(crate) national_rn: Option<String>,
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

    /// Detects a prefix that is set twice in a row, which suggests that a column with the rest of
    /// its digits was ignored.
    #[inline]
    pub(crate) fn note_prefix(&mut self, change: Change, line: u64) {
        if !matches!(change.target, Target::Prefix(_)) {
            return;
        }
        let before =
            std::mem::replace(&mut self.last_prefix, change.record.map(|_| (change, line)));
        let differs = |(before, _): &(Change, u64)| {
            before.target == change.target && before.record != change.record
        };
        if let Some((_, earlier)) = before.filter(differs).filter(|_| change.record.is_some()) {
            self.repeated_prefix.get_or_insert_with(|| {
                format!(
                    "lines {earlier} and {line} give {} different routes, and only the last counts; if another column \
                     tells them apart, join it with --columns prefix=A+B, or pick the rows with --where",
                    change.target
                )
            });
        }
    }

    /// Warns of, or refuses, a feed in which no row has a route. It would erase `erased` stored
    /// routes.
    pub(crate) fn check_missing_routes(
        &self,
        erased: u64,
        force: bool,
    ) -> Result<Option<String>, Error> {
        let Self { lacks_column, unused, .. } = self;
        let cause = match lacks_column {
            true => "no column is known as rn, sp or operator",
            false => "their column is empty",
        };
        let remedy = match unused.is_empty() {
            true => "add a column of routes, and name it with --columns".into(),
            false => format!("if one of {unused} has the routes, name it with --columns rn=COLUMN"),
        };
        let Some(line) = self.first_without.filter(|_| self.with_entity == 0 && !force) else {
            return Ok(None);
        };
        if *lacks_column && erased > 0 {
            Err(Error::Misread(format!(
                "the file would erase the routes of {}: its rows, from line {line} on, have no entity, as {cause}; {remedy}; if the numbers go back to their \
                 blocks, give --delete; to store them with no entity, give --force",
                rows(erased)
            )))
        } else {
            let is_suspect = !unused.is_empty() && (*lacks_column || erased > 0);
            Ok(is_suspect.then(|| {
                format!("the rows from line {line} on have no entity, as {cause}; {remedy}")
            }))
        }
    }
}

/// A warning if `entity` is a routing number that looks like a national number of `plan`.
fn national_rn(plan: &'static Plan, entity: Entity, line: u64) -> Option<String> {
    let id = entity.id.to_string();
    let mut patterns = Patterns::default();
    let mut is_number_after = |prefix| patterns.number_after(plan, prefix, id.as_bytes()).is_some();
    let is_national =
        is_number_after(plan.trunk) || (plan.usual.has(id.len()) && is_number_after(""));
    (entity.kind == EntityKind::Rn && is_national && !is_number_after(plan.code)).then(|| {
        format!(
            "the routing number {id} on line {line} is national, and would be sent as the international +{id}; \
             give --rn-prefix {}, or have the answers name its country with chg-enumopts:rncontext=yes",
            plan.code
        )
    })
}
