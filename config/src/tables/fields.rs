//! A row as a list of tagged fields. A field is declared once, with [`fields!`]; its storage, its
//! share of the digest, the upgrade gate, its command parameter and its help follow from that line.

use std::fmt::Display;
use std::ops::RangeInclusive;
use std::str::FromStr;

use crate::format::Format;

/// The tag and the text of each field that does not have its default, in the order of the tags.
pub type TaggedFields = Vec<(u32, String)>;

/// What never changes about a field once it is released.
#[derive(Clone, Debug)]
pub struct FieldDeclaration {
    pub tag: u32,
    pub since: Format,
    pub name: &'static str,
    /// `None` for a field that every row has.
    pub default: Option<String>,
    pub words: &'static [(&'static str, Format)],
}

/// What a table holds under a key.
pub(crate) trait Row: Sized {
    fn declarations() -> Vec<FieldDeclaration>;

    fn to_tagged(&self) -> TaggedFields;

    /// Checks each value's syntax only. The commands' rules were checked when the row was entered.
    fn from_tagged(fields: &[(u32, String)]) -> Result<Self, String>;

    /// The first format that has all the fields that differ from their defaults, and their values.
    fn first_format(&self) -> Format;
}

/// One field of a row of type `R`.
pub(crate) struct Field<R> {
    pub(crate) tag: u32,
    pub(crate) since: Format,
    pub(crate) rust_name: &'static str,
    /// The command parameter that sets it, as `help` shows it: `name=FORM`, in brackets if optional.
    pub(crate) synopsis: Option<&'static str>,
    pub(crate) words: &'static [(&'static str, Format)],
    pub(crate) is_equal: fn(&R, &R) -> bool,
    pub(crate) format_of_value: fn(&R) -> Format,
    pub(crate) to_text: fn(&R) -> String,
    pub(crate) set_from_storage: fn(&mut R, &str) -> Result<(), String>,
    pub(crate) set_from_command: fn(&mut R, &str) -> Result<(), String>,
}

impl<R> Field<R> {
    pub(crate) fn name(&self) -> &'static str {
        self.synopsis.map_or(self.rust_name, parameter_name)
    }

    /// Whether `ent-` must be given the parameter.
    pub(crate) fn is_required(&self) -> bool {
        self.synopsis.is_some_and(|synopsis| !synopsis.starts_with('['))
    }
}

/// The `name` in `name=FORM` or `[name=FORM]`.
pub(crate) fn parameter_name(synopsis: &'static str) -> &'static str {
    synopsis.trim_start_matches('[').split('=').next().unwrap_or_default()
}

/// A struct that was declared with [`fields!`].
pub(crate) trait Fields: Clone + Default + PartialEq + 'static {
    const FIELDS: &[Field<Self>];

    /// The fields that do not have their defaults.
    fn non_default_fields(&self) -> impl Iterator<Item = &'static Field<Self>> {
        let defaults = Self::default();
        Self::FIELDS.iter().filter(move |field| !(field.is_equal)(self, &defaults))
    }
}

/// A row that is only a key.
impl Fields for () {
    const FIELDS: &[Field<Self>] = &[];
}

impl<R: Fields> Row for R {
    fn declarations() -> Vec<FieldDeclaration> {
        let declaration = |field: &Field<R>| FieldDeclaration {
            tag: field.tag,
            since: field.since,
            name: field.name(),
            default: Some((field.to_text)(&R::default())),
            words: field.words,
        };
        R::FIELDS.iter().map(declaration).collect()
    }

    fn to_tagged(&self) -> TaggedFields {
        let tagged = self.non_default_fields().map(|field| (field.tag, (field.to_text)(self)));
        let mut tagged = Vec::from_iter(tagged);
        tagged.sort();
        tagged
    }

    fn from_tagged(fields: &[(u32, String)]) -> Result<Self, String> {
        let mut row = R::default();
        for (tag, text) in fields {
            let field = R::FIELDS.iter().find(|field| field.tag == *tag);
            let field = field.ok_or_else(|| format!("no field has the tag {tag}"))?;
            (field.set_from_storage)(&mut row, text)?;
        }
        Ok(row)
    }

    fn first_format(&self) -> Format {
        let changed = self.non_default_fields();
        Format::latest(changed.map(|field| field.since.max((field.format_of_value)(self))))
    }
}

