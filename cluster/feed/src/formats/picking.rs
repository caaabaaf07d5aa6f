//! Says what is to be done with each row of a table, by `--where`, by its action and by `--delete`.

use super::layout::{Fault, Layout};
use super::row::TableRow;
use super::unused_columns::MAX_WATCHED;
use crate::options::columns::Field;
use crate::options::{Action, Actions, Condition, Options};
use crate::row_error::{BadRow, Problem};
use crate::text::{self, Memo};
use crate::values::dates;

/// Enough of a column's values to show what `--where` should have said.
const LISTED_VALUES: usize = 8;

/// The conditions on one column.
struct Filter<'a> {
    place: usize,
    conditions: Vec<&'a Condition>,
    verdicts: Memo<bool>,
    /// The first values that it turned away.
    others: Vec<Vec<u8>>,
    has_passed: bool,
}

impl Filter<'_> {
    fn passes(&mut self, cell: &[u8]) -> bool {
        let passes = self.verdicts.get(cell, || {
            let among = |excludes| {
                self.conditions
                    .iter()
                    .any(|it| it.excludes == excludes && text::says(cell, &it.value))
            };
            let passes =
                !among(true) && (among(false) || self.conditions.iter().all(|it| it.excludes));
            if !passes && self.others.len() < LISTED_VALUES {
                self.others.push(cell.into());
            }
            passes
        });
        self.has_passed |= passes;
        passes
    }
}

pub(super) struct Picker<'a> {
    options: &'a Options,
    filters: Vec<Filter<'a>>,
    meanings: Memo<Option<Action>>,
    /// For a column that may or may not be the action: whether it had a word for one, and the first row
    /// that was set for want of such a word.
    has_known_word: bool,
    first_unknown: Option<BadRow>,
}

impl<'a> Picker<'a> {
    /// The error is a column of `--where` that the table lacks.
    pub(super) fn new(layout: &Layout, options: &'a Options) -> Result<Self, &'a str> {
        let mut filters = Vec::<Filter<'_>>::new();
        for (condition, place) in options.conditions.iter().zip(&layout.conditions) {
            let place = place.ok_or(condition.column.as_str())?;
            match filters.iter_mut().find(|filter| filter.place == place) {
                Some(filter) => filter.conditions.push(condition),
                None => {
                    let (verdicts, others, has_passed) = Default::default();
                    filters.push(Filter {
                        place,
                        conditions: vec![condition],
                        verdicts,
                        others,
                        has_passed,
                    });
                }
            }
        }
        Ok(Self {
            options,
            filters,
            meanings: Memo::default(),
            has_known_word: false,
            first_unknown: None,
        })
    }

    /// Nothing, for a word that is not known.
    #[inline]
    pub(super) fn action(
        &mut self,
        layout: &Layout,
        row: &TableRow,
    ) -> Result<Option<Action>, Fault> {
        let mut is_picked = true;
        for filter in &mut self.filters {
            is_picked &= filter.passes(row.cell(filter.place));
        }
        if !is_picked {
            return Ok(Some(Action::Skip));
        }
        let mut action = Some(Action::Set);
        if layout.has(Field::Action) {
            let (usual, own) = (Actions::default(), self.options.actions.as_ref());
            let mut meaning =
                |word: &[u8]| self.meanings.get(word, || own.unwrap_or(&usual).meaning(word));
            let filled = layout.read(row, Field::Action, |word| Ok((meaning(word), word.len())))?;
            // A single letter that sets may as well be an operator's code, and changes nothing if it is.
            self.has_known_word |=
                matches!(filled, Some((Some(Action::Delete), _) | (Some(_), 2..)));
            action = filled.map_or_else(|| meaning(b""), |(action, _)| action);
        }
        Ok(action.map(|action| {
            if action == Action::Set && self.options.delete { Action::Delete } else { action }
        }))
    }

    /// What to do with a row whose word is not known. It is set only while the column may be no action.
    pub(super) fn despite_unknown_word(
        &mut self,
        layout: &Layout,
        row: &TableRow,
    ) -> Result<Action, Fault> {
        let fault = (Some(Field::Action), Problem::Action);
        if !layout.doubts_action || self.options.actions.is_some() || self.has_known_word {
            return Err(fault);
        }
        self.first_unknown.get_or_insert_with(|| layout.describe(row, &fault));
        Ok(Action::Set)
    }

    /// The error is a row that was set before its column turned out to be the action.
    pub(super) fn warnings(&self, layout: &Layout) -> Result<Vec<String>, BadRow> {
        let idle =
            self.filters.iter().filter(|filter| !filter.has_passed && !filter.others.is_empty());
        let mut warnings = Vec::from_iter(idle.map(|filter| {
            let (column, values) = (
                layout.column_name(&[filter.place]),
                text::list(filter.others.iter().map(Vec::as_slice)),
            );
            format!("--where picks no row, as {column} has {values}; check its value")
        }));
        let is_op = layout
            .places(Field::Action)
            .iter()
            .any(|&place| layout.header.cell(place).eq_ignore_ascii_case(b"op"));
        let could_be_action = |value: &str| match value.as_bytes() {
            [one] if b"-RXC0123456789".contains(&one.to_ascii_uppercase()) => true,
            // "op" is as often short for operator, and "change" for its date.
            _ => !is_op && dates::read(value, None).is_none(),
        };
        match &self.first_unknown {
            Some(row) if self.has_known_word => return Err(row.clone()),
            Some(BadRow { line, column: Some(column), value, .. }) if could_be_action(value) => warnings.push(format!(
                "{column} was passed over, and has \"{value}\" on line {line}; if it says what each row does, \
                 give its words with --actions WORD=set|delete|skip"
            )),
            _ => {}
        }
        Ok(warnings)
    }
}

/// The one column that the first rows show to be the action, whatever its header: it has words of `--actions`,
/// or only the usual words, with one for a deletion spelt out.
pub(super) fn column_of_actions(
    layout: &Layout,
    rows: &[TableRow],
    options: &Options,
) -> Option<usize> {
    let rows = Vec::from_iter(rows.iter().filter(|row| layout.is_row(row)));
    let is_action = |&place: &usize| {
        let mut words = rows.iter().map(|row| row.cell(place));
        match &options.actions {
            Some(own) => words.any(|word| own.has_own(word)),
            None => {
                let deletes =
                    |word: &[u8]| word.len() > 1 && Action::usual(word) == Some(Action::Delete);
                !options.delete
                    && words.clone().all(|word| Action::usual(word).is_some())
                    && words.any(deletes)
            }
        }
    };
    let width = rows.iter().map(|row| row.len()).min()?.min(MAX_WATCHED);
    let mut places = (0..width).filter(|&place| !layout.uses(place)).filter(is_action);
    places.next().filter(|_| places.next().is_none())
}
