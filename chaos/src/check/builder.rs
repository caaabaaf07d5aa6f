//! Made-up histories, for the checkers' tests. Each step takes place after the one before.

use super::Violation;
use crate::history::*;

pub(crate) struct HistoryBuilder {
    pub history: History,
    pub now: Time,
}

impl HistoryBuilder {
    /// Three cards that have started and agree.
    pub(crate) fn new() -> Self {
        let mut run = Self { history: History { cards: 3, ..History::default() }, now: 0 };
        run.act(Action::Start(1)).act(Action::Start(2)).act(Action::Start(3)).act(Action::Settled);
        run
    }

    fn timed<T>(&mut self, what: T) -> Timed<T> {
        self.now += 10;
        Timed { start: self.now - 5, end: self.now, what }
    }

    pub(crate) fn wait(&mut self, time: Time) -> &mut Self {
        self.now += time;
        self
    }

    pub(crate) fn act(&mut self, action: Action) -> &mut Self {
        self.now += 10;
        self.history.actions.push((self.now, action));
        self
    }

    /// A write through card 1.
    pub(crate) fn write(
        &mut self,
        numbers: &[Number],
        route: Route,
        outcome: WriteOutcome,
    ) -> &mut Self {
        let write = self.timed(Write { card: 1, numbers: numbers.to_vec(), route, outcome });
        self.history.writes.push(write);
        self
    }

    /// A port that card 1 acknowledges at `level`, which is also its routing number.
    pub(crate) fn port(&mut self, numbers: &[Number], level: u64) -> &mut Self {
        self.write(numbers, Some(level), WriteOutcome::Done(Some(level)))
    }

    pub(crate) fn read(&mut self, number: Number, route: Route) -> &mut Self {
        let read = self.timed(Read { card: 1, number, route });
        self.history.reads.push(read);
        self
    }

    pub(crate) fn query(&mut self, card: Option<Card>, response: Response) -> &mut Self {
        let query = self.timed(Query { card, number: 0, response });
        self.history.queries.push(query);
        self
    }

    pub(crate) fn answer(&mut self, card: Card, number: Number, route: Route) -> &mut Self {
        let query = Query { card: Some(card), number, response: Response::Answer(route) };
        let query = self.timed(query);
        self.history.queries.push(query);
        self
    }

    /// Adds the status of a healthy card, as `change` modifies it.
    pub(crate) fn sample(
        &mut self,
        card: Card,
        change: impl FnOnce(&mut StatusSample),
    ) -> &mut Self {
        let mut sample = StatusSample {
            card,
            leader: Some(1),
            term: 1,
            level: 7,
            digest: "d7".into(),
            voters: 3,
            system_alarm: 121,
            in_service: vec![1, 2, 3],
            ..StatusSample::default()
        };
        change(&mut sample);
        let sample = self.timed(sample);
        self.history.samples.push(sample);
        self
    }

    #[track_caller]
    pub(crate) fn passes(&mut self, check: fn(&History) -> Vec<Violation>) -> &mut Self {
        let found = check(&self.history);
        assert!(found.is_empty(), "{found:?}");
        self
    }

    /// Asserts that `check` finds a violation whose text contains `words`.
    #[track_caller]
    pub(crate) fn fails(&self, check: fn(&History) -> Vec<Violation>, words: &str) {
        let found = check(&self.history);
        assert!(found.iter().any(|violation| violation.text.contains(words)), "{found:?}");
    }
}
