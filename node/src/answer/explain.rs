//! Retraces an answer for an engineer: the same steps, with their reasons, and the reply decoded.

use enumd_api::{ExplainedRecord, Explanation, NumberRow, Selected};
use enumd_config::tables::RecordType;
use hickory_proto::op::{Message, Query as Question};
use hickory_proto::rr::{self, Name, RData, Record};

use super::query::MAX_DIGITS;
use super::reply::{Body, Writer};
use super::{Availability, Exchange, MAX_REPLY_BYTES, Transport, View, decide};

/// Counts nothing, and ignores the ACL and the card's state.
pub(crate) fn explain(
    view: &View,
    number: &str,
    record_type: RecordType,
) -> Result<Explanation, String> {
    let digits = enumd_config::Number::unpunctuated(number);
    if !(1..=MAX_DIGITS).contains(&digits.len())
        || !digits.bytes().all(|byte| byte.is_ascii_digit())
    {
        return Err(format!(
            "{number:?} is not a number: give 1 to {MAX_DIGITS} digits in international form, such as +12025550101"
        ));
    }
    let tables = view.state.tables();
    let suffix = tables.suffixes.keys().min_by_key(|suffix| suffix.as_str() != "e164.arpa");
    let suffix = suffix
        .ok_or("no suffix is served, so no number is answered; enter one with ent-enum-suffix")?;
    let name: String = digits
        .chars()
        .rev()
        .flat_map(|digit| [digit, '.'])
        .chain(suffix.as_str().chars())
        .chain(['.'])
        .collect();
    let kind = match record_type {
        RecordType::Naptr => rr::RecordType::NAPTR,
        RecordType::Ns => rr::RecordType::NS,
        RecordType::Cname => rr::RecordType::CNAME,
    };
    let labels = name.split_terminator('.').map(str::as_bytes);
    let mut query = Message::query();
    query.add_query(Question::query(
        Name::from_labels(labels).map_err(|error| error.to_string())?,
        kind,
    ));
    let packet = query.to_vec().map_err(|error| error.to_string())?;

    let mut exchange = Exchange::default();
    exchange.screen(view, Availability::Normal, &packet, Transport::Tcp);
    let hit = exchange.look_up(view);
    let decision = decide::decide(&view.plan, &exchange.query, hit);
    let mut out = [0; MAX_REPLY_BYTES];
    let length =
        Writer::new(&mut out, view, &packet, &exchange.query).reply(decision.code, decision.body);
    let reply = Message::from_vec(&out[..length]).map_err(|error| error.to_string())?;

    let profiles = match decision.body {
        Body::Answers(profiles, _) => profiles.into_iter().flatten().collect(),
        Body::Referral(profile) => vec![profile],
        Body::Fixed(_) if decision.by_default => vec![&*view.plan.default_profile],
        Body::Fixed(_) => Vec::new(),
    };
    let entity = hit.and_then(|hit| hit.record.entity);
    let key = String::from_utf8_lossy(view.plan.key(digits.as_bytes())).into_owned();
    let notes = [
        (key.len() < digits.len(), format!("MAXDNDIGS cuts the key to {} digits", key.len())),
        (
            entity.is_some() && decision.entity.is_none(),
            "EXCLUDESP makes the SP count as no entity".into(),
        ),
        (decision.row_lacks_type, format!("the row has no {kind} profile (UIM 1471)")),
        (
            decision.default_lacks_type(),
            format!("the default profile is not of type {kind} (UIM 1466)"),
        ),
        (
            tables.acl.is_empty(),
            "ENUMACL is empty, so no client gets this reply; add one with ent-enum-acl".into(),
        ),
        (
            decision.entity.is_some() && decision.row.is_none(),
            "ENUMPRID has no row for the entity, and ENUMDNBK is not used for a number that has one".into(),
        ),
    ];
    let section = |name: &'static str, records: Vec<Record>| {
        records.into_iter().map(move |record| explained(name, &record))
    };
    Ok(Explanation {
        number: digits,
        name,
        key,
        level: view.state.level(),
        database: hit.map(NumberRow::from),
        selection: decision
            .row
            .map(|row| Selected { table: row.key.table().into(), row: row.key.to_string() }),
        profiles: profiles.iter().map(|profile| profile.name.to_string()).collect(),
        rcode: if decision.code == super::Rcode::NOERROR { "NOERROR" } else { "NXDOMAIN" }.into(),
        records: section("answer", reply.answers)
            .chain(section("authority", reply.authorities))
            .collect(),
        notes: notes.into_iter().filter(|(holds, _)| *holds).map(|(_, note)| note).collect(),
    })
}

fn explained(section: &str, record: &Record) -> ExplainedRecord {
    let uri = match &record.data {
        RData::NAPTR(naptr) => {
            String::from_utf8_lossy(&naptr.regexp).split('!').nth(2).map(String::from)
        }
        _ => None,
    };
    ExplainedRecord {
        section: section.into(),
        kind: record.record_type().to_string(),
        data: record.data.to_string(),
        uri,
    }
}
