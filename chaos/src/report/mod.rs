//! One HTML page that needs no script, font or other file.

mod timeline;

use std::fmt::{self, Display, Formatter};

use crate::Verdict;
use crate::figures::figures;
use crate::verdict::excerpt;
use timeline::Timeline;

/// The page for these verdicts, of a run that was to have `planned`.
pub fn report(verdicts: &[Verdict], planned: usize) -> String {
    fmt::from_fn(|f| page(f, verdicts, planned)).to_string()
}

fn page(f: &mut Formatter, verdicts: &[Verdict], planned: usize) -> fmt::Result {
    let ending = if verdicts.len() < planned { " before the run was cut short" } else { "" };
    let passed = verdicts.iter().filter(|verdict| verdict.passed()).count();
    writeln!(
        f,
        "<!doctype html>\n<html lang=\"en\">\n<meta charset=\"utf-8\">\n\
         <meta name=\"viewport\" content=\"width=device-width, initial-scale=1\">\n\
         <title>enumd chaos report</title>\n<style>\n{}</style>\n\
         <h1>enumd chaos: {passed} of {planned} scenarios passed{ending}</h1>\n<nav>",
        include_str!("page.css"),
    )?;
    for (place, verdict) in verdicts.iter().enumerate() {
        let (name, mark) = (verdict.scenario.name, Mark(verdict.passed()));
        writeln!(f, "<a href=\"#run-{place}\">{mark} {name}</a>")?;
    }
    writeln!(f, "</nav>")?;
    verdicts.iter().enumerate().try_for_each(|(place, verdict)| section(f, place, verdict))?;
    writeln!(f, "</html>")
}

fn section(f: &mut Formatter, place: usize, verdict: &Verdict) -> fmt::Result {
    let Verdict { scenario, seed, history, findings, .. } = verdict;
    writeln!(
        f,
        "<section id=\"run-{place}\">\n<h2>{} {}</h2>\n<p>{}. {} cards, seed {seed}.</p>\n{}",
        Mark(verdict.passed()),
        scenario.name,
        scenario.summary,
        history.cards,
        Timeline::new(verdict),
    )?;
    writeln!(f, "<div class=\"columns\">\n<div><h3>Figures</h3><dl>")?;
    for (label, value) in figures(history) {
        writeln!(f, "<dt>{label}</dt><dd>{value}</dd>")?;
    }
    writeln!(f, "</dl></div>\n<div><h3>Checks</h3><ul>")?;
    for (claim, violations) in findings {
        write!(f, "<li>{} {claim}", Mark(violations.is_empty()))?;
        excerpt(violations).try_for_each(|line| write!(f, "<p>{}</p>", escape(&line)))?;
        writeln!(f, "</li>")?;
    }
    writeln!(f, "</ul></div>\n<div><h3>Faults</h3><ol>")?;
    for (at, act) in history.acts.iter().filter(|(_, act)| act.is_fault()) {
        writeln!(f, "<li>{act}, at {:.1} s</li>", crate::history::seconds(*at))?;
    }
    writeln!(f, "</ol></div>\n</div>\n</section>")
}

/// A tick or a cross, so that colour is not the only sign.
struct Mark(bool);

impl Display for Mark {
    fn fmt(&self, f: &mut Formatter) -> fmt::Result {
        let (word, sign) = if self.0 { ("pass", '✓') } else { ("fail", '✗') };
        write!(f, "<b class=\"{word}\" role=\"img\" aria-label=\"{word}\">{sign}</b>")
    }
}

/// Violations quote what cards have said.
fn escape(text: &str) -> String {
    text.replace('&', "&amp;").replace('<', "&lt;")
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::SCENARIOS;
    use crate::check::builder::HistoryBuilder;
    use crate::history::{Act, History, Response};

    #[test]
    fn a_violation_is_quoted_as_text() {
        let mut story = HistoryBuilder::new();
        story.act(Act::Kill(2)).query(Some(1), Response::Wrong("<b>".into())).act(Act::End);
        let page = report(&[Verdict::judge(&SCENARIOS[0], 1, story.history, None)], 1);
        assert!(page.contains("0 of 1 scenarios passed") && page.contains("kill card 2"));
        assert!(page.contains("with &lt;b>"));
    }

    #[test]
    fn a_run_that_never_began_has_a_page() {
        let stopped = Some(std::io::Error::other("no program"));
        let page = report(&[Verdict::judge(&SCENARIOS[0], 1, History::default(), stopped)], 1);
        assert!(page.contains("no program") && !page.contains("NaN"));
    }
}
