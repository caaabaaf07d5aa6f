//! A command's parameters, read as the types that it needs.

use std::fmt::{self, Display};
use std::ops::RangeInclusive;
use std::str::FromStr;

use super::{Command, Rejection};
use crate::tables::fields::within;
use crate::value::Value;

/// What is wrong with one command.
#[derive(Debug)]
pub(super) struct Fault {
    parameter: Option<String>,
    reason: String,
}

impl Fault {
    pub(super) fn of(parameter: impl Display, reason: impl Display) -> Self {
        Self { parameter: Some(parameter.to_string()), reason: reason.to_string() }
    }

    pub(super) fn general(reason: impl Display) -> Self {
        Self { parameter: None, reason: reason.to_string() }
    }

    pub(super) fn at(self, line: usize, command: &str) -> Rejection {
        let parameter = self.parameter.as_deref().map(quotable);
        Rejection { line, command: quotable(command), parameter, reason: self.reason }
    }
}

/// Cuts the user's text to a length that a message can hold, without control characters.
fn quotable(text: &str) -> String {
    const LONGEST: usize = 100;
    let cut = text.chars().take(LONGEST).map(|c| if c.is_control() { '\u{fffd}' } else { c });
    cut.chain(text.chars().nth(LONGEST).map(|_| '…')).collect()
}

/// "; did you mean …?" with the names nearest to a misspelt one, or an empty text if none is near.
pub(super) fn suggestion<'a>(wrong: &str, names: impl Iterator<Item = &'a str>) -> String {
    const FURTHEST: usize = 3;
    let similar = names.filter(|name| name.len().abs_diff(wrong.len()) <= FURTHEST);
    let scored: Vec<_> =
        similar.map(|name| (strsim::damerau_levenshtein(wrong, name), name)).collect();
    let best = scored.iter().map(|(distance, _)| *distance).min().unwrap_or(usize::MAX);
    if best > FURTHEST.min(wrong.len() / 2) {
        return String::new();
    }
    let nearest: Vec<_> =
        scored.iter().filter(|(distance, _)| *distance == best).map(|(_, name)| *name).collect();
    format!("; did you mean {}?", nearest[..nearest.len().min(3)].join(" or "))
}

#[derive(Debug, Default)]
pub(super) struct Arguments(Vec<(&'static str, String)>);

impl Arguments {
    pub(super) fn sorted(&self) -> Self {
        let mut arguments = self.0.clone();
        arguments.sort();
        Self(arguments)
    }

    pub(super) fn new(command: &Command, given: Vec<(String, String)>) -> Result<Self, Fault> {
        let mut arguments = Self::default();
        for (name, value) in given {
            let Some(known) = command.parameters().find(|known| *known == name) else {
                let hint = match suggestion(&name, command.parameters()) {
                    near if near.is_empty() => format!("; the command is {}", command.usage()),
                    near => near,
                };
                return Err(Fault::of(name, format!("no such parameter{hint}")));
            };
            if arguments.text(known).is_some() {
                return Err(Fault::of(name, "it is given twice"));
            }
            if value.is_empty() {
                return Err(Fault::of(name, "it has no value"));
            }
            arguments.0.push((known, value));
        }
        Ok(arguments)
    }

    pub(super) fn len(&self) -> usize {
        self.0.len()
    }

    pub(super) fn text(&self, name: &str) -> Option<&str> {
        self.0.iter().find(|(known, _)| *known == name).map(|(_, value)| value.as_str())
    }

    /// Whether the parameter is given a value other than `none`.
    pub(super) fn sets(&self, name: &str) -> bool {
        self.text(name).is_some_and(|value| value != "none")
    }

    /// A fault of this parameter, shown with its value.
    pub(super) fn fault(&self, name: &str, reason: impl Display) -> Fault {
        match self.text(name) {
            Some(value) => Fault::of(format!("{name}={value}"), reason),
            None => Fault::of(name, reason),
        }
    }

    pub(super) fn read<T, E: Display>(
        &self,
        name: &str,
        parse: impl Fn(&str) -> Result<T, E>,
    ) -> Result<Option<T>, Fault> {
        self.text(name).map(parse).transpose().map_err(|reason| self.fault(name, reason))
    }

    pub(super) fn get<T: FromStr<Err: Display>>(&self, name: &str) -> Result<Option<T>, Fault> {
        self.read(name, str::parse)
    }

    pub(super) fn required<T: FromStr<Err: Display>>(&self, name: &str) -> Result<T, Fault> {
        self.get(name)?.ok_or_else(|| Self::missing(name))
    }

    pub(super) fn missing(name: &str) -> Fault {
        Fault::of(name, "this parameter is required")
    }

    /// The given value, `None` for the word `none`, or `current` where the parameter is absent.
    pub(super) fn clearable<T: FromStr<Err: Display>>(
        &self,
        name: &str,
        current: Option<T>,
    ) -> Result<Option<T>, Fault> {
        match self.text(name) {
            None => Ok(current),
            Some("none") => Ok(None),
            Some(_) => self.get(name),
        }
    }

    pub(super) fn ranged<T>(&self, name: &str, range: RangeInclusive<T>) -> Result<Option<T>, Fault>
    where
        T: FromStr + PartialOrd + Display,
    {
        self.read(name, within(range))
    }

    pub(super) fn value<T: Value>(&self, name: &str) -> Result<Option<T>, Fault> {
        self.read(name, T::from_text)
    }

    pub(super) fn one_of(
        &self,
        name: &str,
        words: &[&'static str],
    ) -> Result<Option<&'static str>, Fault> {
        self.read(name, |text| {
            let found = words.iter().copied().find(|word| *word == text);
            found.ok_or_else(|| format!("it must be {}", words.join(" or ")))
        })
    }

    /// Refuses a change that has nothing beyond the `keys` parameters that name its row.
    pub(super) fn changes_something(&self, keys: usize) -> Result<(), Fault> {
        (self.len() > keys)
            .then_some(())
            .ok_or_else(|| Fault::general("give at least one parameter to change"))
    }
}

impl Display for Arguments {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0.iter().try_for_each(|(name, value)| f.write_str(&parameter(name, value)))
    }
}

/// `:name=value`, quoted where the value holds a separator, or is a service or a regexp.
pub(super) fn parameter(name: &str, value: impl Display) -> String {
    match value.to_string() {
        value if value.contains([':', ',', ';', '#', '\'', '+', '!']) => {
            format!(":{name}=\"{value}\"")
        }
        value => format!(":{name}={value}"),
    }
}

/// Refuses one more row in a table that has its `limit`.
pub(super) fn check_room(table: &str, rows: usize, limit: usize) -> Result<(), Fault> {
    (rows < limit)
        .then_some(())
        .ok_or_else(|| Fault::general(format!("{table} is full at {limit} rows; delete one first")))
}
