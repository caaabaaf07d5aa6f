//! A profile's URI, compiled to fixed text and placeholders that are filled in for each number.
//! EAGLE's fixed forms and users' templates compile to the same segments.

use enumd_config::naptr::{Field, Piece, UriTemplate};
use enumd_config::tables::{Dialect, FixedForm, NaptrService, Options, Rule};
use enumd_config::{Entity, EntityKind, HexDigits};
use enumd_rules::country_code_length;

/// The options that a profile's records depend on. Every profile is compiled again when one changes.
#[derive(Clone, PartialEq)]
pub(super) struct UriOptions {
    dialect: Dialect,
    country_code: Option<HexDigits>,
    include_prefix: bool,
    rn_context: bool,
    encode_at: bool,
    label_set: bool,
}

impl UriOptions {
    pub(super) fn of(options: &Options) -> Self {
        let Options {
            dialect, country_code, include_prefix, rn_context, encode_at, label_set, ..
        } = *options;
        Self { dialect, country_code, include_prefix, rn_context, encode_at, label_set }
    }
}

/// What is known of one number, to fill a template with.
#[derive(Clone, Copy, Default)]
pub(crate) struct TemplateValues<'a> {
    pub digits: &'a [u8],
    pub entity: Option<Entity>,
    pub label_set: Option<u16>,
}

/// A bit set of the constants below, which say what values a number has.
type Facts = u8;

const ALWAYS: Facts = 0;
const RN: Facts = 1;
const SP: Facts = 1 << 1;
const ENTITY: Facts = 1 << 2;
const LABEL_SET: Facts = 1 << 3;
const NO_LABEL_SET: Facts = 1 << 4;
/// It has digits after its country code.
const NATIONAL: Facts = 1 << 5;

/// The facts without which a field is empty.
fn needed_by(field: Field) -> Facts {
    match field {
        Field::Number | Field::Country => ALWAYS,
        Field::National => NATIONAL,
        Field::Rn => RN,
        Field::Sp => SP,
        Field::Entity => ENTITY,
        Field::LabelSet => LABEL_SET,
    }
}

impl TemplateValues<'_> {
    #[inline]
    fn facts(&self) -> Facts {
        let of_entity = self.entity.map_or(0, |entity| match entity.kind {
            EntityKind::Rn => ENTITY | RN,
            EntityKind::Sp => ENTITY | SP,
        });
        // No country code has more than three digits, so few numbers need theirs looked up.
        let has_national_part =
            self.digits.len() > 3 || self.digits.len() > country_code_length(self.digits);
        of_entity
            | if self.label_set.is_some() { LABEL_SET } else { NO_LABEL_SET }
            | if has_national_part { NATIONAL } else { 0 }
    }
}

#[derive(Clone)]
enum Placeholder {
    None,
    Field(Field),
    /// For INCPREFIX: the number, less DEFCC if it begins with that.
    NumberWithoutCountry(String),
}

/// Text followed by a placeholder. It is left out for a number that lacks any of `needs`.
struct Segment {
    needs: Facts,
    text: String,
    placeholder: Placeholder,
}

#[derive(Default)]
pub(crate) struct CompiledTemplate(Vec<Segment>);

impl CompiledTemplate {
    /// The URI that `rule` gives. `None` for a regexp, whose result is known only once it is applied to a number.
    pub(super) fn of_uri(rule: &Rule, options: &UriOptions) -> Option<Self> {
        let mut template = Self::default();
        match rule {
            Rule::Regexp(_) => return None,
            Rule::Uri(uri) => template.uri(uri),
            Rule::Fixed(form) => template.fixed_form(form, options),
        };
        Some(template)
    }

    /// A template that gives `text` for every number.
    pub(crate) fn literal(text: &str) -> Self {
        let mut template = Self::default();
        template.text(ALWAYS, text);
        template
    }

    /// This template between `opening` and `closing`, with its own text passed through `escape`. A protocol
    /// quotes a URI in this way ahead of any query. The values are letters and digits, so they need no escaping.
    pub(crate) fn wrapped(&self, opening: &str, escape: fn(&str) -> String, closing: &str) -> Self {
        let mut wrapped = Self::literal(opening);
        for Segment { needs, text, placeholder } in &self.0 {
            let segment = wrapped.open_segment(*needs);
            segment.text += &escape(text);
            segment.placeholder = placeholder.clone();
        }
        wrapped.text(ALWAYS, closing);
        wrapped
    }

