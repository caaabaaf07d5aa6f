//! What a server says of a number, reduced to what a switch would act on.

use std::collections::BTreeSet;
use std::fmt;

use enumd_config::Digits;
use enumd_config::text::printable;
use enumd_rules::regexp;
use hickory_proto::op::{Message, ResponseCode};
use hickory_proto::rr::{self, Name, RData, RecordType};
use serde::Serialize;

#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Record {
    Naptr {
        /// The order and the preference.
        rank: (u16, u16),
        /// This and the service are in lower case.
        flags: String,
        service: String,
        /// The URI that the regexp gives, or else the regexp and the replacement.
        target: String,
    },
    Alias(String),
    Referral(String),
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub(super) enum Answer {
    /// NXDOMAIN and NODATA both have none.
    Records(BTreeSet<Record>),
    Error(String),
    Timeout,
}

/// How two answers fail to be the same.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize)]
#[serde(rename_all = "snake_case")]
pub enum Kind {
    OnlyFirst,
    OnlySecond,
    Uri,
    Service,
    Rank,
    Records,
    Error,
    /// From here on nothing is known of the number.
    ErrorFromBoth,
    TimeoutFirst,
    TimeoutSecond,
    TimeoutBoth,
}

impl Kind {
    pub fn is_difference(self) -> bool {
        self < Self::ErrorFromBoth
    }
}

impl fmt::Display for Kind {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(match self {
            Self::OnlyFirst => "Found only by the first server",
            Self::OnlySecond => "Found only by the second server",
            Self::Uri => "Another URI",
            Self::Service => "The same URIs, with another service or flag",
            Self::Rank => "The same URIs, with another order or preference",
            Self::Records => "More records, fewer, or of another type",
            Self::Error => "An error from one server",
            Self::ErrorFromBoth => "Not compared: an error from both servers",
            Self::TimeoutFirst => "Not compared: a timeout of the first server",
            Self::TimeoutSecond => "Not compared: a timeout of the second server",
            Self::TimeoutBoth => "Not compared: a timeout of both servers",
        })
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
                let (flags, service) = (lower(&naptr.flags), lower(&naptr.services));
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

    fn offer(&self) -> Option<(&str, &str, &str)> {
        let Self::Naptr { flags, service, target, .. } = self else { return None };
        Some((target, flags, service))
    }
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

    /// Some servers go on to the records of an alias, and some do not. So only those of `name` count.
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
            || reply.authorities.iter().any(|it| it.record_type() == RecordType::SOA);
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

    /// Nothing, if they are the same.
    pub(super) fn against(&self, second: &Self) -> Option<Kind> {
        let (one, other) = match (self, second) {
            (Self::Timeout, Self::Timeout) => return Some(Kind::TimeoutBoth),
            (Self::Timeout, _) => return Some(Kind::TimeoutFirst),
            (_, Self::Timeout) => return Some(Kind::TimeoutSecond),
            (Self::Error(_), Self::Error(_)) => return Some(Kind::ErrorFromBoth),
            (Self::Error(_), _) | (_, Self::Error(_)) => return Some(Kind::Error),
            (Self::Records(one), Self::Records(other)) => (one, other),
        };
        let offers =
            [one, other].map(|records| BTreeSet::from_iter(records.iter().map(Record::offer)));
        let targets =
            [one, other].map(|records| BTreeSet::from_iter(records.iter().map(Record::target)));
        Some(match () {
            _ if one == other => return None,
            _ if other.is_empty() => Kind::OnlyFirst,
            _ if one.is_empty() => Kind::OnlySecond,
            _ if one.len() != other.len() || offers.iter().any(|it| it.contains(&None)) => {
                Kind::Records
            }
            _ if offers[0] == offers[1] => Kind::Rank,
            _ if targets[0] == targets[1] => Kind::Service,
            _ => Kind::Uri,
        })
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
