//! The HTML report: one page that needs no script, font or other file.

mod timeline;

use std::fmt::{self, Display, Formatter};

use jiff::Timestamp;

use crate::Verdict;
use crate::check::CHECKS;
use crate::figures::figures;
use crate::verdict::excerpt;
use timeline::Timeline;

/// The page for these verdicts. `planned` is the number of scenarios that the run was to have.
pub fn report(verdicts: &[Verdict], planned: usize, began: Timestamp) -> String {
    fmt::from_fn(|f| page(f, verdicts, planned, began)).to_string()
}

fn page(f: &mut Formatter, verdicts: &[Verdict], planned: usize, began: Timestamp) -> fmt::Result {
    let ending = if verdicts.len() < planned { " before the run was cut short" } else { "" };
    let passed = verdicts.iter().filter(|verdict| verdict.passed()).count();
    writeln!(
        f,
        "<!doctype html>\n<html lang=\"en\">\n<meta charset=\"utf-8\">\n\
         <meta name=\"viewport\" content=\"width=device-width, initial-scale=1\">\n\
         <title>enumd chaos report</title>\n<style>\n{}</style>\n\
         <h1>enumd chaos: {passed} of {planned} scenarios passed{ending}</h1>\n\
         <p>Release {}. The run began at {began:.0}.</p>\n<nav>",
        include_str!("page.css"),
        env!("CARGO_PKG_VERSION"),
    )?;
    for (index, verdict) in verdicts.iter().enumerate() {
        writeln!(f, "<a href=\"#run-{index}\">{} {}</a>", Mark(verdict.passed()), verdict.name)?;
    }
    writeln!(f, "</nav>")?;
    verdicts.iter().enumerate().try_for_each(|(index, verdict)| section(f, index, verdict))?;
    writeln!(f, "</html>")
}

fn section(f: &mut Formatter, index: usize, verdict: &Verdict) -> fmt::Result {
    let Verdict { name, summary, seed, history, findings, .. } = verdict;
    writeln!(
        f,
        "<section id=\"run-{index}\">\n<h2>{} {name}</h2>\n<p>{summary}. {} cards, seed {seed}.</p>\n<div class=\"timeline\" tabindex=\"0\">{}</div>",
        Mark(verdict.passed()),
        history.cards,
        Timeline::new(verdict),
    )?;
    writeln!(f, "<div class=\"columns\">\n<div><h3>Figures</h3><dl>")?;
    for (label, value) in figures(history) {
        writeln!(f, "<dt>{label}</dt><dd>{value}</dd>")?;
    }
    writeln!(f, "</dl></div>\n<div><h3>Checks</h3><ul>")?;
    for (claim, violations) in findings {
        let is_unexercised =
            CHECKS.iter().any(|check| check.claim == *claim && !(check.applies)(history));
        if is_unexercised && violations.is_empty() {
            writeln!(f, "<li class=\"idle\">– {claim}: nothing to check in this run</li>")?;
            continue;
        }
        write!(f, "<li>{} {claim}", Mark(violations.is_empty()))?;
        excerpt(violations).try_for_each(|line| write!(f, "<p>{}</p>", escape(&line)))?;
        writeln!(f, "</li>")?;
    }
    writeln!(f, "</ul></div>\n<div><h3>Faults</h3><ol>")?;
    for (at, action) in history.actions.iter().filter(|(_, action)| action.is_fault()) {
        writeln!(f, "<li>{action}, at {:.1} s</li>", crate::history::seconds(*at))?;
    }
    writeln!(f, "</ol></div>\n</div>\n</section>")
}

/// A tick or a cross, so that colour is not the only sign.
struct Mark(bool);

impl Display for Mark {
    fn fmt(&self, f: &mut Formatter) -> fmt::Result {
        let (word, symbol) = if self.0 { ("pass", '✓') } else { ("fail", '✗') };
        write!(f, "<b class=\"{word}\" role=\"img\" aria-label=\"{word}\">{symbol}</b>")
    }
}

/// Escapes text for HTML, because violations quote what cards have sent.
fn escape(text: &str) -> String {
    text.replace('&', "&amp;").replace('<', "&lt;")
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::check::builder::HistoryBuilder;
    use crate::history::{Action, Alarm, History, Response};

    fn page_of(history: History, stopped: Option<std::io::Error>) -> String {
        let verdict = Verdict::judge("leader-kill", "Kills the leader", 1, history, stopped);
        report(&[verdict], 1, Timestamp::constant(86_400, 500))
    }

    #[test]
    fn a_violation_is_quoted_as_text() {
        let mut run = HistoryBuilder::new();
        run.act(Action::Kill(2)).query(Some(1), Response::Wrong("<b>".into())).act(Action::End);
        let page = page_of(run.history, None);
        assert!(page.contains("0 of 1 scenarios passed") && page.contains("kill card 1102"));
        assert!(page.contains("with &lt;b>"));
    }

    #[test]
    fn the_page_is_dated_and_claims_no_more_than_the_run_shows() {
        let mut run = HistoryBuilder::new();
        let logged = [261, 423].map(|uam| Alarm { uam, card: Some(2) });
        run.port(&[5], 1).answer(1, 5, Some(1)).act(Action::Kill(2));
        run.sample(1, |sample| sample.logged = logged.into()).act(Action::End);
        let page = page_of(run.history, None);
        assert!(page.contains(concat!(
            "Release ",
            env!("CARGO_PKG_VERSION"),
            ". The run began at 1970-01-02T00:00:00Z"
        )));
        assert!(page.contains("<dt>alarms</dt><dd>261</dd>") && !page.contains("UAM 423<"));
        assert!(page.contains("✓</b> answers come from a committed state"));
        assert!(
            page.contains("– flow control holds any flooded card to its rate: nothing to check")
        );
        assert!(page.contains(">card 1101<") && !page.contains(">card 1<"));
    }

    #[test]
    fn a_run_that_never_began_has_a_page() {
        let stopped = Some(std::io::Error::other("no program"));
        let page = page_of(History::default(), stopped);
        assert!(page.contains("no program") && !page.contains("NaN"));
    }
}
