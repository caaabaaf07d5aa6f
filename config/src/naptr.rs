//! The texts that a NAPTR profile may be given. They keep their letter case.
//!
//! They are parsed again whenever they are read from storage, so these rules never get stricter.

use enumd_rules::regexp;

use crate::HexDigits;
use crate::format::Format;
use crate::value::{Value, checked_text, keywords, plain_values};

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

checked_text!(
    /// What a record offers, such as `E2U+sip` (RFC 6116, section 3.4.3).
    ServiceField,
    NaptrError,
    |text| check_service(text).map(|_| text.into())
);
checked_text!(
    /// A rule that is sent as it is.
    Regexp,
    NaptrError,
    |text| check_regexp(text).map(|_| text.into())
);
checked_text!(
    /// A URI with `{fields}`, and `<parts>` that are left out when a field in them is empty.
    UriTemplate,
    NaptrError,
    |text| parse_template(text).map(|_| text.into())
);

plain_values!(ServiceField, Regexp);

/// A card cannot parse a template with a field that it does not know.
impl Value for UriTemplate {
    const WORDS: &[(&str, Format)] = Field::WORDS;

    fn to_text(&self) -> String {
        self.to_string()
    }

    fn from_text(text: &str) -> Result<Self, String> {
        text.parse().map_err(|error: NaptrError| error.to_string())
    }

    fn first_format(&self) -> Format {
        let parts = self.parts();
        Format::latest(parts.iter().flat_map(Part::fields).map(|field| field.first_format()))
    }
}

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
    let is_valid = offers.is_some_and(|offers| offers.split(['+', ':']).all(is_word));
    (is_valid && text.len() <= ServiceField::MAX_BYTES).then_some(()).ok_or(NaptrError::Service)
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

keywords! {
    /// A `{field}` of a template, which each answer fills in.
    pub enum Field {
        /// All the digits, in international form.
        Number = "dn" since V2,
        Country = "cc" since V2,
        /// The digits after the country code.
        National = "national" since V2,
        Rn = "rn" since V2,
        Sp = "sp" since V2,
        /// The RN or the SP.
        Entity = "entity" since V2,
        LabelSet = "lsblset" since V2,
    }
}

impl Field {
    fn names() -> String {
        Vec::from_iter(Self::WORDS.iter().map(|(name, _)| format!("{{{name}}}"))).join(" ")
    }

    fn named(name: &str) -> Result<Self, NaptrError> {
        let unknown = |_| NaptrError::UnknownField(name.chars().take(40).collect());
        Self::from_text(&name.to_ascii_lowercase()).map_err(unknown)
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

/// A stretch of a template: either one `<…>`, or what lies between two of those.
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
    let mut parts = Vec::new();
    let mut part = Part::default();
    let mut rest = text;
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
    let (opening, closing) = regexp::URI_RULE_ENDS;
    check_length(opening.len() + longest.sum::<usize>() + closing.len())?;
    Ok(parts)
}
