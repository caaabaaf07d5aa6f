//! What a change to one number, block or prefix would bear on, for a person who is about to make it.

use enumd_config::{Digits, Number};
use enumd_rules::plan::Plan;

use crate::index::Kind;
use crate::{Database, Hit, Target};

/// Enough to recognise what is there.
const ROUTES_LISTED: usize = 5;

#[derive(Debug, PartialEq)]
pub struct Reach {
    /// How many numbers the target covers, by their length. A prefix is counted at the lengths that are
    /// usual in its country, and has none if no country has it.
    pub sizes: Vec<(usize, u64)>,
    /// The first of the rows that give its numbers their route now, but for the exceptions.
    pub routes: Vec<Hit>,
    /// How many more such rows there are, counted up to [`Self::MAX_COUNTED`].
    pub more_routes: usize,
    /// The narrower rows within it, which come before its own. They are counted up to [`Self::MAX_COUNTED`].
    pub exceptions: usize,
}

impl Reach {
    /// They take a millisecond or so.
    pub const MAX_COUNTED: usize = 100_000;

    pub fn of(target: Target, database: &Database) -> Self {
        let (sizes, mut routes, exceptions): (_, Vec<Hit>, _) = match target {
            Target::Number(number) => {
                (vec![(number.digits(), 1)], Vec::from_iter(database.find(number)), 0)
            }
            Target::Block(block) => {
                let within = |kind| database.rows_overlapping(kind, block);
                let mut routes =
                    Vec::from_iter(within(Kind::Blocks).take(ROUTES_LISTED + Self::MAX_COUNTED));
                if routes.is_empty() {
                    routes.extend(database.longest_prefix(block.start().into()));
                }
                let exceptions = within(Kind::Singles).take(Self::MAX_COUNTED).count();
                (vec![(block.start().digits(), block.size())], routes, exceptions)
            }
            Target::Prefix(prefix) => {
                let size = |length| (length, Digits::POWERS[length - prefix.count()]);
                let narrower = database.list(Some(prefix), None).filter(|row| row.target != target);
                (
                    usual_lengths(prefix).into_iter().map(size).collect(),
                    Vec::from_iter(database.longest_prefix(prefix)),
                    narrower.take(Self::MAX_COUNTED).count(),
                )
            }
        };
        let more_routes = routes.len().saturating_sub(ROUTES_LISTED);
        routes.truncate(ROUTES_LISTED);
        Self { sizes, routes, more_routes, exceptions }
    }
}

/// The lengths that are usual for numbers which begin with `prefix`, with their country code.
fn usual_lengths(prefix: Digits) -> Vec<usize> {
    let Some(plan) = Plan::of(prefix.value()) else { return Vec::new() };
    (prefix.count()..=Number::MAX_DIGITS)
        .filter(|length| plan.usual.has(length - plan.code.len()))
        .collect()
}
