//! The checkers. Each is a pure function from a history to the violations in it.

mod alarms;
mod answers;
#[cfg(test)]
pub(crate) mod builder;
pub(crate) mod convergence;
mod durability;
pub(crate) mod expectations;
mod linearizability;
mod order;
mod register;
mod schedule;
mod service;
mod versions;

use derive_more::{Constructor, Display};

use crate::history::{Action, History, Query, Route, Time, Write, WriteOutcome, seconds};
pub(crate) use alarms::is_clearing;
pub use convergence::agreement;
pub(crate) use service::longest_direct_delay;

/// A moment at which a promise was broken, and how.
#[derive(Debug, Constructor, Display)]
#[display("at {:.3} s, {text}", seconds(*at))]
pub(crate) struct Violation {
    pub at: Time,
    pub text: String,
}

/// One checker, and the claim that it verifies.
pub(crate) struct Check {
    pub claim: &'static str,
    pub run: fn(&History) -> Vec<Violation>,
    /// Whether the run exercised the claim. If not, passing proves nothing.
    pub applies: fn(&History) -> bool,
}

fn any_action(history: &History, predicate: fn(&Action) -> bool) -> bool {
    history.actions.iter().any(|(_, action)| predicate(action))
}

fn any_write(history: &History, predicate: fn(&Write) -> bool) -> bool {
    history.writes.iter().any(|write| predicate(&write.what))
}

fn any_query(history: &History, predicate: fn(&Query) -> bool) -> bool {
    history.queries.iter().any(|query| predicate(&query.what))
}

pub(crate) const CHECKS: &[Check] = &[
    Check {
        claim: "no acknowledged change is lost",
        run: durability::nothing_is_lost,
        applies: |history| {
            any_write(history, Write::is_done)
                && any_action(history, |action| *action == Action::Audit)
        },
    },
    Check {
        claim: "only a majority acknowledges",
        run: durability::minorities_refuse,
        applies: |history| any_action(history, |action| matches!(action, Action::Minority(_))),
    },
    Check {
        claim: "writes and reads are linearizable",
        run: linearizability::check,
        applies: |history| any_write(history, Write::is_done) && !history.reads.is_empty(),
    },
    Check {
        claim: "answers come from a committed state",
        run: answers::are_committed,
        applies: |history| any_query(history, |query| query.answer().is_some()),
    },
    Check {
        claim: "no card's answers go back",
        run: answers::never_go_back,
        applies: |history| {
            any_write(history, Write::is_done) && any_query(history, |query| query.card.is_some())
        },
    },
    Check {
        claim: "transactions and loads appear whole",
        run: answers::are_atomic,
        applies: |history| any_write(history, |write| write.numbers.len() > 1),
    },
    Check {
        claim: "no scheduled change is early, lost or made twice",
        run: schedule::is_kept,
        applies: |history| {
            any_write(history, |write| matches!(write.outcome, WriteOutcome::Scheduled { .. }))
        },
    },
    Check {
        claim: "no file, end or undo overwrites a later change",
        run: order::is_kept,
        applies: |history| !history.overlaps.is_empty(),
    },
    Check {
        claim: "a card answers, or says that it cannot",
        run: service::cards_reply,
        applies: |history| any_query(history, |query| query.card.is_some()),
    },
    Check {
        claim: "the balancer loses no query",
        run: service::balancer_loses_nothing,
        applies: |history| any_query(history, |query| query.card.is_none()),
    },
    Check {
        claim: "flow control holds any flooded card to its rate",
        run: service::floods_are_limited,
        applies: |history| any_action(history, |action| matches!(action, Action::Flood(..))),
    },
    Check {
        claim: "every alarm has a cause",
        run: alarms::have_causes,
        applies: |history| !history.samples.is_empty(),
    },
    Check {
        claim: "every fault has its alarm and its effect",
        run: expectations::are_met,
        applies: |history| !history.expectations.is_empty(),
    },
    Check {
        claim: "cards agree again after the faults",
        run: convergence::check,
        applies: |history| any_action(history, |action| *action == Action::Heal),
    },
];

/// The first violation of each claim that `history` breaks. The simulation is judged by this.
pub fn violations(history: &History) -> Vec<String> {
    let first = |check: &Check| {
        let violation = (check.run)(history).into_iter().min_by_key(|violation| violation.at)?;
        Some(format!("{}: {violation}", check.claim))
    };
    CHECKS.iter().filter_map(first).collect()
}

fn describe_route(route: Route) -> String {
    route.map_or_else(|| "no route".to_owned(), |rn| format!("rn {rn}"))
}
