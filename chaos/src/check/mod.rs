//! The checkers. Each is a plain function from a history to what is wrong with it.

mod alarms;
mod answers;
#[cfg(test)]
pub(crate) mod builder;
pub(crate) mod convergence;
mod durability;
pub(crate) mod expectations;
mod linearizability;
mod schedule;
mod service;
mod versions;

use crate::history::{History, Route, Time, seconds};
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
}

pub(crate) const CHECKS: &[Check] = &[
    Check { claim: "no acknowledged change is lost", run: durability::nothing_is_lost },
    Check { claim: "only a majority acknowledges", run: durability::minorities_refuse },
    Check { claim: "writes and reads are linearizable", run: linearizability::check },
    Check { claim: "answers come from a committed state", run: answers::are_committed },
    Check { claim: "no card's answers go back", run: answers::never_go_back },
    Check { claim: "transactions and loads appear whole", run: answers::are_whole },
    Check { claim: "no scheduled change is early, lost or made twice", run: schedule::is_kept },
    Check { claim: "a card answers, or says that it cannot", run: service::cards_reply },
    Check { claim: "the balancer loses no query", run: service::balancer_loses_nothing },
    Check {
        claim: "flow control holds any flooded card to its rate",
        run: service::floods_are_limited,
    },
    Check { claim: "every alarm has a cause", run: alarms::have_causes },
    Check { claim: "every fault has its alarm and its effect", run: expectations::are_met },
    Check { claim: "cards agree again after the faults", run: convergence::check },
];

fn show(route: Route) -> String {
    route.map_or_else(|| "no route".to_owned(), |rn| format!("rn {rn}"))
}
