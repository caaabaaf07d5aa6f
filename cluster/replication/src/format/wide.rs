//! The values of format 2 in the tables that format 1 has too. A row is stored so only if format 1
//! cannot hold it.
//!
//! What `Display` gives for each is hashed into the digest, and so never changes.

use std::fmt::{self, Display};

use enumd_config::naptr::{Regexp, ServiceField, UriTemplate};
use enumd_config::{Digits, Domain, HexDigits, ProfileName, tables};
use serde::{Deserialize, Serialize};

use super::v1::tables::NaptrService;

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
                let (host, replacement) = (optional(uri_domain), optional(replacement));
                write!(f, "{form} {host} {replacement} {}", optional(prefix))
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

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, derive_more::Display)]
#[display("{end} {selection}")]
pub struct BlockSelection {
    end: HexDigits,
    selection: Selection,
}

impl From<tables::BlockSelection> for BlockSelection {
    fn from(block: tables::BlockSelection) -> Self {
        Self { end: block.end, selection: block.selection.into() }
    }
}

impl From<BlockSelection> for tables::BlockSelection {
    fn from(block: BlockSelection) -> Self {
        Self { end: block.end, selection: block.selection.into() }
    }
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, derive_more::Display)]
#[display("{}", optional(country))]
pub struct Suffix {
    country: Option<Digits>,
}

impl From<tables::Suffix> for Suffix {
    fn from(suffix: tables::Suffix) -> Self {
        Self { country: suffix.country }
    }
}

impl From<Suffix> for tables::Suffix {
    fn from(suffix: Suffix) -> Self {
        Self { country: suffix.country }
    }
}
