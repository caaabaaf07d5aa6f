//! `explain`: answers a query for a number as usual, and reports each step's result and the decoded reply.

use enumd_api::{Explanation, NumberRow, Selected};
use enumd_config::naptr::MAX_QUERY_DIGITS;
use enumd_config::tables::{RecordType, Tables};
use enumd_config::{Digits, Number};
use enumd_numbers::Hit;
use hickory_proto::op::{Message, Query};
use hickory_proto::rr;

use super::protocol::Dns;
use super::text::{explained_records, rcode_name};
use super::write::MAX_REPLY_BYTES;
use crate::query::{Incoming, Pipeline, Transport, Unlimited};
use crate::routing::{Answer, Basis, DEFAULT_PROFILE, Route, lookup_key};

fn digits_of(number: &str) -> String {
    Number::unpunctuated(number.strip_suffix('*').unwrap_or(number))
}

/// The key that [`explain`] looks up for `number` under these tables.
pub(crate) fn explained_key(number: &str, tables: &Tables) -> Option<Digits> {
    Digits::from_ascii(lookup_key(digits_of(number).as_bytes(), &tables.options)).ok()
}

/// Counts nothing, and ignores the ACL and the card's state.
pub(crate) fn explain(
    pipeline: &Pipeline<'_, Dns>,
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
    let name = pipeline.protocol.suffixes.name_of(&digits).ok_or(
        "no suffix is served that holds this number, so it is not answered; enter one with ent-enum-suffix",
    )?;
    let query_type = match record_type {
        RecordType::Naptr => rr::RecordType::NAPTR,
        RecordType::Ns => rr::RecordType::NS,
        RecordType::Cname => rr::RecordType::CNAME,
    };
    let labels = name.split_terminator('.').map(str::as_bytes);
    let queried = rr::Name::from_labels(labels).map_err(|error| error.to_string())?;
    let mut query = Message::query();
    query.add_query(Query::query(queried, query_type));
    let packet = query.to_vec().map_err(|error| error.to_string())?;

    let mut explanation = Explanation {
        name,
        key: String::from_utf8_lossy(lookup_key(digits.as_bytes(), &pipeline.routing.options))
            .into_owned(),
        number: digits,
        level: pipeline.state.level(),
        ..Explanation::default()
    };
    let incoming = Incoming { source: None, packet: &packet, transport: Transport::Tcp };
    let mut out = [0; MAX_REPLY_BYTES];
    let length = pipeline.answer(&Unlimited, incoming, &mut out, |resolution, _| {
        if let Some(route) = &resolution.route {
            add_route(&mut explanation, pipeline, resolution.hit, route, query_type);
        }
    });
    if number.ends_with('*') {
        let note = "this is the answer for the prefix's own digits; a longer number may have a row, a block or a longer prefix";
        explanation.notes.push(note.into());
    }
    let reply = Message::from_vec(&out[..length]).map_err(|error| error.to_string())?;
    let dialled = format!("+{}", explanation.number);
    explanation.records = explained_records(&reply, &dialled);
    if explanation.records.iter().any(|record| record.kind == "NAPTR" && record.uri.is_none()) {
        explanation.notes.push(format!(
            "a record's regexp gives no URI for {dialled}, so a switch passes over it"
        ));
    }
    explanation.rcode = rcode_name(&reply);
    Ok(explanation)
}

/// Fills in the database row, the selection and the profiles, with a note on whatever might surprise.
fn add_route(
    explanation: &mut Explanation,
    pipeline: &Pipeline<'_, Dns>,
    hit: Option<Hit>,
    route: &Route<'_>,
    query_type: rr::RecordType,
) {
    let profiles = match route.answer {
        Answer::Profiles(profiles) => profiles.to_vec(),
        Answer::Referral(profile) => vec![profile],
        _ if route.basis == Basis::DefaultProfile => vec![DEFAULT_PROFILE],
        Answer::NoData | Answer::NotFound => Vec::new(),
    };
    let name = |profile| pipeline.routing.profiles[profile].name.to_string();
    explanation.profiles = profiles.into_iter().map(name).collect();
    explanation.database = hit.map(NumberRow::from);
    explanation.selection = route
        .selection
        .map(|row| Selected { table: row.key.table().into(), row: row.key.to_string() });

    let key_length = explanation.key.len();
    let notes = &mut explanation.notes;
    if key_length < explanation.number.len() {
        notes.push(format!("MAXDNDIGS cuts the key to {key_length} digits"));
    }
    if hit.is_some_and(|hit| hit.record.entity.is_some()) && route.values.entity.is_none() {
        notes.push("EXCLUDESP makes the SP count as no entity".into());
    }
    match route.basis {
        Basis::NotFound => notes.push("NOTFOUND is none, so a number with no row and no selection has no record".into()),
        Basis::WouldHideNumbers => notes.push("a resolver would apply a referral or an alias here to the longer numbers that begin with this one, so none is given".into()),
        Basis::Selection | Basis::DefaultProfile => {}
    }
    if route.selection_lacks_type {
        notes.push(format!("the row has no {query_type} profile (UIM 1471)"));
    }
    if route.default_lacks_type() {
        notes.push(format!("the default profile is not of type {query_type} (UIM 1466)"));
    }
    if pipeline.state.tables().acl.is_empty() {
        notes.push(
            "ENUMACL is empty, so no client gets this reply; add one with ent-enum-acl".into(),
        );
    }
    if route.values.entity.is_some() && route.selection.is_none() {
        notes.push("ENUMPRID has no row for the entity, and ENUMDNBK is not used for a number that has one".into());
    }
}
