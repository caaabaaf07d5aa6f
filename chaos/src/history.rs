//! The record of all that was done and seen in one run, on one clock. A failed run saves it as
//! `history.json`, so its serialised names must not change.

use std::borrow::Borrow;
use std::time::Instant;

use derive_more::{Deref, Display};
use parking_lot::{Mutex, MutexGuard};
use serde::Serialize;

/// Microseconds since the run began.
pub type Time = u64;
pub const SECOND: Time = 1_000_000;

/// A card's number in the cluster, from 1.
pub type Card = usize;
/// A telephone number.
pub type Number = u64;

/// A card's location, by which `enumd status` names it.
pub fn loc(card: impl Borrow<Card>) -> usize {
    1100 + card.borrow()
}

/// A number's routing number, or `None` if it is not ported.
pub type Route = Option<u64>;

pub fn locs(cards: &[Card]) -> String {
    Vec::from_iter(cards.iter().map(|card| loc(*card).to_string())).join(", ")
}

pub(crate) fn seconds(time: Time) -> f64 {
    time as f64 / SECOND as f64
}

/// Each list is in the order in which its items ended.
#[derive(Default, Serialize)]
pub struct History {
    pub cards: usize,
    #[serde(rename = "acts")]
    pub actions: Vec<(Time, Action)>,
    pub writes: Vec<Timed<Write>>,
    pub reads: Vec<Timed<Read>>,
    pub queries: Vec<Timed<Query>>,
    pub overlaps: Vec<Timed<OverlapResult>>,
    pub samples: Vec<Timed<StatusSample>>,
    pub expectations: Vec<Timed<Expectation>>,
}

impl History {
    pub(crate) fn first_time_of(&self, wanted: &Action) -> Option<Time> {
        self.actions.iter().find(|(_, action)| action == wanted).map(|&(at, _)| at)
    }

    /// The queries that were sent to `card`, or to the balancer for `None`.
    pub(crate) fn queries_to(&self, card: Option<Card>) -> impl Iterator<Item = &Timed<Query>> {
        self.queries.iter().filter(move |query| query.card == card)
    }
}

/// A request or a wait, with the times at which it began and ended.
#[derive(Deref, Serialize)]
pub struct Timed<T> {
    pub start: Time,
    pub end: Time,
    #[deref]
    #[serde(flatten)]
    pub what: T,
}

/// The items that began at `from` or later.
pub(crate) fn since<T>(
    items: &[Timed<T>],
    from: Time,
) -> impl DoubleEndedIterator<Item = &Timed<T>> {
    let first = items.partition_point(|item| item.end < from);
    items[first..].iter().filter(move |item| item.start >= from)
}

/// One step of a scenario. A fault is recorded before it is injected, and its end after it is
/// undone.
#[derive(Clone, Debug, Display, PartialEq, Serialize)]
pub enum Action {
    #[display("start card {}", loc(_0))]
    Start(Card),
    #[display("kill card {}", loc(_0))]
    Kill(Card),
    #[display("stop card {}", loc(_0))]
    Terminate(Card),
    #[display("freeze card {}", loc(_0))]
    Freeze(Card),
    #[display("thaw card {}", loc(_0))]
    Thaw(Card),
    #[display("inhibit card {}", loc(_0))]
    Inhibit(Card),
    #[display("allow card {}", loc(_0))]
    Allow(Card),
    #[display("wipe card {}", loc(_0))]
    Wipe(Card),
    /// The card will restart at a new peer address.
    #[display("give card {} a new peer address", loc(_0))]
    Move(Card),
    #[display("damage the {_1} of card {}", loc(_0))]
    Damage(Card, DataPart),
    #[display("fill the disk of card {}", loc(_0))]
    FillDisk(Card),
    /// The card is sent more queries a second than this, its limit.
    #[display("flood card {}", loc(_0))]
    Flood(Card, u64),
    #[serde(rename = "Ebb")]
    #[display("stop flooding card {}", loc(_0))]
    EndFlood(Card),
    /// Links between cards are changed, as the text describes.
    Links(String),
    /// A fault that only the simulation has, as the text describes.
    Simulated(String),
    /// These cards are about to go on with a history of their own, until they next settle.
    #[display("cards {} will be given up", locs(_0))]
    GiveUp(Vec<Card>),
    /// An import begins.
    #[display("begin an import")]
    Load,
    /// The importing command is killed.
    #[display("kill the importing command")]
    KillLoader,
    /// These cards can reach no majority until the next `Heal`.
    #[display("cards {} have no majority", locs(_0))]
    Minority(Vec<Card>),
    /// All faults are about to be undone.
    #[display("undo the faults")]
    Heal,
    /// Writers are held until the next `Settled`, so that levels can be compared.
    #[serde(rename = "Pause")]
    #[display("hold the writers")]
    HoldWriters,
    /// All cards agree and have no alarm.
    #[serde(rename = "Calm")]
    #[display("all cards agree")]
    Settled,
    /// Every number is about to be read back from every card.
    #[display("read every number back")]
    Audit,
    #[display("end")]
    End,
}

/// A part of the data that a card keeps in its folder.
#[derive(Clone, Copy, Debug, Display, PartialEq, Serialize)]
#[display(rename_all = "lowercase")]
pub enum DataPart {
    Snapshot,
    Log,
    Tables,
}

impl Action {
    pub(crate) fn is_fault(&self) -> bool {
        use Action::*;
        !matches!(
            self,
            Start(_)
                | Thaw(_)
                | Allow(_)
                | EndFlood(_)
                | Minority(_)
                | Heal
                | HoldWriters
                | Settled
                | Audit
                | End
        )
    }

