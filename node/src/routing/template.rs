//! The rule that a NAPTR profile gives a switch: fixed text, round what each number fills in.

use enumd_config::tables::{Dialect, Naptr, NaptrService, Options};
use enumd_config::{EntityId, HexDigits};

/// What a number fills in.
#[derive(Clone, Copy, Default)]
pub(crate) struct TemplateValues<'a> {
    pub digits: &'a [u8],
    pub entity: Option<EntityId>,
    pub label_set: Option<u16>,
}

/// Where the entity goes in the URI.
enum Placing {
    Nowhere,
    Parameter {
        before: String,
        after: String,
    },
    /// INCPREFIX: between the country code and the rest of the number.
    InNumber {
        country: String,
    },
}

pub(crate) struct Template {
    opening: &'static [u8],
    placing: Placing,
    tail: String,
    with_label_set: bool,
}

impl Template {
    pub(crate) fn new(profile: &Naptr, options: &Options) -> Self {
        let text =
            |digits: Option<HexDigits>| digits.map(|digits| digits.to_string()).unwrap_or_default();
        let country = text(options.country_code);
        let host = profile.uri_domain.as_ref().map_or("", |host| host.as_str());
        let is_tel = profile.service == NaptrService::PstnTel;
        let parameter = if options.rn_context && (is_tel || options.dialect != Dialect::Eagle) {
            Placing::Parameter { before: ";rn=".into(), after: format!(";rn-context=+{country}") }
        } else {
            Placing::Parameter { before: ";rn=+".into(), after: String::new() }
        };
        let (placing, tail) = match profile.service {
            NaptrService::Sip => (Placing::Nowhere, format!("@{host}")),
            NaptrService::PstnTel => (parameter, String::new()),
            NaptrService::PstnSip if options.include_prefix => {
                let route = country.clone() + &text(profile.prefix);
                let plus = if route.is_empty() { "" } else { "+" };
                (Placing::InNumber { country }, format!(";npdi;rn={plus}{route}@{host};user=phone"))
            }
            NaptrService::PstnSip => {
                let at = if options.encode_at { "%40" } else { "@" };
                (parameter, format!("{at}{host};user=phone"))
            }
        };
        let opening = if is_tel { b"!^.*$!tel:+" } else { b"!^.*$!sip:+" };
        let with_label_set = options.label_set && profile.service != NaptrService::Sip;
        Self { opening, placing, tail, with_label_set }
    }

    /// Gives `push` the rule, a part at a time.
    #[inline]
    pub(crate) fn fill(&self, values: TemplateValues<'_>, mut push: impl FnMut(&[u8])) {
        let mut spelt = [0; HexDigits::MAX_DIGITS];
        let entity = values.entity.map(|id| id.spell(&mut spelt));
        push(self.opening);
        match &self.placing {
            Placing::Nowhere => push(values.digits),
            Placing::Parameter { before, after } => {
                push(values.digits);
                push(b";npdi");
                if let Some(entity) = entity {
                    push(before.as_bytes());
                    push(entity);
                    push(after.as_bytes());
                }
            }
            Placing::InNumber { country } => {
                push(country.as_bytes());
                push(entity.unwrap_or_default());
                push(values.digits.strip_prefix(country.as_bytes()).unwrap_or(values.digits));
            }
        }
        push(self.tail.as_bytes());
        if self.with_label_set {
            push(b";lsblset=");
            match values.label_set {
                Some(set) => push(itoa::Buffer::new().format(set).as_bytes()),
                None => push(b"none"),
            }
        }
        push(b"!");
    }
}
