//! Finds a table's separator and header among its first lines, and each field's columns.

use std::borrow::Cow;

use super::columns::{self, Columns, Field};
use super::row::TableRow;
use crate::feed::container::lines::{Line, Lines};
use crate::feed::container::unpack::Form;
use crate::feed::error::{Error, Problem};
use crate::feed::report::BadRow;
use crate::feed::values::{spelling, text};

/// A header with more cells than a spreadsheet has columns is not searched.
const MAX_COLUMNS: usize = 16_384;

/// Where a field is.
#[derive(Clone, Default)]
struct Source {
    /// The columns that are joined. None if the table lacks the field.
    parts: Vec<usize>,
    /// Further columns whose headers mean the same field. They must not contradict it.
    twins: Vec<usize>,
}

/// What is wrong with a row, and in which field unless it is the whole row.
pub(crate) type Fault = (Option<Field>, Problem);

pub(crate) struct Layout {
    pub(crate) separator: u8,
    /// Blank if the table has none.
    pub(crate) header: TableRow,
    sources: [Source; Field::ALL.len()],
}

impl Layout {
    /// The layout under the header that has the most fields, one of `keys` among them. It also
    /// gives the lines above the header, and leaves `lines` at the first row.
    pub(crate) fn find(
        lines: &mut Lines<'_>,
        form: Form,
        columns: &Columns,
        keys: &[Field],
    ) -> Result<(Self, Vec<TableRow>), Error> {
        let mut head = Vec::new();
        while let Some(line) = lines.ahead(head.len())? {
            head.push(line.clone());
        }
        if head.iter().all(|line| line.text.trim_ascii().is_empty()) {
            return Err(Error::Empty);
        }
        let (layout, first_row) = if columns.are_positions() {
            Self::by_position(&head, form, columns)
        } else {
            Self::by_header(&head, form, columns, keys)
        }?;
        lines.skip(first_row);
        head.truncate(first_row);
        head.retain(|line| line.number != layout.header.line.number);
        let titles = head.into_iter().map(|line| TableRow::new(line, layout.separator));
        let titles = titles.filter(|row| !row.is_blank()).collect();
        Ok((layout, titles))
    }

    fn by_header(
        head: &[Line],
        form: Form,
        columns: &Columns,
        keys: &[Field],
    ) -> Result<(Self, usize), Error> {
        let is_whole = |layout: &Self| {
            layout.lacks(columns).is_none() && keys.iter().any(|&key| layout.has(key))
        };
        let rank = |layout: &Self| (is_whole(layout), layout.fields(), layout.header.len());
        let (mut best, mut first_row) = (Self::under(TableRow::default(), b',', columns), 0);
        for (place, line) in head.iter().enumerate() {
            if is_whole(&best) && best.holds_number(&TableRow::new(line.clone(), best.separator)) {
                break;
            }
            for &separator in form.separators() {
                let layout =
                    Self::under(TableRow::new(line.clone(), separator), separator, columns);
                if rank(&layout) > rank(&best) {
                    (best, first_row) = (layout, place + 1);
                }
            }
        }
        if is_whole(&best) {
            return Ok((best, first_row));
        }
        let seen =
            format!("line {} has {}", best.header.line.number, text::list(best.header.cells()));
        Err(Error::Columns(match (best.lacks(columns), keys) {
            (Some(column), _) => {
                format!("no column is called {column:?}, and {seen}: correct --columns")
            }
            (None, [Field::Operator]) => {
                format!("no column is called operator, and {seen}: add the header operator,rn")
            }
            (None, _) => format!(
                "no header says where the numbers are, and {seen}: name the columns by header or \
                 by position, as in --columns number=1,rn=2"
            ),
        }))
    }

    /// The rows start at the first line with a number. A header above it can add fields.
    fn by_position(head: &[Line], form: Form, columns: &Columns) -> Result<(Self, usize), Error> {
        let mut bare = Self::under(TableRow::default(), b',', columns);
        let starts = form.separators().iter().filter_map(|&separator| {
            let rows = head.iter().map(|line| TableRow::new(line.clone(), separator)).enumerate();
            let rows: Vec<_> =
                rows.filter(|(_, row)| bare.holds_number(row) && !row.is_remark()).collect();
            let well_split = rows.iter().filter(|(_, row)| bare.is_split_well(row)).count();
            rows.first().map(|(place, row)| ((well_split, row.len()), (separator, *place)))
        });
        let first = starts.rev().max_by_key(|(rank, _)| *rank).map(|(_, start)| start);
        let header_alone = || {
            let mut filled = head.iter().filter(|line| !line.text.trim_ascii().is_empty());
            let line = filled.next().filter(|_| filled.next().is_none())?;
            let separator = form.separators().iter().find(|&&separator| {
                let row = TableRow::new(line.clone(), separator);
                row.len() >= bare.reach(&Field::ALL) && !row.has_numbers()
            });
            Some((*separator?, head.len()))
        };
        let (separator, first_row) = first.or_else(header_alone).ok_or_else(|| {
            Error::Columns(
                "no line near the top has a number where --columns says: correct the positions"
                    .into(),
            )
        })?;
        bare.separator = separator;
        let above = head[..first_row].iter().map(|line| TableRow::new(line.clone(), separator));
        let headers = above.filter(|row| !row.is_blank() && row.len() >= bare.reach(&Field::ALL));
        let headed = headers.map(|header| Self::under(header, separator, columns));
        let headed =
            headed.filter(|layout| layout.fields() > bare.fields() || !layout.header.has_numbers());
        Ok((headed.max_by_key(Self::fields).unwrap_or(bare), first_row))
    }

