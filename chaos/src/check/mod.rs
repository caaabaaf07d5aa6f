//! The checkers. Each is a plain function from a history to what is wrong with it.

mod alarms;
mod answers;
#[cfg(test)]
pub(crate) mod builder;
pub(crate) mod convergence;
mod durability;
pub(crate) mod expectations;
mod linearizability;
mod register;
mod schedule;
mod service;
mod versions;

use crate::history::{Act, History, Query, Route, Time, Write, WriteOutcome, seconds};
pub(crate) use alarms::is_clearing;
pub(crate) use service::longest_direct_delay;

/// A moment at which a promise was broken, and how.
#[derive(Debug)]
pub(crate) struct Violation {
    pub at: Time,
    pub text: String,
}

impl Violation {
    fn new(at: Time, text: String) -> Self {
        Self { at, text }
    }
}

impl std::fmt::Display for Violation {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        write!(f, "at {:.3} s, {}", seconds(self.at), self.text)
    }
}

pub(crate) struct Check {
    pub claim: &'static str,
    pub run: fn(&History) -> Vec<Violation>,
    /// Whether the run did what the claim is about. If not, it shows nothing either way.
    pub applies: fn(&History) -> bool,
}

fn any_act(history: &History, fits: fn(&Act) -> bool) -> bool {
    history.acts.iter().any(|(_, act)| fits(act))
}

fn any_write(history: &History, fits: fn(&Write) -> bool) -> bool {
    history.writes.iter().any(|write| fits(&write.what))
}

fn any_query(history: &History, fits: fn(&Query) -> bool) -> bool {
    history.queries.iter().any(|query| fits(&query.what))
}

pub(crate) const CHECKS: &[Check] = &[
    Check {
        claim: "no acknowledged change is lost",
        run: durability::nothing_is_lost,
        applies: |it| any_write(it, Write::is_done) && any_act(it, |act| *act == Act::Audit),
    },
    Check {
        claim: "only a majority acknowledges",
        run: durability::minorities_refuse,
        applies: |it| any_act(it, |act| matches!(act, Act::Minority(_))),
    },
    Check {
        claim: "writes and reads are linearizable",
        run: linearizability::check,
        applies: |it| any_write(it, Write::is_done) && !it.reads.is_empty(),
    },
    Check {
        claim: "answers come from a committed state",
        run: answers::are_committed,
        applies: |it| any_query(it, |query| query.answer().is_some()),
    },
    Check {
        claim: "no card's answers go back",
        run: answers::never_go_back,
        applies: |it| any_write(it, Write::is_done) && any_query(it, |query| query.card.is_some()),
    },
    Check {
        claim: "transactions and loads appear whole",
        run: answers::are_whole,
        applies: |it| any_write(it, |write| write.numbers.len() > 1),
    },
    Check {
        claim: "no scheduled change is early, lost or made twice",
        run: schedule::is_kept,
        applies: |it| {
            any_write(it, |write| matches!(write.outcome, WriteOutcome::Scheduled { .. }))
        },
    },
    Check {
        claim: "a card answers, or says that it cannot",
        run: service::cards_reply,
        applies: |it| any_query(it, |query| query.card.is_some()),
    },
    Check {
        claim: "the balancer loses no query",
        run: service::balancer_loses_nothing,
        applies: |it| any_query(it, |query| query.card.is_none()),
    },
    Check {
        claim: "flow control holds any flooded card to its rate",
        run: service::floods_are_limited,
        applies: |it| any_act(it, |act| matches!(act, Act::Flood(..))),
    },
    Check {
        claim: "every alarm has a cause",
        run: alarms::have_causes,
        applies: |it| !it.samples.is_empty(),
    },
    Check {
        claim: "every fault has its alarm and its effect",
        run: expectations::are_met,
        applies: |it| !it.expectations.is_empty(),
    },
    Check {
        claim: "cards agree again after the faults",
        run: convergence::check,
        applies: |it| any_act(it, |act| *act == Act::Heal),
    },
];

fn show(route: Route) -> String {
    route.map_or_else(|| "no route".to_owned(), |rn| format!("rn {rn}"))
}
