//! Which columns of a table give each field.

use std::borrow::Cow;

use super::row::TableRow;
use crate::container::sheet::NO_RESULT;
use crate::options::Options;
use crate::options::columns::{self, Columns, Field, LIKELY_ACTION_HEADERS};
use crate::row_error::{BadRow, RowError};
use crate::text;
use crate::values::spelling;

/// A header with more cells than a spreadsheet has columns is not searched.
const MAX_COLUMNS: usize = 16_384;

/// The columns that give one field.
#[derive(Clone, Default)]
struct FieldColumns {
    /// The columns whose cells are joined. Empty if the table lacks the field.
    parts: Vec<usize>,
    /// Further columns whose headers mean the same field. They must not contradict it.
    duplicates: Vec<usize>,
    /// True if `--columns` named the field, and false if its header was detected.
    is_named: bool,
}

/// The field at fault, or `None` for the whole row, and what is wrong.
pub(crate) type FieldError = (Option<Field>, RowError);

pub(crate) struct Layout {
    pub(crate) separator: u8,
    /// Blank if the table has none.
    pub(crate) header: TableRow,
    by_field: [FieldColumns; Field::ALL.len()],
    /// The column of each `--where`, if the table has it.
    pub(crate) conditions: Vec<Option<usize>>,
    /// The action column's header may also mean something else, so its words must confirm it.
    pub(crate) is_action_tentative: bool,
    /// The number of cells that every row must have. Set where spaces separate cells that may also
    /// contain spaces.
    pub(crate) even_width: Option<usize>,
}

impl Layout {
    /// The separator of XML rows, which are not split from lines, and whose columns have no
    /// positions.
    pub(crate) const NO_SEPARATOR: u8 = b'\n';

    pub(crate) fn new(header: TableRow, separator: u8, options: &Options) -> Self {
        let columns = &options.columns;
        let names: Vec<Vec<String>> = header
            .cells()
            .take(MAX_COLUMNS)
            .map(|cell| {
                text::decodings(cell).map(|name| text::fold(name.trim_start_matches('#'))).collect()
            })
            .collect();
        let indexes_of = |name: &str| -> Vec<usize> {
            let name = text::fold(name.trim_start_matches('#'));
            (0..names.len()).filter(|&index| names[index].contains(&name)).collect()
        };
        let first_of = |indexes: Vec<usize>| {
            let (&first, rest) = indexes.split_first()?;
            Some(FieldColumns { parts: vec![first], duplicates: rest.into(), is_named: false })
        };
        let index_of =
            |part: &str| columns::position(part).or_else(|| indexes_of(part).first().copied());
        let named = |column: &str| {
            let whole =
                first_of(indexes_of(column)).filter(|_| columns::position(column).is_none());
            let joined = || {
                Some(FieldColumns {
                    parts: columns::parts(column).map(index_of).collect::<Option<_>>()?,
                    ..FieldColumns::default()
                })
            };
            Some(FieldColumns { is_named: true, ..whole.or_else(joined)? })
        };
        let mut by_field =
            Field::ALL.map(|field| columns.get(field).and_then(named).unwrap_or_default());
        let named_indexes: Vec<usize> =
            by_field.iter().flat_map(|found| found.parts.clone()).collect();
        let free = |headers: &[&str]| -> Vec<usize> {
            let indexes = headers.iter().flat_map(|name| indexes_of(name));
            indexes.filter(|index| !named_indexes.contains(index)).collect()
        };
        for field in Field::ALL.into_iter().filter(|&field| columns.allows_detection(field)) {
            by_field[field as usize] = first_of(free(field.headers())).unwrap_or_default();
        }
        // Two date columns seldom mean the same, so they may differ. But "X date" is joined with an
        // "X time" column.
        for field in Field::DATES.into_iter().filter(|&field| columns.allows_detection(field)) {
            let FieldColumns { parts, duplicates, .. } = &mut by_field[field as usize];
            duplicates.clear();
            let stem = parts.first().and_then(|&index| names[index].first()?.strip_suffix("date"));
            if let Some(&time) =
                stem.map(|stem| free(&[&format!("{stem}time")])).unwrap_or_default().first()
            {
                parts.push(time);
            }
        }
        let conditions: Vec<_> =
            options.conditions.iter().map(|condition| index_of(&condition.column)).collect();
        let action = &mut by_field[Field::Action as usize];
        let is_action_tentative =
            action.parts.is_empty() && columns.allows_detection(Field::Action);
        if is_action_tentative && let Some(&likely) = free(&LIKELY_ACTION_HEADERS).first() {
            action.parts.push(likely);
        }
        Self { separator, header, by_field, conditions, is_action_tentative, even_width: None }
    }

