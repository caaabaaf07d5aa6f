//! Watches the columns that a table's fields pass over, for one whose name or values suggest that it matters.

use super::layout::Layout;
use super::row::TableRow;
use crate::checks::suspicion::{Suspicion, is_in_force, is_not_in_force, truth};
use crate::options::Options;
use crate::options::columns::Field;
use crate::text;
use crate::text::rows;
use crate::values::{dates, spelling};

/// Real feeds have some tens of columns, and each that is watched costs time in every row.
pub(crate) const MAX_WATCHED: usize = 256;
/// Enough of a column's values to show what it is. One with so many is no status.
const LISTED_VALUES: usize = 6;

/// A value, and the first line that has it.
type Sighting = (u64, Vec<u8>);

struct Column {
    place: usize,
    suspicion: Suspicion,
    /// The first different values.
    values: Vec<Sighting>,
    filled: u64,
    is_in_first_row: bool,
    /// The first value that speaks for itself.
    sign: Option<Sighting>,
    /// Every value so far has been a date.
    is_dated: bool,
    first_future: Option<Sighting>,
}

#[derive(Default)]
pub(crate) struct Unused {
    columns: Vec<Column>,
    /// The places that have been considered.
    width: usize,
}

impl Unused {
    /// Takes a row that was loaded.
    #[inline]
    pub(crate) fn watch(&mut self, layout: &Layout, row: &TableRow, options: &Options) {
        let is_first_row = self.width == 0;
        while self.width < row.len().min(MAX_WATCHED) {
            let (place, suspicion) = (self.width, Suspicion::of(layout.header.cell(self.width)));
            if !layout.uses(place) {
                self.columns.push(Column {
                    place,
                    suspicion,
                    values: Vec::new(),
                    filled: 0,
                    is_in_first_row: is_first_row && !row.cell(place).is_empty(),
                    sign: None,
                    is_dated: true,
                    first_future: None,
                });
            }
            self.width += 1;
        }
        for column in &mut self.columns {
            let cell = row.cell(column.place);
            if cell.is_empty() || column.sign.is_some() {
                continue;
            }
            column.filled += 1;
            if let Some(now_ms) =
                options.now_ms.filter(|_| column.is_dated && column.first_future.is_none())
            {
                // Some countries' numbers read as a date and an hour.
                let text = str::from_utf8(cell)
                    .ok()
                    .filter(|it| it.len() != 12 || !spelling::is_digits(it));
                let earliest_ms = text.and_then(|text| dates::read(text, None)?.earliest_ms());
                column.is_dated = earliest_ms.is_some() || text.is_some_and(dates::is_absent);
                let is_future = earliest_ms > Some(now_ms.cast_signed());
                column.first_future = is_future.then(|| (row.line.number, cell.into()));
            }
            let is_sign = match cell[0] {
                b'0'..=b'9' | b'+' => column.may_be_number(layout, row, cell),
                _ => is_not_in_force(cell),
            };
            if is_sign {
                column.sign = Some((row.line.number, cell.into()));
            } else if column.values.len() < LISTED_VALUES
                && !column.values.iter().any(|(_, known)| known == cell)
            {
                column.values.push((row.line.number, cell.into()));
            }
        }
    }

    pub(crate) fn is_filled(&self, place: usize) -> bool {
        self.columns.iter().any(|column| column.place == place && column.filled > 0)
    }

    /// `rows` is how many the file has.
    pub(crate) fn warnings(&self, layout: &Layout, options: &Options, rows: u64) -> Vec<String> {
        let warning = |column: &Column| {
            let why = column.why_it_matters(layout, options, rows)?;
            Some(format!("{} was passed over, and {why}", layout.column_name(&[column.place])))
        };
        self.columns
            .iter()
            .filter(|column| !layout.uses(column.place))
            .filter_map(warning)
            .collect()
    }
}

fn seen((line, value): &Sighting) -> String {
    format!("has \"{}\" on line {line}", text::show(value))
}

impl Column {
    /// Whether `cell` may be the end of the row's range, or the number that a column headed "prefix" belongs to.
    #[inline]
    fn may_be_number(&self, layout: &Layout, row: &TableRow, cell: &[u8]) -> bool {
        /// The ends of a range of up to 10,000 numbers are alike but for so many digits.
        const VARYING: usize = 4;
        let (own, is_bound) = (layout.number_cell(row), self.suspicion == Suspicion::Bound);
        let is_likely = if layout.has_only_unnamed_prefix() {
            cell.len() >= if is_bound { 3 } else { 7 }
        } else {
            let alike = own.len().saturating_sub(VARYING);
            let is_unknown = self.suspicion == Suspicion::Nothing && alike >= VARYING;
            cell.len() == own.len()
                && cell > own
                && (is_bound || (is_unknown && cell[..alike] == own[..alike]))
        };
        is_likely && cell[1..].iter().all(u8::is_ascii_digit) && !spelling::is_compact_date(cell)
    }

