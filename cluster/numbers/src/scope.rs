//! What a change to one number, block or prefix would affect, to show before it is made.

use enumd_config::{Digits, Number};
use enumd_rules::plan::Plan;

use crate::index::TargetKind;
use crate::{Database, Hit, Target};

/// Enough routes for a person to recognise what is stored.
const ROUTES_LISTED: usize = 5;

#[derive(Debug, PartialEq)]
pub struct ChangeScope {
    /// How many numbers the target covers, as pairs of a length and a count. A prefix is counted at
    /// the lengths that are usual in its country; the list is empty if it is in no country.
    pub sizes: Vec<(usize, u64)>,
    /// The first few rows that route the target's numbers now, not counting the exceptions.
    pub routes: Vec<Hit>,
    /// How many more such rows there are, counted up to [`Self::MAX_COUNTED`].
    pub more_routes: usize,
    /// How many more specific rows lie within the target and so take precedence over it, counted up
    /// to [`Self::MAX_COUNTED`].
    pub exceptions: usize,
}

impl ChangeScope {
    /// Counting this many rows takes about a millisecond.
    pub const MAX_COUNTED: usize = 100_000;

    pub fn of(target: Target, database: &Database) -> Self {
        match target {
            Target::Number(number) => {
                Self::new(vec![(number.digits(), 1)], Vec::from_iter(database.find(number)), 0)
            }
            Target::Block(block) => {
                let within = |kind| database.rows_overlapping(kind, block);
                let mut routes = Vec::from_iter(
                    within(TargetKind::Blocks).take(ROUTES_LISTED + Self::MAX_COUNTED),
                );
                if routes.is_empty() {
                    routes.extend(database.longest_prefix(block.start().into()));
                }
                let exceptions = within(TargetKind::Singles).take(Self::MAX_COUNTED).count();
                Self::new(vec![(block.start().digits(), block.size())], routes, exceptions)
            }
            Target::Prefix(prefix) => {
                let size = |length| (length, Digits::POWERS[length - prefix.count()]);
                let sizes = usual_lengths(prefix).into_iter().map(size).collect();
                let routes = Vec::from_iter(database.longest_prefix(prefix));
                let narrower = database.list(Some(prefix), None).filter(|row| row.target != target);
                Self::new(sizes, routes, narrower.take(Self::MAX_COUNTED).count())
            }
        }
    }

    fn new(sizes: Vec<(usize, u64)>, mut routes: Vec<Hit>, exceptions: usize) -> Self {
        let more_routes = routes.len().saturating_sub(ROUTES_LISTED);
        routes.truncate(ROUTES_LISTED);
        Self { sizes, routes, more_routes, exceptions }
    }
}

/// The usual lengths, country code included, of the numbers that begin with `prefix`.
fn usual_lengths(prefix: Digits) -> Vec<usize> {
    let Some(plan) = Plan::of(prefix.value()) else { return Vec::new() };
    (prefix.count()..=Number::MAX_DIGITS)
        .filter(|length| plan.usual.has(length - plan.code.len()))
        .collect()
}
