//! The first rows of a table whose header was not found, from which the user can pick its columns.

use itertools::Itertools;

use super::row::TableRow;
use crate::container::lines::Line;
use crate::text;
use crate::values::spelling;

/// The rows from the first that is as full as most are. Titles and comments are left out.
pub(super) struct Sample(Vec<TableRow>);

fn filled_cells(row: &TableRow) -> usize {
    row.cells().filter(|cell| !cell.is_empty()).count()
}

impl Sample {
    /// Splits the lines by the separator that gives most of them the same number of cells.
    pub(super) fn of(lines: &[Line], separators: &[u8]) -> Self {
        let candidates = separators.iter().map(|&separator| {
            let rows = lines.iter().map(|line| TableRow::new(line, separator));
            let rows = Vec::from_iter(rows.filter(|row| !row.is_blank() && !row.is_comment()));
            let widths = rows.iter().map(filled_cells).counts().into_iter();
            let commonest = widths.map(|(width, count)| (width > 1, count, width)).max();
            (commonest.unwrap_or_default(), rows)
        });
        let ((.., width), rows) =
            candidates.rev().max_by_key(|(rank, _)| *rank).unwrap_or_default();
        Self(rows.into_iter().skip_while(|row| filled_cells(row) < width).collect())
    }

    pub(super) fn is_split(&self) -> bool {
        self.0.first().is_some_and(|row| row.len() > 1)
    }

    /// The first line and, if that is a header, the row below it.
    pub(super) fn describe(&self) -> String {
        let describe =
            |row: &TableRow| format!("line {} has {}", row.line.number, text::list(row.cells()));
        match &self.0[..] {
            [] => "the first lines are all comments".into(),
            [header, row, ..] if !header.has_numbers() => {
                format!("{}, and {}", describe(header), describe(row))
            }
            [first, ..] => describe(first),
        }
    }

    /// Two neighbouring columns that look like the ends of a range, as `--columns` would name them.
    pub(super) fn range_columns(&self) -> Option<(String, String)> {
        let first = self.0.first()?;
        let rows = Vec::from_iter(self.0.iter().filter(|row| row.has_numbers()));
        let index = (1..first.len()).find(|&end| {
            let ranges = rows.iter().filter(|row| is_range(row.cell(end - 1), row.cell(end)));
            2 * ranges.count() > rows.len()
        })?;
        let name = |index: usize| match str::from_utf8(first.cell(index)) {
            Ok(name) if !first.has_numbers() && is_plain_name(name) => name.to_owned(),
            _ => (index + 1).to_string(),
        };
        Some((name(index - 1), name(index)))
    }
}

/// A range's ends have one length, and are either round or close together.
fn is_range(start: &[u8], end: &[u8]) -> bool {
    let digits = |cell: &[u8]| spelling::quantity(cell).map(|value| value.to_string());
    let Some((start, end)) = digits(start).zip(digits(end)) else { return false };
    let is_round = start.ends_with('0') && end.ends_with('9');
    let is_close = start.len() > 6 && start.get(..start.len() - 3) == end.get(..start.len() - 3);
    start.len() == end.len() && start <= end && (is_round || is_close)
}

/// Whether a header needs no quotes in a shell, and cannot be taken for a position.
fn is_plain_name(name: &str) -> bool {
    name.starts_with(char::is_alphabetic)
        && name.chars().all(|c| c.is_alphanumeric() || "_-".contains(c))
}
