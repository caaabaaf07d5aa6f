//! The active alarms and their history. The board is told conditions, and records each change as
//! one event.

use std::collections::{BTreeMap, VecDeque};

use enumd_api::{AlarmEvent, Severity};
use enumd_config::Location;

use super::catalogue::{Subject, Uam, Uim};

const MAX_HISTORY: usize = 1000;
/// A message that queries or foreign peers can cause is recorded at most this often, with a count.
const REPEAT_INTERVAL_MS: u64 = 60_000;

#[derive(Default)]
struct MessageTally {
    /// How often the message has been caused.
    total: u64,
    /// The total when it was last recorded in the history.
    recorded: u64,
    recorded_at_ms: Option<u64>,
}

#[derive(Default)]
pub(crate) struct Board {
    /// This card's location, once it is known.
    pub location: Option<Location>,
    /// Each subject that the board knows of, with its active alarm and that alarm's detail.
    subjects: BTreeMap<Subject, Option<(Uam, String)>>,
    history: VecDeque<AlarmEvent>,
    last_sequence: u64,
    messages: BTreeMap<Uim, MessageTally>,
}

impl Board {
    pub(super) fn new(location: Option<Location>) -> Self {
        Self { location, ..Self::default() }
    }

    /// Raises, replaces or clears the alarm of `subject`, and returns whether that is a change. The
    /// first condition of a connection or of the system always is one, even if all is well.
    pub(crate) fn set(
        &mut self,
        subject: Subject,
        alarm: Option<Uam>,
        detail: &str,
        now_ms: u64,
    ) -> bool {
        let is_change = match self.subjects.get(&subject) {
            Some(active) => active.as_ref().map(|(uam, _)| *uam) != alarm,
            None => alarm.is_some() || matches!(subject, Subject::Connection(_) | Subject::System),
        };
        if !is_change {
            return false;
        }
        self.subjects.insert(subject.clone(), alarm.map(|uam| (uam, detail.into())));
        // The database has three subjects, and is current only when the last of them clears.
        let is_database = |subject: &Subject| subject.clearing_uam() == Uam::DatabaseCurrent;
        let clearing_must_wait =
            is_database(&subject) && self.active().any(|(other, ..)| is_database(other));
        if alarm.is_some() || !clearing_must_wait {
            let about = match subject {
                Subject::System | Subject::Feed(_) | Subject::Import | Subject::Dates => None,
                Subject::Presence(card) => Some(card),
                _ => self.location,
            };
            self.announce(alarm.unwrap_or(subject.clearing_uam()), about, detail, now_ms);
        }
        true
    }

    /// Drops subjects and records no event, as when their connection or their card is deleted.
    pub(crate) fn forget(&mut self, is_gone: impl Fn(&Subject) -> bool) {
        self.subjects.retain(|subject, _| !is_gone(subject));
    }

    /// Records a UAM in the history and the log. It does not change which alarms are active.
    pub(crate) fn announce(
        &mut self,
        uam: Uam,
        about: Option<Location>,
        detail: &str,
        now_ms: u64,
    ) {
        let (severity, text) = uam.describe();
        self.record(AlarmEvent {
            sequence: self.last_sequence + 1,
            at_ms: now_ms,
            uam: Some(uam.number()),
            uim: None,
            severity,
            loc: about.map(|card| card.to_string()),
            text: with_detail(text, detail),
        });
        if let Some(uim) = uam.companion_uim() {
            self.messages.entry(uim).or_default().total += 1;
            self.record_message(uim, detail, now_ms);
        }
    }

    /// Notes that a message has now been caused `total` times, and records it unless that was done
    /// within the last minute. Returns whether it was recorded.
    pub(crate) fn record_throttled(
        &mut self,
        uim: Uim,
        total: u64,
        detail: &str,
        now_ms: u64,
    ) -> bool {
        let tally = self.messages.entry(uim).or_default();
        tally.total = total;
        let is_due = total > tally.recorded
            && tally.recorded_at_ms.is_none_or(|at| now_ms.abs_diff(at) >= REPEAT_INTERVAL_MS);
        if is_due {
            let count = total - tally.recorded;
            tally.recorded = total;
            tally.recorded_at_ms = Some(now_ms);
            self.record_message(uim, &format!("{detail}count {count}"), now_ms);
        }
        is_due
    }

    /// Lifts the once-a-minute limit for the next repeat of a message.
    pub(super) fn lift_repeat_limit(&mut self, uim: Uim) {
        self.messages.entry(uim).or_default().recorded_at_ms = None;
    }

