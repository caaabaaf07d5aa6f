//! The texts that a NAPTR profile may be given. They keep their letter case.
//!
//! They are parsed again whenever they are read from storage, so these rules never get stricter.

use std::fmt;
use std::str::FromStr;
use std::sync::Arc;

use enumd_rules::regexp;
use serde::{Deserialize, Serialize};

use crate::HexDigits;

/// The most digits in a query's number.
pub const MAX_QUERY_DIGITS: usize = 32;

#[derive(Debug, Clone, PartialEq, Eq, thiserror::Error)]
pub enum NaptrError {
    #[error(
        "a service is E2U and one or more of +TYPE or +TYPE:SUBTYPE, such as \"E2U+pstn:tel\", in up to {} characters",
        ServiceField::MAX_BYTES
    )]
    Service,
    #[error("it cannot hold {0:?}; in a URI, write that as % and two hex digits")]
    Character(char),
    #[error("there is no field {{{0}}}; the fields are {all}", all = Field::names())]
    UnknownField(String),
    #[error(
        "a {0} lacks its partner; a field is written {{dn}}, and a part that may be left out <;rn={{rn}}>"
    )]
    Unpaired(char),
    #[error("a part in <…> cannot hold another")]
    Nested,
    #[error("a part in <…> is left out when a field in it is empty, so it needs a field")]
    NoField,
    #[error("a record's regexp has at most {max} bytes, and this one can have {0}; shorten it", max = regexp::MAX_BYTES)]
    TooLong(usize),
}

/// Declares a text that only holds what `$check` admits.
macro_rules! text {
    ($(#[$doc:meta])* $name:ident, $check:expr) => {
        $(#[$doc])*
        #[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
        #[serde(try_from = "String")]
        pub struct $name(Arc<str>);

        impl $name {
            pub fn as_str(&self) -> &str {
                &self.0
            }
        }

        impl FromStr for $name {
            type Err = NaptrError;

            fn from_str(text: &str) -> Result<Self, NaptrError> {
                $check(text).map(|_| Self(text.into()))
            }
        }

        impl TryFrom<String> for $name {
            type Error = NaptrError;

            fn try_from(text: String) -> Result<Self, NaptrError> {
                text.parse()
            }
        }

        impl fmt::Display for $name {
            fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
                f.pad(&self.0)
            }
        }
    };
}

text!(
    /// What a record offers, such as `E2U+sip` (RFC 6116, section 3.4.3).
    ServiceField,
    check_service
);
text!(
    /// A rule that is sent as it is.
    Regexp,
    check_regexp
);
text!(
    /// A URI with `{fields}`, and `<parts>` that are left out when a field in them is empty.
    UriTemplate,
    parse_template
);

impl ServiceField {
    pub const MAX_BYTES: usize = 100;
}

fn check_service(text: &str) -> Result<(), NaptrError> {
    let is_word = |word: &str| {
        !word.is_empty() && word.bytes().all(|byte| byte.is_ascii_alphanumeric() || byte == b'-')
    };
    let lower = text.to_ascii_lowercase();
    // RFC 2916 put E2U last, and some switches still ask for that.
    let offers = lower.strip_prefix("e2u+").or(lower.strip_suffix("+e2u"));
    let is_sound = offers.is_some_and(|offers| offers.split(['+', ':']).all(is_word));
    (is_sound && text.len() <= ServiceField::MAX_BYTES).then_some(()).ok_or(NaptrError::Service)
}

/// No URI holds a double quote, so a script can always put these texts in them.
fn check_characters(text: &str) -> Result<(), NaptrError> {
    let other = text.chars().find(|c| !c.is_ascii_graphic() || *c == '"');
    other.map_or(Ok(()), |other| Err(NaptrError::Character(other)))
}

fn check_length(bytes: usize) -> Result<(), NaptrError> {
    (bytes <= regexp::MAX_BYTES).then_some(()).ok_or(NaptrError::TooLong(bytes))
}

fn check_regexp(text: &str) -> Result<(), NaptrError> {
    check_characters(text).and(check_length(text.len()))
}

/// What a number fills in.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Field {
    /// All the digits, in international form.
    Number,
    Country,
    /// The digits after the country code.
    National,
    Rn,
    Sp,
    /// The RN or the SP.
    Entity,
    LabelSet,
}

