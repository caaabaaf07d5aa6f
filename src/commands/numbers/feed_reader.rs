//! What `import` and `follow` share: the flags that say how a file is read, the reading, and the
//! check of the result.

use std::io::{self, Read};
use std::path::{Path, PathBuf};
use std::sync::Arc;

use anyhow::Context;
use enumd_api::{
    Client, ClientError, ErrorCode, LoadFacts, LoadReview, Now, Preview, TimedPort, Written,
};
use enumd_config::{Code, Finding, Time, Waivers, Zone};
use enumd_feed::{
    Actions, Columns, Condition, Country, DateFormat, LeadingDigits, LoadPolicy, Operators, Report,
    Separator, StoredLookup,
};
use enumd_numbers::{Change, Hit, Impact, Target, Timed};

use super::load::OpenLoad;
use crate::input::open;
use crate::output;

#[derive(clap::Args)]
pub(super) struct FeedFlags {
    /// Which column, by header or position, holds each field: number, start, end, prefix, rn, sp, operator,
    /// lsblset, action, count, effective or until
    #[arg(long, value_name = "FIELD=COLUMN,...")]
    columns: Option<Columns>,
    /// Take only the rows with this value, or with != those without it; it may be repeated
    #[arg(long = "where", value_name = "COLUMN=VALUE")]
    conditions: Vec<Condition>,
    /// What the feed's own words for actions mean
    #[arg(long, value_name = "WORD=set|delete|skip,...", allow_hyphen_values = true)]
    actions: Option<Actions>,
    /// Delete every row's number, as for a file of returns
    #[arg(long)]
    delete: bool,
    /// The character between columns, or tab or space
    #[arg(long, value_name = "C", allow_hyphen_values = true)]
    separator: Option<Separator>,
    /// The XML element that is one row
    #[arg(long, value_name = "ELEMENT")]
    record: Option<String>,
    /// The numbers are national, of the country with this code
    #[arg(long, value_name = "CC")]
    country: Option<Country>,
    /// Put these digits before each number, as EPAP's DN prefix does
    #[arg(long, value_name = "DIGITS")]
    dn_prefix: Option<LeadingDigits>,
    /// Put these digits, such as the country code, before each routing number
    #[arg(long, value_name = "DIGITS")]
    rn_prefix: Option<LeadingDigits>,
    /// A file that maps operators' names to an rn or sp
    #[arg(long, value_name = "FILE")]
    operators: Option<PathBuf>,
    /// The zone of dates that name none, such as Europe/Paris, UTC or +01:00
    #[arg(long, value_name = "ZONE", allow_hyphen_values = true)]
    timezone: Option<Zone>,
    /// How dates are written: dmy, mdy or ymd, or a pattern such as '%d/%m/%Y %H:%M'
    #[arg(long, value_name = "FORMAT")]
    date_format: Option<DateFormat>,
    /// Load every row at once and for good, whatever its dates
    #[arg(long, conflicts_with_all = ["timezone", "date_format"])]
    ignore_dates: bool,
    /// Where blocks overlap, let the narrowest count, and not the last
    #[arg(long)]
    narrowest_wins: bool,
    /// Hold the numbers to no country's numbering plan
    #[arg(long)]
    any_length: bool,
    /// Load the good rows, and list the bad ones
    #[arg(long)]
    skip_bad: bool,
    /// Refuse a file that gets a warning
    #[arg(long)]
    pub(super) strict: bool,
    /// Load it even if that erases routes or, in a replacement, changes most or drops over 10%
    #[arg(long)]
    force: bool,
    /// Waive the warnings or the guard with this code, which ends its message; it may be repeated
    #[arg(long, value_name = "CODE", value_delimiter = ',')]
    allow: Vec<Code>,
}

impl FeedFlags {
    pub(super) fn waivers(&self) -> Waivers {
        Waivers::new(self.allow.iter().copied(), self.force)
    }
}

/// A file has content that was applied before, and it would change something again.
#[derive(Debug, thiserror::Error)]
#[error("{0}")]
pub(super) struct HarmfulRepeat(pub(super) Finding);

