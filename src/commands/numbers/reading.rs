//! What `import` and `follow` share: the flags that say how a file is read, and the judgement of it.

use std::fs::File;
use std::io::{self, Read};
use std::path::{Path, PathBuf};
use std::sync::Arc;

use anyhow::Context;
use enumd_api::{Client, ClientError, ErrorCode, Preview};
use enumd_numbers::feed::{
    self, Actions, Columns, Condition, Country, LeadingDigits, Operators, Report, Separator,
    Stored, Terms,
};
use enumd_numbers::{Change, Hit, Impact, Target};

use crate::output;

#[derive(clap::Args)]
pub(super) struct Flags {
    /// Which column, by header or position, holds each field: number, start, end, prefix, rn, sp, operator,
    /// lsblset, action or count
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
    strict: bool,
    /// Load it even if that erases routes or, in a replacement, changes most or drops over 10%
    #[arg(long)]
    pub(super) force: bool,
}

pub(super) struct Reader {
    options: feed::Options,
    terms: Terms,
    shows_preview: bool,
}

/// The input, and its size if that is known.
pub(super) fn open(path: &Path) -> anyhow::Result<(Box<dyn Read>, Option<u64>)> {
    if path == Path::new("-") {
        return Ok((Box::new(io::stdin().lock()), None));
    }
    let file = File::open(path).with_context(|| format!("cannot read {}", path.display()))?;
    let size = file.metadata().ok().filter(|found| found.is_file()).map(|found| found.len());
    Ok((Box::new(file), size))
}

/// Where it is latest on Earth, so that no zone's own day is taken for a later one.
fn today() -> (u16, u8, u8) {
    let day = jiff::tz::offset(14).to_datetime(jiff::Timestamp::now());
    (day.year().unsigned_abs(), day.month().unsigned_abs(), day.day().unsigned_abs())
}

fn stored(admin: Client) -> Stored {
    Arc::new(move |target: Target| match admin.find(target) {
        Ok(found) => {
            let row = Hit::try_from(found.row).map_err(io::Error::other)?;
            Ok((row.target == target).then_some(row.record))
        }
        Err(error) if error.code() == Some(ErrorCode::NotFound) => Ok(None),
        Err(error) => Err(io::Error::other(error)),
    })
}

impl Reader {
    pub(super) fn new(
        admin: &Client,
        flags: &Flags,
        replace: bool,
        dry_run: bool,
    ) -> anyhow::Result<Self> {
        let operators = |path: &Path| {
            Operators::read(open(path)?.0)
                .with_context(|| format!("in the operators file {}", path.display()))
        };
        let options = feed::Options {
            columns: flags.columns.clone().unwrap_or_default(),
            conditions: flags.conditions.clone(),
            actions: flags.actions.clone(),
            delete: flags.delete,
            separator: flags.separator,
            record: flags.record.clone(),
            country: flags.country.clone(),
            dn_prefix: flags.dn_prefix.clone(),
            rn_prefix: flags.rn_prefix.clone(),
            operators: flags.operators.as_deref().map(operators).transpose()?,
            narrowest_wins: flags.narrowest_wins,
            any_length: flags.any_length,
            skip_bad: flags.skip_bad,
            today: Some(today()),
            stored: (!replace).then(|| stored(admin.clone())),
        };
        let terms =
            Terms { replace, force: flags.force, strict: flags.strict, national_rns: false };
        Ok(Self { options, terms, shows_preview: dry_run })
    }

    /// An error of the cards keeps its type, which decides the exit status and whether to wait.
    pub(super) fn read(
        &self,
        input: impl Read,
        sink: impl FnMut(Change) -> io::Result<()>,
    ) -> anyhow::Result<Report> {
        feed::read(input, &self.options, sink).map_err(|error| match error {
            feed::Error::Sink(error) => {
                error.downcast::<ClientError>().map_or_else(Into::into, Into::into)
            }
            other => other.into(),
        })
    }

    /// Weighs a file against what the cards say that it would do, and tells the user what there is to know.
    pub(super) fn judge(&self, mut report: Report, preview: Option<Preview>) -> anyhow::Result<()> {
        if preview.is_none() {
            let cause = "this card runs release 1.0, and cannot compare the file with the stored routes; give --admin a card that is upgraded";
            report.warnings.push(cause.into());
        }
        let terms =
            Terms { national_rns: preview.as_ref().is_some_and(|it| it.rncontext), ..self.terms };
        let impact = preview.map(Impact::try_from).transpose().map_err(anyhow::Error::msg)?;
        let verdict = report.weigh(impact.as_ref(), terms);
        let preview = if self.shows_preview { report.preview.to_string() } else { String::new() };
        let text = format!("{preview}{report}");
        if !text.is_empty() {
            output::note(text.trim_end());
        }
        Ok(verdict?)
    }
}

/// Nothing, from a card that has no route for previews.
pub(super) fn if_offered(
    preview: Result<Preview, ClientError>,
) -> Result<Option<Preview>, ClientError> {
    match preview {
        Err(error) if error.code() == Some(ErrorCode::NoRoute) => Ok(None),
        other => other.map(Some),
    }
}