    fn why_it_matters(&self, layout: &Layout, options: &Options, rows: u64) -> Option<String> {
        const PICK: &str =
            "pick the rows with --where, or read it with --columns action=COLUMN and --actions";
        if let Some(future) = &self.first_future {
            return Some(format!(
                "{}, which is still to come; if it says when the row takes effect or ends, name it with \
                 --columns effective=COLUMN or until=COLUMN",
                seen(future)
            ));
        }
        let is_varied = self.values.len() + usize::from(self.sign.is_some()) > 1;
        match (&self.sign, self.suspicion) {
            (Some(sign @ (_, value)), _) if matches!(value[0], b'0'..=b'9' | b'+') => {
                Some(format!(
                    "{}; if it has the numbers or an end of their range, name the columns with --columns",
                    seen(sign)
                ))
            }
            (_, Suspicion::Status | Suspicion::Action) if options.delete => {
                let odd = self.sign.as_ref().or(self.values.last()).filter(|_| is_varied)?;
                Some(format!(
                    "{} beside other values, all of which were deleted; {PICK}",
                    seen(odd)
                ))
            }
            _ if options.delete => None,
            (None, Suspicion::Nothing) if self.has_lone_count_above(rows) => {
                self.why_count_matters(layout, rows)
            }
            (None, Suspicion::Count) => self.why_count_matters(layout, rows),
            (None, Suspicion::Route) => {
                let is_chosen =
                    Field::ENTITIES.iter().any(|&field| options.columns.get(field).is_some());
                let first = self.values.first().filter(|_| layout.has_entity() && !is_chosen)?;
                Some(format!(
                    "{}, and so may have the routes; say which column has with --columns rn=COLUMN",
                    seen(first)
                ))
            }
            (sign, _) => {
                let odd = sign.as_ref().or_else(|| self.odd_value(layout))?;
                Some(format!("{}, which was loaded like any other row; {PICK}", seen(odd)))
            }
        }
    }

    /// Whether only the first row fills it, and with a small number that is more than `rows`.
    fn has_lone_count_above(&self, rows: u64) -> bool {
        /// Beyond this many times the rows, it is more likely an id.
        const MOST_CUT: u64 = 100;
        let count = self.values.first().and_then(|(_, value)| spelling::quantity(value));
        self.filled == 1
            && self.is_in_first_row
            && rows > 1
            && count.is_some_and(|count| (rows + 1..=MOST_CUT * rows).contains(&count))
    }

    /// A value that may say that its row is not to be set.
    fn odd_value(&self, layout: &Layout) -> Option<&Sighting> {
        let find =
            |is_odd: &dyn Fn(&[u8]) -> bool| self.values.iter().find(|(_, value)| is_odd(value));
        let not_in_force = || find(&|value| !is_in_force(value));
        let is_letter_of = |letters: &[u8], value: &[u8]| matches!(value, [one] if letters.contains(&one.to_ascii_uppercase()));
        match self.suspicion {
            Suspicion::Action => not_in_force(),
            Suspicion::Status if self.values.len() > 1 => not_in_force(),
            Suspicion::Flag { is_good } => find(&|value| truth(value) == Some(!is_good)),
            _ if self.values.len() == LISTED_VALUES => None,
            _ if find(&|value| value.len() > 3 && is_in_force(value)).is_some() => not_in_force(),
            _ if find(&|value| !is_letter_of(b"AIUM+DR-", value)).is_some() => None,
            _ if find(&|value| is_letter_of(b"AIUM+", value)).is_some() => not_in_force(),
            _ => find(&|value| {
                is_letter_of(b"D", value) && layout.header.cell(self.place).is_empty()
            }),
        }
    }

    /// A count is that of the file's rows, or that of each row's numbers.
    fn why_count_matters(&self, layout: &Layout, found: u64) -> Option<String> {
        let counts = self
            .values
            .iter()
            .map(|(_, value)| spelling::quantity(value))
            .collect::<Option<Vec<_>>>()?;
        let (several, _) = self.values.iter().zip(&counts).find(|(_, count)| **count != 1)?;
        match counts[..] {
            [count] if count == found => None,
            _ if !layout.has(Field::Number) && (self.filled > 1 || found == 1) => None,
            [_] => Some(format!(
                "{}, while the file has {}; if it counts the rows, the file is cut off, and --columns count=COLUMN \
                 refuses such a file; if it counts a range's numbers, give start and end columns",
                seen(several),
                rows(found)
            )),
            _ => Some(format!(
                "{}; if it counts a range's numbers, only the first was loaded, so give start and end columns",
                seen(several)
            )),
        }
    }
}
