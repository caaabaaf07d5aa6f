//! tel URIs (RFC 3966).

use super::host::is_domain;
use super::params::Params;
use super::syntax::{UriError, split};

const VISUAL_SEPARATORS: [char; 4] = ['-', '.', '(', ')'];

/// A global number, or a local one with its `phone-context`.
#[derive(Clone, Debug, PartialEq, Eq, derive_more::Display)]
#[display("tel:{written}{params}")]
pub struct TelUri {
    /// The number as it was written, with its visual separators.
    pub(super) written: String,
    pub(super) params: Params,
}

impl TelUri {
    /// `subscriber` is what follows `tel:`.
    pub(super) fn parse(subscriber: &str) -> Result<Self, UriError> {
        let (number, params) = split(subscriber, ';');
        match number.strip_prefix('+') {
            Some(digits) => check_digits("number", digits, |c| c.is_ascii_digit())?,
            None => check_digits("number", number, |c| c.is_ascii_hexdigit() || "*#".contains(c))?,
        }
        let params = Params::parse(params)?;
        if let Some(extension) = params.get("ext") {
            check_digits("extension", extension, |c| c.is_ascii_digit())?;
        }
        match (number.starts_with('+'), params.get("phone-context")) {
            (true, Some(_)) => Err(UriError::NeedlessContext),
            (false, None) => Err(UriError::MissingContext),
            (false, Some(context)) if !is_context(context) => {
                Err(UriError::Context(context.into()))
            }
            _ => Ok(Self { written: number.into(), params }),
        }
    }

    /// The number without its visual separators, with its `+` if it is global.
    pub fn number(&self) -> String {
        self.written.replace(VISUAL_SEPARATORS, "")
    }
}

/// `text` without its visual separators, if it is decimal digits after an optional `+`.
pub(super) fn decimal_number(text: &str) -> Option<String> {
    let digits = text.strip_prefix('+').unwrap_or(text);
    check_digits("number", digits, |c| c.is_ascii_digit()).ok()?;
    Some(text.replace(VISUAL_SEPARATORS, ""))
}

fn is_context(text: &str) -> bool {
    is_domain(text) || text.starts_with('+') && decimal_number(text).is_some()
}

fn check_digits(
    part: &'static str,
    text: &str,
    is_digit: fn(char) -> bool,
) -> Result<(), UriError> {
    match text.chars().find(|&c| !is_digit(c) && !VISUAL_SEPARATORS.contains(&c)) {
        Some(found) => Err(UriError::Character { part, found }),
        None if text.contains(is_digit) => Ok(()),
        None => Err(UriError::NoDigits),
    }
}
