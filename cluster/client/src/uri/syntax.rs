//! The syntax rules that all parts of a URI share, and the errors of parsing.

/// Far more than a real URI has. It bounds the search for a repeated name.
pub(super) const MAX_PARAMETERS: usize = 64;

/// Why a URI could not be parsed.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum UriError {
    #[error("a URI here starts with tel:, sip: or sips:")]
    Scheme,
    #[error("the {0} is empty")]
    Empty(&'static str),
    #[error("the {part} cannot hold {found:?}")]
    Character { part: &'static str, found: char },
    #[error("a % in the {0} must be followed by two hex digits")]
    Escape(&'static str),
    #[error("the number has no digits")]
    NoDigits,
    #[error("a local number needs ;phone-context=, and a global one starts with +")]
    MissingContext,
    #[error("phone-context is a domain name or a + and digits, and {0:?} is neither")]
    Context(String),
    #[error("a global number takes no phone-context")]
    NeedlessContext,
    #[error("the parameter {0} appears twice")]
    Repeated(String),
    #[error("a URI has at most {MAX_PARAMETERS} parameters")]
    TooManyParameters,
    #[error("{0:?} is not a host name or an IP address")]
    Host(String),
    #[error("a port is a number up to 65535, and {0:?} is not")]
    Port(String),
}

/// Splits `text` at the first `separator`. The second part is `None` if there is no separator.
pub(super) fn split(text: &str, separator: char) -> (&str, Option<&str>) {
    text.split_once(separator).map_or((text, None), |(before, after)| (before, Some(after)))
}

/// Checks that `text` is not empty and holds only unreserved characters, escapes and `extra_characters`.
pub(super) fn check_part(
    part: &'static str,
    text: &str,
    extra_characters: &str,
) -> Result<(), UriError> {
    let allowed = |c: char| {
        c.is_ascii_alphanumeric() || "-_.!~*'()%".contains(c) || extra_characters.contains(c)
    };
    let is_escape = |after: &str| after.bytes().take(2).filter(u8::is_ascii_hexdigit).count() == 2;
    if text.is_empty() {
        Err(UriError::Empty(part))
    } else if let Some(found) = text.chars().find(|&c| !allowed(c)) {
        Err(UriError::Character { part, found })
    } else if !text.split('%').skip(1).all(is_escape) {
        Err(UriError::Escape(part))
    } else {
        Ok(())
    }
}
