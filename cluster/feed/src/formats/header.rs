//! Finds a table's separator and header among its first lines.

use itertools::Itertools;

use super::layout::Layout;
use super::row::TableRow;
use super::sample::Sample;
use crate::container::lines::{Line, Lines};
use crate::container::unpack::TableOrigin;
use crate::error::Error;
use crate::options::Options;
use crate::options::columns::Field;

const USUAL_SEPARATORS: &[u8] = b",;\t|";
/// These are tried only if no usual separator yields the columns, and must then work for most rows.
const RARE_SEPARATORS: &[u8] = b"#:^~!@$%&\\\x1f\x01 ";

struct Candidate {
    layout: Layout,
    /// The index of the table's first row among the lines that were searched.
    first_row: usize,
}

struct HeaderSearch<'a> {
    head: &'a [Line],
    options: &'a Options,
    keys: &'a [Field],
}

/// Finds the header that has the most fields, among them one of `keys`. Returns its layout and the
/// title lines above it, and leaves `lines` at the first row.
pub(crate) fn find(
    lines: &mut Lines<'_>,
    origin: TableOrigin,
    options: &Options,
    keys: &[Field],
) -> Result<(Layout, Vec<TableRow>), Error> {
    let head = lines.head()?;
    if head.iter().all(|line| line.text.trim_ascii().is_empty()) {
        return Err(Error::Empty);
    }
    let search = HeaderSearch { head, options, keys };
    let Candidate { layout, first_row } = match options.separator {
        _ if origin == TableOrigin::Sheet => search.try_separators(b"\t"),
        Some(separator) => search.by_given_separator(separator.byte()),
        None => match search.try_separators(USUAL_SEPARATORS) {
            Ok(candidate) if search.gives_columns(&candidate) => Ok(candidate),
            usual => search.by_rare_separator().map_or(usual, Ok),
        },
    }?;
    let titles = head[..first_row].iter().filter(|line| line.number != layout.header.line.number);
    let titles = titles.map(|line| TableRow::new(line, layout.separator));
    let titles = titles.filter(|row| !row.is_blank()).collect();
    lines.skip(first_row);
    Ok((layout, titles))
}