    /// The card that this takes out of service.
    pub(crate) fn victim(&self) -> Option<Card> {
        match *self {
            Self::Kill(card) | Self::Terminate(card) | Self::Freeze(card) | Self::Inhibit(card) => {
                Some(card)
            }
            _ => None,
        }
    }
}

/// One transaction, which gives all its numbers one route.
#[derive(Serialize)]
pub struct Write {
    pub card: Card,
    pub numbers: Vec<Number>,
    pub route: Route,
    pub outcome: WriteOutcome,
}

#[derive(Clone, Debug, PartialEq, Serialize)]
pub enum WriteOutcome {
    /// Acknowledged, at this level. An import's level is not recorded.
    Done(Option<u64>),
    /// It may take effect at any later time, or never. This holds the card's error code, if any.
    Unknown(Option<String>),
    /// A change scheduled for `due`. It must take effect if it was acknowledged.
    Scheduled { due: Time, is_acknowledged: bool },
    /// A reply that no card should give to a valid request.
    Rejected(String),
}

impl Write {
    pub fn is_done(&self) -> bool {
        matches!(self.outcome, WriteOutcome::Done(_))
    }

    pub(crate) fn level(&self) -> Option<u64> {
        if let WriteOutcome::Done(level) = self.outcome { level } else { None }
    }
}

/// A successful `numbers get`.
#[derive(Serialize)]
pub struct Read {
    pub card: Card,
    pub number: Number,
    pub route: Route,
}

/// A number's route after changes that overlapped, all of which were acknowledged.
#[derive(Serialize)]
pub struct OverlapResult {
    pub card: Card,
    pub overlap: Overlap,
    pub number: Number,
    pub expected: Route,
    pub found: Route,
}

#[derive(Clone, Copy, Debug, Display, PartialEq, Serialize)]
pub enum Overlap {
    #[display("an upload")]
    RowOfUpload,
    #[display("a replacement")]
    RowOfReplacement,
    #[display("a port during an upload")]
    PortDuringUpload,
    #[display("the end of its old row during an upload")]
    EndDuringUpload,
    #[display("an undo that came after the end of its old row")]
    UndoAfterEnd,
}

/// A DNS query, and what came back.
#[derive(Serialize)]
pub struct Query {
    /// The card that was asked, or `None` for the balancer.
    pub card: Option<Card>,
    pub number: Number,
    pub response: Response,
}

#[derive(Clone, Debug, PartialEq, Serialize)]
pub enum Response {
    Answer(Route),
    ServFail,
    /// Nothing listens on the port.
    Closed,
    /// No reply came in time.
    Silence,
    /// Neither the number's record nor SERVFAIL.
    Wrong(String),
}

impl Query {
    pub(crate) fn answer(&self) -> Option<Route> {
        if let Response::Answer(route) = self.response { Some(route) } else { None }
    }
}

/// The system's status as one card reported it.
#[derive(Default, Serialize)]
pub struct StatusSample {
    pub card: Card,
    pub leader: Option<Card>,
    pub term: u64,
    pub level: u64,
    pub digest: String,
    pub voters: usize,
    pub system_alarm: u64,
    pub in_service: Vec<Card>,
    /// The cards that are OOS-MT.
    #[serde(rename = "unheard")]
    pub unreachable: Vec<Card>,
    /// The alarms that are active.
    pub active: Vec<Alarm>,
    /// The entries added to the card's alarm history since the previous sample.
    pub logged: Vec<Alarm>,
}

impl StatusSample {
    /// Every alarm in the sample, including the system alarm.
    pub(crate) fn alarms(&self) -> impl Iterator<Item = Alarm> {
        let system = Alarm { uam: self.system_alarm, card: None };
        self.active.iter().chain(&self.logged).copied().chain([system])
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize)]
pub struct Alarm {
    pub uam: u64,
    pub card: Option<Card>,
}

/// A behaviour that a card must show while the scenario waits for it.
#[derive(Serialize)]
pub struct Expectation {
    pub card: Card,
    #[serde(rename = "sign")]
    pub behaviour: Behaviour,
}

/// Something that a card can be seen to do.
#[derive(Clone, Copy, Debug, Serialize)]
pub enum Behaviour {
    /// It answers a DNS query.
    Answers,
    SaysServFail,
    /// It acknowledges a write.
    Acknowledges,
    /// It serves `numbers get`.
    Reads,
    /// It refuses a write with this error code.
    Refuses(&'static str),
    /// It reports this card as OOS-MT.
    Misses(Card),
    /// It has this system alarm, while it counts this many cards in service.
    SystemAlarm(u64, usize),
    /// It raises this UAM about itself, however briefly.
    Raises(u64),
    /// This UAM about itself is active.
    Shows(u64),
}

/// Timestamps and stores what the threads of a run report.
pub(crate) struct Recorder {
    began: Instant,
    history: Mutex<History>,
}

impl Recorder {
    pub(crate) fn new(cards: usize) -> Self {
        Self { began: Instant::now(), history: Mutex::new(History { cards, ..History::default() }) }
    }

    pub(crate) fn now(&self) -> Time {
        self.began.elapsed().as_micros() as Time
    }

    pub(crate) fn history(&self) -> MutexGuard<'_, History> {
        self.history.lock()
    }

    pub(crate) fn record_action(&self, action: Action) -> Time {
        let now = self.now();
        self.history().actions.push((now, action));
        now
    }

    /// Appends to one of the history's lists. The end time is taken under the lock, which keeps the
    /// list in order.
    pub(crate) fn add<T>(
        &self,
        list: fn(&mut History) -> &mut Vec<Timed<T>>,
        start: Time,
        what: T,
    ) {
        let mut history = self.history();
        list(&mut history).push(Timed { start, end: self.now(), what });
    }
}