impl Field {
    const NAMED: [(&str, Self); 7] = [
        ("dn", Self::Number),
        ("cc", Self::Country),
        ("national", Self::National),
        ("rn", Self::Rn),
        ("sp", Self::Sp),
        ("entity", Self::Entity),
        ("lsblset", Self::LabelSet),
    ];

    fn names() -> String {
        Self::NAMED.map(|(name, _)| format!("{{{name}}}")).join(" ")
    }

    fn named(name: &str) -> Result<Self, NaptrError> {
        let found = Self::NAMED.iter().find(|(known, _)| known.eq_ignore_ascii_case(name));
        let unknown = || NaptrError::UnknownField(name.chars().take(40).collect());
        found.map(|(_, field)| *field).ok_or_else(unknown)
    }

    fn max_bytes(self) -> usize {
        match self {
            Self::Number => MAX_QUERY_DIGITS,
            Self::Country => 3,
            Self::National => MAX_QUERY_DIGITS - 1,
            Self::Rn | Self::Sp | Self::Entity => HexDigits::MAX_DIGITS,
            Self::LabelSet => u16::MAX.ilog10() as usize + 1,
        }
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Piece<'a> {
    Text(&'a str),
    Field(Field),
}

/// A run of a template.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Part<'a> {
    pub is_optional: bool,
    pub pieces: Vec<Piece<'a>>,
}

impl Part<'_> {
    pub fn fields(&self) -> impl Iterator<Item = Field> {
        self.pieces.iter().filter_map(|piece| match piece {
            Piece::Field(field) => Some(*field),
            Piece::Text(_) => None,
        })
    }
}

impl UriTemplate {
    pub fn parts(&self) -> Vec<Part<'_>> {
        parse_template(&self.0).expect("it was checked as it came in")
    }

    /// The URI of a number that has no row.
    pub fn barest_example(&self) -> String {
        let needed = self.parts().into_iter().filter(|part| !part.is_optional);
        let text = |piece| match piece {
            Piece::Text(text) => text,
            Piece::Field(Field::Number) => "12025550101",
            Piece::Field(Field::Country) => "1",
            Piece::Field(Field::National) => "2025550101",
            Piece::Field(_) => "",
        };
        needed.flat_map(|part| part.pieces).map(text).collect()
    }
}

fn parse_template(text: &str) -> Result<Vec<Part<'_>>, NaptrError> {
    check_characters(text)?;
    let (mut parts, mut part, mut rest) = (Vec::new(), Part::default(), text);
    while let Some(at) = rest.find(['{', '}', '<', '>']) {
        let mark = char::from(rest.as_bytes()[at]);
        part.pieces.push(Piece::Text(&rest[..at]));
        rest = &rest[at + 1..];
        match (mark, part.is_optional) {
            ('{', _) => {
                let (name, after) = rest.split_once('}').ok_or(NaptrError::Unpaired(mark))?;
                part.pieces.push(Piece::Field(Field::named(name)?));
                rest = after;
            }
            ('<', true) => return Err(NaptrError::Nested),
            ('>', true) if part.fields().next().is_none() => return Err(NaptrError::NoField),
            ('<', false) | ('>', true) => {
                let next = Part { is_optional: !part.is_optional, pieces: Vec::new() };
                parts.push(std::mem::replace(&mut part, next));
            }
            _ => return Err(NaptrError::Unpaired(mark)),
        }
    }
    if part.is_optional {
        return Err(NaptrError::Unpaired('<'));
    }
    part.pieces.push(Piece::Text(rest));
    parts.push(part);
    let longest = parts.iter().flat_map(|part| &part.pieces).map(|piece| match piece {
        Piece::Text(text) => regexp::escape(text).len(),
        Piece::Field(field) => field.max_bytes(),
    });
    let (opening, closing) = regexp::ROUND_URI;
    check_length(opening.len() + longest.sum::<usize>() + closing.len())?;
    Ok(parts)
}
