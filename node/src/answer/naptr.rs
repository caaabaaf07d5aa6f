//! The data of a NAPTR record: the parts that a profile fixes, round those that a number fills in.

use enumd_config::tables::{Dialect, Naptr, NaptrService, Options};
use enumd_config::{EntityId, HexDigits};

use super::reply::Out;

const ORDER: u16 = 10;

/// The number that a record is about.
#[derive(Clone, Copy)]
pub(super) struct Subject<'a> {
    pub digits: &'a [u8],
    pub entity: Option<EntityId>,
    pub label_set: Option<u16>,
}

/// Where the entity goes in the URI.
#[derive(Clone, Copy, PartialEq)]
enum Placing {
    Nowhere,
    Parameter,
    /// INCPREFIX: between the country code and the rest of the number.
    InNumber,
}

pub(super) struct NaptrForm {
    /// The fixed parts, one after another so that they share cache lines.
    text: Box<[u8]>,
    ends: [u16; 7],
    placing: Placing,
    with_label_set: bool,
}

impl NaptrForm {
    pub(super) fn new(profile: &Naptr, options: &Options) -> Self {
        let text =
            |digits: Option<HexDigits>| digits.map(|digits| digits.to_string()).unwrap_or_default();
        let eagle = options.dialect == Dialect::Eagle;
        let (country, host) = (
            text(options.country_code),
            profile.uri_domain.as_ref().map_or("", |host| host.as_str()),
        );
        let (service, scheme, placing, tail) = match profile.service {
            NaptrService::Sip => ("E2U+SIP", "sip", Placing::Nowhere, format!("@{host}")),
            NaptrService::PstnTel => ("E2U+pstn:tel", "tel", Placing::Parameter, String::new()),
            NaptrService::PstnSip if options.include_prefix => {
                let route = country.clone() + &text(profile.prefix);
                let plus = if route.is_empty() { "" } else { "+" };
                (
                    "E2U+pstn:sip",
                    "sip",
                    Placing::InNumber,
                    format!(";npdi;rn={plus}{route}@{host};user=phone"),
                )
            }
            NaptrService::PstnSip => {
                let at = if options.encode_at { "%40" } else { "@" };
                ("E2U+pstn:sip", "sip", Placing::Parameter, format!("{at}{host};user=phone"))
            }
        };
        let with_context =
            options.rn_context && (profile.service == NaptrService::PstnTel || !eagle);
        let (before_entity, after_entity) = if with_context {
            (";rn=", format!(";rn-context=+{country}"))
        } else {
            (";rn=+", String::new())
        };
        let preference: u16 = if profile.preferred { 10 } else { 100 };
        let head = [
            &ORDER.to_be_bytes()[..],
            &preference.to_be_bytes(),
            b"\x01U",
            &[service.len() as u8],
            service.as_bytes(),
        ];
        let replacement =
            profile.replacement.as_ref().filter(|_| eagle).map_or(vec![0], |domain| domain.wire());
        let parts = [
            head.concat(),
            format!("!^.*$!{scheme}:+").into(),
            country.into(),
            before_entity.into(),
            after_entity.into(),
            tail.into(),
            replacement,
        ];
        let mut end = 0;
        Self {
            ends: parts.each_ref().map(|part| (end += part.len() as u16, end).1),
            text: parts.concat().into(),
            placing,
            with_label_set: options.label_set && profile.service != NaptrService::Sip,
        }
    }

    #[inline]
    pub(super) fn write(&self, subject: Subject<'_>, out: &mut Out<'_>) {
        let mut start = 0;
        let [head, opening, country, before_entity, after_entity, tail, replacement] =
            self.ends.map(|end| &self.text[std::mem::replace(&mut start, end.into())..end.into()]);
        let mut spelt = [0; HexDigits::MAX_DIGITS];
        let entity = subject.entity.map(|id| id.spell(&mut spelt));

        out.push(head);
        let length_at = out.reserve(1);
        out.push(opening);
        if self.placing == Placing::InNumber {
            out.push(country);
            out.push(entity.unwrap_or_default());
            out.push(subject.digits.strip_prefix(country).unwrap_or(subject.digits));
        } else {
            out.push(subject.digits);
        }
        if self.placing == Placing::Parameter {
            out.push(b";npdi");
            if let Some(entity) = entity {
                out.push(before_entity);
                out.push(entity);
                out.push(after_entity);
            }
        }
        out.push(tail);
        if self.with_label_set {
            out.push(b";lsblset=");
            match subject.label_set {
                Some(set) => out.push_decimal(set),
                None => out.push(b"none"),
            }
        }
        out.push(b"!");
        out.fill_length::<1>(length_at);
        out.push(replacement);
    }
}
