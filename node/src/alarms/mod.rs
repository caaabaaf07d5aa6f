//! The Alarms actor, which keeps this card's [`Board`].
//!
//! The board is the one source of alarms. It logs and keeps each as it is raised, and every route
//! shows what the board holds.

mod board;
mod catalogue;
mod denials;

use std::net::IpAddr;
use std::sync::Arc;

use actix::{Actor, Addr, Context, Handler, Message};
use enumd_api::AlarmEvent;
use enumd_config::Location;
use enumd_replication::{Event, Integrity, LoadFault, Progress};
use enumd_sys::now_ms;
use tokio::sync::{Notify, oneshot};

pub(crate) use board::{Board, with_detail};
pub(crate) use catalogue::{Subject, Uam, Uim};
use denials::Denials;

use crate::counters::{Counts, Disposition, Note};

/// The alarm that should be active for a subject, or `None` if all is well, with a detail for
/// people.
#[derive(derive_new::new)]
pub(crate) struct Condition {
    pub subject: Subject,
    pub alarm: Option<Uam>,
    #[new(into)]
    pub detail: String,
}

/// All that one survey of the card and the system has found.
#[derive(Default)]
pub(crate) struct Findings {
    pub location: Option<Location>,
    /// Whether this card is deleted. If so, it has no alarms of its own.
    pub deleted: bool,
    /// The board forgets any connection, card or feed that is not among these.
    pub conditions: Vec<Condition>,
    /// Events that need no clearing, such as a restart, each with the card that it concerns.
    pub announcements: Vec<(Uam, Location)>,
}

#[derive(Default)]
pub(crate) struct ActiveAlarms {
    /// `None` until the system has first been judged.
    pub system: Option<Uam>,
    /// This card's alarms, each with its detail.
    pub own: Vec<(Uam, String)>,
    pub isolated: Vec<Location>,
    pub of_changes: Vec<(Uam, String)>,
}

#[derive(Message)]
#[rtype(result = "()")]
pub(crate) enum AlarmMessage {
    Set(Condition),
    /// Records an event that needs no clearing, and the card that it concerns.
    Announce(Uam, Option<Location>),
    Replica(Event),
    /// The card's query counts, and some of the clients that the ACL has lately denied.
    Counts(Box<Counts>, Vec<IpAddr>),
    /// Applies a survey's findings, and replies with the alarms that are then active.
    Record(Findings, oneshot::Sender<ActiveAlarms>),
    History(oneshot::Sender<Vec<AlarmEvent>>),
    MessageCounts(oneshot::Sender<Vec<(Uim, u64)>>),
}

/// The actor's address. It takes messages in the order in which they were sent.
#[derive(Clone)]
pub(crate) struct Alarms(Addr<AlarmActor>);

impl Alarms {
    /// `changed` is notified when an alarm is raised or cleared.
    pub(crate) fn start(changed: Arc<Notify>, location: Option<Location>) -> Self {
        Self(
            AlarmActor { board: Board::new(location), denials: Denials::default(), changed }
                .start(),
        )
    }

    pub(crate) fn tell(&self, message: AlarmMessage) {
        self.0.do_send(message);
    }

    /// Sends a message such as `AlarmMessage::History`, and waits for its reply.
    pub(crate) async fn ask<T>(
        &self,
        message: impl FnOnce(oneshot::Sender<T>) -> AlarmMessage,
    ) -> T {
        let (sender, reply) = oneshot::channel();
        self.tell(message(sender));
        match reply.await {
            Ok(reply) => reply,
            // The process is ending.
            Err(_) => std::future::pending().await,
        }
    }
}

struct AlarmActor {
    board: Board,
    denials: Denials,
    changed: Arc<Notify>,
}

impl Actor for AlarmActor {
    type Context = Context<Self>;
}

impl Handler<AlarmMessage> for AlarmActor {
    type Result = ();

    fn handle(&mut self, message: AlarmMessage, _: &mut Context<Self>) {
        match message {
            AlarmMessage::Set(condition) => self.set(condition),
            AlarmMessage::Announce(uam, card) => self.board.announce(uam, card, "", now_ms()),
            AlarmMessage::Replica(event) => self.on_replica_event(event),
            AlarmMessage::Counts(counts, denied) => {
                for (uim, total) in query_messages(&counts) {
                    if uim == Uim::AclDenied {
                        self.denials.report(&mut self.board, total, &denied, now_ms());
                    } else {
                        self.board.record_throttled(uim, total, "", now_ms());
                    }
                }
            }
            AlarmMessage::Record(findings, reply) => {
                reply.send(self.record(findings)).ok();
            }
            AlarmMessage::History(reply) => {
                reply.send(self.board.history().cloned().collect()).ok();
            }
            AlarmMessage::MessageCounts(reply) => {
                let counts = Uim::ALL.iter().map(|&uim| (uim, self.board.message_count(uim)));
                reply.send(counts.collect()).ok();
            }
        }
    }
}

