//! The bar chart of `docs/performance.md`.

use std::fmt::Write;
use std::fs;

use anyhow::Result;
use indicatif::HumanCount;

use crate::rounds::Measurement;

const PATH: &str = concat!(env!("CARGO_TARGET_TMPDIR"), "/performance.svg");
const ROW_HEIGHT: usize = 24;
const LONGEST_BAR: f64 = 430.0;

/// Draws a titled group of bars for each comparison, all to one scale. The first bar of each is enumd's.
pub(crate) fn save(groups: &[(&str, &[Measurement])]) -> Result<()> {
    let speed = |measurement: &Measurement| 1e6 / measurement.cost();
    let fastest =
        groups.iter().flat_map(|(_, measurements)| *measurements).map(speed).fold(0.0, f64::max);
    let mut marks = String::new();
    let mut y = ROW_HEIGHT;
    for (title, measurements) in groups {
        y += ROW_HEIGHT + 12;
        writeln!(marks, r#"<text x="16" y="{y}">{title}</text>"#)?;
        for (nth, measurement) in measurements.iter().enumerate() {
            y += ROW_HEIGHT;
            let name = measurement.name;
            let width = speed(measurement) / fastest * LONGEST_BAR;
            let colour = if nth == 0 { "#1f6feb" } else { "#9aa4af" };
            writeln!(
                marks,
                r#"<text x="116" y="{y}" text-anchor="end">{name}</text><rect x="126" y="{}" width="{width:.0}" height="18" fill="{colour}"/><text x="{:.0}" y="{y}">{}</text>"#,
                y - 14,
                width + 134.0,
                HumanCount((speed(measurement) / 1e3) as u64 * 1000),
            )?;
        }
    }
    let height = y + ROW_HEIGHT;
    let svg = format!(
        r#"<svg xmlns="http://www.w3.org/2000/svg" width="640" height="{height}" font-family="sans-serif" font-size="14">
<rect width="100%" height="100%" fill="white"/>
<text x="16" y="28" font-weight="bold">Answers for each second of server CPU, with 1 million numbers</text>
{marks}</svg>
"#
    );
    fs::write(PATH, svg)?;
    println!("The chart is in {PATH}.\n");
    Ok(())
}
