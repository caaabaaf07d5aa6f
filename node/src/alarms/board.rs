//! Which alarms stand, and what has happened. It is told conditions, and makes each change one event.

use std::collections::{BTreeMap, VecDeque};

use enumd_api::{AlarmEvent, Severity};
use enumd_config::Location;

use super::{Subject, Uam, Uim};

const HISTORY: usize = 1000;
/// A message that queries or strangers can cause is recorded at most this often, with a count.
const REPEAT_MS: u64 = 60_000;

#[derive(Default)]
struct Repeats {
    total: u64,
    recorded: u64,
    recorded_at_ms: Option<u64>,
}

#[derive(Default)]
pub(crate) struct Board {
    /// This card's, once it is known.
    pub location: Option<Location>,
    /// Each subject that was ever told, with its alarm if one stands.
    standing: BTreeMap<Subject, Option<(Uam, String)>>,
    history: VecDeque<AlarmEvent>,
    events: u64,
    messages: BTreeMap<Uim, Repeats>,
}

impl Board {
    pub(super) fn of(location: Option<Location>) -> Self {
        Self { location, ..Self::default() }
    }

    /// Says whether this is a change. The first word of a connection or of the system always is.
    pub(crate) fn set(
        &mut self,
        subject: Subject,
        alarm: Option<Uam>,
        detail: &str,
        now_ms: u64,
    ) -> bool {
        let known =
            self.standing.get(&subject).map(|standing| standing.as_ref().map(|(uam, _)| *uam));
        let announced = matches!(subject, Subject::Connection(_) | Subject::System);
        if known == Some(alarm) || known.is_none() && alarm.is_none() && !announced {
            return false;
        }
        self.standing.insert(subject.clone(), alarm.map(|uam| (uam, detail.into())));
        // The database has three subjects, and is current only when the last of them clears.
        let shares_clearing = |other: &Subject| {
            [other, &subject].iter().all(|it| it.cleared() == Uam::DatabaseCurrent)
        };
        if alarm.is_some() || !self.active().any(|(other, ..)| shares_clearing(other)) {
            let about = match subject {
                Subject::System | Subject::Feed(_) => None,
                Subject::Presence(card) => Some(card),
                _ => self.location,
            };
            self.announce(alarm.unwrap_or(subject.cleared()), about, detail, now_ms);
        }
        true
    }

    /// Drops subjects without a word, as when their connection or their card is deleted.
    pub(crate) fn forget(&mut self, gone: impl Fn(&Subject) -> bool) {
        self.standing.retain(|subject, _| !gone(subject));
    }

    pub(crate) fn announce(
        &mut self,
        uam: Uam,
        about: Option<Location>,
        detail: &str,
        now_ms: u64,
    ) {
        let (severity, text) = uam.describe();
        self.record((Some(uam.number()), None), severity, about, with_detail(text, detail), now_ms);
        if let Some(uim) = uam.companion() {
            self.messages.entry(uim).or_default().total += 1;
            self.inform(uim, detail, now_ms);
        }
    }

    /// Notes that a message has now been caused `total` times. Says whether it is recorded now.
    pub(crate) fn repeat(&mut self, uim: Uim, total: u64, detail: &str, now_ms: u64) -> bool {
        let repeats = self.messages.entry(uim).or_default();
        repeats.total = total;
        let is_due = total > repeats.recorded
            && repeats.recorded_at_ms.is_none_or(|at| now_ms.abs_diff(at) >= REPEAT_MS);
        if is_due {
            let count = total - repeats.recorded;
            (repeats.recorded, repeats.recorded_at_ms) = (total, Some(now_ms));
            self.inform(uim, &format!("{detail}count {count}"), now_ms);
        }
        is_due
    }

    /// Has the next repeat of a message recorded, however soon it comes.
    pub(super) fn hurry(&mut self, uim: Uim) {
        self.messages.entry(uim).or_default().recorded_at_ms = None;
    }

    fn inform(&mut self, uim: Uim, detail: &str, now_ms: u64) {
        let text = with_detail(uim.describe(), detail);
        self.record((None, Some(uim.number())), Severity::Normal, self.location, text, now_ms);
    }

    fn record(
        &mut self,
        (uam, uim): (Option<u16>, Option<u16>),
        severity: Severity,
        about: Option<Location>,
        text: String,
        at_ms: u64,
    ) {
        self.events += 1;
        let (sequence, loc) = (self.events, about.map(|card| card.to_string()));
        let event = AlarmEvent { sequence, at_ms, uam, uim, severity, loc, text };
        let loc = event.loc.as_deref();
        match severity {
            Severity::Critical => tracing::error!(uam, uim, %severity, loc, "{}", event.headline()),
            Severity::Major | Severity::Minor => {
                tracing::warn!(uam, uim, %severity, loc, "{}", event.headline())
            }
            Severity::Normal => tracing::info!(uam, uim, %severity, loc, "{}", event.headline()),
        }
        self.history.push_back(event);
        if self.history.len() > HISTORY {
            self.history.pop_front();
            if self.message_count(Uim::HistoryFull) == 0 {
                self.messages.entry(Uim::HistoryFull).or_default().total = 1;
                self.inform(Uim::HistoryFull, "", at_ms);
            }
        }
    }

    pub(crate) fn active(&self) -> impl Iterator<Item = (&Subject, Uam, &str)> {
        self.standing.iter().filter_map(|(subject, alarm)| {
            alarm.as_ref().map(|(uam, detail)| (subject, *uam, detail.as_str()))
        })
    }

    /// Nothing, until the system has first been judged.
    pub(super) fn system_alarm(&self) -> Option<Uam> {
        let standing = self.standing.get(&Subject::System)?;
        Some(standing.as_ref().map_or(Uam::SystemAvailable, |(uam, _)| *uam))
    }

    pub(crate) fn history(&self) -> impl DoubleEndedIterator<Item = &AlarmEvent> {
        self.history.iter()
    }

    pub(crate) fn message_count(&self, uim: Uim) -> u64 {
        self.messages.get(&uim).map_or(0, |repeats| repeats.total)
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
            (Subject::Integrity, Some(Uam::DatabaseCorrupt)),
            (Subject::Progress, Some(Uam::DatabaseNeedsReload)),
            (Subject::Integrity, None),
            (Subject::Progress, None),
        ];
        steps.into_iter().for_each(|(subject, alarm)| _ = board.set(subject, alarm, "", 0));
        assert_eq!(numbers(&board), [443, 1187, 451, 1238, 445]);
    }

    #[test]
    fn messages_from_queries_are_counted_in_full_and_recorded_once_a_minute() {
        let mut board = Board::default();
        (1..=130)
            .for_each(|second| _ = board.repeat(Uim::AclDenied, second * 10, "", second * 1000));
        let texts: Vec<_> =
            board.history().map(|event| event.text.rsplit('(').next().unwrap()).collect();
        assert_eq!(
            (texts, board.message_count(Uim::AclDenied)),
            (vec!["count 10)", "count 600)", "count 600)"], 1300)
        );
    }

    #[test]
    fn the_history_is_bounded_and_says_so() {
        let mut board = Board::default();
        (0..HISTORY + 10).for_each(|_| board.announce(Uam::CardRestarted, None, "", 0));
        assert_eq!(board.history().count(), HISTORY);
        assert_eq!(numbers(&board).iter().filter(|number| **number == 1120).count(), 1);
    }
}
