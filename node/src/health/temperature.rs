//! How hot the card is, by its sensor file.

use std::path::PathBuf;

use crate::alarms::{Condition, Subject, Uam};

/// A sensor's reading wavers by a degree, which must not make an alarm flap.
const COOLING_MARGIN: f64 = 1.0;

/// Which of the two thermal levels the card is over.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Heat {
    Normal,
    Hot,
    TooHot,
}

#[derive(Clone, Copy)]
pub(super) struct Temperature {
    pub celsius: f64,
    pub heat: Heat,
}

impl Temperature {
    pub(super) fn condition(self) -> Condition {
        let alarm = match self.heat {
            Heat::Normal => None,
            Heat::Hot => Some(Uam::Hot),
            Heat::TooHot => Some(Uam::TooHot),
        };
        Condition::new(Subject::Temperature, alarm, format!("{:.0} C", self.celsius))
    }
}

#[derive(derive_new::new)]
pub(super) struct Thermometer {
    path: PathBuf,
    #[new(default)]
    last_reading: Option<Temperature>,
    /// Whether the last attempt failed, so that a failure is logged once.
    #[new(default)]
    is_failing: bool,
}

impl Thermometer {
    pub(super) fn last_reading(&self) -> Option<Temperature> {
        self.last_reading
    }

    /// Reads the sensor, and compares it with the thermal `levels`. On failure the last reading stays.
    pub(super) fn read(&mut self, levels: [u8; 2]) {
        let reading = enumd_config::text::read_small(&self.path)
            .map_err(|error| error.to_string())
            .and_then(|bytes| parse_celsius(&String::from_utf8_lossy(&bytes)));
        if let Err(cause) = &reading
            && !self.is_failing
        {
            let file = self.path.display();
            tracing::warn!("cannot read a temperature from {file}: {cause}; the last one stands");
        }
        self.is_failing = reading.is_err();
        if let Ok(celsius) = reading {
            let before = self.last_reading.map_or(Heat::Normal, |last| last.heat);
            self.last_reading =
                Some(Temperature { celsius, heat: next_heat(before, celsius, levels) });
        }
    }
}

/// Linux's sensors give thousandths of a degree; a script is likelier to give degrees.
fn parse_celsius(text: &str) -> Result<f64, String> {
    let value = text.trim().parse::<f64>().ok().filter(|value| value.is_finite());
    let value = value.ok_or("it does not hold one number")?;
    Ok(if value.abs() >= 1000.0 { value / 1000.0 } else { value })
}

/// The heat rises as soon as a level is passed, and falls only [`COOLING_MARGIN`] below that level.
fn next_heat(before: Heat, celsius: f64, levels: [u8; 2]) -> Heat {
    let heat_at =
        |celsius: f64| match levels.iter().filter(|level| celsius > f64::from(**level)).count() {
            0 => Heat::Normal,
            1 => Heat::Hot,
            _ => Heat::TooHot,
        };
    before.clamp(heat_at(celsius), heat_at(celsius + COOLING_MARGIN))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_temperature_level_holds_until_the_card_has_cooled_by_a_degree() {
        use Heat::{Hot, Normal, TooHot};
        let mut heat = Normal;
        let heats = ["85", "85500\n", "84.5", "96", "94500", "90", "84"].map(|text| {
            heat = next_heat(heat, parse_celsius(text).unwrap(), [85, 95]);
            heat
        });
        assert_eq!(heats, [Normal, Hot, Hot, TooHot, TooHot, Hot, Normal]);
        assert!(parse_celsius("").is_err() && parse_celsius("NaN").is_err());
    }
}
