//! Works out the card's rate from its counts, and which congestion alarms should be active.

use std::collections::VecDeque;
use std::time::Duration;

use enumd_config::tables::Options;

use crate::alarms::{Subject, Uam};

pub(super) const SAMPLE_EVERY: Duration = Duration::from_millis(500);
const WINDOW: Duration = Duration::from_secs(1);
/// An alarm clears when the rate has been clearly under its threshold for a short time, or just
/// under it for a long one. So a rate that hovers does not flap.
const CLEARLY_UNDER_PERCENT: u64 = 90;
const SHORT_HOLD: Duration = Duration::from_secs(2);
const LONG_HOLD: Duration = Duration::from_secs(10);

/// Tracks how many of a list of ascending thresholds count as exceeded. That rises at once, and falls after a delay.
#[derive(Default)]
struct Hysteresis {
    level: usize,
    /// When the rate was last over this level's threshold.
    last_reached: Duration,
    /// When it was last not clearly under it.
    last_near: Duration,
}

impl Hysteresis {
    fn update(&mut self, rate: u64, thresholds: &[u64], now: Duration) -> usize {
        let exceeded = |percent: u64| {
            thresholds.iter().filter(|threshold| rate * 100 > **threshold * percent).count()
        };
        let reached = exceeded(100);
        let near = exceeded(CLEARLY_UNDER_PERCENT);
        if near >= self.level {
            self.last_near = now;
        }
        if reached >= self.level
            || now - self.last_near >= SHORT_HOLD
            || now - self.last_reached >= LONG_HOLD
        {
            *self = Self { level: reached, last_reached: now, last_near: now };
        }
        self.level
    }
}

#[derive(Default)]
pub(super) struct CongestionMeter {
    /// The last second's samples: a time, and the total of admitted queries at that time.
    samples: VecDeque<(Duration, u64)>,
    thresholds: Hysteresis,
    capacity: Hysteresis,
}

impl CongestionMeter {
    /// Takes the total of admitted queries. Returns the rate, and the alarm that each subject should have, in the
    /// order in which to announce them.
    pub(super) fn sample(
        &mut self,
        now: Duration,
        admitted: u64,
        options: &Options,
    ) -> (u64, [(Subject, Option<Uam>); 2]) {
        self.samples.push_back((now, admitted));
        // Samples come a little early or late, so the window is the nearest to a second.
        while self.samples.get(1).is_some_and(|(at, _)| now - *at > WINDOW - SAMPLE_EVERY / 2) {
            self.samples.pop_front();
        }
        let (window_start, admitted_before) = self.samples[0];
        let window = (now - window_start).max(WINDOW - SAMPLE_EVERY / 2);
        let rate = ((admitted - admitted_before) as f64 / window.as_secs_f64()).round() as u64;
        let limit = u64::from(options.card_rate);
        let percents = [options.congestion_level_1, options.congestion_level_2];
        let thresholds = percents.map(|percent| limit * u64::from(percent) / 100);
        let alarm_by_level = [None, Some(Uam::CongestionLevel1), Some(Uam::CongestionLevel2)];
        let threshold =
            (Subject::Congestion, alarm_by_level[self.thresholds.update(rate, &thresholds, now)]);
        match self.capacity.update(rate, &[limit], now) {
            0 => (rate, [(Subject::RateLimit, None), threshold]),
            _ => (rate, [threshold, (Subject::RateLimit, Some(Uam::OverCapacity))]),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::alarms::Board;

    /// The alarms that a load gives, each with its time in seconds. A load is a list of rates, each with the
    /// number of samples that it lasts.
    fn alarms_of(load: impl IntoIterator<Item = (u64, u32)>) -> Vec<(u16, f64)> {
        let options = Options { card_rate: 4000, ..Options::default() };
        let mut meter = CongestionMeter::default();
        let mut board = Board::default();
        let mut now = Duration::ZERO;
        let mut admitted = 0;
        meter.sample(now, 0, &options);
        for rate in load.into_iter().flat_map(|(rate, samples)| (0..samples).map(move |_| rate)) {
            now += SAMPLE_EVERY;
            admitted += rate / 2;
            for (subject, alarm) in meter.sample(now, admitted, &options).1 {
                board.set(subject, alarm, "", now.as_millis() as u64);
            }
        }
        board
            .history()
            .filter_map(|event| Some((event.uam?, event.at_ms as f64 / 1000.0)))
            .collect()
    }

    fn uams(alarms: &[(u16, f64)]) -> Vec<u16> {
        alarms.iter().map(|(uam, _)| *uam).collect()
    }

    #[test]
    fn rising_and_falling_load_gives_the_guides_alarms_within_three_seconds() {
        let alarms =
            alarms_of([(1500, 10), (2000, 10), (3500, 10), (5000, 10), (3500, 10), (0, 10)]);
        assert_eq!(uams(&alarms), [124, 125, 127, 129, 126]);
        for ((_, at), step) in alarms.iter().zip([5.0, 10.0, 15.0, 20.0, 25.0]) {
            assert!((step..=step + 3.0).contains(at), "{alarms:?}");
        }
    }

    #[test]
    fn a_fall_to_between_the_levels_is_level_one() {
        assert_eq!(
            uams(&alarms_of([(7000, 1), (3500, 10), (2000, 10), (0, 10)])),
            [125, 127, 129, 124, 126]
        );
    }

    #[test]
    fn a_rate_that_hovers_does_not_flap_and_one_just_under_clears_at_last() {
        let hovering = || (0..30).flat_map(|_| [(1650, 4), (1500, 8)]);
        assert_eq!(uams(&alarms_of(hovering())), [124]);
        assert_eq!(uams(&alarms_of(hovering().chain([(1590, 30)]))), [124, 126]);
    }
}
