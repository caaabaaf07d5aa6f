//! The served suffixes, and how the labels before one make a number.

use enumd_config::Domain;
use enumd_config::tables::{Suffix, Tables};
use enumd_net::dns::short_labels_length;
use enumd_rules::plan::trunk_digit;

use super::records::{encode, name};

pub(super) struct ServedSuffix {
    pub domain: Domain,
    encoded: Vec<u8>,
    /// Its own first labels that belong to a number, encoded. They are a part of every name under it.
    pub number_labels: Vec<u8>,
    /// The country code, if the numbers are national ones.
    pub country: Vec<u8>,
    /// What a switch may leave before a national number.
    pub trunk: Option<u8>,
}

impl ServedSuffix {
    fn new(domain: &Domain, suffix: &Suffix) -> Self {
        Self {
            domain: domain.clone(),
            encoded: encode(&name(domain)),
            number_labels: domain.number_labels().flat_map(|label| [1, label]).collect(),
            country: suffix.country.map(|code| code.to_string().into()).unwrap_or_default(),
            trunk: suffix.country.and_then(trunk_digit),
        }
    }

    /// The digits of a number that go before this suffix in its name, if it has one here.
    fn rest_of<'a>(&self, number: &'a [u8]) -> Option<&'a [u8]> {
        let mut own: Vec<u8> = self.domain.number_labels().filter(u8::is_ascii_digit).collect();
        own.pop_if(|first| Some(*first) == self.trunk);
        own.reverse();
        let rest = number.strip_prefix(&*self.country)?.strip_prefix(&*own)?;
        let would_lose_a_digit =
            own.is_empty() && rest.first().is_some_and(|it| Some(*it) == self.trunk);
        let is_nameless = rest.is_empty() && own.is_empty();
        (!would_lose_a_digit && !is_nameless).then_some(rest)
    }
}

/// The longest first.
pub(super) struct Suffixes(Vec<ServedSuffix>);

/// The labels of `name` that come before `suffix`.
#[inline]
fn before<'a>(suffix: &[u8], name: &'a [u8]) -> Option<&'a [u8]> {
    let (labels, tail) = name.split_at(name.len().checked_sub(suffix.len())?);
    // A label may hold any bytes, those of a suffix among them.
    let on_a_boundary = || {
        let mut at = short_labels_length(labels);
        while let Some(&length) = labels.get(at) {
            at += 1 + usize::from(length);
        }
        at == labels.len()
    };
    let is_suffix = tail == suffix || tail.eq_ignore_ascii_case(suffix);
    (is_suffix && on_a_boundary()).then_some(labels)
}

impl Suffixes {
    pub(super) fn new(tables: &Tables) -> Self {
        let served = tables.suffixes.iter().map(|(domain, it)| ServedSuffix::new(domain, it));
        let mut served: Vec<_> = served.collect();
        served.sort_by_key(|suffix| std::cmp::Reverse(suffix.encoded.len()));
        Self(served)
    }

    /// The longest suffix of `name`, and the labels that come before it.
    #[inline]
    pub(super) fn find<'a>(&self, name: &'a [u8]) -> Option<(&ServedSuffix, &'a [u8])> {
        self.0.iter().find_map(|suffix| Some((suffix, before(&suffix.encoded, name)?)))
    }

    /// Whether a suffix lies beneath `name`, which therefore exists.
    pub(super) fn any_beneath(&self, name: &[u8]) -> bool {
        self.0.iter().any(|suffix| before(name, &suffix.encoded).is_some_and(|it| !it.is_empty()))
    }

    /// A name by which `number` is asked for: under e164.arpa for choice.
    pub(super) fn name_of(&self, number: &str) -> Option<String> {
        let names =
            self.0.iter().filter_map(|it| Some((&it.domain, it.rest_of(number.as_bytes())?)));
        let (domain, rest) =
            names.min_by_key(|(domain, _)| (domain.as_str() != "e164.arpa", *domain))?;
        let labels: String = rest.iter().rev().flat_map(|&digit| [digit.into(), '.']).collect();
        Some(format!("{labels}{domain}."))
    }
}