    /// The first column of `--columns` that the header does not have.
    pub(crate) fn lacks<'a>(&self, columns: &'a Columns) -> Option<&'a str> {
        let mut missing = Field::ALL.into_iter().filter(|&field| !self.has(field));
        missing.find_map(|field| columns.get(field))
    }

    /// How many fields the table has, not counting a tentative action.
    pub(crate) fn fields(&self) -> usize {
        let is_sure = |field| field != Field::Action || !self.is_action_tentative;
        Field::ALL.into_iter().filter(|&field| self.has(field) && is_sure(field)).count()
    }

    #[inline]
    pub(crate) fn has(&self, field: Field) -> bool {
        !self.indexes(field).is_empty()
    }

    pub(crate) fn has_entity(&self) -> bool {
        Field::ENTITIES.iter().any(|&field| self.has(field))
    }

    pub(crate) fn is_named(&self, field: Field) -> bool {
        self.by_field[field as usize].is_named
    }

    /// Whether the rows are taken for prefixes only because a header says "prefix", which means many things.
    pub(crate) fn has_only_implicit_prefix(&self) -> bool {
        !self.has(Field::Number) && !self.has(Field::Start) && !self.is_named(Field::Prefix)
    }

    /// The columns that are joined to give a field.
    #[inline]
    pub(crate) fn indexes(&self, field: Field) -> &[usize] {
        &self.by_field[field as usize].parts
    }

    pub(crate) fn set_action_column(&mut self, index: usize) {
        self.by_field[Field::Action as usize].parts = vec![index];
        self.is_action_tentative = false;
    }

    pub(crate) fn ignore(&mut self, field: Field) {
        self.by_field[field as usize] = FieldColumns::default();
    }

    /// How many cells a row needs to have all of `fields`.
    pub(crate) fn min_cells(&self, fields: &[Field]) -> usize {
        let indexes = fields.iter().flat_map(|&field| self.indexes(field));
        indexes.max().map_or(0, |last| last + 1)
    }

    pub(crate) fn field_at(&self, index: usize) -> Option<Field> {
        Field::ALL.into_iter().find(|&field| self.indexes(field).contains(&index))
    }

    /// Whether a field or a `--where` reads this column.
    pub(crate) fn uses(&self, index: usize) -> bool {
        let is_read = |found: &FieldColumns| {
            found.parts.contains(&index) || found.duplicates.contains(&index)
        };
        self.by_field.iter().any(is_read) || self.conditions.contains(&Some(index))
    }

    /// The headers of the columns that nothing reads.
    pub(crate) fn unused(&self) -> impl Iterator<Item = &[u8]> {
        let names = self.header.cells().enumerate();
        names.filter(|(index, name)| !self.uses(*index) && !name.is_empty()).map(|(_, name)| name)
    }

    pub(crate) fn cells<'a>(
        &self,
        row: &'a TableRow,
        field: Field,
    ) -> impl Iterator<Item = &'a [u8]> {
        self.indexes(field).iter().map(|&index| row.cell(index))
    }

    /// A field's cells, concatenated with no checks.
    pub(crate) fn written(&self, row: &TableRow, field: Field) -> Vec<u8> {
        self.cells(row, field).flatten().copied().collect()
    }

    /// Whether a row has something meant as a number where its number, block or prefix should start.
    pub(crate) fn has_number(&self, row: &TableRow) -> bool {
        [Field::Number, Field::Start]
            .into_iter()
            .any(|field| spelling::looks_like_number(&self.written(row, field)))
            || spelling::looks_like_prefix(&self.written(row, Field::Prefix))
    }

    pub(crate) fn has_plain_number(&self, row: &TableRow) -> bool {
        Field::KEYS
            .into_iter()
            .any(|field| str::from_utf8(&self.written(row, field)).is_ok_and(spelling::is_digits))
    }

    /// The cell with a row's single number, or with its last part.
    #[inline]
    pub(crate) fn number_cell<'a>(&self, row: &'a TableRow) -> &'a [u8] {
        self.indexes(Field::Number).last().map_or(&[], |&index| row.cell(index))
    }

    /// Whether a row has its number, and the columns of its other fields.
    pub(crate) fn is_row(&self, row: &TableRow) -> bool {
        row.len() >= self.min_cells(&Field::ALL) && self.has_number(row)
    }

    /// Whether the cells of the number are free of what could be another separator.
    pub(crate) fn is_split_cleanly(&self, row: &TableRow) -> bool {
        let is_separator = |byte: &u8| {
            *byte == b'\t' || (byte.is_ascii_punctuation() && !b"+-.()/'\"=*:%".contains(byte))
        };
        Field::TARGETS
            .into_iter()
            .flat_map(|field| self.cells(row, field))
            .all(|cell| !cell.iter().any(is_separator))
    }

    /// Parses a field with `read`. Returns `None` if it is empty or the table lacks it. This is
    /// always inlined, because every field is asked for on every row and most are absent.
    #[inline(always)]
    pub(crate) fn read<T>(
        &self,
        row: &TableRow,
        field: Field,
        read: impl FnOnce(&[u8]) -> Result<T, RowError>,
    ) -> Result<Option<T>, FieldError> {
        if self.has(field) { self.read_cells(row, field, read) } else { Ok(None) }
    }

    #[inline]
    fn read_cells<T>(
        &self,
        row: &TableRow,
        field: Field,
        read: impl FnOnce(&[u8]) -> Result<T, RowError>,
    ) -> Result<Option<T>, FieldError> {
        let FieldColumns { parts, duplicates, .. } = &self.by_field[field as usize];
        let value = match parts[..] {
            [index] => Cow::Borrowed(row.cell(index)),
            _ => Cow::Owned(join(row, field, parts).map_err(|problem| (Some(field), problem))?),
        };
        let mut repeats = duplicates.iter().map(|&index| row.cell(index));
        if repeats.any(|repeat| !repeat.is_empty() && *repeat != *value) {
            return Err((Some(field), RowError::DuplicateColumn));
        }
        let parsed = (!value.is_empty()).then(|| read(&value)).transpose();
        parsed.map_err(|problem| (Some(field), problem))
    }

    /// As in `column 1 (Area) + 2 (Line)`.
    pub(crate) fn column_name(&self, indexes: &[usize]) -> String {
        let name = |&index: &usize| match self.header.cell(index) {
            [] => format!("{}", index + 1),
            header if self.separator == Self::NO_SEPARATOR => text::display(header),
            header => format!("{} ({})", index + 1, text::display(header)),
        };
        let noun = if self.separator == Self::NO_SEPARATOR { "value" } else { "column" };
        format!("{noun} {}", Vec::from_iter(indexes.iter().map(name)).join(" + "))
    }

    pub(crate) fn describe(&self, row: &TableRow, (field, problem): &FieldError) -> BadRow {
        let Some(field) = field.filter(|&field| self.has(field)) else {
            return BadRow::new(row.line.number, None, &row.line.text, problem);
        };
        let value = self.cells(row, field).collect::<Vec<_>>().join(&b' ');
        let is_formula = self.cells(row, field).any(|cell| cell == NO_RESULT.as_bytes());
        let problem = if is_formula { &RowError::Formula } else { problem };
        BadRow::new(row.line.number, Some(self.column_name(self.indexes(field))), &value, problem)
    }
}

/// Joins a field's cells. The result is empty if the last cell is, because one area code column may
/// serve both a row's number and its block. A prefix, though, may end after any cell.
fn join(row: &TableRow, field: Field, parts: &[usize]) -> Result<Vec<u8>, RowError> {
    let mut joined = Vec::new();
    let filled =
        parts.iter().rposition(|&index| !row.cell(index).is_empty()).map_or(0, |last| last + 1);
    if filled < parts.len() && field != Field::Prefix {
        return Ok(joined);
    }
    for cell in parts[..filled].iter().map(|&index| row.cell(index)) {
        if cell.is_empty() {
            return Err(RowError::EmptyPart);
        } else if cell.iter().all(u8::is_ascii_digit) {
            joined.extend_from_slice(cell);
            continue;
        }
        let text = text::plain(cell);
        match spelling::spreadsheet_number(&text)? {
            Some(_) if !joined.is_empty() => return Err(RowError::LostZeros),
            digits => joined.extend_from_slice(digits.unwrap_or(text).as_bytes()),
        }
    }
    Ok(joined)
}
