//! Finds a table's separator and header among its first lines.

use super::layout::Layout;
use super::row::TableRow;
use crate::container::lines::{Line, Lines};
use crate::container::unpack::Form;
use crate::error::Error;
use crate::options::Options;
use crate::options::columns::Field;
use crate::text;

const USUAL_SEPARATORS: &[u8] = b",;\t|";
/// Each is tried only where no usual one gives the columns, and must then serve for every row.
const RARE_SEPARATORS: &[u8] = b"#:^~!@$%&\\\x1f\x01 ";

/// A layout, and the place among the first lines of its first row.
type Found = (Layout, usize);

struct Search<'a> {
    head: &'a [Line],
    options: &'a Options,
    keys: &'a [Field],
}

/// The layout under the header that has the most fields, one of `keys` among them. It also
/// gives the lines above the header, and leaves `lines` at the first row.
pub(crate) fn find(
    lines: &mut Lines<'_>,
    form: Form,
    options: &Options,
    keys: &[Field],
) -> Result<(Layout, Vec<TableRow>), Error> {
    let head = lines.head()?;
    if head.iter().all(|line| line.text.trim_ascii().is_empty()) {
        return Err(Error::Empty);
    }
    let search = Search { head, options, keys };
    let (layout, first_row) = match options.separator {
        _ if form == Form::Sheet => search.among(b"\t"),
        Some(separator) => search.by_given_separator(separator.byte()),
        None => match search.among(USUAL_SEPARATORS) {
            Ok(found) if search.gives_columns(&found) => Ok(found),
            usual => search.by_rare_separator().map_or(usual, Ok),
        },
    }?;
    let titles = head[..first_row].iter().filter(|line| line.number != layout.header.line.number);
    let titles = titles.map(|line| TableRow::new(line.clone(), layout.separator));
    let titles = titles.filter(|row| !row.is_blank()).collect();
    lines.skip(first_row);
    Ok((layout, titles))
}

impl Search<'_> {
    fn among(&self, separators: &[u8]) -> Result<Found, Error> {
        if self.options.columns.are_positions() {
            self.by_position(separators)
        } else {
            self.by_header(separators)
        }
    }

    fn rows_of(&self, (layout, first_row): &Found) -> Vec<TableRow> {
        let rows = self.head[*first_row..]
            .iter()
            .map(|line| TableRow::new(line.clone(), layout.separator));
        rows.filter(|row| !row.is_blank() && !row.is_remark()).collect()
    }

    /// A line that is not cut at all may look like a number, so positions are proved by a whole row.
    fn gives_columns(&self, found: &Found) -> bool {
        let is_whole = |row: &TableRow| found.0.is_row(row) && found.0.is_split_well(row);
        !self.options.columns.are_positions() || self.rows_of(found).iter().any(is_whole)
    }

    /// A prefix that is written with spaces would lose its end to the next column, so its rows must be even.
    fn by_given_separator(&self, separator: u8) -> Result<Found, Error> {
        let mut found = self.among(&[separator])?;
        if separator == b' ' && found.0.has(Field::Prefix) {
            found.0.even_width = self.rows_of(&found).first().map(TableRow::len);
        }
        Ok(found)
    }

    /// The one that leaves the most numbers as plain digits.
    fn by_rare_separator(&self) -> Option<Found> {
        let is_there = |separator: &&u8| self.head.iter().any(|line| line.text.contains(separator));
        let candidates = RARE_SEPARATORS.iter().filter(is_there).filter_map(|&separator| {
            let mut found = self.among(&[separator]).ok()?;
            let (rows, layout) = (self.rows_of(&found), &mut found.0);
            let (width, reach) = (rows.first()?.len(), layout.reach(&Field::ALL));
            if separator == b' ' {
                // A prefix that is written with spaces would lose its end to the next column.
                let is_plain =
                    layout.header.len() == width || width == reach || !layout.has(Field::Prefix);
                let is_even = rows.iter().all(|row| row.len() == width) && width > 1;
                layout.even_width = Some((is_plain && is_even).then_some(width)?);
            }
            let whole =
                rows.iter().filter(|row| row.len() >= reach && layout.is_split_well(row)).count();
            let plain = rows.iter().filter(|row| layout.has_plain_number(row)).count();
            (2 * whole > rows.len()).then_some((plain, found))
        });
        candidates.rev().max_by_key(|(plain, _)| *plain).map(|(_, found)| found)
    }

    fn by_header(&self, separators: &[u8]) -> Result<Found, Error> {
        let columns = &self.options.columns;
        let is_whole = |layout: &Layout| {
            layout.lacks(columns).is_none() && self.keys.iter().any(|&key| layout.has(key))
        };
        let rank = |layout: &Layout| (is_whole(layout), layout.fields(), layout.header.len());
        let (mut best, mut first_row) = (Layout::under(TableRow::default(), b',', self.options), 0);
        for (place, line) in self.head.iter().enumerate() {
            if is_whole(&best) && best.holds_number(&TableRow::new(line.clone(), best.separator)) {
                break;
            }
            for &separator in separators {
                let layout =
                    Layout::under(TableRow::new(line.clone(), separator), separator, self.options);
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
        let uncut = if best.header.len() == 1 {
            "; if the line is not cut into its columns, give --separator"
        } else {
            ""
        };
        Err(Error::Columns(match (best.lacks(columns), self.keys) {
            (Some(column), _) => {
                format!("no column is called {column:?}, and {seen}: correct --columns{uncut}")
            }
            (None, [Field::Operator]) => {
                format!("no column is called operator, and {seen}: add the header operator,rn")
            }
            (None, _) => format!(
                "no header says where the numbers are, and {seen}: name the columns by header or \
                 by position, as in --columns number=1,rn=2 or --columns prefix=1,operator=2{uncut}"
            ),
        }))
    }

    /// The rows start at the first line with a number. A header above it can add fields.
    fn by_position(&self, separators: &[u8]) -> Result<Found, Error> {
        let head = self.head;
        let mut bare = Layout::under(TableRow::default(), b',', self.options);
        let starts = separators.iter().filter_map(|&separator| {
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
            let separator = separators.iter().find(|&&separator| {
                let row = TableRow::new(line.clone(), separator);
                row.len() >= bare.reach(&Field::ALL) && !row.has_numbers()
            });
            Some((*separator?, head.len()))
        };
        let (separator, first_row) = first.or_else(header_alone).ok_or_else(|| {
            Error::Columns(
                "no line near the top has a number where --columns says: correct the positions, or give --separator"
                    .into(),
            )
        })?;
        bare.separator = separator;
        let above = head[..first_row].iter().map(|line| TableRow::new(line.clone(), separator));
        let headers = above.filter(|row| {
            !row.is_blank()
                && row.len() >= bare.reach(&Field::TARGETS).max(bare.reach(&Field::ENTITIES))
        });
        let headed = headers.map(|header| Layout::under(header, separator, self.options));
        let headed =
            headed.filter(|layout| layout.fields() > bare.fields() || !layout.header.has_numbers());
        let best = headed.max_by_key(|layout| (layout.fields(), !layout.header.is_remark()));
        Ok((best.unwrap_or(bare), first_row))
    }
}
