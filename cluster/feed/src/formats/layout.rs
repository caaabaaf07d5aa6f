//! Which columns of a table give each field.

use std::borrow::Cow;

use super::row::TableRow;
use crate::options::Options;
use crate::options::columns::{self, Columns, Field, LIKELY_ACTION_HEADERS};
use crate::row_error::{BadRow, Problem};
use crate::text;
use crate::values::spelling;

/// A header with more cells than a spreadsheet has columns is not searched.
const MAX_COLUMNS: usize = 16_384;

/// Where a field is.
#[derive(Clone, Default)]
struct Source {
    /// The columns that are joined. None if the table lacks the field.
    parts: Vec<usize>,
    /// Further columns whose headers mean the same field. They must not contradict it.
    twins: Vec<usize>,
    /// `--columns` gave it.
    is_named: bool,
}

/// What is wrong with a row, and in which field unless it is the whole row.
pub(crate) type Fault = (Option<Field>, Problem);

pub(crate) struct Layout {
    pub(crate) separator: u8,
    /// Blank if the table has none.
    pub(crate) header: TableRow,
    sources: [Source; Field::ALL.len()],
    /// The column of each `--where`, if the table has it.
    pub(crate) conditions: Vec<Option<usize>>,
    /// The action's column has a header that may also mean something else.
    pub(crate) doubts_action: bool,
    /// The cells of each row, where spaces separate them and may also be within one.
    pub(crate) even_width: Option<usize>,
}

impl Layout {
    /// That of rows which are not cut from lines, and whose columns have no positions.
    pub(crate) const NO_SEPARATOR: u8 = b'\n';

    pub(crate) fn under(header: TableRow, separator: u8, options: &Options) -> Self {
        let columns = &options.columns;
        let names: Vec<Vec<String>> = header
            .cells()
            .take(MAX_COLUMNS)
            .map(|cell| {
                text::readings(cell).map(|name| text::fold(name.trim_start_matches('#'))).collect()
            })
            .collect();
        let called = |name: &str| -> Vec<usize> {
            let name = text::fold(name.trim_start_matches('#'));
            (0..names.len()).filter(|&place| names[place].contains(&name)).collect()
        };
        let one_of = |places: Vec<usize>| {
            let (&first, twins) = places.split_first()?;
            Some(Source { parts: vec![first], twins: twins.into(), is_named: false })
        };
        let place = |part: &str| columns::position(part).or_else(|| called(part).first().copied());
        let named = |column: &str| {
            let whole = one_of(called(column)).filter(|_| columns::position(column).is_none());
            let joined = || {
                Some(Source {
                    parts: columns::parts(column).map(place).collect::<Option<_>>()?,
                    ..Source::default()
                })
            };
            Some(Source { is_named: true, ..whole.or_else(joined)? })
        };
        let mut sources =
            Field::ALL.map(|field| columns.get(field).and_then(named).unwrap_or_default());
        let taken: Vec<usize> = sources.iter().flat_map(|source| source.parts.clone()).collect();
        let free = |headers: &[&str]| {
            Vec::from_iter(
                headers.iter().flat_map(|name| called(name)).filter(|place| !taken.contains(place)),
            )
        };
        for field in Field::ALL.into_iter().filter(|&field| columns.leaves_open(field)) {
            sources[field as usize] = one_of(free(field.headers())).unwrap_or_default();
        }
        // Two columns of dates seldom mean the same, but the time of day may have one of its own.
        for field in Field::DATES.into_iter().filter(|&field| columns.leaves_open(field)) {
            let Source { parts, twins, .. } = &mut sources[field as usize];
            twins.clear();
            let stem = parts.first().and_then(|&place| names[place].first()?.strip_suffix("date"));
            parts.extend(stem.and_then(|stem| free(&[&format!("{stem}time")]).first().copied()));
        }
        let conditions: Vec<_> = options.conditions.iter().map(|it| place(&it.column)).collect();
        let action = &mut sources[Field::Action as usize];
        let doubts_action = action.parts.is_empty() && columns.leaves_open(Field::Action);
        if doubts_action {
            action.parts.extend(free(&LIKELY_ACTION_HEADERS).first());
        }
        Self { separator, header, sources, conditions, doubts_action, even_width: None }
    }