pub(super) struct FeedReader {
    admin: Client,
    options: enumd_feed::Options,
    uses_dates: bool,
    /// When the file takes effect, if not at once.
    at: Option<Time>,
    policy: LoadPolicy,
    shows_preview: bool,
    /// An applied file that has the same content as this one.
    repeats: Option<String>,
}

fn read_operators(path: &Path) -> anyhow::Result<Operators> {
    Operators::read(open(path)?.0)
        .map_err(refusal)
        .with_context(|| format!("in the operators file {}", path.display()))
}

/// An error of the cards keeps its type, which decides the exit status and whether to wait.
fn refusal(error: enumd_feed::Error) -> anyhow::Error {
    match error {
        enumd_feed::Error::Sink(error) => {
            error.downcast::<ClientError>().map_or_else(Into::into, Into::into)
        }
        other => anyhow::Error::msg(other.with_code()),
    }
}

/// Asks the cards for the row of exactly one target.
fn stored_lookup(admin: Client) -> StoredLookup {
    Arc::new(move |target: Target| match admin.find(target) {
        Ok(found) => {
            let row = Hit::try_from(found.row).map_err(io::Error::other)?;
            Ok((row.target == target).then_some(row.record))
        }
        Err(error) if error.code() == Some(ErrorCode::NotFound) => Ok(None),
        Err(error) => Err(io::Error::other(error)),
    })
}

impl FeedReader {
    pub(super) fn new(
        admin: &Client,
        flags: &FeedFlags,
        replace: bool,
        dry_run: bool,
    ) -> anyhow::Result<Self> {
        let options = enumd_feed::Options {
            columns: flags.columns.clone().unwrap_or_default(),
            conditions: flags.conditions.clone(),
            actions: flags.actions.clone(),
            delete: flags.delete,
            separator: flags.separator,
            record: flags.record.clone(),
            country: flags.country.clone(),
            dn_prefix: flags.dn_prefix.clone(),
            rn_prefix: flags.rn_prefix.clone(),
            operators: flags.operators.as_deref().map(read_operators).transpose()?,
            narrowest_wins: flags.narrowest_wins,
            any_length: flags.any_length,
            waived: flags.waivers(),
            skip_bad: flags.skip_bad,
            now_ms: None,
            max_unpacked: None,
            zone: flags.timezone.clone(),
            date_format: flags.date_format.clone(),
            stored: (!replace).then(|| stored_lookup(admin.clone())),
        };
        let policy = LoadPolicy {
            replace,
            waived: flags.waivers(),
            strict: flags.strict,
            national_rns: false,
        };
        let admin = admin.clone();
        let uses_dates = !flags.ignore_dates;
        Ok(Self {
            admin,
            options,
            uses_dates,
            at: None,
            policy,
            shows_preview: dry_run,
            repeats: None,
        })
    }

    pub(super) fn taking_effect(self, at: Option<Time>) -> Self {
        Self { at, ..self }
    }

    /// Prepares for the next file of a feed. The table of operators may have been edited, unless it
    /// came from a pipe.
    pub(super) fn begin_file(
        &mut self,
        flags: &FeedFlags,
        repeats: Option<String>,
    ) -> anyhow::Result<()> {
        if let Some(path) = flags.operators.as_deref().filter(|path| path.is_file()) {
            self.options.operators = Some(read_operators(path)?);
        }
        self.repeats = repeats.filter(|_| !self.policy.waived.has(Code::RepeatedFile));
        Ok(())
    }

    /// The time at which a file's rows count as current. It comes from the cards, as this host's
    /// clock may be ahead.
    fn now_ms(&self) -> anyhow::Result<u64> {
        let now_ms = match if_supported(self.admin.now())? {
            Some(Now { now }) => now.parse::<Time>()?.ms(),
            None => enumd_sys::now_ms(),
        };
        Ok(self.at.map_or(now_ms, |at| at.ms_rounded_up().max(now_ms)))
    }

    pub(super) fn read(
        &self,
        input: impl Read,
        sink: impl FnMut(Change) -> io::Result<()>,
    ) -> anyhow::Result<Report> {
        let now_ms = self.uses_dates.then(|| self.now_ms()).transpose()?;
        enumd_feed::read(input, &enumd_feed::Options { now_ms, ..self.options.clone() }, sink)
            .map_err(refusal)
    }

