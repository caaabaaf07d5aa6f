//! The rule that a NAPTR profile gives a switch: fixed text, round what each number fills in.
//! EAGLE's forms and an operator's templates are compiled to the same steps.

use enumd_config::naptr::{Field, Piece, UriTemplate};
use enumd_config::tables::{Dialect, FixedForm, NaptrService, Options, Rule};
use enumd_config::{Entity, EntityKind, HexDigits};
use enumd_rules::{country_code_length, regexp};

/// What a number fills in.
#[derive(Clone, Copy, Default)]
pub(crate) struct TemplateValues<'a> {
    pub digits: &'a [u8],
    pub entity: Option<Entity>,
    pub label_set: Option<u16>,
}

/// A set of the facts below, which say what a number has.
type Facts = u8;

const ALWAYS: Facts = 0;
const RN: Facts = 1;
const SP: Facts = 1 << 1;
const ENTITY: Facts = 1 << 2;
const LABEL_SET: Facts = 1 << 3;
const NO_LABEL_SET: Facts = 1 << 4;
const NATIONAL: Facts = 1 << 5;

/// What must hold for a field not to be empty.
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
        let is_national =
            self.digits.len() > 3 || self.digits.len() > country_code_length(self.digits);
        of_entity
            | if self.label_set.is_some() { LABEL_SET } else { NO_LABEL_SET }
            | if is_national { NATIONAL } else { 0 }
    }
}

enum Value {
    Nothing,
    Field(Field),
    /// For INCPREFIX: the number, less DEFCC if it begins with that.
    NumberAfter(String),
}

/// Text and then a value, for the numbers that have all of `needs`.
struct Step {
    needs: Facts,
    text: String,
    value: Value,
}

#[derive(Default)]
pub(crate) struct Template(Vec<Step>);

impl Template {
    pub(crate) fn new(rule: &Rule, options: &Options) -> Self {
        let (mut template, (opening, closing)) = (Self::default(), regexp::ROUND_URI);
        match rule {
            Rule::Regexp(regexp) => template.text(ALWAYS, regexp.as_str()),
            Rule::Uri(uri) => template.text(ALWAYS, opening).uri(uri).text(ALWAYS, closing),
            Rule::Fixed(form) => {
                template.text(ALWAYS, opening).fixed(form, options).text(ALWAYS, closing)
            }
        };
        template
    }

    /// The last step if more can be added to it, or else a new one.
    fn open_step(&mut self, needs: Facts) -> &mut Step {
        let is_open = |step: &Step| step.needs == needs && matches!(step.value, Value::Nothing);
        if !self.0.last().is_some_and(is_open) {
            self.0.push(Step { needs, text: String::new(), value: Value::Nothing });
        }
        self.0.last_mut().expect("there is one now")
    }

    fn text(&mut self, needs: Facts, text: &str) -> &mut Self {
        if !text.is_empty() {
            self.open_step(needs).text += text;
        }
        self
    }

    fn field(&mut self, needs: Facts, field: Field) -> &mut Self {
        self.open_step(needs | needed_by(field)).value = Value::Field(field);
        self
    }

    fn uri(&mut self, uri: &UriTemplate) -> &mut Self {
        for part in uri.parts() {
            let of_fields = part.fields().map(needed_by).fold(ALWAYS, |all, facts| all | facts);
            let needs = if part.is_optional { of_fields } else { ALWAYS };
            for piece in part.pieces {
                match piece {
                    Piece::Text(text) => self.text(needs, &regexp::escape(text)),
                    Piece::Field(field) => self.field(needs, field),
                };
            }
        }
        self
    }

    fn fixed(&mut self, form: &FixedForm, options: &Options) -> &mut Self {
        let text =
            |digits: Option<HexDigits>| digits.map(|digits| digits.to_string()).unwrap_or_default();
        let country = text(options.country_code);
        let host = form.uri_domain.as_ref().map_or("", |host| host.as_str());
        let is_tel = form.service == NaptrService::PstnTel;
        self.text(ALWAYS, if is_tel { "tel:+" } else { "sip:+" });
        if form.service == NaptrService::Sip {
            return self.field(ALWAYS, Field::Number).text(ALWAYS, &format!("@{host}"));
        }
        if !is_tel && options.include_prefix {
            let route = country.clone() + &text(form.prefix);
            let plus = if route.is_empty() { "" } else { "+" };
            self.text(ALWAYS, &country).field(ALWAYS, Field::Entity);
            self.open_step(ALWAYS).value = Value::NumberAfter(country);
            self.text(ALWAYS, &format!(";npdi;rn={plus}{route}@{host};user=phone"));
        } else {
            self.field(ALWAYS, Field::Number).text(ALWAYS, ";npdi");
            if options.rn_context && (is_tel || options.dialect != Dialect::Eagle) {
                self.text(ENTITY, ";rn=").field(ENTITY, Field::Entity);
                self.text(ENTITY, &format!(";rn-context=+{country}"));
            } else {
                self.text(ENTITY, ";rn=+").field(ENTITY, Field::Entity);
            }
            if !is_tel {
                let at = if options.encode_at { "%40" } else { "@" };
                self.text(ALWAYS, &format!("{at}{host};user=phone"));
            }
        }
        if options.label_set {
            self.text(ALWAYS, ";lsblset=")
                .field(ALWAYS, Field::LabelSet)
                .text(NO_LABEL_SET, "none");
        }
        self
    }

    /// Gives `push` the rule, a part at a time.
    #[inline]
    pub(crate) fn fill(&self, values: TemplateValues<'_>, mut push: impl FnMut(&[u8])) {
        let (facts, TemplateValues { digits, entity, label_set }) = (values.facts(), values);
        for step in self.0.iter().filter(|step| step.needs & facts == step.needs) {
            push(step.text.as_bytes());
            match &step.value {
                Value::Nothing => {}
                Value::Field(Field::Number) => push(digits),
                Value::Field(Field::Country) => push(&digits[..country_code_length(digits)]),
                Value::Field(Field::National) => push(&digits[country_code_length(digits)..]),
                Value::Field(Field::Rn | Field::Sp | Field::Entity) => {
                    if let Some(entity) = entity {
                        push(entity.id.spell(&mut [0; HexDigits::MAX_DIGITS]));
                    }
                }
                Value::Field(Field::LabelSet) => {
                    if let Some(set) = label_set {
                        push(itoa::Buffer::new().format(set).as_bytes());
                    }
                }
                Value::NumberAfter(country) => {
                    push(digits.strip_prefix(country.as_bytes()).unwrap_or(digits))
                }
            }
        }
    }
}
