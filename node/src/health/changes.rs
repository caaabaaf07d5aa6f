//! Judges what holds up or misdates the system's changes: a stalled import, and a date in the future.

use enumd_config::LayerName;
use enumd_config::Time;
use enumd_config::text::printable;
use enumd_replication::LoadActivity;

use crate::alarms::{Condition, Subject, Uam};

/// A client that is reading says so every two seconds.
const STALLED_AFTER_MS: u64 = 30_000;
/// Clocks that agree may be two seconds apart.
const MAX_DATE_AHEAD_MS: u64 = 5000;

/// `load` is the layer, description and activity of the load that last advanced the longest ago.
/// Without a majority, none can advance.
pub(super) fn import_condition(
    load: Option<(&LayerName, &str, &LoadActivity)>,
    in_touch: bool,
    now_ms: u64,
) -> Condition {
    let stalled =
        load.filter(|(.., it)| in_touch && it.advanced_at_ms + STALLED_AFTER_MS <= now_ms);
    let detail = stalled.map(|(layer, description, activity)| {
        let flag = if layer.is_main() { String::new() } else { format!(" --layer {layer}") };
        format!(
            "{}, by {}, has not advanced since {}; end it with `enumd numbers cancel --import{flag}`",
            printable(description),
            activity.author,
            Time::from_ms(activity.advanced_at_ms)
        )
    });
    Condition::new(Subject::Import, stalled.map(|_| Uam::ImportStalled), detail.unwrap_or_default())
}

/// Dates never go back, so changes take the last one's until the clocks have reached it.
pub(super) fn dates_condition(latest_date_ms: u64, now_ms: u64) -> Condition {
    let is_ahead = latest_date_ms > now_ms + MAX_DATE_AHEAD_MS;
    let detail = is_ahead.then(|| {
        format!(
            "new changes are dated {} until then; check the clocks",
            Time::from_ms(latest_date_ms)
        )
    });
    Condition::new(Subject::Dates, is_ahead.then_some(Uam::DatesAhead), detail.unwrap_or_default())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn an_import_is_stalled_after_thirty_seconds_without_advancing_and_is_named() {
        let activity = LoadActivity {
            author: "ann".into(),
            opened_at_ms: 0,
            heard_at_ms: 35_000,
            advanced_at_ms: 5000,
        };
        let at = |in_touch, now_ms| {
            import_condition(Some((&LayerName::main(), "a.csv", &activity)), in_touch, now_ms)
        };
        assert_eq!([at(true, 34_999).alarm, at(false, 35_000).alarm], [None, None]);
        assert_eq!(at(true, 35_000).alarm, Some(Uam::ImportStalled));
        assert!(at(true, 35_000).detail.starts_with("a.csv, by ann, "));
        assert_eq!(import_condition(None, true, 35_000).alarm, None);
    }

    #[test]
    fn a_date_raises_the_alarm_only_if_it_is_further_ahead_than_clocks_may_differ() {
        let alarms = [0, 15_000, 15_001].map(|date_ms| dates_condition(date_ms, 10_000).alarm);
        assert_eq!(alarms, [None, None, Some(Uam::DatesAhead)]);
    }
}
