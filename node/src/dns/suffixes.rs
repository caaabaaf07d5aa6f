//! The served suffixes, and how a name under one corresponds to a number.

use enumd_config::Domain;
use enumd_config::tables::{Suffix, Tables};
use enumd_net::dns::short_labels_length;
use enumd_rules::plan::trunk_digit;

use super::encoding::{encode, to_name};

pub(super) struct ServedSuffix {
    pub domain: Domain,
    encoded: Vec<u8>,
    /// The encoded labels at its start that are part of every number under it, such as `2.0.2.1` in
    /// `2.0.2.1.carrier.example`.
    pub number_labels: Vec<u8>,
    /// The country code in ASCII, if the names hold national numbers. Otherwise empty.
    pub country: Vec<u8>,
    /// The trunk prefix that a switch may leave before a national number, as an ASCII digit.
    pub trunk: Option<u8>,
}

impl ServedSuffix {
    fn new(domain: &Domain, suffix: &Suffix) -> Self {
        Self {
            domain: domain.clone(),
            encoded: encode(&to_name(domain)),
            number_labels: domain.number_labels().flat_map(|label| [1, label]).collect(),
            country: suffix.country.map(|code| code.to_string().into()).unwrap_or_default(),
            trunk: suffix.country.and_then(trunk_digit),
        }
    }

    /// The digits of `number` that precede this suffix in its name. `None` if it has no name under this suffix.
    fn digits_in_name<'a>(&self, number: &'a [u8]) -> Option<&'a [u8]> {
        let mut own_digits: Vec<u8> =
            self.domain.number_labels().filter(u8::is_ascii_digit).collect();
        own_digits.pop_if(|first| Some(*first) == self.trunk);
        own_digits.reverse();
        let rest = number.strip_prefix(&*self.country)?.strip_prefix(&*own_digits)?;
        // In a query, this first digit would be dropped as a trunk prefix.
        let would_lose_a_digit =
            own_digits.is_empty() && rest.first().is_some_and(|first| Some(*first) == self.trunk);
        let is_only_the_country = rest.is_empty() && own_digits.is_empty();
        (!would_lose_a_digit && !is_only_the_country).then_some(rest)
    }
}

/// Sorted by length, the longest first.
pub(super) struct Suffixes(Vec<ServedSuffix>);

/// The labels of `name` that precede `suffix`. `None` unless `name` ends with `suffix`.
#[inline]
fn labels_before<'a>(suffix: &[u8], name: &'a [u8]) -> Option<&'a [u8]> {
    let (labels, tail) = name.split_at(name.len().checked_sub(suffix.len())?);
    // A label may hold any bytes, even those of the suffix, so the match must start where a label does.
    let starts_at_a_label = || {
        let mut at = short_labels_length(labels);
        while let Some(&length) = labels.get(at) {
            at += 1 + usize::from(length);
        }
        at == labels.len()
    };
    let is_suffix = tail == suffix || tail.eq_ignore_ascii_case(suffix);
    (is_suffix && starts_at_a_label()).then_some(labels)
}

impl Suffixes {
    pub(super) fn new(tables: &Tables) -> Self {
        let served =
            tables.suffixes.iter().map(|(domain, suffix)| ServedSuffix::new(domain, suffix));
        let mut served: Vec<_> = served.collect();
        served.sort_by_key(|suffix| std::cmp::Reverse(suffix.encoded.len()));
        Self(served)
    }

    /// The longest suffix of `name`, and the labels that come before it.
    #[inline]
    pub(super) fn find<'a>(&self, name: &'a [u8]) -> Option<(&ServedSuffix, &'a [u8])> {
        self.0.iter().find_map(|suffix| Some((suffix, labels_before(&suffix.encoded, name)?)))
    }

    /// Whether a suffix lies beneath `name`, which therefore exists.
    pub(super) fn any_beneath(&self, name: &[u8]) -> bool {
        self.0.iter().any(|suffix| {
            labels_before(name, &suffix.encoded).is_some_and(|labels| !labels.is_empty())
        })
    }

    /// A name under which `number` is served. One under e164.arpa is preferred.
    pub(super) fn name_of(&self, number: &str) -> Option<String> {
        let names = self
            .0
            .iter()
            .filter_map(|suffix| Some((&suffix.domain, suffix.digits_in_name(number.as_bytes())?)));
        let (domain, rest) =
            names.min_by_key(|(domain, _)| (domain.as_str() != "e164.arpa", *domain))?;
        let labels: String = rest.iter().rev().flat_map(|&digit| [digit.into(), '.']).collect();
        Some(format!("{labels}{domain}."))
    }
}
