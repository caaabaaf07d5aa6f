//! Retraces an answer for an engineer: the same steps, with their reasons, and the reply decoded.

use enumd_api::{ExplainedRecord, Explanation, NumberRow, Selected};
use enumd_config::naptr::MAX_QUERY_DIGITS;
use enumd_config::tables::{RecordType, Tables};
use enumd_config::{Digits, Number};
use enumd_numbers::{Hit, Target};
use enumd_rules::regexp;
use hickory_proto::op::{Message, Query};
use hickory_proto::rr::{self, RData, Record};

use super::exchange::{Request, Unlimited, answer};
use super::{MAX_REPLY_BYTES, Transport, View};
use crate::routing::{self, Answer, Basis, Route};

/// More than a number has, but for one that a faulty feed moves again and again.
const PENDING_SHOWN: usize = 100;

fn digits_of(number: &str) -> String {
    Number::unpunctuated(number.strip_suffix('*').unwrap_or(number))
}

/// What the database is searched for when `number` is explained with these tables.
pub(crate) fn key(number: &str, tables: &Tables) -> Option<Digits> {
    Digits::from_ascii(routing::key(digits_of(number).as_bytes(), &tables.options)).ok()
}

/// Counts nothing, and ignores the ACL and the card's state.
pub(crate) fn explain(
    view: &View,
    number: &str,
    record_type: RecordType,
) -> Result<Explanation, String> {
    let digits = digits_of(number);
    if !(1..=MAX_QUERY_DIGITS).contains(&digits.len())
        || !digits.bytes().all(|byte| byte.is_ascii_digit())
    {
        return Err(format!(
            "{number:?} is not a number: give 1 to {MAX_QUERY_DIGITS} digits in international form, such as +12025550101"
        ));
    }
    let name = view.records.suffixes.name_of(&digits).ok_or(
        "no suffix is served that holds this number, so it is not answered; enter one with ent-enum-suffix",
    )?;
    let kind = match record_type {
        RecordType::Naptr => rr::RecordType::NAPTR,
        RecordType::Ns => rr::RecordType::NS,
        RecordType::Cname => rr::RecordType::CNAME,
    };
    let labels = name.split_terminator('.').map(str::as_bytes);
    let queried = rr::Name::from_labels(labels).map_err(|error| error.to_string())?;
    let mut query = Message::query();
    query.add_query(Query::query(queried, kind));
    let packet = query.to_vec().map_err(|error| error.to_string())?;

    let mut explanation = Explanation {
        name,
        key: String::from_utf8_lossy(view.plan.key(digits.as_bytes())).into_owned(),
        number: digits,
        level: view.state.level(),
        ..Explanation::default()
    };
    let request = Request { source: None, packet: &packet, transport: Transport::Tcp };
    let mut out = [0; MAX_REPLY_BYTES];
    let length = answer(view, &Unlimited, request, &mut out, |resolution, _| {
        if let Some(route) = &resolution.route {
            add_reasons(&mut explanation, view, resolution.hit, route, kind);
        }
    });
    if let Some(key) = key(number, view.state.tables()) {
        let target = key.number().map_or(Target::Prefix(key), Target::Number);
        let pending = view.state.schedule().touching(target, PENDING_SHOWN);
        explanation.pending = pending.into_iter().map(Into::into).collect();
    }
    if number.ends_with('*') {
        let note = "this is the answer for the prefix's own digits; a longer number may have a row, a block or a longer prefix";
        explanation.notes.push(note.into());
    }
    let reply = Message::from_vec(&out[..length]).map_err(|error| error.to_string())?;
    let dialled = format!("+{}", explanation.number);
    explanation.records = records_of(&reply, &dialled);
    if explanation.records.iter().any(|record| record.kind == "NAPTR" && record.uri.is_none()) {
        explanation.notes.push(format!(
            "a record's regexp gives no URI for {dialled}, so a switch passes over it"
        ));
    }
    explanation.rcode = rcode_of(&reply);
    Ok(explanation)
}

fn add_reasons(
    explanation: &mut Explanation,
    view: &View,
    hit: Option<Hit>,
    route: &Route<'_>,
    kind: rr::RecordType,
) {
    let profiles = match route.answer {
        Answer::Profiles(profiles) => profiles.to_vec(),
        Answer::Referral(profile) => vec![profile],
        _ if route.basis == Basis::DefaultProfile => vec![view.plan.default_profile],
        Answer::NoData | Answer::NoSuchName => Vec::new(),
    };
    let name = |profile| view.plan.profiles[profile as usize].0.to_string();
    explanation.profiles = profiles.into_iter().map(name).collect();
    explanation.database = hit.map(NumberRow::from);
    explanation.selection =
        route.row.map(|row| Selected { table: row.key.table().into(), row: row.key.to_string() });

    let (key, notes) = (explanation.key.len(), &mut explanation.notes);
    if key < explanation.number.len() {
        notes.push(format!("MAXDNDIGS cuts the key to {key} digits"));
    }
    if hit.is_some_and(|hit| hit.record.entity.is_some()) && route.values.entity.is_none() {
        notes.push("EXCLUDESP makes the SP count as no entity".into());
    }
    match route.basis {
        Basis::NotFound => notes.push("NOTFOUND is none, so a number with no row and no selection has no record".into()),
        Basis::NamesBeneath => notes.push("a resolver would apply a referral or an alias here to the longer numbers that begin with this one, so none is given".into()),
        Basis::Selection | Basis::DefaultProfile => {}
    }
    if route.row_lacks_type {
        notes.push(format!("the row has no {kind} profile (UIM 1471)"));
    }
    if route.default_lacks_type() {
        notes.push(format!("the default profile is not of type {kind} (UIM 1466)"));
    }
    if view.state.tables().acl.is_empty() {
        notes.push(
            "ENUMACL is empty, so no client gets this reply; add one with ent-enum-acl".into(),
        );
    }
    if route.values.entity.is_some() && route.row.is_none() {
        notes.push("ENUMPRID has no row for the entity, and ENUMDNBK is not used for a number that has one".into());
    }
}

pub(crate) fn rcode_of(reply: &Message) -> String {
    const NAMES: [&str; 6] = ["NOERROR", "FORMERR", "SERVFAIL", "NXDOMAIN", "NOTIMP", "REFUSED"];
    match u16::from(reply.metadata.response_code) {
        code @ ..6 => NAMES[usize::from(code)].into(),
        16 => "BADVERS".into(),
        code => format!("RCODE{code}"),
    }
}

/// `dialled` is the number with its `+`, to which a switch applies each regexp.
pub(crate) fn records_of(reply: &Message, dialled: &str) -> Vec<ExplainedRecord> {
    let answers = reply.answers.iter().map(|record| explained("answer", record, dialled));
    let authorities = reply.authorities.iter().map(|it| explained("authority", it, dialled));
    answers.chain(authorities).collect()
}

fn explained(section: &str, record: &Record, dialled: &str) -> ExplainedRecord {
    let uri = match &record.data {
        RData::NAPTR(naptr) => regexp::apply(&naptr.regexp, dialled).ok(),
        _ => None,
    };
    let (kind, data) = (record.record_type().to_string(), record.data.to_string());
    ExplainedRecord { section: section.into(), kind, data, uri }
}
