//! Judges this card: facts and the time go in, and its readiness and its own alarms come out.

use std::time::{Duration, Instant};

use enumd_config::tables::Tables;
use enumd_config::{ConnectionName, Location};
use enumd_numbers::Ticket;
use enumd_replication::{ReplicaHealth, Skew, Stall};

use super::schedule::OverdueTracker;
use super::staleness::{ReplicationLag, Staleness};
use super::temperature::{Heat, Temperature};
use crate::alarms::{Condition, Subject, Uam};
use crate::listeners::ConnectionState;

/// A leader whose appends fail is soon replaced. Its alarm is held this long, so that a scrape sees it.
const APPENDS_ALARM_HOLD: Duration = Duration::from_secs(20);
/// A lag shorter than this is only the time that replication takes.
const NOTICEABLE_LAG: Duration = Duration::from_secs(2);

/// What the monitor has observed of this card.
pub(super) struct CardFacts<'a> {
    pub location: Location,
    /// The tables for which `connections` were opened and closed.
    pub tables: &'a Tables,
    pub connections: &'a [(ConnectionName, ConnectionState)],
    /// Whether the card has its data, and no reason to distrust it.
    pub is_loaded: bool,
    /// Whether the card has had time to hear its peers.
    pub is_settled: bool,
    pub replica: &'a ReplicaHealth,
    pub temperature: Option<Temperature>,
    /// The rows in the number database, and how many it is sized for.
    pub rows: u64,
    pub capacity: u64,
    /// The pending change that is due first.
    pub next_change: Option<Ticket>,
    pub clock_skew: Option<Skew>,
    /// The system's time, in Unix milliseconds.
    pub now_ms: u64,
}

pub(super) struct CardVerdict {
    pub deleted: bool,
    pub inhibited: bool,
    /// `None` if the card is ready to answer.
    pub not_ready_reason: Option<&'static str>,
    pub conditions: Vec<Condition>,
}

/// Remembers what the rules need of earlier surveys, such as how long a fault has lasted.
#[derive(Default)]
pub(super) struct CardJudge {
    staleness: Staleness,
    is_too_stale: bool,
    overdue: OverdueTracker,
    appends_failed_at: Option<Instant>,
}

impl CardJudge {
    /// Whether the card must stop answering, because it is too hot or has been behind for too long.
    /// `levels` is `None` while it is loading. [`Self::judge`] reports the staleness that was last
    /// found here, so the alarm always agrees with what the card does.
    pub(super) fn must_suspend(
        &mut self,
        levels: Option<&ReplicationLag>,
        temperature: Option<Temperature>,
        now: Instant,
    ) -> bool {
        self.is_too_stale = levels.is_some_and(|levels| self.staleness.update(levels, now));
        self.is_too_stale || is_too_hot(temperature)
    }

    pub(super) fn judge(&mut self, facts: &CardFacts<'_>, now: Instant) -> CardVerdict {
        let mut conditions = Vec::new();
        for (name, state) in facts.connections {
            conditions.push(connection_condition(name, state, facts.tables));
        }
        conditions.extend(facts.temperature.map(Temperature::condition));
        conditions.extend([
            Condition::new(Subject::Staleness, self.is_too_stale.then_some(Uam::TooStale), ""),
            fill_condition(facts.rows, facts.capacity),
            self.overdue.judge(facts.next_change, facts.now_ms, now),
            clock_condition(facts.clock_skew),
            self.stall_condition(facts.replica.stall, now),
        ]);
        // A card that has only just started has not lost its majority: it has yet to hear it.
        if facts.is_settled || facts.replica.in_touch {
            let alarm = (!facts.replica.in_touch).then_some(Uam::StreamLost);
            let detail = facts.replica.storage_failure.as_deref().unwrap_or_default();
            conditions.push(Condition::new(Subject::Stream, alarm, detail));
        }
        let row = facts.tables.cards.get(&facts.location);
        CardVerdict {
            deleted: row.is_none() && facts.is_loaded,
            inhibited: row.is_some_and(|card| card.inhibited),
            not_ready_reason: self.not_ready_reason(facts),
            conditions,
        }
    }

