//! What a query asked and why it got its reply, in a few words for a trace. Queries that were dropped
//! unread are read here.

use enumd_api::NumberRow;
use enumd_net::dns::HEADER_BYTES;

use super::read::Query;
use super::{Resolution, Transport, View};
use crate::counters::Disposition;
use crate::routing::{Answer, Basis, Route};

pub(crate) struct Asked {
    query: Query,
    is_under_a_suffix: bool,
    is_number: bool,
}

impl Asked {
    pub(crate) fn read(view: &View, packet: &[u8]) -> Self {
        let mut query = Query::default();
        query.read(packet, Transport::Udp);
        let found = query.question.and_then(|it| view.records.suffixes.find(it.name(packet)));
        let is_number = found.is_some_and(|(suffix, labels)| query.read_number(labels, suffix));
        Self { query, is_under_a_suffix: found.is_some(), is_number }
    }

    pub(crate) fn is_probe(&self, packet: &[u8]) -> bool {
        self.query.is_probe(packet)
    }

    /// Empty, if the name is no number.
    pub(crate) fn digits(&self) -> &[u8] {
        if self.is_number { self.query.digits() } else { &[] }
    }

    /// The encoded name and type. Empty, if there is no question.
    pub(crate) fn question<'a>(&self, packet: &'a [u8]) -> &'a [u8] {
        self.query.question.map_or(&[], |question| &packet[HEADER_BYTES..question.end()])
    }

    pub(crate) fn reason(&self, resolution: &Resolution<'_>) -> String {
        use Disposition::*;
        if let Some(route) = &resolution.route {
            let row =
                resolution.hit.map_or("no row".into(), |hit| NumberRow::from(hit).to_string());
            return format!("{row}; {}", basis(route));
        }
        let reason = match resolution.disposition {
            AclDenied => "the client is not in the ACL",
            Discarded | NoticeRefused | NoticeOther => "the card is over cardtps",
            Ignored => "the message is too short, or is itself a reply",
            FormErr => "the message is malformed",
            NotImp | BadVers => "the query's type, class, size or flags are not supported",
            ServFail => "the card is out of service",
            _ if !self.is_under_a_suffix => "the name is under no served suffix",
            Refused => "the connection is closing, or the class is not IN",
            _ if self.digits().is_empty() => "the name is no number",
            NoError | NxDomain => "numbers have no record of this type",
        };
        reason.into()
    }
}

fn basis(route: &Route<'_>) -> String {
    let selection = route.row.map(|row| format!("{} row {}", row.key.table(), row.key));
    let has_none = matches!(route.answer, Answer::NoData | Answer::NoSuchName);
    match (route.basis, selection) {
        (Basis::NotFound, _) => "notfound is none".into(),
        (Basis::NamesBeneath, _) => "a referral would hide longer numbers".into(),
        (Basis::Selection, Some(selection)) if !has_none => selection,
        (_, Some(selection)) => format!("{selection} has no profile of this type"),
        _ if has_none => "the default profile is of another type".into(),
        _ => "default profile".into(),
    }
}
