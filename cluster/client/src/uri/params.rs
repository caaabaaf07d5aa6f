//! The `;name=value` parameters of a URI.

use std::fmt;

use super::syntax::{MAX_PARAMETERS, UriError, check_part, split};

/// The characters that a parameter may hold besides the unreserved ones.
const PARAMETER_MARKS: &str = "[]/:&+$";
/// The same for an ISDN subaddress, which allows more.
const SUBADDRESS_MARKS: &str = "/?:@&=+$,";

/// Parameters in the order and the letter case in which they were written.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub(crate) struct Params(Vec<(String, Option<String>)>);

impl Params {
    /// `list` is what follows the first `;`, if there is one.
    pub(crate) fn parse(list: Option<&str>) -> Result<Self, UriError> {
        let mut params = Self::default();
        let Some(list) = list else { return Ok(params) };
        for param in list.split(';') {
            let (name, value) = split(param, '=');
            check_part("parameter name", name, PARAMETER_MARKS)?;
            let is_subaddress = name.eq_ignore_ascii_case("isub");
            let marks = if is_subaddress { SUBADDRESS_MARKS } else { PARAMETER_MARKS };
            if let Some(value) = value {
                check_part("parameter value", value, marks)?;
            }
            if params.get(name).is_some() {
                return Err(UriError::Repeated(name.to_ascii_lowercase()));
            }
            if params.0.len() == MAX_PARAMETERS {
                return Err(UriError::TooManyParameters);
            }
            params.add(name, value);
        }
        Ok(params)
    }

    /// The value of a parameter, which is empty if it has none.
    pub(super) fn get(&self, name: &str) -> Option<&str> {
        let (_, value) = self.0.iter().find(|(known, _)| known.eq_ignore_ascii_case(name))?;
        Some(value.as_deref().unwrap_or_default())
    }

    /// Adds a parameter unless it is there already.
    pub(super) fn add(&mut self, name: &str, value: Option<&str>) {
        if self.get(name).is_none() {
            self.0.push((name.into(), value.map(Into::into)));
        }
    }

    /// Parses a SIP user part's parameters and skips invalid ones, as they need not be a tel URI's.
    pub(super) fn parse_loosely(list: &str) -> Self {
        let valid = list.split(';').filter_map(|param| Self::parse(Some(param)).ok());
        Self(valid.flat_map(|param| param.0).take(MAX_PARAMETERS).collect())
    }

    pub(super) fn names(&self) -> impl Iterator<Item = &str> {
        self.0.iter().map(|(name, _)| name.as_str())
    }

    pub(super) fn append(&mut self, other: &Self) {
        other.0.iter().for_each(|(name, value)| self.add(name, value.as_deref()));
    }

    /// Adds those of `names` that `other` has.
    pub(super) fn copy_from(&mut self, other: &Self, names: &[&str]) {
        for (name, value) in &other.0 {
            if names.iter().any(|wanted| wanted.eq_ignore_ascii_case(name)) {
                self.add(name, value.as_deref());
            }
        }
    }
}

impl fmt::Display for Params {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0.iter().try_for_each(|(name, value)| match value {
            Some(value) => write!(f, ";{name}={value}"),
            None => write!(f, ";{name}"),
        })
    }
}
