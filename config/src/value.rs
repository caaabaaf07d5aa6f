//! The values that a table's keys and fields can have, and their text.
//!
//! The text is what commands print and what format 3 stores. So once a type is released, its
//! text never changes and its parser never gets stricter. If the parser comes to take more,
//! [`Value::first_format`] must give the newest format for those values.

use std::net::{IpAddr, SocketAddr};

use crate::format::Format;

pub trait Value: Clone + PartialEq {
    /// The fixed words that can occur in the text, each with the first format that knows it.
    const WORDS: &[(&str, Format)] = &[];

    fn to_text(&self) -> String;

    fn from_text(text: &str) -> Result<Self, String>;

    /// The first format whose cards can parse this value.
    fn first_format(&self) -> Format {
        Format::V1
    }

    /// What the word `none` stands for in a command, if the type is optional.
    fn none_value() -> Option<Self> {
        None
    }
}

/// Implements [`Value`] by `Display` and `FromStr`.
macro_rules! plain_values {
    ($($type:ty),*) => {$(
        impl $crate::value::Value for $type {
            fn to_text(&self) -> String {
                self.to_string()
            }

            fn from_text(text: &str) -> Result<Self, String> {
                text.parse::<Self>().map_err(|error| error.to_string())
            }
        }
    )*};
}
pub(crate) use plain_values;

plain_values!(u8, u16, u32, u64, char, IpAddr, SocketAddr);

/// Declares a string type that only holds what `$parse` returns.
macro_rules! checked_text {
    ($(#[$doc:meta])* $name:ident, $error:ty, $parse:expr) => {
        $(#[$doc])*
        #[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, derive_more::Display)]
        #[derive(serde::Serialize, serde::Deserialize)]
        #[serde(try_from = "String")]
        pub struct $name(std::sync::Arc<str>);

        impl $name {
            pub fn as_str(&self) -> &str {
                &self.0
            }
        }

        impl std::str::FromStr for $name {
            type Err = $error;

            fn from_str(text: &str) -> Result<Self, $error> {
                let parse: fn(&str) -> Result<std::sync::Arc<str>, $error> = $parse;
                parse(text).map(Self)
            }
        }

        impl TryFrom<String> for $name {
            type Error = $error;

            fn try_from(text: String) -> Result<Self, $error> {
                text.parse()
            }
        }
    };
}
pub(crate) use checked_text;

/// Declares an enum whose values are words, each with the first format that knows it.
macro_rules! keywords {
    (
        $(#[$meta:meta])*
        $visibility:vis enum $name:ident {
            $($(#[$variant_meta:meta])* $variant:ident = $word:literal since $since:ident,)*
        }
    ) => {
        $(#[$meta])*
        #[derive(Clone, Copy, Debug, PartialEq, Eq, derive_more::Display)]
        $visibility enum $name {
            $($(#[$variant_meta])* #[display($word)] $variant,)*
        }

        impl $crate::value::Value for $name {
            const WORDS: &[(&str, $crate::format::Format)] =
                &[$(($word, $crate::format::Format::$since)),*];

            fn to_text(&self) -> String {
                self.to_string()
            }

            fn from_text(text: &str) -> Result<Self, String> {
                match text {
                    $($word => Ok(Self::$variant),)*
                    _ => Err(format!("it must be {}", [$($word),*].join(" or "))),
                }
            }

            fn first_format(&self) -> $crate::format::Format {
                Self::WORDS[*self as usize].1
            }
        }
    };
}
pub(crate) use keywords;

impl Value for bool {
    fn to_text(&self) -> String {
        if *self { "yes" } else { "no" }.into()
    }

    fn from_text(text: &str) -> Result<Self, String> {
        match text {
            "yes" | "on" | "true" => Ok(true),
            "no" | "off" | "false" => Ok(false),
            _ => Err("it must be yes or no".into()),
        }
    }
}

/// `None` is the empty text, and not `none`, which is a valid domain name.
impl<T: Value> Value for Option<T> {
    const WORDS: &[(&str, Format)] = T::WORDS;

    fn to_text(&self) -> String {
        self.as_ref().map(T::to_text).unwrap_or_default()
    }

    fn from_text(text: &str) -> Result<Self, String> {
        if text.is_empty() { Ok(None) } else { T::from_text(text).map(Some) }
    }

    fn first_format(&self) -> Format {
        Format::latest(self.iter().map(T::first_format))
    }

    fn none_value() -> Option<Self> {
        Some(None)
    }
}

/// A key of two parts, with a space between them. The first part cannot contain a space.
impl<A: Value, B: Value> Value for (A, B) {
    fn to_text(&self) -> String {
        format!("{} {}", self.0.to_text(), self.1.to_text())
    }

    fn from_text(text: &str) -> Result<Self, String> {
        let (first, second) = text.split_once(' ').ok_or("it must have two parts")?;
        Ok((A::from_text(first)?, B::from_text(second)?))
    }

    fn first_format(&self) -> Format {
        self.0.first_format().max(self.1.first_format())
    }
}