impl HeaderSearch<'_> {
    fn try_separators(&self, separators: &[u8]) -> Result<Candidate, Error> {
        if self.options.columns.are_positions() {
            self.by_position(separators)
        } else {
            self.by_header(separators)
        }
    }

    fn rows_of(&self, Candidate { layout, first_row }: &Candidate) -> Vec<TableRow> {
        let rows = self.head[*first_row..].iter().map(|line| TableRow::new(line, layout.separator));
        rows.filter(|row| !row.is_blank() && !row.is_comment()).collect()
    }

    /// An unsplit line may look like a number, so columns given by position need one complete row
    /// as proof.
    fn gives_columns(&self, candidate: &Candidate) -> bool {
        let is_complete =
            |row: &TableRow| candidate.layout.is_row(row) && candidate.layout.is_split_cleanly(row);
        !self.options.columns.are_positions() || self.rows_of(candidate).iter().any(is_complete)
    }

    /// With spaces as the separator, a prefix that has spaces in it would lose its end to the next
    /// column. So all rows must then have the same width.
    fn by_given_separator(&self, separator: u8) -> Result<Candidate, Error> {
        let mut candidate = self.try_separators(&[separator])?;
        if separator == b' ' && candidate.layout.has(Field::Prefix) {
            candidate.layout.even_width = self.rows_of(&candidate).first().map(TableRow::len);
        }
        Ok(candidate)
    }

    /// Chooses the rare separator that leaves the most numbers as plain digits.
    fn by_rare_separator(&self) -> Option<Candidate> {
        let occurs = |separator: &&u8| self.head.iter().any(|line| line.text.contains(separator));
        let candidates = RARE_SEPARATORS.iter().filter(occurs).filter_map(|&separator| {
            let mut candidate = self.try_separators(&[separator]).ok()?;
            let rows = self.rows_of(&candidate);
            let layout = &mut candidate.layout;
            let width = rows.first()?.len();
            let min_cells = layout.min_cells(&Field::ALL);
            if separator == b' ' {
                // A prefix that is written with spaces would lose its end to the next column.
                let is_plain = layout.header.len() == width
                    || width == min_cells
                    || !layout.has(Field::Prefix);
                let is_even = rows.iter().all(|row| row.len() == width) && width > 1;
                layout.even_width = Some((is_plain && is_even).then_some(width)?);
            }
            let whole = rows
                .iter()
                .filter(|row| row.len() >= min_cells && layout.is_split_cleanly(row))
                .count();
            let plain = rows.iter().filter(|row| layout.has_plain_number(row)).count();
            (2 * whole > rows.len()).then_some((plain, candidate))
        });
        candidates.rev().max_by_key(|(plain, _)| *plain).map(|(_, candidate)| candidate)
    }

    fn by_header(&self, separators: &[u8]) -> Result<Candidate, Error> {
        let columns = &self.options.columns;
        let is_complete = |layout: &Layout| {
            layout.lacks(columns).is_none() && self.keys.iter().any(|&key| layout.has(key))
        };
        let rank = |layout: &Layout| (is_complete(layout), layout.fields(), layout.header.len());
        let mut best = Layout::new(TableRow::default(), b',', self.options);
        let mut first_row = 0;
        for (index, line) in self.head.iter().enumerate() {
            if is_complete(&best) && best.has_number(&TableRow::new(line, best.separator)) {
                break;
            }
            for &separator in separators {
                let layout = Layout::new(TableRow::new(line, separator), separator, self.options);
                if rank(&layout) > rank(&best) && !self.is_row_with_a_header_word(&layout, index) {
                    best = layout;
                    first_row = index + 1;
                }
            }
        }
        if is_complete(&best) {
            return Ok(Candidate { layout: best, first_row });
        }
        let sample = Sample::of(self.head, separators);
        let shown = sample.describe();
        let separator_hint = if sample.is_split() {
            ""
        } else {
            "; if the line is not cut into its columns, give --separator"
        };
        let example = sample.range_columns().map_or_else(
            || "--columns number=1,rn=2 or --columns prefix=1,operator=2".into(),
            |(start, end)| {
                format!("--columns start={start},end={end}, for those two look like a range")
            },
        );
        Err(Error::Columns(match (best.lacks(columns), self.keys) {
            (Some(column), _) => {
                format!(
                    "no column is called {column:?}, and {shown}: correct --columns{separator_hint}"
                )
            }
            (None, [Field::Operator]) => {
                format!("no column is called operator, and {shown}: add the header operator,rn")
            }
            (None, _) => format!(
                "no header says where the numbers are, and {shown}: name the columns by header or \
                 by position, as in {example}{separator_hint}"
            ),
        }))
    }

    /// A row may have a cell such as TN, for Tennessee. It then has numbers, and that column has none.
    fn is_row_with_a_header_word(&self, layout: &Layout, index: usize) -> bool {
        let mut below =
            self.head[index + 1..].iter().map(|line| TableRow::new(line, layout.separator));
        self.keys == Field::KEYS
            && layout.header.has_numbers()
            && layout.fields() < 2
            && !below.any(|row| layout.has_number(&row))
    }

    /// The rows start at the first line with a number. A header above it can add fields.
    fn by_position(&self, separators: &[u8]) -> Result<Candidate, Error> {
        let head = self.head;
        let mut headerless = Layout::new(TableRow::default(), b',', self.options);
        let starts = separators.iter().filter_map(|&separator| {
            let rows = head.iter().map(|line| TableRow::new(line, separator)).enumerate();
            let rows: Vec<_> =
                rows.filter(|(_, row)| headerless.has_number(row) && !row.is_comment()).collect();
            let well_split =
                rows.iter().filter(|(_, row)| headerless.is_split_cleanly(row)).count();
            rows.first().map(|(index, row)| ((well_split, row.len()), (separator, *index)))
        });
        let first = starts.rev().max_by_key(|(rank, _)| *rank).map(|(_, start)| start);
        let header_alone = || {
            let non_blank = head.iter().filter(|line| !line.text.trim_ascii().is_empty());
            let line = non_blank.exactly_one().ok()?;
            let separator = separators.iter().find(|&&separator| {
                let row = TableRow::new(line, separator);
                row.len() >= headerless.min_cells(&Field::ALL) && !row.has_numbers()
            });
            Some((*separator?, head.len()))
        };
        let (separator, first_row) = first.or_else(header_alone).ok_or_else(|| {
            Error::Columns(
                "no line near the top has a number where --columns says: correct the positions, or give --separator"
                    .into(),
            )
        })?;
        headerless.separator = separator;
        let above = head[..first_row].iter().map(|line| TableRow::new(line, separator));
        let min_cells =
            headerless.min_cells(&Field::TARGETS).max(headerless.min_cells(&Field::ENTITIES));
        let headers = above.filter(|row| !row.is_blank() && row.len() >= min_cells);
        let headed = headers.map(|header| Layout::new(header, separator, self.options));
        let headed = headed
            .filter(|layout| layout.fields() > headerless.fields() || !layout.header.has_numbers());
        let best = headed.max_by_key(|layout| (layout.fields(), !layout.header.is_comment()));
        Ok(Candidate { layout: best.unwrap_or(headerless), first_row })
    }
}
