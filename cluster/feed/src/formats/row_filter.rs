//! Decides whether each row of a table sets, deletes or is skipped, by `--where`, its action and
//! `--delete`.

use enumd_config::{Code, Finding};
use itertools::Itertools;

use super::layout::{FieldError, Layout};
use super::row::TableRow;
use super::unused_columns::MAX_WATCHED_COLUMNS;
use crate::container::sheet::NO_RESULT;
use crate::error::Error;
use crate::options::columns::Field;
use crate::options::{Action, Actions, Condition, Options};
use crate::row_error::{BadRow, RowError};
use crate::text::{self, CellCache};
use crate::values::dates;

/// Single characters that some feed uses for an action, apart from the usual letters.
const POSSIBLE_ACTION_CODES: &[u8] = b"-RXC0123456789";
/// Enough of a column's values to show what `--where` should have said.
const LISTED_VALUES: usize = 8;

/// The conditions on one column.
#[derive(Default)]
struct ColumnFilter<'a> {
    index: usize,
    conditions: Vec<&'a Condition>,
    results: CellCache<bool>,
    /// The first values that did not pass.
    rejected_values: Vec<Vec<u8>>,
    has_passed: bool,
}

impl ColumnFilter<'_> {
    fn passes(&mut self, cell: &[u8]) -> bool {
        let passes = self.results.get(cell, || {
            let matches_any = |excludes| {
                self.conditions.iter().any(|condition| {
                    condition.excludes == excludes && text::equals_word(cell, &condition.value)
                })
            };
            let passes = !matches_any(true)
                && (matches_any(false)
                    || self.conditions.iter().all(|condition| condition.excludes));
            if !passes && self.rejected_values.len() < LISTED_VALUES {
                self.rejected_values.push(cell.into());
            }
            passes
        });
        self.has_passed |= passes;
        passes
    }
}

pub(super) struct RowFilter<'a> {
    options: &'a Options,
    filters: Vec<ColumnFilter<'a>>,
    meanings: CellCache<Option<Action>>,
    /// Whether the action column has had a known word, which confirms a tentative one.
    has_known_word: bool,
    /// The first row that was set despite an unknown word in a tentative action column.
    first_unknown: Option<BadRow>,
}

impl<'a> RowFilter<'a> {
    /// The error is a column of `--where` that the table lacks.
    pub(super) fn new(layout: &Layout, options: &'a Options) -> Result<Self, &'a str> {
        let mut filters = Vec::<ColumnFilter<'_>>::new();
        for (condition, index) in options.conditions.iter().zip(&layout.conditions) {
            let index = index.ok_or(condition.column.as_str())?;
            match filters.iter_mut().find(|filter| filter.index == index) {
                Some(filter) => filter.conditions.push(condition),
                None => filters.push(ColumnFilter {
                    index,
                    conditions: vec![condition],
                    ..ColumnFilter::default()
                }),
            }
        }
        Ok(Self {
            options,
            filters,
            meanings: CellCache::default(),
            has_known_word: false,
            first_unknown: None,
        })
    }

    /// `None` if the row's action word is unknown.
    #[inline]
    pub(super) fn action(
        &mut self,
        layout: &Layout,
        row: &TableRow,
    ) -> Result<Option<Action>, FieldError> {
        let mut passes_all = true;
        for filter in &mut self.filters {
            let cell = row.cell(filter.index);
            if cell == NO_RESULT.as_bytes() {
                return Err((None, RowError::Formula));
            }
            passes_all &= filter.passes(cell);
        }
        if !passes_all {
            return Ok(Some(Action::Skip));
        }
        let mut action = Some(Action::Set);
        if layout.has(Field::Action) {
            let usual = Actions::default();
            let own = self.options.actions.as_ref();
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

    /// A row with an unknown action word is set while the column may not be the action at all.
    /// Otherwise it is bad.
    pub(super) fn action_for_unknown_word(
        &mut self,
        layout: &Layout,
        row: &TableRow,
    ) -> Result<Action, FieldError> {
        let fault = (Some(Field::Action), RowError::Action);
        if !layout.is_action_tentative || self.options.actions.is_some() || self.has_known_word {
            return Err(fault);
        }
        self.first_unknown.get_or_insert_with(|| layout.describe(row, &fault));
        Ok(Action::Set)
    }

    /// Fails for a row that was set before its column turned out to be the action.
    pub(super) fn warnings(&self, layout: &Layout) -> Result<Vec<Finding>, Error> {
        let matching_nothing = self
            .filters
            .iter()
            .filter(|filter| !filter.has_passed && !filter.rejected_values.is_empty());
        let mut warnings = Vec::from_iter(matching_nothing.map(|filter| {
            let column = layout.column_name(&[filter.index]);
            let values = text::list(&filter.rejected_values);
            Code::NoRows
                .with(format!("--where picks no row, as {column} has {values}; check its value"))
        }));
        let is_op = layout
            .cells(&layout.header, Field::Action)
            .any(|name| name.eq_ignore_ascii_case(b"op"));
        let could_be_action = |value: &str| match value.as_bytes() {
            [one] if POSSIBLE_ACTION_CODES.contains(&one.to_ascii_uppercase()) => true,
            // "op" is as often short for operator, and "change" for its date.
            _ => !is_op && dates::read(value, None).is_none(),
        };
        match &self.first_unknown {
            Some(row) if self.has_known_word => return Err(Error::Misread(Code::BadRows.with(row.to_string()))),
            Some(BadRow { line, column: Some(column), value, .. }) if could_be_action(value) => warnings.push(Code::UnusedColumn.with(format!(
                "{column} was passed over, and has \"{value}\" on line {line}; if it says what each row does, \
                 give its words with --actions WORD=set|delete|skip"
            ))),
            _ => {}
        }
        Ok(warnings)
    }
}

/// Finds the only column whose values in the first rows show it to be the action, whatever its
/// header. It has words of `--actions`, or else only the usual words, with a deletion among them
/// that is more than a letter.
pub(super) fn detect_action_column(
    layout: &Layout,
    rows: &[TableRow],
    options: &Options,
) -> Option<usize> {
    let rows = Vec::from_iter(rows.iter().filter(|row| layout.is_row(row)));
    let is_action = |&index: &usize| {
        let mut words = rows.iter().map(|row| row.cell(index));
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
    let width = rows.iter().map(|row| row.len()).min()?.min(MAX_WATCHED_COLUMNS);
    (0..width).filter(|&index| !layout.uses(index)).filter(is_action).exactly_one().ok()
}
