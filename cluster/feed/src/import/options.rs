//! The options of an import, declared once. Each is a flag of `import` and `follow`, and a parameter
//! of an upload.

use std::fmt::Display;
use std::str::FromStr;

use enumd_config::{Code, Waivers, Zone};
use serde::de::Error;
use serde::{Deserialize, Deserializer};
use utoipa::IntoParams;

use crate::{Actions, Columns, Condition, Country, DateFormat, LeadingDigits, Options, Separator};

// A doc comment here would replace the help of the commands that take these.
#[derive(Clone, Default, clap::Args, Deserialize, IntoParams)]
#[serde(default, deny_unknown_fields)]
#[into_params(parameter_in = Query)]
pub struct ImportOptions {
    /// Which column, by header or position, holds each field: number, start, end, prefix, rn, sp, operator,
    /// lsblset, action, count, effective or until
    #[arg(long, value_name = "FIELD=COLUMN,...")]
    #[serde(deserialize_with = "parsed")]
    #[param(value_type = Option<String>)]
    pub columns: Option<Columns>,
    /// Take only the rows with this value, or with != those without it; it may be repeated
    #[arg(long = "where", value_name = "COLUMN=VALUE")]
    #[serde(rename = "where", deserialize_with = "one_a_line")]
    #[param(value_type = Option<String>)]
    pub conditions: Vec<Condition>,
    /// What the feed's own words for actions mean
    #[arg(long, value_name = "WORD=set|delete|skip,...", allow_hyphen_values = true)]
    #[serde(deserialize_with = "parsed")]
    #[param(value_type = Option<String>)]
    pub actions: Option<Actions>,
    /// Delete every row's number, as for a file of returns
    #[arg(long)]
    pub delete: bool,
    /// The character between columns, or tab or space
    #[arg(long, value_name = "C", allow_hyphen_values = true)]
    #[serde(deserialize_with = "parsed")]
    #[param(value_type = Option<String>)]
    pub separator: Option<Separator>,
    /// The XML element that is one row
    #[arg(long, value_name = "ELEMENT")]
    pub record: Option<String>,
    /// The numbers are national, of the country with this code
    #[arg(long, value_name = "CC")]
    #[serde(deserialize_with = "parsed")]
    #[param(value_type = Option<String>)]
    pub country: Option<Country>,
    /// Put these digits before each number, as EPAP's DN prefix does
    #[arg(long, value_name = "DIGITS")]
    #[serde(deserialize_with = "parsed")]
    #[param(value_type = Option<String>)]
    pub dn_prefix: Option<LeadingDigits>,
    /// Put these digits, such as the country code, before each routing number
    #[arg(long, value_name = "DIGITS")]
    #[serde(deserialize_with = "parsed")]
    #[param(value_type = Option<String>)]
    pub rn_prefix: Option<LeadingDigits>,
    /// The zone of dates that name none, such as Europe/Paris, UTC or +01:00
    #[arg(long, value_name = "ZONE", allow_hyphen_values = true)]
    #[serde(deserialize_with = "parsed")]
    #[param(value_type = Option<String>)]
    pub timezone: Option<Zone>,
    /// How dates are written: dmy, mdy or ymd, or a pattern such as '%d/%m/%Y %H:%M'
    #[arg(long, value_name = "FORMAT")]
    #[serde(deserialize_with = "parsed")]
    #[param(value_type = Option<String>)]
    pub date_format: Option<DateFormat>,
    /// Load every row at once and for good, whatever its dates
    #[arg(long, conflicts_with_all = ["timezone", "date_format"])]
    pub ignore_dates: bool,
    /// Where blocks overlap, let the narrowest count, and not the last
    #[arg(long)]
    pub narrowest_wins: bool,
    /// Hold the numbers to no country's numbering plan
    #[arg(long)]
    pub any_length: bool,
    /// Load the good rows, and list the bad ones
    #[arg(long)]
    pub skip_bad: bool,
    /// Refuse a file that gets a warning
    #[arg(long)]
    pub strict: bool,
    /// Load it even if that erases routes or, in a replacement, changes most or drops over 10%
    #[arg(long)]
    pub force: bool,
    /// Waive the warnings or the guard with this code, which ends its message; it may be repeated
    #[arg(long, value_name = "CODE", value_delimiter = ',')]
    #[serde(deserialize_with = "with_commas")]
    #[param(value_type = Option<String>)]
    pub allow: Vec<Code>,
}

impl ImportOptions {
    pub fn waivers(&self) -> Waivers {
        Waivers::new(self.allow.iter().copied(), self.force)
    }

    /// Those that say how the file is read.
    pub(super) fn for_reading(&self) -> Options {
        Options {
            columns: self.columns.clone().unwrap_or_default(),
            conditions: self.conditions.clone(),
            actions: self.actions.clone(),
            delete: self.delete,
            separator: self.separator,
            record: self.record.clone(),
            country: self.country.clone(),
            dn_prefix: self.dn_prefix.clone(),
            rn_prefix: self.rn_prefix.clone(),
            narrowest_wins: self.narrowest_wins,
            any_length: self.any_length,
            waived: self.waivers(),
            skip_bad: self.skip_bad,
            zone: self.timezone.clone(),
            date_format: self.date_format.clone(),
            ..Options::default()
        }
    }
}

fn parsed<'de, D: Deserializer<'de>, T: FromStr<Err: Display>>(
    input: D,
) -> Result<Option<T>, D::Error> {
    String::deserialize(input)?.parse().map(Some).map_err(D::Error::custom)
}

fn one_a_line<'de, D: Deserializer<'de>>(input: D) -> Result<Vec<Condition>, D::Error> {
    String::deserialize(input)?.lines().map(|line| line.parse().map_err(D::Error::custom)).collect()
}

fn with_commas<'de, D: Deserializer<'de>>(input: D) -> Result<Vec<Code>, D::Error> {
    String::deserialize(input)?
        .split(',')
        .map(|code| code.parse().map_err(D::Error::custom))
        .collect()
}