    /// Has the cards compare a load with what is pending and with the past. Returns whether they
    /// could.
    pub(super) fn review(&self, load: &OpenLoad<'_>, report: &mut Report) -> anyhow::Result<bool> {
        let facts = LoadFacts {
            replace: self.policy.replace,
            at: self.at.map(|at| at.to_string()),
            earliest_date: report
                .starts_ms()
                .map(|(earliest, _)| Time::from_ms(earliest).to_string()),
            ended: report.ended().map(Into::into).collect(),
        };
        let Some(LoadReview { warnings, replaced }) = if_supported(load.review(&facts))? else {
            if report.has_dates() {
                report.warnings.push(Code::NotCompared.with(
                    "this card runs an earlier release, and cannot compare the file's dates with those of the stored routes; give --admin a card that is upgraded",
                ));
            }
            return Ok(false);
        };
        let replaced: Result<Vec<_>, _> = replaced.into_iter().map(TryInto::try_into).collect();
        let warnings = warnings.into_iter().map(Into::into).collect();
        report.note_review(warnings, &replaced.map_err(anyhow::Error::msg)?).map_err(refusal)?;
        Ok(true)
    }

    /// Prints the warnings of the write itself, other than those that are waived or were given.
    pub(super) fn report_write(&self, report: &Report, written: &Written) {
        let is_news = |code| {
            !self.policy.waived.has(code) && report.warnings.iter().all(|given| given.code != code)
        };
        output::warn(
            written.warnings.iter().filter(|warning| warning.code.parse().ok().is_none_or(is_news)),
        );
    }

    /// Whether the cards have all these rows pending. Looking up the most that it does takes some seconds, and
    /// more count as not pending.
    fn are_pending(&self, rows: &[Timed]) -> anyhow::Result<bool> {
        const MAX_LOOKUPS: usize = 10_000;
        for &row in rows.iter().take(MAX_LOOKUPS) {
            let TimedPort { at, action, .. } = row.into();
            let pending = self.admin.pending(Some(row.target), None)?.items;
            if !pending.iter().any(|change| change.at == at && change.action == Some(action)) {
                return Ok(false);
            }
        }
        Ok(rows.len() <= MAX_LOOKUPS)
    }

    /// Checks a file against the cards' preview of its effect, and prints its notes and warnings.
    pub(super) fn check_and_report(
        &self,
        report: &mut Report,
        preview: Option<Preview>,
    ) -> anyhow::Result<()> {
        if let Some(original) = &self.repeats
            && (preview.as_ref().is_none_or(|preview| !preview.sample.is_empty())
                || !self.are_pending(&report.timed)?)
        {
            return Err(HarmfulRepeat(Code::RepeatedFile.with(format!(
                "it has the same content as {original}, which was applied, and it could revert what has changed since; \
                 if it is meant to, import it; to have later repeats applied, give --allow {}",
                Code::RepeatedFile
            )))
            .into());
        }
        if preview.is_none() {
            let cause = "this card runs release 1.0, and cannot compare the file with the stored routes; give --admin a card that is upgraded";
            report.warnings.push(Code::NotCompared.with(cause));
        }
        report.note_schedule(preview.as_ref().map_or(0, |preview| preview.pending));
        let policy = LoadPolicy {
            national_rns: preview.as_ref().is_some_and(|preview| preview.rncontext),
            ..self.policy
        };
        let impact = preview.map(Impact::try_from).transpose().map_err(anyhow::Error::msg)?;
        let checked = report.check_impact(impact.as_ref(), policy);
        let preview = if self.shows_preview { report.preview.to_string() } else { String::new() };
        let text = format!("{preview}{report}");
        if !text.is_empty() {
            output::note(text.trim_end());
        }
        checked.map_err(refusal)
    }
}

/// Turns "no such route", which a card of release 1.0 answers, into `None`.
pub(super) fn if_supported<T>(reply: Result<T, ClientError>) -> Result<Option<T>, ClientError> {
    match reply {
        Err(error) if error.code() == Some(ErrorCode::NoRoute) => Ok(None),
        other => other.map(Some),
    }
}
