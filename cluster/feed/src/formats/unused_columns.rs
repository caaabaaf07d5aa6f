//! Watches the columns that no field reads, and warns of one whose header or values suggest that it
//! matters.

use enumd_config::{Code, Finding};

use super::layout::Layout;
use super::row::TableRow;
use crate::checks::header_hint::{HeaderHint, is_in_force, is_not_in_force, parse_bool};
use crate::options::Options;
use crate::options::columns::Field;
use crate::text;
use crate::text::rows;
use crate::values::{dates, spelling};

/// Real feeds have some tens of columns, and each that is watched costs time in every row.
pub(crate) const MAX_WATCHED_COLUMNS: usize = 256;
/// Enough of a column's values to show what it is. A column with this many is not a status.
const MAX_DISTINCT_VALUES: usize = 6;

/// One-letter actions that set a row: add, insert, update, modify and plus.
const SET_LETTERS: &[u8] = b"AIUM+";
/// One-letter actions that delete a row: delete, remove and minus.
const DELETE_LETTERS: &[u8] = b"DR-";

/// The first line that has a value, and that value.
type SeenValue = (u64, Vec<u8>);

#[derive(Default)]
struct WatchedColumn {
    index: usize,
    header_hint: HeaderHint,
    /// The first different values.
    values: Vec<SeenValue>,
    /// How many rows have a value here.
    filled: u64,
    is_in_first_row: bool,
    /// The first value that is suspect under any header: a number, or a word such as "deleted".
    telltale: Option<SeenValue>,
    /// Every value so far has been a date.
    has_only_dates: bool,
    first_future: Option<SeenValue>,
}

#[derive(Default)]
pub(crate) struct UnusedColumns {
    columns: Vec<WatchedColumn>,
    /// How many of the table's columns have been considered for watching.
    width: usize,
}

impl UnusedColumns {
    /// Examines a row that was loaded.
    #[inline]
    pub(crate) fn watch(&mut self, layout: &Layout, row: &TableRow, options: &Options) {
        let is_first_row = self.width == 0;
        while self.width < row.len().min(MAX_WATCHED_COLUMNS) {
            let index = self.width;
            let header_hint = HeaderHint::of(layout.header.cell(self.width));
            if !layout.uses(index) {
                self.columns.push(WatchedColumn {
                    index,
                    header_hint,
                    is_in_first_row: is_first_row && !row.cell(index).is_empty(),
                    has_only_dates: true,
                    ..WatchedColumn::default()
                });
            }
            self.width += 1;
        }
        for column in &mut self.columns {
            let cell = row.cell(column.index);
            if cell.is_empty() || column.telltale.is_some() {
                continue;
            }
            column.filled += 1;
            if let Some(now_ms) =
                options.now_ms.filter(|_| column.has_only_dates && column.first_future.is_none())
            {
                // Twelve digits may parse as a date and a time, and yet be a phone number.
                let text = str::from_utf8(cell)
                    .ok()
                    .filter(|text| text.len() != 12 || !spelling::is_digits(text));
                let earliest_ms = text.and_then(|text| dates::read(text, None)?.earliest_ms());
                column.has_only_dates =
                    earliest_ms.is_some() || text.and_then(dates::DateWord::of).is_some();
                let is_future = earliest_ms > Some(now_ms.cast_signed());
                column.first_future = is_future.then(|| (row.line.number, cell.into()));
            }
            let is_telltale = match cell[0] {
                b'0'..=b'9' | b'+' => column.may_be_number(layout, row, cell),
                _ => is_not_in_force(cell),
            };
            if is_telltale {
                column.telltale = Some((row.line.number, cell.into()));
            } else if column.values.len() < MAX_DISTINCT_VALUES
                && !column.values.iter().any(|(_, known)| known == cell)
            {
                column.values.push((row.line.number, cell.into()));
            }
        }
    }

    pub(crate) fn is_filled(&self, index: usize) -> bool {
        self.columns.iter().any(|column| column.index == index && column.filled > 0)
    }

    /// `rows` is how many the file has.
    pub(crate) fn warnings(&self, layout: &Layout, options: &Options, rows: u64) -> Vec<Finding> {
        let warning = |column: &WatchedColumn| {
            let why = column.warning_reason(layout, options, rows)?;
            Some(Code::UnusedColumn.with(format!(
                "{} was passed over, and {why}",
                layout.column_name(&[column.index])
            )))
        };
        self.columns
            .iter()
            .filter(|column| !layout.uses(column.index))
            .filter_map(warning)
            .collect()
    }
}

fn describe((line, value): &SeenValue) -> String {
    format!("has \"{}\" on line {line}", text::display(value))
}

