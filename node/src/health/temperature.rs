//! How hot the card is, by its sensor file.

use std::path::PathBuf;

use crate::alarms::{Condition, Subject, Uam};

/// A sensor's reading wavers by a degree, which must not make an alarm flap.
const COOLING_MARGIN: f64 = 1.0;

#[derive(derive_new::new)]
pub(super) struct Thermometer {
    path: PathBuf,
    /// How many of the two levels stand as passed.
    #[new(default)]
    level: usize,
    /// The last reading that could be had.
    #[new(default)]
    celsius: Option<f64>,
    #[new(default)]
    failed: bool,
}

impl Thermometer {
    pub(super) fn is_too_hot(&self) -> bool {
        self.level == 2
    }

    pub(super) fn condition(&self) -> Option<Condition> {
        let alarm = [None, Some(Uam::Hot), Some(Uam::TooHot)][self.level];
        Some(Condition::new(Subject::Temperature, alarm, format!("{:.0} C", self.celsius?)))
    }

    /// Without a reading, the level stays as it is.
    pub(super) fn read(&mut self, levels: [u8; 2]) {
        let reading = enumd_config::text::read_small(&self.path)
            .map_err(|error| error.to_string())
            .and_then(|bytes| celsius(&String::from_utf8_lossy(&bytes)));
        if let Err(cause) = &reading
            && !self.failed
        {
            let file = self.path.display();
            tracing::warn!("cannot read a temperature from {file}: {cause}; the last one stands");
        }
        self.failed = reading.is_err();
        if let Ok(celsius) = reading {
            self.level = heat_level(celsius, levels, self.level);
            self.celsius = Some(celsius);
        }
    }
}

/// Linux's sensors give thousandths of a degree; a script is likelier to give degrees.
fn celsius(text: &str) -> Result<f64, String> {
    let value = text.trim().parse::<f64>().ok().filter(|value| value.is_finite());
    let value = value.ok_or("it does not hold one number")?;
    Ok(if value.abs() >= 1000.0 { value / 1000.0 } else { value })
}

fn heat_level(celsius: f64, levels: [u8; 2], present: usize) -> usize {
    let passed =
        |margin: f64| levels.iter().filter(|level| celsius + margin > f64::from(**level)).count();
    present.clamp(passed(0.0), passed(COOLING_MARGIN))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_temperature_level_holds_until_the_card_has_cooled_by_a_degree() {
        let mut level = 0;
        let levels = ["85", "85500\n", "84.5", "96", "94500", "90", "84"].map(|text| {
            level = heat_level(celsius(text).unwrap(), [85, 95], level);
            level
        });
        assert_eq!(levels, [0, 1, 1, 2, 2, 1, 0]);
        assert!(celsius("").is_err() && celsius("NaN").is_err());
    }
}
