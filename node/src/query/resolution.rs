//! What became of a query: how it is counted, and how a trace explains it.

use enumd_api::NumberRow;
use enumd_config::tables::RecordType;
use enumd_numbers::Hit;

use super::protocol::WrittenReply;
use crate::counters::{BatchTally, Disposition, Note};
use crate::routing::{Basis, Route, RoutingTables};

pub(crate) struct Resolution<'a> {
    pub reply: WrittenReply,
    /// The index of the ACL entry that holds the source.
    pub(super) acl_entry: Option<usize>,
    /// The database row that covers the number.
    pub hit: Option<Hit>,
    /// `None` if the number was not looked up.
    pub route: Option<Route<'a>>,
}

impl Resolution<'_> {
    /// The one place where a packet is counted.
    #[inline]
    pub(crate) fn count(&self, routing: &RoutingTables, tally: &mut BatchTally) {
        let WrittenReply { disposition, record_type, is_probe, .. } = self.reply;
        if is_probe {
            tally.probes += 1;
            return;
        }
        match record_type {
            Some(RecordType::Naptr) => tally.note(Note::NaptrQuery),
            Some(RecordType::Ns) => tally.note(Note::NsQuery),
            Some(RecordType::Cname) => tally.note(Note::CnameQuery),
            None => {}
        }
        match disposition {
            Disposition::Ignored | Disposition::Malformed => tally.note(Note::Undecodable),
            Disposition::Unsupported | Disposition::UnsupportedVersion => {
                tally.note(Note::Unsupported)
            }
            _ => {}
        }
        if let Some(route) = &self.route {
            route.count(tally);
        }
        tally.count(&routing.acl.counters, self.acl_entry, disposition);
    }

    /// Why the query got its reply, for people. `None` if the protocol's screening decided.
    pub(super) fn reason(&self) -> Option<String> {
        if let Some(route) = &self.route {
            let row = self.hit.map_or("no row".into(), |hit| NumberRow::from(hit).to_string());
            return Some(format!("{row}; {}", describe_basis(route)));
        }
        let reason = match self.reply.disposition {
            Disposition::AclDenied => "the client is not in the ACL",
            Disposition::OutOfService => "the card is out of service",
            discard if Disposition::OVER_RATE.contains(&discard) => "the card is over cardtps",
            _ => return None,
        };
        Some(reason.into())
    }
}

fn describe_basis(route: &Route<'_>) -> String {
    let selection = route.selection.map(|row| format!("{} row {}", row.key.table(), row.key));
    match (route.basis, selection) {
        (Basis::NotFound, _) => "notfound is none".into(),
        (Basis::WouldHideNumbers, _) => "a referral would hide longer numbers".into(),
        (Basis::Selection, Some(selection)) if !route.answer.is_empty() => selection,
        (_, Some(selection)) => format!("{selection} has no profile of this type"),
        _ if route.answer.is_empty() => "the default profile is of another type".into(),
        _ => "default profile".into(),
    }
}