impl WatchedColumn {
    /// Whether `cell` may be the end of the row's range, or the number that a column headed "prefix" belongs to.
    #[inline]
    fn may_be_number(&self, layout: &Layout, row: &TableRow, cell: &[u8]) -> bool {
        /// The ends of a range of up to 10,000 numbers differ only in this many digits.
        const VARYING_DIGITS: usize = 4;
        let own = layout.number_cell(row);
        let is_bound = self.header_hint == HeaderHint::Bound;
        let is_likely = if layout.has_only_implicit_prefix() {
            cell.len() >= if is_bound { 3 } else { 7 }
        } else {
            let shared = own.len().saturating_sub(VARYING_DIGITS);
            let is_unknown = self.header_hint == HeaderHint::Unknown && shared >= VARYING_DIGITS;
            cell.len() == own.len()
                && cell > own
                && (is_bound || (is_unknown && cell[..shared] == own[..shared]))
        };
        is_likely && cell[1..].iter().all(u8::is_ascii_digit) && !spelling::is_compact_date(cell)
    }

    fn warning_reason(&self, layout: &Layout, options: &Options, rows: u64) -> Option<String> {
        const REMEDY: &str =
            "pick the rows with --where, or read it with --columns action=COLUMN and --actions";
        if let Some(future) = &self.first_future {
            return Some(format!(
                "{}, which is still to come; if it says when the row takes effect or ends, name it with \
                 --columns effective=COLUMN or until=COLUMN",
                describe(future)
            ));
        }
        let is_varied = self.values.len() + usize::from(self.telltale.is_some()) > 1;
        match (&self.telltale, self.header_hint) {
            (Some(telltale @ (_, value)), _) if matches!(value[0], b'0'..=b'9' | b'+') => {
                Some(format!(
                    "{}; if it has the numbers or an end of their range, name the columns with --columns",
                    describe(telltale)
                ))
            }
            (_, HeaderHint::Status | HeaderHint::Action) if options.delete => {
                let suspect =
                    self.telltale.as_ref().or(self.values.last()).filter(|_| is_varied)?;
                Some(format!(
                    "{} beside other values, all of which were deleted; {REMEDY}",
                    describe(suspect)
                ))
            }
            _ if options.delete => None,
            (None, HeaderHint::Unknown) if self.has_lone_count_above(rows) => {
                self.count_warning_reason(layout, rows)
            }
            (None, HeaderHint::Count) => self.count_warning_reason(layout, rows),
            (None, HeaderHint::Route) => {
                let is_chosen =
                    Field::ENTITIES.iter().any(|&field| options.columns.get(field).is_some());
                let first = self.values.first().filter(|_| layout.has_entity() && !is_chosen)?;
                Some(format!(
                    "{}, and so may have the routes; say which column has with --columns rn=COLUMN",
                    describe(first)
                ))
            }
            (telltale, _) => {
                let suspect = telltale.as_ref().or_else(|| self.suspect_value(layout))?;
                Some(format!(
                    "{}, which was loaded like any other row; {REMEDY}",
                    describe(suspect)
                ))
            }
        }
    }

    /// Whether the column looks like a row count that exceeds `rows`: only the first row fills it,
    /// with a number that is not much larger.
    fn has_lone_count_above(&self, rows: u64) -> bool {
        /// A value of over this many times the row count is more likely an id.
        const MAX_FACTOR: u64 = 100;
        let count = self.values.first().and_then(|(_, value)| spelling::quantity(value));
        self.filled == 1
            && self.is_in_first_row
            && rows > 1
            && count.is_some_and(|count| (rows + 1..=MAX_FACTOR * rows).contains(&count))
    }

    /// A value that may say that its row is not to be set.
    fn suspect_value(&self, layout: &Layout) -> Option<&SeenValue> {
        let find = |is_suspect: &dyn Fn(&[u8]) -> bool| {
            self.values.iter().find(|(_, value)| is_suspect(value))
        };
        let not_in_force = || find(&|value| !is_in_force(value));
        let is_letter_of = |letters: &[u8], value: &[u8]| match value {
            [letter] => letters.contains(&letter.to_ascii_uppercase()),
            _ => false,
        };
        let is_action_letter =
            |value: &[u8]| is_letter_of(SET_LETTERS, value) || is_letter_of(DELETE_LETTERS, value);
        match self.header_hint {
            HeaderHint::Action => not_in_force(),
            HeaderHint::Status if self.values.len() > 1 => not_in_force(),
            HeaderHint::Flag { yes_is_active } => {
                find(&|value| parse_bool(value) == Some(!yes_is_active))
            }
            _ if self.values.len() == MAX_DISTINCT_VALUES => None,
            _ if find(&|value| value.len() > 3 && is_in_force(value)).is_some() => not_in_force(),
            _ if find(&|value| !is_action_letter(value)).is_some() => None,
            _ if find(&|value| is_letter_of(SET_LETTERS, value)).is_some() => not_in_force(),
            _ => find(&|value| {
                is_letter_of(b"D", value) && layout.header.cell(self.index).is_empty()
            }),
        }
    }

    /// A count column may count the file's rows, or the numbers in each row's range.
    fn count_warning_reason(&self, layout: &Layout, found: u64) -> Option<String> {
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
                describe(several),
                rows(found)
            )),
            _ => Some(format!(
                "{}; if it counts a range's numbers, only the first was loaded, so give start and end columns",
                describe(several)
            )),
        }
    }
}