    fn under(header: TableRow, separator: u8, columns: &Columns) -> Self {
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
            Some(Source { parts: vec![first], twins: twins.into() })
        };
        let named = |column: &str| {
            let place = |part| columns::position(part).or_else(|| called(part).first().copied());
            let whole = one_of(called(column)).filter(|_| columns::position(column).is_none());
            whole.or_else(|| {
                let parts = columns::parts(column).map(place).collect::<Option<_>>()?;
                Some(Source { parts, twins: Vec::new() })
            })
        };
        let mut sources =
            Field::ALL.map(|field| columns.get(field).and_then(named).unwrap_or_default());
        let taken: Vec<usize> = sources.iter().flat_map(|source| source.parts.clone()).collect();
        for field in Field::ALL.into_iter().filter(|&field| columns.leaves_open(field)) {
            let places = field.headers().iter().flat_map(|name| called(name));
            let free = places.filter(|place| !taken.contains(place)).collect();
            sources[field as usize] = one_of(free).unwrap_or_default();
        }
        Self { separator, header, sources }
    }

    /// A column of `--columns` that the header does not have.
    fn lacks<'a>(&self, columns: &'a Columns) -> Option<&'a str> {
        let mut missing = Field::ALL.into_iter().filter(|&field| !self.has(field));
        missing.find_map(|field| columns.get(field))
    }

    fn fields(&self) -> usize {
        Field::ALL.into_iter().filter(|&field| self.has(field)).count()
    }

    #[inline]
    pub(crate) fn has(&self, field: Field) -> bool {
        !self.sources[field as usize].parts.is_empty()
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

    /// The headers of the columns that no field uses.
    pub(crate) fn unused(&self) -> impl Iterator<Item = &[u8]> {
        let names = self.header.cells().enumerate();
        names
            .filter(|(place, name)| self.field_at(*place).is_none() && !name.is_empty())
            .map(|(_, name)| name)
    }

    fn cells<'a>(&self, row: &'a TableRow, field: Field) -> impl Iterator<Item = &'a [u8]> {
        self.sources[field as usize].parts.iter().map(|&place| row.cell(place))
    }

    /// Whether a row has something meant as a number where its number or block should start.
    pub(crate) fn holds_number(&self, row: &TableRow) -> bool {
        [Field::Number, Field::Start].into_iter().any(|field| {
            spelling::looks_like_number(&self.cells(row, field).collect::<Vec<_>>().concat())
        })
    }

    /// Whether the cells of the number are free of other separators.
    fn is_split_well(&self, row: &TableRow) -> bool {
        let mut cells = Field::TARGETS.into_iter().flat_map(|field| self.cells(row, field));
        cells.all(|cell| !cell.iter().any(|byte| Form::Text.separators().contains(byte)))
    }

    /// What `read` makes of a field, unless it is empty or the table lacks it.
    #[inline]
    pub(crate) fn read<T>(
        &self,
        row: &TableRow,
        field: Field,
        read: impl FnOnce(&[u8]) -> Result<T, Problem>,
    ) -> Result<Option<T>, Fault> {
        let Source { parts, twins } = &self.sources[field as usize];
        let value = match parts[..] {
            [] => return Ok(None),
            [place] => Cow::Borrowed(row.cell(place)),
            _ => Cow::Owned(join(row, parts).map_err(|problem| (Some(field), problem))?),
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

    pub(crate) fn describe(&self, row: &TableRow, (field, problem): &Fault) -> BadRow {
        let Some(field) = field.filter(|&field| self.has(field)) else {
            return BadRow::new(row.line.number, None, &row.line.text, problem);
        };
        let name = |&place: &usize| match self.header.cell(place) {
            [] => format!("{}", place + 1),
            header => format!("{} ({})", place + 1, text::show(header)),
        };
        let names: Vec<String> = self.sources[field as usize].parts.iter().map(name).collect();
        let value = self.cells(row, field).collect::<Vec<_>>().join(&b' ');
        BadRow::new(row.line.number, Some(format!("column {}", names.join(" + "))), &value, problem)
    }
}

/// Empty if the last part is, as an area code may serve a row's number or else its block.
fn join(row: &TableRow, parts: &[usize]) -> Result<Vec<u8>, Problem> {
    let mut joined = Vec::new();
    if parts.last().is_some_and(|&last| row.cell(last).is_empty()) {
        return Ok(joined);
    }
    for cell in parts.iter().map(|&place| row.cell(place)) {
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
