//! The rows of the tables that format 2 adds, and their conversions from and to today's types.
//!
//! The text that `Display` gives for each is hashed into the digest, and so never changes.

#![allow(clippy::needless_update, reason = "later fields get their defaults")]

use std::fmt::{self, Display};

use enumd_config::naptr::{Regexp, ServiceField, UriTemplate};
use enumd_config::tables::{self, NotFound, NumberOrOff, Options};
use enumd_config::{Digits, Domain, HexDigits, ProfileName};
use serde::{Deserialize, Serialize};

use crate::format::v1::tables::{NaptrService, frozen};

/// Shows nothing for a value that is not set.
fn optional(value: &Option<impl Display>) -> impl Display {
    fmt::from_fn(move |f| value.iter().try_for_each(|value| value.fmt(f)))
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
enum Rule {
    Fixed {
        service: NaptrService,
        uri_domain: Option<Domain>,
        replacement: Option<Domain>,
        prefix: Option<HexDigits>,
    },
    Uri(UriTemplate),
    Regexp(Regexp),
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Naptr {
    rule: Rule,
    service: Option<ServiceField>,
    order: u16,
    preference: u16,
}

impl From<tables::Naptr> for Naptr {
    fn from(tables::Naptr { rule, service, order, preference }: tables::Naptr) -> Self {
        let rule = match rule {
            tables::Rule::Fixed(tables::FixedForm { service, uri_domain, replacement, prefix }) => {
                Rule::Fixed { service: service.into(), uri_domain, replacement, prefix }
            }
            tables::Rule::Uri(uri) => Rule::Uri(uri),
            tables::Rule::Regexp(regexp) => Rule::Regexp(regexp),
        };
        Self { rule, service, order, preference }
    }
}

impl From<Naptr> for tables::Profile {
    fn from(Naptr { rule, service, order, preference }: Naptr) -> Self {
        let rule = match rule {
            Rule::Fixed { service, uri_domain, replacement, prefix } => {
                let service = service.into();
                tables::Rule::Fixed(tables::FixedForm { service, uri_domain, replacement, prefix })
            }
            Rule::Uri(uri) => tables::Rule::Uri(uri),
            Rule::Regexp(regexp) => tables::Rule::Regexp(regexp),
        };
        Self::Naptr(tables::Naptr { rule, service, order, preference })
    }
}

impl Display for Naptr {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{} {} {} ", self.order, self.preference, optional(&self.service))?;
        match &self.rule {
            Rule::Fixed { service, uri_domain, replacement, prefix } => {
                let form = match service {
                    NaptrService::PstnTel => "pstntel",
                    NaptrService::PstnSip => "pstnsip",
                    NaptrService::Sip => "sip",
                };
                let host = optional(uri_domain);
                write!(f, "{form} {host} {} {}", optional(replacement), optional(prefix))
            }
            Rule::Uri(uri) => write!(f, "uri {uri}"),
            Rule::Regexp(regexp) => write!(f, "regexp {regexp}"),
        }
    }
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Selection([Option<ProfileName>; 10]);

impl From<tables::Selection> for Selection {
    fn from(selection: tables::Selection) -> Self {
        Self(selection.0)
    }
}

impl From<Selection> for tables::Selection {
    fn from(selection: Selection) -> Self {
        Self(selection.0)
    }
}

impl Display for Selection {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0.iter().try_for_each(|slot| write!(f, "{},", optional(slot)))
    }
}

frozen! { struct BlockSelection { end: HexDigits, selection: Selection } }

impl Display for BlockSelection {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{} {}", self.end, self.selection)
    }
}

frozen! { struct Suffix { country: Option<Digits> } }

impl Display for Suffix {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        optional(&self.country).fmt(f)
    }
}

frozen! { enum Role { Read, Port, Backup, Admin } }
frozen! { struct User { role: Role, token_hash: [u8; 32] } }

impl Display for User {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{} ", tables::Role::from(self.role.clone()))?;
        self.token_hash.iter().try_for_each(|byte| write!(f, "{byte:02x}"))
    }
}

/// An option that has a row of its own. Its value is a number, with 0 for `off` or `none`.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize, derive_more::Display)]
#[display(rename_all = "lowercase")]
pub enum LaterOption {
    MaxStale,
    HistDays,
    HistRows,
    NotFound,
    PdbiHold,
    DnPrefix,
}

impl LaterOption {
    pub(crate) const ALL: [Self; 6] = [
        Self::MaxStale,
        Self::HistDays,
        Self::HistRows,
        Self::NotFound,
        Self::PdbiHold,
        Self::DnPrefix,
    ];

    fn default_value(self) -> u64 {
        match self {
            Self::MaxStale => 60,
            Self::HistDays => 400,
            Self::HistRows => 50_000_000,
            Self::NotFound => 1,
            Self::PdbiHold => 30,
            Self::DnPrefix => 0,
        }
    }

    /// The value of the option's row. `None` if the option has its default, and so has no row.
    pub(crate) fn get(self, options: &Options) -> Option<u64> {
        let value = match self {
            Self::MaxStale => options.max_stale_seconds.0,
            Self::HistDays => options.history_days.0,
            Self::HistRows => options.history_rows.0,
            Self::NotFound => (options.not_found == NotFound::DefaultProfile).into(),
            Self::PdbiHold => options.pdbi_hold_seconds,
            Self::DnPrefix => options.dn_prefix.map_or(0, Digits::value),
        };
        (value != self.default_value()).then_some(value)
    }

    pub(crate) fn set(self, options: &mut Options, value: Option<u64>) {
        let value = value.unwrap_or(self.default_value());
        match self {
            Self::MaxStale => options.max_stale_seconds = NumberOrOff(value),
            Self::HistDays => options.history_days = NumberOrOff(value),
            Self::HistRows => options.history_rows = NumberOrOff(value),
            Self::NotFound if value == 0 => options.not_found = NotFound::NoProfile,
            Self::NotFound => options.not_found = NotFound::DefaultProfile,
            Self::PdbiHold => options.pdbi_hold_seconds = value,
            Self::DnPrefix => options.dn_prefix = Digits::from_value(value),
        }
    }
}
