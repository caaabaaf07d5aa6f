//! What a replica tells its host about itself.

use std::net::IpAddr;

use enumd_config::Location;
use serde::{Deserialize, Serialize};

use super::Replica;

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum Role {
    Leader,
    Follower,
    Candidate,
    Learner,
    /// It has not joined yet, is reloading, or its disk has failed.
    Stopped,
}

/// How the copy is getting current.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Progress {
    CatchingUp,
    ReloadNeeded,
    Reloading,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Integrity {
    /// The copy fails its own checksum.
    Corrupt,
    /// Other cards have another digest at the same level.
    Differs,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum LoadFault {
    Missing,
    Unreadable,
    Checksum,
    TimedOut,
}

/// A condition, or with `None` its end. The same one may be told again and again.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Event {
    Progress(Option<Progress>),
    Integrity(Option<Integrity>),
    LoadFault(Option<LoadFault>),
    /// A card of another system called.
    ForeignCard(IpAddr),
}

#[derive(Clone, Debug)]
pub struct ReplicaHealth {
    pub role: Role,
    pub term: u64,
    /// Nothing while this card is out of touch with a majority.
    pub leader: Option<Location>,
    pub in_touch: bool,
    pub storage_failure: Option<String>,
}

impl Replica {
    pub fn health(&self) -> ReplicaHealth {
        let engine = match self.engine() {
            Ok(engine) => engine,
            Err(why) => {
                let storage_failure =
                    matches!(why, super::Unavailable::Storage(_)).then(|| why.to_string());
                return ReplicaHealth {
                    role: Role::Stopped,
                    term: 0,
                    leader: None,
                    in_touch: false,
                    storage_failure,
                };
            }
        };
        let leader = engine.leader();
        // A leader that has lost its majority still sends heartbeats to those it can reach.
        let stranded = |id| {
            self.roster
                .heartbeat_of(id)
                .is_some_and(|heartbeat| heartbeat.role == Role::Leader && !heartbeat.in_touch)
        };
        let in_touch =
            engine.has_contact() && !leader.as_ref().is_some_and(|(id, _)| stranded(*id));
        ReplicaHealth {
            role: engine.role(),
            term: engine.look(|now| now.current_term),
            leader: leader.filter(|_| in_touch).map(|(_, member)| member.location),
            in_touch,
            storage_failure: None,
        }
    }

    pub(super) fn notice(&self, event: Event) {
        self.copy.host.notice(event);
    }
}
