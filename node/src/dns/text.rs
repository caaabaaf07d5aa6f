//! Decodes messages into the text that `explain` and `trace` show.

use enumd_api::ExplainedRecord;
use enumd_rules::regexp;
use hickory_proto::op::{Message, Query};
use hickory_proto::rr::{RData, Record};
use hickory_proto::serialize::binary::BinDecodable;

use crate::query::TracedPacket;

/// A traced query and its reply. A field is empty if its message is missing or cannot be decoded.
pub(crate) struct TracedText {
    pub name: Option<String>,
    pub record_type: Option<String>,
    pub rcode: Option<String>,
    pub records: Vec<ExplainedRecord>,
}

pub(crate) fn traced_text(packet: &TracedPacket) -> TracedText {
    let question = Query::from_bytes(&packet.request).ok();
    let reply = Message::from_vec(&packet.reply).ok();
    let dialled = format!("+{}", str::from_utf8(&packet.digits).unwrap_or(""));
    TracedText {
        name: question.as_ref().map(|question| question.name().to_ascii()),
        record_type: question.map(|question| question.query_type().to_string()),
        rcode: reply.as_ref().map(rcode_name),
        records: reply.map_or(Vec::new(), |reply| explained_records(&reply, &dialled)),
    }
}

pub(super) fn rcode_name(reply: &Message) -> String {
    const NAMES: [&str; 6] = ["NOERROR", "FORMERR", "SERVFAIL", "NXDOMAIN", "NOTIMP", "REFUSED"];
    match u16::from(reply.metadata.response_code) {
        code @ ..6 => NAMES[usize::from(code)].into(),
        16 => "BADVERS".into(),
        code => format!("RCODE{code}"),
    }
}

/// `dialled` is the number with its `+`, to which a switch applies each regexp.
pub(super) fn explained_records(reply: &Message, dialled: &str) -> Vec<ExplainedRecord> {
    let explained = |section: &str, record: &Record| ExplainedRecord {
        section: section.into(),
        kind: record.record_type().to_string(),
        data: record.data.to_string(),
        uri: match &record.data {
            RData::NAPTR(naptr) => regexp::apply(&naptr.regexp, dialled).ok(),
            _ => None,
        },
    };
    let answers = reply.answers.iter().map(|record| explained("answer", record));
    let authorities = reply.authorities.iter().map(|record| explained("authority", record));
    answers.chain(authorities).collect()
}