    fn not_ready_reason(&self, facts: &CardFacts<'_>) -> Option<&'static str> {
        if !facts.is_loaded {
            Some("loading")
        } else if !facts.tables.cards.contains_key(&facts.location) {
            Some("deleted")
        } else if is_too_hot(facts.temperature) {
            Some("too hot")
        } else if self.is_too_stale {
            Some("behind for longer than maxstale")
        } else if !facts.connections.iter().any(|(_, state)| *state == ConnectionState::Open) {
            Some("no connection open")
        } else {
            None
        }
    }

    fn stall_condition(&mut self, stall: Option<Stall>, now: Instant) -> Condition {
        if stall == Some(Stall::Appends) {
            self.appends_failed_at = Some(now);
        }
        let alarm = if stall == Some(Stall::Disk) {
            Some(Uam::DiskHangs)
        } else if self.appends_failed_at.is_some_and(|at| now - at < APPENDS_ALARM_HOLD) {
            Some(Uam::AppendsFail)
        } else {
            None
        };
        Condition::new(Subject::Stall, alarm, "")
    }

    /// The warning that goes with an export or a backup, if this card's data is or may be old.
    pub(super) fn stale_data_warning(
        &self,
        card: Location,
        in_touch: bool,
        now: Instant,
    ) -> Option<String> {
        match self.staleness.missing_for(NOTICEABLE_LAG, now) {
            Some(level) => {
                Some(format!("card {card} is behind: others have reached level {level}"))
            }
            None if in_touch => None,
            None => Some(format!("card {card} is out of touch with a majority, and may be behind")),
        }
    }
}

fn is_too_hot(temperature: Option<Temperature>) -> bool {
    temperature.is_some_and(|temperature| temperature.heat == Heat::TooHot)
}

fn connection_condition(
    name: &ConnectionName,
    state: &ConnectionState,
    tables: &Tables,
) -> Condition {
    let detail = match state {
        ConnectionState::Failed(cause) => format!("{name}: {cause}"),
        _ => format!("{name}, {}", tables.connections[name].address),
    };
    let alarm = (*state != ConnectionState::Open).then_some(Uam::ConnectionUnavailable);
    Condition::new(Subject::Connection(name.clone()), alarm, detail)
}

fn fill_condition(rows: u64, capacity: u64) -> Condition {
    let alarm = match u128::from(rows) * 100 / u128::from(capacity) {
        90.. => Some(Uam::DatabaseAt90),
        80.. => Some(Uam::DatabaseAt80),
        _ => None,
    };
    Condition::new(Subject::DatabaseFill, alarm, format!("capacity {capacity}"))
}

fn clock_condition(skew: Option<Skew>) -> Condition {
    // The detail must not change with each reading, or every change would be sent to all cards.
    let detail = skew.map(|skew| if skew.ahead_ms > 0 { "it is ahead" } else { "it is behind" });
    Condition::new(Subject::Clock, skew.map(|_| Uam::ClockSkewed), detail.unwrap_or_default())
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::health::staleness::PeerLevel;

    const TOO_HOT: Option<Temperature> = Some(Temperature { celsius: 99.0, heat: Heat::TooHot });

    /// A healthy card with one connection, on a virtual clock.
    struct TestCard {
        judge: CardJudge,
        now: Instant,
        tables: Tables,
        connection: ConnectionState,
        replica: ReplicaHealth,
    }

    fn location() -> Location {
        "1101".parse().unwrap()
    }

    fn alarms(verdict: &CardVerdict) -> Vec<Uam> {
        verdict.conditions.iter().filter_map(|condition| condition.alarm).collect()
    }

    impl TestCard {
        fn new() -> Self {
            let mut tables = Tables::default();
            tables.enrol(location(), &["127.0.0.1:5300".parse().unwrap()]).unwrap();
            Self {
                judge: CardJudge::default(),
                now: Instant::now(),
                tables,
                connection: ConnectionState::Open,
                replica: ReplicaHealth { in_touch: true, ..ReplicaHealth::default() },
            }
        }

        fn wait(&mut self, seconds: u64) {
            self.now += Duration::from_secs(seconds);
        }

        fn verdict(&mut self, change: impl FnOnce(&mut CardFacts<'_>)) -> CardVerdict {
            let name = self.tables.connections.keys().next().unwrap();
            let mut facts = CardFacts {
                location: location(),
                tables: &self.tables,
                connections: &[(name.clone(), self.connection.clone())],
                is_loaded: true,
                is_settled: true,
                replica: &self.replica,
                temperature: None,
                rows: 0,
                capacity: 1000,
                next_change: None,
                clock_skew: None,
                now_ms: 0,
            };
            change(&mut facts);
            self.judge.judge(&facts, self.now)
        }

        fn alarms(&mut self) -> Vec<Uam> {
            alarms(&self.verdict(|_| {}))
        }

        /// The other two cards are in service at level 7, and `maxstale` is a minute.
        fn must_suspend_at(&mut self, own: u64) -> bool {
            let others = vec![PeerLevel { level: 7, in_service: true }; 2];
            let levels = ReplicationLag {
                own,
                others,
                hears_leader: true,
                cards: 3,
                max_stale: Some(Duration::from_secs(60)),
            };
            self.judge.must_suspend(Some(&levels), None, self.now)
        }
    }

    #[test]
    fn a_card_that_is_not_ready_gives_the_gravest_reason() {
        let mut card = TestCard::new();
        assert_eq!(card.verdict(|_| {}).not_ready_reason, None);
        card.connection = ConnectionState::Closed;
        assert_eq!(card.verdict(|_| {}).not_ready_reason, Some("no connection open"));
        card.must_suspend_at(0);
        card.wait(61);
        card.must_suspend_at(0);
        assert_eq!(card.verdict(|_| {}).not_ready_reason, Some("behind for longer than maxstale"));
        let too_hot = |facts: &mut CardFacts<'_>| facts.temperature = TOO_HOT;
        assert_eq!(card.verdict(too_hot).not_ready_reason, Some("too hot"));
        card.tables.cards.remove(&location());
        let verdict = card.verdict(too_hot);
        assert_eq!((verdict.not_ready_reason, verdict.deleted), (Some("deleted"), true));
        // Tables that are still loading may lack a card that is not deleted.
        let verdict = card.verdict(|facts| facts.is_loaded = false);
        assert_eq!((verdict.not_ready_reason, verdict.deleted), (Some("loading"), false));
    }

    #[test]
    fn a_card_that_is_behind_warns_after_two_seconds_and_stops_after_maxstale() {
        let mut card = TestCard::new();
        let warning = |card: &TestCard| card.judge.stale_data_warning(location(), true, card.now);
        assert!(!card.must_suspend_at(0));
        card.wait(2);
        assert_eq!(warning(&card), None);
        card.wait(58);
        assert_eq!(warning(&card).unwrap(), "card 1101 is behind: others have reached level 7");
        assert!(!card.must_suspend_at(0));
        card.wait(1);
        assert!(card.must_suspend_at(0));
        assert_eq!(card.alarms(), [Uam::TooStale]);
        assert!(!card.must_suspend_at(7));
        assert_eq!((card.alarms(), warning(&card)), (vec![], None));
    }

    #[test]
    fn only_the_second_thermal_level_stops_the_answers() {
        let mut card = TestCard::new();
        let hot = Some(Temperature { celsius: 90.0, heat: Heat::Hot });
        assert!(!card.judge.must_suspend(None, hot, card.now));
        assert!(card.judge.must_suspend(None, TOO_HOT, card.now));
        let verdict = card.verdict(|facts| facts.temperature = hot);
        assert_eq!((alarms(&verdict), verdict.not_ready_reason), (vec![Uam::Hot], None));
    }

    #[test]
    fn a_lost_majority_is_an_alarm_once_the_card_has_settled_and_it_stays_ready() {
        let mut card = TestCard::new();
        card.replica.in_touch = false;
        let starting = card.verdict(|facts| facts.is_settled = false);
        assert!(starting.conditions.iter().all(|condition| condition.subject != Subject::Stream));
        let settled = card.verdict(|_| {});
        assert_eq!((alarms(&settled), settled.not_ready_reason), (vec![Uam::StreamLost], None));
    }

    #[test]
    fn failed_appends_hold_their_alarm_for_twenty_seconds_and_a_hung_disk_outranks_them() {
        let mut card = TestCard::new();
        let steps = [
            (0, Some(Stall::Appends), vec![Uam::AppendsFail]),
            (1, Some(Stall::Disk), vec![Uam::DiskHangs]),
            (18, None, vec![Uam::AppendsFail]),
            (1, None, vec![]),
        ];
        for (seconds, stall, expected) in steps {
            card.wait(seconds);
            card.replica.stall = stall;
            assert_eq!(card.alarms(), expected);
        }
    }

    #[test]
    fn the_database_alarms_rise_at_eighty_and_ninety_percent() {
        let mut card = TestCard::new();
        let raised =
            [799, 800, 899, 900].map(|rows| alarms(&card.verdict(|facts| facts.rows = rows)).pop());
        let at_80 = Some(Uam::DatabaseAt80);
        assert_eq!(raised, [None, at_80, at_80, Some(Uam::DatabaseAt90)]);
    }
}