    fn record_message(&mut self, uim: Uim, detail: &str, now_ms: u64) {
        self.record(AlarmEvent {
            sequence: self.last_sequence + 1,
            at_ms: now_ms,
            uam: None,
            uim: Some(uim.number()),
            severity: Severity::Normal,
            loc: self.location.map(|card| card.to_string()),
            text: with_detail(uim.describe(), detail),
        });
    }

    fn record(&mut self, event: AlarmEvent) {
        let AlarmEvent { sequence, at_ms, uam, uim, severity, .. } = event;
        self.last_sequence = sequence;
        let loc = event.loc.as_deref();
        match severity {
            Severity::Critical => tracing::error!(uam, uim, %severity, loc, "{}", event.headline()),
            Severity::Major | Severity::Minor => {
                tracing::warn!(uam, uim, %severity, loc, "{}", event.headline())
            }
            Severity::Normal => tracing::info!(uam, uim, %severity, loc, "{}", event.headline()),
        }
        self.history.push_back(event);
        if self.history.len() > MAX_HISTORY {
            self.history.pop_front();
            if self.message_count(Uim::HistoryFull) == 0 {
                self.messages.entry(Uim::HistoryFull).or_default().total = 1;
                self.record_message(Uim::HistoryFull, "", at_ms);
            }
        }
    }

    pub(crate) fn active(&self) -> impl Iterator<Item = (&Subject, Uam, &str)> {
        self.subjects.iter().filter_map(|(subject, alarm)| {
            alarm.as_ref().map(|(uam, detail)| (subject, *uam, detail.as_str()))
        })
    }

    /// `None` until the system has first been judged.
    pub(super) fn system_alarm(&self) -> Option<Uam> {
        let active = self.subjects.get(&Subject::System)?;
        Some(active.as_ref().map_or(Uam::SystemAvailable, |(uam, _)| *uam))
    }

    pub(crate) fn history(&self) -> impl DoubleEndedIterator<Item = &AlarmEvent> {
        self.history.iter()
    }

    pub(crate) fn message_count(&self, uim: Uim) -> u64 {
        self.messages.get(&uim).map_or(0, |tally| tally.total)
    }
}

pub(crate) fn with_detail(text: &str, detail: &str) -> String {
    if detail.is_empty() { text.into() } else { format!("{text} ({detail})") }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn numbers(board: &Board) -> Vec<u16> {
        board.history().filter_map(|event| event.uam.or(event.uim)).collect()
    }

    #[test]
    fn an_alarm_is_raised_once_and_cleared_once() {
        let mut board = Board::default();
        for alarm in
            [None, Some(Uam::Hot), Some(Uam::Hot), Some(Uam::TooHot), Some(Uam::Hot), None, None]
        {
            board.set(Subject::Temperature, alarm, "", 0);
        }
        assert_eq!(numbers(&board), [78, 77, 78, 79]);
    }

    #[test]
    fn the_database_is_current_only_when_all_its_alarms_have_cleared() {
        let mut board = Board::default();
        let steps = [
            (Subject::DatabaseIntegrity, Some(Uam::DatabaseCorrupt)),
            (Subject::DatabaseProgress, Some(Uam::DatabaseNeedsReload)),
            (Subject::DatabaseIntegrity, None),
            (Subject::DatabaseProgress, None),
        ];
        for (subject, alarm) in steps {
            board.set(subject, alarm, "", 0);
        }
        assert_eq!(numbers(&board), [443, 1187, 451, 1238, 445]);
    }

    #[test]
    fn messages_from_queries_are_counted_in_full_and_recorded_once_a_minute() {
        let mut board = Board::default();
        for second in 1..=130 {
            board.record_throttled(Uim::AclDenied, second * 10, "", second * 1000);
        }
        let texts: Vec<_> =
            board.history().map(|event| event.text.rsplit('(').next().unwrap()).collect();
        assert_eq!(texts, ["count 10)", "count 600)", "count 600)"]);
        assert_eq!(board.message_count(Uim::AclDenied), 1300);
    }

    #[test]
    fn the_history_is_bounded_and_says_so() {
        let mut board = Board::default();
        (0..MAX_HISTORY + 10).for_each(|_| board.announce(Uam::CardRestarted, None, "", 0));
        assert_eq!(board.history().count(), MAX_HISTORY);
        assert_eq!(numbers(&board).iter().filter(|number| **number == 1120).count(), 1);
    }
}
