//! Judges each feed: whether it has failed, lost its `numbers follow` process, or had no file for
//! too long.

use std::collections::BTreeSet;
use std::time::{Duration, Instant};

use enumd_api::{FeedError, FeedState, FeedStatus};
use enumd_config::Time;
use enumd_config::text::printable;
use enumd_feed::follow::file_name;
use enumd_replication::{FeedWatch, State};

use crate::alarms::{Condition, Subject, Uam};

/// A feed counts as stopped once `numbers follow` has missed four of its reports.
const STOPPED_AFTER: Duration = Duration::from_secs(20);

#[derive(Default)]
pub(super) struct FeedJudge {
    /// Since when this card has been in touch with a majority, without a break.
    in_touch_since: Option<Instant>,
    stopped: BTreeSet<String>,
}

impl FeedJudge {
    /// `now_ms` is the system's time, in Unix milliseconds.
    pub(super) fn judge(
        &mut self,
        state: &State,
        in_touch: bool,
        now_ms: u64,
        now: Instant,
    ) -> Vec<FeedStatus> {
        self.track_majority(in_touch, now);
        self.stopped.retain(|name| state.watches().contains_key(name));
        let status = |(name, watch): (&String, &FeedWatch)| {
            let feed_state = self.state_of(name, watch, now_ms, now);
            FeedStatus {
                name: name.clone(),
                state: feed_state.unwrap_or(FeedState::Stopped),
                unknown: feed_state.is_none(),
                last_file: state
                    .feeds()
                    .get(name)
                    .and_then(|feed| feed.last())
                    .map(|last| file_name(last).into()),
                layer: state
                    .layer_of_feed(name)
                    .filter(|_| state.has_layers())
                    .map(|it| it.to_string()),
                age_seconds: now_ms.saturating_sub(watch.changed_at_ms) / 1000,
                quiet_after_seconds: watch.quiet_after_s,
                heard_at: watch.heard_at_ms.map(|at| Time::from_ms(at).to_string()),
                last_error: watch
                    .last_error
                    .clone()
                    .map(|(at, text)| FeedError { at: Time::from_ms(at).to_string(), text }),
            }
        };
        state.watches().iter().map(status).collect()
    }

    fn track_majority(&mut self, in_touch: bool, now: Instant) {
        self.in_touch_since = in_touch.then(|| self.in_touch_since.unwrap_or(now));
    }

    /// `None` if this card cannot tell whether the feed is still followed.
    fn state_of(
        &mut self,
        name: &str,
        watch: &FeedWatch,
        now_ms: u64,
        now: Instant,
    ) -> Option<FeedState> {
        let since = |at_ms| Duration::from_millis(now_ms.saturating_sub(at_ms));
        // Reports cannot be stored without a majority, so silence counts only while there is one.
        let is_heard = watch.heard_at_ms.is_none_or(|at| since(at) < STOPPED_AFTER);
        if is_heard {
            self.stopped.remove(name);
        } else if self.in_touch_since.is_some_and(|start| now - start >= STOPPED_AFTER) {
            self.stopped.insert(name.into());
        }
        let is_quiet = |limit: u32| since(watch.changed_at_ms).as_secs() >= limit.into();
        if watch.is_failing {
            Some(FeedState::Failed)
        } else if self.stopped.contains(name) {
            Some(FeedState::Stopped)
        } else if watch.quiet_after_s.is_some_and(is_quiet) {
            Some(FeedState::Quiet)
        } else {
            is_heard.then_some(FeedState::Ok)
        }
    }
}

pub(crate) fn feed_alarm(feed: &FeedStatus) -> Option<Uam> {
    match feed.state {
        FeedState::Ok => None,
        FeedState::Failed => Some(Uam::FeedFailed),
        FeedState::Stopped => (!feed.unknown).then_some(Uam::FeedStopped),
        FeedState::Quiet => Some(Uam::FeedQuiet),
    }
}

pub(super) fn feed_condition(feed: &FeedStatus) -> Condition {
    let alarm = feed_alarm(feed);
    let remedy = if alarm.is_some() { "; see `enumd numbers feeds`" } else { "" };
    Condition::new(
        Subject::Feed(feed.name.clone()),
        alarm,
        format!("{}{remedy}", printable(&feed.name)),
    )
}

#[cfg(test)]
mod tests {
    use FeedState::{Quiet, Stopped};

    use super::*;

    /// Each step has the second, whether the card is in touch, and the second of the last report.
    fn states<const N: usize>(steps: [(u64, bool, u64); N]) -> [Option<FeedState>; N] {
        let mut judge = FeedJudge::default();
        let start = Instant::now();
        steps.map(|(second, in_touch, heard)| {
            let now = start + Duration::from_secs(second);
            let watch = FeedWatch {
                changed_at_ms: 0,
                quiet_after_s: Some(3600),
                heard_at_ms: Some(heard * 1000),
                last_error: None,
                is_failing: false,
            };
            judge.track_majority(in_touch, now);
            judge.state_of("daily", &watch, second * 1000, now)
        })
    }

    #[test]
    fn a_follower_is_stopped_after_twenty_seconds_and_a_feed_is_quiet_after_its_limit() {
        let steps =
            [(0, true, 0), (19, true, 0), (20, true, 0), (3599, true, 3599), (3600, true, 3599)];
        assert_eq!(
            states(steps),
            [FeedState::Ok, FeedState::Ok, Stopped, FeedState::Ok, Quiet].map(Some)
        );
    }

    #[test]
    fn the_lack_of_a_majority_neither_raises_nor_clears_the_stopped_alarm() {
        let steps = [(0, true, 0), (60, false, 0), (70, true, 0), (90, true, 0), (99, false, 0)];
        assert_eq!(states(steps), [Some(FeedState::Ok), None, None, Some(Stopped), Some(Stopped)]);
    }

    #[test]
    fn a_card_that_starts_without_a_majority_does_not_take_a_silent_feed_for_ok() {
        let steps = [(60, false, 0), (600, false, 0), (601, true, 0), (602, true, 602)];
        assert_eq!(states(steps), [None, None, None, Some(FeedState::Ok)]);
    }
}
