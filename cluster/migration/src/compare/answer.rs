//! A server's answer for a number, reduced to what a switch would act on.

use std::collections::BTreeSet;

use enumd_config::Digits;
use enumd_config::text::printable;
use enumd_rules::regexp;
use hickory_proto::op::{Message, ResponseCode};
use hickory_proto::rr::{self, Name, RData, RecordType};
use serde::Serialize;

#[derive(PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Record {
    Naptr {
        /// The order and the preference.
        rank: (u16, u16),
        /// In lower case, as `service` is.
        flags: String,
        service: String,
        /// The URI that the regexp gives, or else the regexp and the replacement.
        target: String,
    },
    Alias(String),
    Referral(String),
}

#[derive(PartialEq, Eq)]
pub(super) enum Answer {
    /// NXDOMAIN and NODATA both have none.
    Records(BTreeSet<Record>),
    Error(String),
    Timeout,
}

/// How two answers differ, or why they could not be compared.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, derive_more::Display)]
#[serde(rename_all = "snake_case")]
pub enum Mismatch {
    #[display("Found only by the first server")]
    OnlyFirst,
    #[display("Found only by the second server")]
    OnlySecond,
    #[display("Another URI")]
    Uri,
    #[display("The same URIs, with another service or flag")]
    Service,
    #[display("The same URIs, with another order or preference")]
    Rank,
    #[display("More records, fewer, or of another type")]
    Records,
    #[display("An error from one server")]
    Error,
    /// This and the later variants mean that the answers could not be compared.
    #[display("Not compared: an error from both servers")]
    ErrorFromBoth,
    #[display("Not compared: a timeout of the first server")]
    TimeoutFirst,
    #[display("Not compared: a timeout of the second server")]
    TimeoutSecond,
    #[display("Not compared: a timeout of both servers")]
    TimeoutBoth,
}

impl Mismatch {
    pub fn is_difference(self) -> bool {
        self < Self::ErrorFromBoth
    }
}

impl Record {
    fn of(record: &rr::Record, number: Digits) -> Option<Self> {
        let lower = |text: &[u8]| String::from_utf8_lossy(text).to_lowercase();
        let name = |name: &Name| name.to_lowercase().to_ascii();
        Some(match &record.data {
            RData::NAPTR(naptr) => {
                let uri = regexp::apply(&naptr.regexp, &format!("+{number}")).ok();
                let target = uri.unwrap_or_else(|| {
                    format!("\"{}\" {}", naptr.regexp.escape_ascii(), name(&naptr.replacement))
                });
                let flags = lower(&naptr.flags);
                let service = lower(&naptr.services);
                Self::Naptr { rank: (naptr.order, naptr.preference), flags, service, target }
            }
            RData::CNAME(alias) => Self::Alias(name(&alias.0)),
            _ => return None,
        })
    }

    fn target(&self) -> &str {
        match self {
            Self::Naptr { target, .. } | Self::Alias(target) | Self::Referral(target) => target,
        }
    }

    /// A NAPTR record without its order and preference.
    fn unranked(&self) -> Option<(&str, &str, &str)> {
        let Self::Naptr { flags, service, target, .. } = self else { return None };
        Some((target, flags, service))
    }
}

fn project<'a, T: Ord>(records: &'a BTreeSet<Record>, part: fn(&'a Record) -> T) -> BTreeSet<T> {
    records.iter().map(part).collect()
}

impl Answer {
    pub(super) fn of_code(code: u16) -> Self {
        Self::Error(match code {
            1 => "FORMERR".into(),
            2 => "SERVFAIL".into(),
            4 => "NOTIMP".into(),
            5 => "REFUSED".into(),
            _ => format!("code {code}"),
        })
    }

    /// Only the records of `name` count, since some servers add those of an alias's target and some
    /// do not.
    pub(super) fn of(reply: &[u8], name: &Name, number: Digits) -> Self {
        let Ok(reply) = Message::from_vec(reply) else {
            return Self::Error("a malformed reply".into());
        };
        let code = reply.metadata.response_code;
        if !matches!(code, ResponseCode::NoError | ResponseCode::NXDomain) {
            return Self::of_code(code.into());
        }
        let own = reply.answers.iter().filter(|record| record.name == *name);
        let is_negative = code == ResponseCode::NXDomain
            || reply.authorities.iter().any(|record| record.record_type() == RecordType::SOA);
        let servers = reply.authorities.iter().filter_map(|record| match &record.data {
            RData::NS(server) if reply.answers.is_empty() && !is_negative => {
                Some(Record::Referral(server.0.to_lowercase().to_ascii()))
            }
            _ => None,
        });
        Self::Records(own.filter_map(|record| Record::of(record, number)).chain(servers).collect())
    }

    pub(super) fn is_not_found(&self) -> bool {
        matches!(self, Self::Records(records) if records.is_empty())
    }

    /// `None` if the answers are the same.
    pub(super) fn mismatch_with(&self, second: &Self) -> Option<Mismatch> {
        let (one, other) = match (self, second) {
            (Self::Timeout, Self::Timeout) => return Some(Mismatch::TimeoutBoth),
            (Self::Timeout, _) => return Some(Mismatch::TimeoutFirst),
            (_, Self::Timeout) => return Some(Mismatch::TimeoutSecond),
            (Self::Error(_), Self::Error(_)) => return Some(Mismatch::ErrorFromBoth),
            (Self::Error(_), _) | (_, Self::Error(_)) => return Some(Mismatch::Error),
            (Self::Records(one), Self::Records(other)) => (one, other),
        };
        let unranked = |records| project(records, Record::unranked);
        let targets = |records| project(records, Record::target);
        let has_only_naptrs = one.iter().chain(other).all(|record| record.unranked().is_some());
        if one == other {
            None
        } else if other.is_empty() {
            Some(Mismatch::OnlyFirst)
        } else if one.is_empty() {
            Some(Mismatch::OnlySecond)
        } else if one.len() != other.len() || !has_only_naptrs {
            Some(Mismatch::Records)
        } else if unranked(one) == unranked(other) {
            Some(Mismatch::Rank)
        } else if targets(one) == targets(other) {
            Some(Mismatch::Service)
        } else {
            Some(Mismatch::Uri)
        }
    }

    /// A line for each record.
    pub(super) fn lines(&self) -> Vec<String> {
        let line = |record: &Record| match record {
            Record::Naptr { rank: (order, preference), flags, service, target } => {
                printable(&format!("{order} {preference} {flags} {service} {target}"))
            }
            Record::Alias(name) => format!("CNAME {name}"),
            Record::Referral(name) => format!("referral to {name}"),
        };
        match self {
            Self::Records(records) if records.is_empty() => vec!["not found".into()],
            Self::Records(records) => records.iter().map(line).collect(),
            Self::Error(code) => vec![code.clone()],
            Self::Timeout => vec!["timeout".into()],
        }
    }
}
