//! The result of a scenario: each claim, and its violations.

use std::fs::File;
use std::io::{self, BufWriter, Write};
use std::path::PathBuf;
use std::{fmt, iter};

use crate::check::{CHECKS, Violation};
use crate::figures::figures;
use crate::history::{History, Time, seconds};

/// One fault of a card can spoil thousands of answers. The first few are enough to show it.
const VIOLATIONS_SHOWN: usize = 3;

/// The outcome of a scenario. Its `Display` is the report for a terminal.
pub struct Verdict {
    /// The scenario's name and summary.
    pub(crate) name: &'static str,
    pub(crate) summary: &'static str,
    pub(crate) seed: u64,
    pub(crate) history: History,
    /// Each claim, and where it does not hold.
    pub(crate) findings: Vec<(&'static str, Vec<Violation>)>,
    /// The folder with the logs, data and history of a failed run.
    kept_dir: Option<PathBuf>,
}

impl Verdict {
    /// Runs every checker. `stopped` is the error that ended the scenario early, if any.
    pub(crate) fn judge(
        name: &'static str,
        summary: &'static str,
        seed: u64,
        history: History,
        stopped: Option<io::Error>,
    ) -> Self {
        let mut verdict =
            Self { name, summary, seed, history, findings: Vec::new(), kept_dir: None };
        let stopped = stopped.map(|error| Violation { at: verdict.end(), text: error.to_string() });
        let checked = CHECKS.iter().map(|check| {
            let mut violations = (check.run)(&verdict.history);
            violations.sort_by_key(|violation| violation.at);
            (check.claim, violations)
        });
        let completed = ("the scenario runs to its end", stopped.into_iter().collect());
        verdict.findings = iter::once(completed).chain(checked).collect();
        verdict
    }

    pub fn passed(&self) -> bool {
        self.findings.iter().all(|(_, violations)| violations.is_empty())
    }

    pub(crate) fn end(&self) -> Time {
        self.history.actions.last().map_or(0, |(at, _)| *at)
    }

    /// Writes the history beside the cards' logs and data.
    pub(crate) fn keep_in(&mut self, dir: PathBuf) -> io::Result<()> {
        let mut file = BufWriter::new(File::create(dir.join("history.json"))?);
        serde_json::to_writer(&mut file, &self.history)?;
        self.kept_dir = Some(dir);
        file.flush()
    }
}

/// The first violations of a claim, and how many more there are.
pub(crate) fn excerpt(violations: &[Violation]) -> impl Iterator<Item = String> {
    let more = violations.len().saturating_sub(VIOLATIONS_SHOWN);
    let first = violations.iter().take(VIOLATIONS_SHOWN).map(Violation::to_string);
    first.chain((more > 0).then(|| format!("and {more} more")))
}

impl fmt::Display for Verdict {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Self { name, seed, history, .. } = self;
        let word = if self.passed() { "PASS" } else { "FAIL" };
        let length = seconds(self.end());
        let cards = history.cards;
        writeln!(f, "{word} {name} ({cards} cards, seed {seed}, {length:.0} s)")?;
        for (label, value) in figures(history) {
            writeln!(f, "  {label:<13} {value}")?;
        }
        for (claim, violations) in self.findings.iter().filter(|(_, found)| !found.is_empty()) {
            writeln!(f, "  violated: {claim}")?;
            excerpt(violations).try_for_each(|line| writeln!(f, "    {line}"))?;
        }
        if let Some(dir) = &self.kept_dir {
            writeln!(f, "  what was done:")?;
            for (at, action) in &history.actions {
                writeln!(f, "    at {:.3} s, {action}", seconds(*at))?;
            }
            writeln!(f, "  logs, data and history: {}", dir.display())?;
        }
        Ok(())
    }
}