/// Declares a row's struct. Each line is one field:
///
/// ```text
/// tag TAG since FORMAT: name: Type = default[, "[parameter=FORM]"[, rule]];
/// ```
///
/// The rule reads the parameter's text, for a command that takes less than the type does.
macro_rules! fields {
    (
        $(#[$meta:meta])*
        $visibility:vis struct $name:ident {$(
            $(#[$field_meta:meta])*
            tag $tag:literal since $since:ident:
                $field:ident: $type:ty = $default:expr $(, $synopsis:literal $(, $rule:expr)?)?;
        )*}
    ) => {
        $(#[$meta])*
        #[derive(Clone, Debug, PartialEq, Eq)]
        $visibility struct $name {
            $($(#[$field_meta])* $visibility $field: $type,)*
        }

        impl Default for $name {
            fn default() -> Self {
                Self { $($field: $default,)* }
            }
        }

        const _: () = {
            use $crate::tables::fields::{Field, Fields};
            use $crate::value::Value;

            impl Fields for $name {
                const FIELDS: &[Field<Self>] = &[$(Field {
                    tag: $tag,
                    since: $crate::format::Format::$since,
                    rust_name: stringify!($field),
                    synopsis: fields!(@first $(Some($synopsis),)? None),
                    words: <$type as Value>::WORDS,
                    is_equal: |one, other| one.$field == other.$field,
                    format_of_value: |row| Value::first_format(&row.$field),
                    to_text: |row| row.$field.to_text(),
                    set_from_storage: |row, text| {
                        row.$field = Value::from_text(text)?;
                        Ok(())
                    },
                    set_from_command: |row, text| {
                        let rule = fields!(@first $($($rule,)?)? <$type as Value>::from_text);
                        row.$field = match Value::none_value() {
                            Some(unset) if text == "none" => unset,
                            _ => rule(text)?,
                        };
                        Ok(())
                    },
                },)*];
            }
        };
    };
    (@first $first:expr $(, $other:expr)?) => { $first };
}
pub(crate) use fields;

/// Lets a table hold a bare value, as the field with tag 1. The value can later become that field
/// of a struct, with no change to what is stored.
macro_rules! single_field_row {
    ($type:ty, $name:literal since $since:ident) => {
        const _: () = {
            use $crate::format::Format;
            use $crate::tables::fields::{FieldDeclaration, Row, TaggedFields};
            use $crate::value::Value;

            impl Row for $type {
                fn declarations() -> Vec<FieldDeclaration> {
                    let since = Format::$since;
                    vec![FieldDeclaration {
                        tag: 1,
                        since,
                        name: $name,
                        default: None,
                        words: <$type>::WORDS,
                    }]
                }

                fn to_tagged(&self) -> TaggedFields {
                    vec![(1, self.to_text())]
                }

                fn from_tagged(fields: &[(u32, String)]) -> Result<Self, String> {
                    match fields {
                        [(1, text)] => Self::from_text(text),
                        _ => Err(format!("its one field must be {}", $name)),
                    }
                }

                fn first_format(&self) -> Format {
                    Format::$since.max(Value::first_format(self))
                }
            }
        };
    };
}
pub(crate) use single_field_row;

/// The rule for a whole number in `range`.
pub(crate) fn within<T>(range: RangeInclusive<T>) -> impl Fn(&str) -> Result<T, String>
where
    T: FromStr + PartialOrd + Display,
{
    move |text| {
        let value = text.parse().ok().filter(|value| range.contains(value));
        value.ok_or_else(|| {
            format!("it must be a whole number from {} to {}", range.start(), range.end())
        })
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::value::keywords;

    keywords! {
        enum Colour {
            Red = "red" since V1,
            Blue = "blue" since V3,
        }
    }

    fields! {
        struct Sample {
            tag 2 since V2: size: u8 = 7;
            tag 1 since V1: colour: Option<Colour> = Some(Colour::Red);
        }
    }

    #[test]
    fn a_row_needs_the_format_of_each_field_and_word_that_it_uses() {
        assert_eq!(Sample::default().first_format(), Format::V1);
        assert_eq!(Sample { size: 8, colour: None }.first_format(), Format::V2);
        assert_eq!(Sample { size: 7, colour: Some(Colour::Blue) }.first_format(), Format::V3);
    }

    #[test]
    fn only_changed_fields_are_stored_and_an_unknown_tag_is_refused() {
        assert_eq!(Sample::default().to_tagged(), []);
        let sample = Sample { size: 8, colour: None };
        assert_eq!(sample.to_tagged(), [(1, String::new()), (2, "8".into())]);
        assert_eq!(Sample::from_tagged(&sample.to_tagged()), Ok(sample));
        assert_eq!(Sample::from_tagged(&[(3, "1".into())]), Err("no field has the tag 3".into()));
    }
}
