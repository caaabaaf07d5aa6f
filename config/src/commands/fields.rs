//! Reads and prints the declared fields of any row, as a command's parameters.

use std::fmt::Display;
use std::iter::once;

use super::arguments::{Arguments, Fault, parameter};
use super::listing::Listing;
use crate::format::Format;
use crate::tables::fields::{Field, Fields};

/// The fields that a command can set.
pub(super) fn parameters<R: Fields>() -> impl Iterator<Item = &'static Field<R>> {
    R::FIELDS.iter().filter(|field| field.synopsis.is_some())
}

/// Sets each field of `row` that `arguments` give a value.
pub(super) fn set_given<R: Fields>(row: &mut R, arguments: &Arguments) -> Result<(), Fault> {
    for field in parameters() {
        if let Some(text) = arguments.text(field.name()) {
            let result = (field.set_from_command)(row, text);
            result.map_err(|reason| arguments.fault(field.name(), reason))?;
        }
    }
    Ok(())
}

/// A field's value, with `unset` in the place of an optional one that is not set.
pub(super) fn text_or<R>(field: &Field<R>, row: &R, unset: &str) -> String {
    let text = (field.to_text)(row);
    if text.is_empty() { unset.into() } else { text }
}

/// Whether a field belongs in a listing or a script. An optional field of a later format is left out while it
/// has its default, so that the output of a system that does not use it never changes, and a
/// script also runs on an earlier release.
pub(super) fn is_shown<R: Fields>(field: &Field<R>, row: &R) -> bool {
    field.since == Format::V1 || field.is_required() || !(field.is_equal)(row, &R::default())
}

/// `:name=value` for each of `fields` that is shown.
pub(super) fn as_parameters<R: Fields>(
    fields: impl Iterator<Item = &'static Field<R>>,
    row: &R,
) -> String {
    let shown = fields.filter(|field| is_shown(field, row));
    shown.map(|field| parameter(field.name(), text_or(field, row, "none"))).collect()
}

/// Lists `rows` under their key's name. A field has a column if it is shown for any of `all_rows`.
pub(super) fn listing<'a, R: Fields>(
    key_name: &str,
    all_rows: impl Iterator<Item = &'a R>,
    rows: impl Iterator<Item = (String, &'a R)>,
) -> Listing {
    let all_rows = Vec::from_iter(all_rows);
    let is_column = |field: &&Field<R>| {
        is_shown(field, &R::default()) || all_rows.iter().any(|row| is_shown(field, row))
    };
    let columns = Vec::from_iter(parameters().filter(is_column));
    let names = once(key_name).chain(columns.iter().map(|field| field.name()));
    let headings = Vec::from_iter(names.map(str::to_uppercase));
    let mut listing = Listing::new(&Vec::from_iter(headings.iter().map(String::as_str)));
    for (key, row) in rows {
        let values = columns.iter().map(|field| text_or(field, row, "-"));
        let cells = Vec::from_iter(once(key).chain(values));
        listing.row(&Vec::from_iter(cells.iter().map(|cell| cell as &dyn Display)));
    }
    listing
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::tables::fields::fields;

    fields! {
        struct Sample {
            tag 1 since V3: rank: u8 = 100, "rank=N";
            tag 2 since V3: weight: u8 = 1, "[weight=N]";
        }
    }

    #[test]
    fn a_script_has_a_required_field_even_at_its_default() {
        assert_eq!(as_parameters(parameters(), &Sample::default()), ":rank=100");
        let sample = Sample { rank: 5, weight: 2 };
        assert_eq!(as_parameters(parameters(), &sample), ":rank=5:weight=2");
    }
}