    /// A column of `--columns` that the header does not have.
    pub(crate) fn lacks<'a>(&self, columns: &'a Columns) -> Option<&'a str> {
        let mut missing = Field::ALL.into_iter().filter(|&field| !self.has(field));
        missing.find_map(|field| columns.get(field))
    }

    /// How many fields it surely has.
    pub(crate) fn fields(&self) -> usize {
        let is_sure = |field| field != Field::Action || !self.doubts_action;
        Field::ALL.into_iter().filter(|&field| self.has(field) && is_sure(field)).count()
    }

    #[inline]
    pub(crate) fn has(&self, field: Field) -> bool {
        !self.sources[field as usize].parts.is_empty()
    }

    pub(crate) fn has_entity(&self) -> bool {
        Field::ENTITIES.iter().any(|&field| self.has(field))
    }

    pub(crate) fn is_named(&self, field: Field) -> bool {
        self.sources[field as usize].is_named
    }

    /// Whether the rows are taken for prefixes only because a header says "prefix", which means many things.
    pub(crate) fn has_only_unnamed_prefix(&self) -> bool {
        !self.has(Field::Number) && !self.has(Field::Start) && !self.is_named(Field::Prefix)
    }

    /// The columns that are joined to give a field.
    #[inline]
    pub(crate) fn places(&self, field: Field) -> &[usize] {
        &self.sources[field as usize].parts
    }

    pub(crate) fn take_as_action(&mut self, place: usize) {
        (self.sources[Field::Action as usize].parts, self.doubts_action) = (vec![place], false);
    }

    pub(crate) fn ignore(&mut self, field: Field) {
        self.sources[field as usize] = Source::default();
    }

    /// How many cells a row needs to have all of `fields`.
    pub(crate) fn reach(&self, fields: &[Field]) -> usize {
        let places = fields.iter().flat_map(|&field| &self.sources[field as usize].parts);
        places.max().map_or(0, |last| last + 1)
    }

    pub(crate) fn field_at(&self, place: usize) -> Option<Field> {
        Field::ALL.into_iter().find(|&field| self.sources[field as usize].parts.contains(&place))
    }

    /// Whether a field or a `--where` reads this column.
    pub(crate) fn uses(&self, place: usize) -> bool {
        let is_read =
            |source: &Source| source.parts.contains(&place) || source.twins.contains(&place);
        self.sources.iter().any(is_read) || self.conditions.contains(&Some(place))
    }

    /// The headers of the columns that nothing reads.
    pub(crate) fn unused(&self) -> impl Iterator<Item = &[u8]> {
        let names = self.header.cells().enumerate();
        names.filter(|(place, name)| !self.uses(*place) && !name.is_empty()).map(|(_, name)| name)
    }

    pub(crate) fn cells<'a>(
        &self,
        row: &'a TableRow,
        field: Field,
    ) -> impl Iterator<Item = &'a [u8]> {
        self.places(field).iter().map(|&place| row.cell(place))
    }

    /// A field's cells as one, unchecked.
    pub(crate) fn written(&self, row: &TableRow, field: Field) -> Vec<u8> {
        self.cells(row, field).flatten().copied().collect()
    }

    /// Whether a row has something meant as a number where its number, block or prefix should start.
    pub(crate) fn holds_number(&self, row: &TableRow) -> bool {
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
        self.places(Field::Number).last().map_or(&[], |&place| row.cell(place))
    }

    /// Whether a row has its number, and the columns of its other fields.
    pub(crate) fn is_row(&self, row: &TableRow) -> bool {
        row.len() >= self.reach(&Field::ALL) && self.holds_number(row)
    }

    /// Whether the cells of the number are free of what could be another separator.
    pub(crate) fn is_split_well(&self, row: &TableRow) -> bool {
        let is_odd = |byte: &u8| {
            *byte == b'\t' || (byte.is_ascii_punctuation() && !b"+-.()/'\"=*:%".contains(byte))
        };
        Field::TARGETS
            .into_iter()
            .flat_map(|field| self.cells(row, field))
            .all(|cell| !cell.iter().any(is_odd))
    }

    /// What `read` makes of a field, unless it is empty or the table lacks it. Most fields are lacking,
    /// and each is asked for on every row.
    #[inline(always)]
    pub(crate) fn read<T>(
        &self,
        row: &TableRow,
        field: Field,
        read: impl FnOnce(&[u8]) -> Result<T, Problem>,
    ) -> Result<Option<T>, Fault> {
        if self.has(field) { self.read_cells(row, field, read) } else { Ok(None) }
    }

    #[inline]
    fn read_cells<T>(
        &self,
        row: &TableRow,
        field: Field,
        read: impl FnOnce(&[u8]) -> Result<T, Problem>,
    ) -> Result<Option<T>, Fault> {
        let Source { parts, twins, .. } = &self.sources[field as usize];
        let value = match parts[..] {
            [place] => Cow::Borrowed(row.cell(place)),
            _ => Cow::Owned(join(row, field, parts).map_err(|problem| (Some(field), problem))?),
        };
        if twins
            .iter()
            .map(|&place| row.cell(place))
            .any(|twin| !twin.is_empty() && *twin != *value)
        {
            return Err((Some(field), Problem::Twin));
        }
        let parsed = (!value.is_empty()).then(|| read(&value)).transpose();
        parsed.map_err(|problem| (Some(field), problem))
    }

    /// As in `column 1 (Area) + 2 (Line)`.
    pub(crate) fn column_name(&self, places: &[usize]) -> String {
        let name = |&place: &usize| match self.header.cell(place) {
            [] => format!("{}", place + 1),
            header if self.separator == Self::NO_SEPARATOR => text::show(header),
            header => format!("{} ({})", place + 1, text::show(header)),
        };
        let noun = if self.separator == Self::NO_SEPARATOR { "value" } else { "column" };
        format!("{noun} {}", Vec::from_iter(places.iter().map(name)).join(" + "))
    }

    pub(crate) fn describe(&self, row: &TableRow, (field, problem): &Fault) -> BadRow {
        let Some(field) = field.filter(|&field| self.has(field)) else {
            return BadRow::new(row.line.number, None, &row.line.text, problem);
        };
        let value = self.cells(row, field).collect::<Vec<_>>().join(&b' ');
        BadRow::new(row.line.number, Some(self.column_name(self.places(field))), &value, problem)
    }
}

/// Empty if the last part is, as an area code may serve a row's number or else its block. But a
/// prefix may end after any part.
fn join(row: &TableRow, field: Field, parts: &[usize]) -> Result<Vec<u8>, Problem> {
    let mut joined = Vec::new();
    let filled =
        parts.iter().rposition(|&place| !row.cell(place).is_empty()).map_or(0, |last| last + 1);
    if filled < parts.len() && field != Field::Prefix {
        return Ok(joined);
    }
    for cell in parts[..filled].iter().map(|&place| row.cell(place)) {
        if cell.is_empty() {
            return Err(Problem::EmptyPart);
        } else if cell.iter().all(u8::is_ascii_digit) {
            joined.extend_from_slice(cell);
            continue;
        }
        let text = text::plain(cell);
        match spelling::computed(&text)? {
            Some(_) if !joined.is_empty() => return Err(Problem::LostZeros),
            digits => joined.extend_from_slice(digits.unwrap_or(text).as_bytes()),
        }
    }
    Ok(joined)
}
