//! The Alarms actor, which keeps this card's [`Board`].

mod board;
mod catalogue;

use std::sync::Arc;

use actix::{Actor, Addr, Context, Handler, Message};
use enumd_config::Location;
use enumd_replication::{Event, Integrity, LoadFault, Progress};
use enumd_sys::now_ms;
use tokio::sync::{Notify, oneshot};

pub(crate) use board::{Board, with_detail};
pub(crate) use catalogue::{Subject, UAMS, UIMS, describe};

use crate::counters::{Counts, Disposition, Note};

pub(crate) struct Alarms {
    board: Board,
    changed: Arc<Notify>,
}

pub(crate) enum Told {
    /// The alarm that should stand for a subject, with a detail for people.
    Condition(Subject, Option<u16>, String),
    Replica(Event),
    Counts(Box<Counts>),
    /// Work on the board, in its turn.
    Visit(Box<dyn FnOnce(&mut Board) + Send>),
}

impl Message for Told {
    type Result = ();
}

impl Actor for Alarms {
    type Context = Context<Self>;
}

impl Alarms {
    /// `changed` is notified when an alarm rises or falls.
    pub(crate) fn new(changed: Arc<Notify>, location: Option<Location>) -> Self {
        Self { board: Board::of(location), changed }
    }

    /// Runs `work` on the board, after everything that was told before.
    pub(crate) async fn visit<T: Send + 'static>(
        alarms: &Addr<Self>,
        work: impl FnOnce(&mut Board) -> T + Send + 'static,
    ) -> T {
        let (sender, result) = oneshot::channel();
        alarms.do_send(Told::Visit(Box::new(|board| drop(sender.send(work(board))))));
        match result.await {
            Ok(result) => result,
            // The process is ending.
            Err(_) => std::future::pending().await,
        }
    }

    fn set(&mut self, subject: Subject, alarm: Option<u16>, detail: &str) {
        if self.board.set(subject, alarm, detail, now_ms()) {
            self.changed.notify_one();
        }
    }

    fn hear(&mut self, event: Event) {
        let (subject, alarm) = match event {
            Event::ForeignCard(address) => {
                return self.board.repeat(
                    1321,
                    self.board.message_count(1321) + 1,
                    &format!("at {address}, "),
                    now_ms(),
                );
            }
            Event::Progress(progress) => (
                Subject::Progress,
                progress.map(|progress| match progress {
                    Progress::CatchingUp => 449,
                    Progress::ReloadNeeded => 451,
                    Progress::Reloading => 448,
                }),
            ),
            Event::Integrity(fault) => (
                Subject::Integrity,
                fault.map(|fault| if fault == Integrity::Corrupt { 443 } else { 444 }),
            ),
            Event::LoadFault(fault) => (
                Subject::Loading,
                fault.map(|fault| match fault {
                    LoadFault::Missing => 132,
                    LoadFault::Unreadable => 133,
                    LoadFault::Checksum => 134,
                    LoadFault::TimedOut => 136,
                }),
            ),
        };
        self.set(subject, alarm, "");
    }
}

/// The messages that queries cause, each with its count.
pub(crate) fn query_messages(counts: &Counts) -> [(u16, u64); 5] {
    [
        (1466, counts[Note::DefaultLacksType]),
        (1467, counts[Note::Undecodable]),
        (1468, counts[Note::Unsupported]),
        (1469, counts.dispositions.of(&[Disposition::AclDenied])),
        (1471, counts[Note::RowLacksType]),
    ]
}

impl Handler<Told> for Alarms {
    type Result = ();

    fn handle(&mut self, told: Told, _: &mut Context<Self>) {
        match told {
            Told::Condition(subject, alarm, detail) => self.set(subject, alarm, &detail),
            Told::Replica(event) => self.hear(event),
            Told::Counts(counts) => query_messages(&counts)
                .into_iter()
                .for_each(|(uim, total)| self.board.repeat(uim, total, "", now_ms())),
            Told::Visit(work) => work(&mut self.board),
        }
    }
}
