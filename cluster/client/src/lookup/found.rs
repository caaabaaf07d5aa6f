//! The result of a lookup.

use std::collections::BTreeSet;

/// The outcome of a lookup. A number that is not in ENUM has no contacts.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Found {
    /// The domain name that was looked up.
    pub name: String,
    /// Best first.
    pub contacts: Vec<Contact>,
    /// The records that gave no contact.
    pub skipped: Vec<Skipped>,
}

impl Found {
    /// The services of the records that were not asked for, each once, in lower case and as
    /// [`Service`](crate::Service) takes them: `+pstn:tel`.
    pub fn other_services(&self) -> Vec<String> {
        let unwanted = self.skipped.iter().filter(|record| record.reason == SkipReason::Service);
        let as_setting = |record: &Skipped| {
            let field = record.service.to_lowercase();
            let older_form = field.strip_suffix("+e2u").map(|service| format!("+{service}"));
            field.strip_prefix("e2u").map(String::from).or(older_form)
        };
        BTreeSet::from_iter(unwanted.filter_map(as_setting)).into_iter().collect()
    }
}

/// A URI, and the record that gave it.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Contact {
    pub uri: String,
    pub q: QValue,
    pub order: u16,
    pub preference: u16,
    pub service: String,
}

impl Contact {
    /// The number portability parameters in the URI.
    pub fn portability(&self) -> Portability {
        Portability::of(&self.uri)
    }
}

/// A SIP q value: 0.99 for the best rank, and 0.01 less for each lower one.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, derive_more::Display)]
#[display("0.{_0:02}")]
pub struct QValue(u8);

impl QValue {
    pub(super) const BEST: Self = Self(99);

    pub(super) fn lower(self) -> Self {
        Self(self.0.saturating_sub(1))
    }
}

impl From<QValue> for f64 {
    fn from(q: QValue) -> f64 {
        f64::from(q.0) / 100.0
    }
}

/// The number portability parameters of a URI (RFC 4694).
#[derive(Clone, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Portability {
    /// Whether the portability database has been asked.
    pub npdi: bool,
    /// The routing number.
    pub rn: Option<String>,
    /// What a routing number without a `+` is relative to.
    pub rn_context: Option<String>,
}

impl Portability {
    /// Parses leniently, because a card may write `@` as `%40`, or an empty `rn=`.
    pub(crate) fn of(uri: &str) -> Self {
        let mut found = Self::default();
        for parameter in uri.split(';').skip(1) {
            let parameter = parameter.split(['@', '?']).next().unwrap_or_default();
            let parameter = parameter.split("%40").next().unwrap_or_default();
            let (name, value) = parameter.split_once('=').unwrap_or((parameter, ""));
            let value = (!value.is_empty()).then(|| value.to_string());
            match name.to_ascii_lowercase().as_str() {
                "npdi" => found.npdi = true,
                "rn" => found.rn = found.rn.or(value),
                "rn-context" => found.rn_context = found.rn_context.or(value),
                _ => {}
            }
        }
        found
    }
}

/// A record that gave no contact.
#[derive(Clone, Debug, PartialEq, Eq, derive_more::Display)]
#[display("skipped the record {order} {preference} \"{service}\": {reason}")]
#[non_exhaustive]
pub struct Skipped {
    pub order: u16,
    pub preference: u16,
    pub service: String,
    pub reason: SkipReason,
}

/// Why a NAPTR record gave no contact.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum SkipReason {
    #[error("its service was not asked for")]
    Service,
    #[error("its flag is neither u nor empty")]
    Flag,
    #[error("its regexp is not of the form !pattern!replacement!")]
    Rule,
    #[error("its pattern is not a POSIX extended regular expression of modest size")]
    Pattern,
    #[error("its pattern does not match the number")]
    NoMatch,
    #[error("its replacement names a group that matched nothing")]
    Group,
    #[error("its result is not a URI")]
    NotAUri,
    #[error("it is non-terminal, and leads to no records")]
    DeadEnd,
    #[error("it is non-terminal, and leads round a loop or too far")]
    TooFar,
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn portability_is_read_from_every_form_that_a_card_writes() {
        for (uri, rn, context) in [
            ("tel:+12025550101;npdi", None, None),
            ("tel:+12025550101;NPDI;rn=+1202555019a;lsblset=none", Some("+1202555019a"), None),
            ("tel:+12025550101;npdi;rn=0199;rn-context=+1", Some("0199"), Some("+1")),
            ("sip:+12025550101;npdi;rn=+1999@example.com;user=phone", Some("+1999"), None),
            ("sip:+12025550101;npdi;rn=+1999%40example.com;user=phone", Some("+1999"), None),
            ("sip:+12025550101;npdi@example.com;user=phone", None, None),
            ("sip:+12025550101;npdi;rn=@example.com;user=phone", None, None),
        ] {
            let found = Portability::of(uri);
            assert_eq!((found.npdi, found.rn.as_deref()), (true, rn), "{uri}");
            assert_eq!(found.rn_context.as_deref(), context, "{uri}");
        }
        assert_eq!(Portability::of("sip:npdi@example.com"), Portability::default());
    }
}
