//! The bar chart of `docs/performance.md`.

use std::fmt::Write;
use std::fs;

use anyhow::Result;
use indicatif::HumanCount;

use crate::contest::Score;

const PATH: &str = concat!(env!("CARGO_TARGET_TMPDIR"), "/performance.svg");
const ROW: usize = 24;
const LONGEST_BAR: f64 = 430.0;

/// A group of bars for each contest, all to one scale. The first of each is ours.
pub(crate) fn save(contests: &[(&str, &[Score])]) -> Result<()> {
    let speed = |score: &Score| 1e6 / score.cost();
    let top = contests.iter().flat_map(|(_, scores)| *scores).map(speed).fold(0.0, f64::max);
    let (mut marks, mut y) = (String::new(), ROW);
    for (title, scores) in contests {
        y += ROW + 12;
        writeln!(marks, r#"<text x="16" y="{y}">{title}</text>"#)?;
        for (nth, score) in scores.iter().enumerate() {
            y += ROW;
            let (name, width) = (score.name, speed(score) / top * LONGEST_BAR);
            let colour = if nth == 0 { "#1f6feb" } else { "#9aa4af" };
            writeln!(
                marks,
                r#"<text x="116" y="{y}" text-anchor="end">{name}</text><rect x="126" y="{}" width="{width:.0}" height="18" fill="{colour}"/><text x="{:.0}" y="{y}">{}</text>"#,
                y - 14,
                width + 134.0,
                HumanCount((speed(score) / 1e3) as u64 * 1000),
            )?;
        }
    }
    let height = y + ROW;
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