    /// The last segment, if it has the same `needs` and no placeholder yet, or else a new one.
    fn open_segment(&mut self, needs: Facts) -> &mut Segment {
        let is_open = |segment: &Segment| {
            segment.needs == needs && matches!(segment.placeholder, Placeholder::None)
        };
        if !self.0.last().is_some_and(is_open) {
            self.0.push(Segment { needs, text: String::new(), placeholder: Placeholder::None });
        }
        self.0.last_mut().expect("there is one now")
    }

    fn text(&mut self, needs: Facts, text: &str) -> &mut Self {
        if !text.is_empty() {
            self.open_segment(needs).text += text;
        }
        self
    }

    fn field(&mut self, needs: Facts, field: Field) -> &mut Self {
        self.open_segment(needs | needed_by(field)).placeholder = Placeholder::Field(field);
        self
    }

    fn uri(&mut self, uri: &UriTemplate) -> &mut Self {
        for part in uri.parts() {
            let of_fields = part.fields().map(needed_by).fold(ALWAYS, |all, facts| all | facts);
            let needs = if part.is_optional { of_fields } else { ALWAYS };
            for piece in part.pieces {
                match piece {
                    Piece::Text(text) => self.text(needs, text),
                    Piece::Field(field) => self.field(needs, field),
                };
            }
        }
        self
    }

    fn fixed_form(&mut self, form: &FixedForm, options: &UriOptions) -> &mut Self {
        let spell =
            |digits: Option<HexDigits>| digits.map(|digits| digits.to_string()).unwrap_or_default();
        let country = spell(options.country_code);
        let host = form.uri_domain.as_ref().map_or("", |host| host.as_str());
        let is_tel = form.service == NaptrService::PstnTel;
        self.text(ALWAYS, if is_tel { "tel:+" } else { "sip:+" });
        if form.service == NaptrService::Sip {
            return self.field(ALWAYS, Field::Number).text(ALWAYS, &format!("@{host}"));
        }
        if !is_tel && options.include_prefix {
            let rn = country.clone() + &spell(form.prefix);
            let plus = if rn.is_empty() { "" } else { "+" };
            self.text(ALWAYS, &country).field(ALWAYS, Field::Entity);
            self.open_segment(ALWAYS).placeholder = Placeholder::NumberWithoutCountry(country);
            self.text(ALWAYS, &format!(";npdi;rn={plus}{rn}@{host};user=phone"));
        } else {
            self.field(ALWAYS, Field::Number).text(ALWAYS, ";npdi");
            if options.rn_context && (is_tel || options.dialect != Dialect::Eagle) {
                self.text(ENTITY, ";rn=").field(ENTITY, Field::Entity);
                self.text(ENTITY, &format!(";rn-context=+{country}"));
            } else {
                self.text(ENTITY, ";rn=+").field(ENTITY, Field::Entity);
            }
            if !is_tel {
                let at_sign = if options.encode_at { "%40" } else { "@" };
                self.text(ALWAYS, &format!("{at_sign}{host};user=phone"));
            }
        }
        if options.label_set {
            self.text(ALWAYS, ";lsblset=")
                .field(ALWAYS, Field::LabelSet)
                .text(NO_LABEL_SET, "none");
        }
        self
    }

    /// Fills the template in, and passes the result to `push` piece by piece.
    #[inline]
    pub(crate) fn fill(&self, values: TemplateValues<'_>, mut push: impl FnMut(&[u8])) {
        let facts = values.facts();
        let TemplateValues { digits, entity, label_set } = values;
        for segment in self.0.iter().filter(|segment| segment.needs & facts == segment.needs) {
            push(segment.text.as_bytes());
            match &segment.placeholder {
                Placeholder::None => {}
                Placeholder::Field(Field::Number) => push(digits),
                Placeholder::Field(Field::Country) => push(&digits[..country_code_length(digits)]),
                Placeholder::Field(Field::National) => push(&digits[country_code_length(digits)..]),
                Placeholder::Field(Field::Rn | Field::Sp | Field::Entity) => {
                    if let Some(entity) = entity {
                        push(entity.id.spell(&mut [0; HexDigits::MAX_DIGITS]));
                    }
                }
                Placeholder::Field(Field::LabelSet) => {
                    if let Some(set) = label_set {
                        push(itoa::Buffer::new().format(set).as_bytes());
                    }
                }
                Placeholder::NumberWithoutCountry(country) => {
                    push(digits.strip_prefix(country.as_bytes()).unwrap_or(digits))
                }
            }
        }
    }
}