impl AlarmActor {
    fn set(&mut self, Condition { subject, alarm, detail }: Condition) {
        if self.board.set(subject, alarm, &detail, now_ms()) {
            self.changed.notify_one();
        }
    }

    fn record(
        &mut self,
        Findings { location, deleted, conditions, announcements }: Findings,
    ) -> ActiveAlarms {
        let board = &mut self.board;
        board.location = location;
        board.forget(|subject| match subject {
            Subject::System => false,
            Subject::Connection(_) | Subject::Presence(_) | Subject::Feed(_) => {
                conditions.iter().all(|found| found.subject != *subject)
            }
            _ => deleted,
        });
        for (uam, card) in announcements {
            board.announce(uam, Some(card), "", now_ms());
        }
        for Condition { subject, alarm, detail } in conditions {
            if !deleted || subject == Subject::System {
                board.set(subject, alarm, &detail, now_ms());
            }
        }
        let mut active = ActiveAlarms { system: board.system_alarm(), ..ActiveAlarms::default() };
        for (subject, uam, detail) in board.active() {
            match subject {
                Subject::System => {}
                Subject::Presence(card) => active.isolated.push(*card),
                Subject::Feed(_) | Subject::Import | Subject::Dates => {
                    active.of_changes.push((uam, detail.into()))
                }
                _ => active.own.push((uam, detail.into())),
            }
        }
        active
    }

    fn on_replica_event(&mut self, event: Event) {
        let (subject, alarm) = match event {
            Event::ForeignCard(address) => {
                let total = self.board.message_count(Uim::ForeignCard) + 1;
                let detail = format!("at {address}, ");
                self.board.record_throttled(Uim::ForeignCard, total, &detail, now_ms());
                return;
            }
            Event::Duplicate(address) => {
                let detail = address.as_ref().map(|at| format!("at {at}")).unwrap_or_default();
                let alarm = address.map(|_| Uam::Duplicate);
                return self.set(Condition::new(Subject::Duplicate, alarm, detail));
            }
            Event::RivalSystem(cards) => {
                let alarm = cards.is_some().then_some(Uam::RivalSystem);
                let detail =
                    cards.map(|cards| format!("it has {cards}; stop one of the two systems"));
                return self.set(Condition::new(Subject::Rival, alarm, detail.unwrap_or_default()));
            }
            Event::LostChanges(saved) => {
                let alarm = saved.is_some().then_some(Uam::LostChanges);
                let detail = saved.map(|saved| {
                    format!("{saved}; import what is still wanted, then run ack-lost-chg")
                });
                return self.set(Condition::new(
                    Subject::LostChanges,
                    alarm,
                    detail.unwrap_or_default(),
                ));
            }
            Event::Progress(progress) => (
                Subject::DatabaseProgress,
                progress.map(|progress| match progress {
                    Progress::CatchingUp => Uam::DatabaseCatchingUp,
                    Progress::ReloadNeeded => Uam::DatabaseNeedsReload,
                    Progress::Reloading => Uam::DatabaseReloading,
                }),
            ),
            Event::Integrity(fault) => (
                Subject::DatabaseIntegrity,
                fault.map(|fault| match fault {
                    Integrity::Corrupt => Uam::DatabaseCorrupt,
                    Integrity::Differs => Uam::DatabaseDiffers,
                }),
            ),
            Event::LoadFault(fault) => (
                Subject::DatabaseLoading,
                fault.map(|fault| match fault {
                    LoadFault::Missing => Uam::DataMissing,
                    LoadFault::Unreadable => Uam::DataUnreadable,
                    LoadFault::Checksum => Uam::BadChecksum,
                    LoadFault::TimedOut => Uam::TransferTimedOut,
                }),
            ),
        };
        self.set(Condition::new(subject, alarm, ""));
    }
}

/// The information messages that queries can cause, each with its total so far.
pub(crate) fn query_messages(counts: &Counts) -> [(Uim, u64); 5] {
    [
        (Uim::DefaultLacksType, counts[Note::DefaultLacksType]),
        (Uim::Undecodable, counts[Note::Undecodable]),
        (Uim::Unsupported, counts[Note::Unsupported]),
        (Uim::AclDenied, counts.dispositions.of(&[Disposition::AclDenied])),
        (Uim::SelectionLacksType, counts[Note::SelectionLacksType]),
    ]
}
