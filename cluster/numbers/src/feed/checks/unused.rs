//! Watches the columns that a table's fields pass over, for one whose name or values suggest that it matters.

use crate::feed::Options;
use crate::feed::formats::layout::Layout;
use crate::feed::formats::row::TableRow;
use crate::feed::options::Action;
use crate::feed::options::columns::Field;
use crate::feed::values::{spelling, text};

/// Real feeds have some tens of columns, and each that is watched costs time in every row.
const MAX_WATCHED: usize = 256;
/// Enough of a column's values to show what it is.
const LISTED_VALUES: usize = 6;

/// Parts of the names of columns that say whether a row counts, or what it does.
const STATUS_NAMES: &str = "status statut estado stato статус action accion acción aktion azione acao ação \
                            operation operacion operación operacao operação";
const COUNT_NAMES: &str = "count rowcount recordcount rows records total totalrows totalrecords quantity qty \
                           size blocksize rangesize numbercount anzahl cantidad";
const ROUTE_NAMES: &str = "rn lrn nrn route routing routingnumber routingcode routingprefix newrn newlrn \
                           newroute newroutingnumber";
const BOUND_NAMES: &str = "from to first last start end numberfrom numberto fromnumber tonumber startnumber \
                           endnumber firstnumber lastnumber rangestart rangeend endtn enddn hasta desde fin от до";
/// Statuses of a row that is in force.
const IN_FORCE: &str = "active activated allocated assigned inservice inuse live ok valid current complete \
                        completed done success successful confirmed asignado activo ativo actif";
/// Values that say, under any header, that a row is not to be set. "Free" is also an operator's name.
const NOT_IN_FORCE: [&[u8]; 22] = [
    b"del",
    b"delete",
    b"deleted",
    b"remove",
    b"removed",
    b"cancel",
    b"cancelled",
    b"canceled",
    b"disconnect",
    b"disconnected",
    b"inactive",
    b"rejected",
    b"returned",
    b"expired",
    b"pending",
    b"available",
    b"unassigned",
    b"unallocated",
    b"withdrawn",
    b"baja",
    b"libre",
    b"cancelado",
];

/// What a column's name suggests.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Suspicion {
    Status,
    Count,
    Route,
    /// An end of a range.
    Bound,
    Nothing,
}

impl Suspicion {
    fn of(header: &[u8]) -> Self {
        let names = Vec::from_iter(text::readings(header).map(|name| text::fold(&name)));
        let is_in =
            |words: &str| words.split(' ').any(|word| names.iter().any(|name| name == word));
        // "Transaction" and "ActionDate" hold the word, and are no actions.
        let is_status = |name: &String| {
            let holds = |word| {
                name.starts_with(word) || (name.ends_with(word) && !name.ends_with("transaction"))
            };
            let is_other = ["date", "time", "id", "fecha", "data"]
                .iter()
                .any(|it| name.ends_with(it) || name.starts_with(it));
            STATUS_NAMES.split(' ').any(holds) && !is_other
        };
        match () {
            () if names.iter().any(is_status) => Self::Status,
            () if is_in(COUNT_NAMES) => Self::Count,
            () if is_in(ROUTE_NAMES) => Self::Route,
            () if is_in(BOUND_NAMES) => Self::Bound,
            () => Self::Nothing,
        }
    }
}

struct Column {
    place: usize,
    suspicion: Suspicion,
    /// The first different values, of a status, a count or single letters.
    values: Vec<Vec<u8>>,
    filled: u64,
    /// The first line with a value that speaks for itself, and the value.
    sign: Option<(u64, Vec<u8>)>,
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
    pub(crate) fn watch(&mut self, layout: &Layout, row: &TableRow) {
        while self.width < row.len().min(MAX_WATCHED) {
            let (place, suspicion) = (self.width, Suspicion::of(layout.header.cell(self.width)));
            if !layout.uses(place) {
                self.columns.push(Column {
                    place,
                    suspicion,
                    values: Vec::new(),
                    filled: 0,
                    sign: None,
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
            let is_sign = match column.suspicion {
                Suspicion::Status | Suspicion::Count | Suspicion::Route => false,
                Suspicion::Bound => is_digits_of_number(cell, 3) && !layout.is_number_of(row, cell),
                Suspicion::Nothing if cell[0].is_ascii_alphabetic() => {
                    NOT_IN_FORCE.iter().any(|word| cell.eq_ignore_ascii_case(word))
                }
                Suspicion::Nothing => {
                    layout.has_only_unnamed_prefix() && is_digits_of_number(cell, 7)
                }
            };
            if is_sign {
                column.sign = Some((row.line.number, cell.into()));
            } else if column.values.len() < LISTED_VALUES
                && !column.values.iter().any(|known| known == cell)
            {
                column.values.push(cell.into());
            }
        }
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

impl Column {
    fn why_it_matters(&self, layout: &Layout, options: &Options, rows: u64) -> Option<String> {
        const PICK: &str =
            "pick the rows with --where, or read it with --columns action=COLUMN and --actions";
        let values = text::list(self.values.iter().map(Vec::as_slice));
        if let Some((line, value)) = &self.sign {
            let seen = format!("has \"{}\" on line {line}", text::show(value));
            return match value[0].is_ascii_alphabetic() {
                true => (!options.delete)
                    .then(|| format!("{seen}, which was loaded like any other row; {PICK}")),
                false if self.suspicion == Suspicion::Bound && layout.has(Field::Start) => None,
                false => Some(format!(
                    "{seen}; if it has the numbers or an end of their range, name the columns with --columns"
                )),
            };
        }
        match self.suspicion {
            Suspicion::Status if options.delete => (self.values.len() > 1)
                .then(|| format!("has {values}, all of which were deleted; {PICK}")),
            Suspicion::Status => (!self.values.iter().all(|value| is_in_force(value)))
                .then(|| format!("has {values}, all of which were loaded alike; {PICK}")),
            Suspicion::Count => self.why_count_matters(layout, rows),
            Suspicion::Route => {
                let is_chosen =
                    Field::ENTITIES.iter().any(|&field| options.columns.get(field).is_some());
                (self.filled > 0 && layout.has_entity() && !is_chosen).then(|| {
                    "may have the routes; say which column has with --columns rn=COLUMN".into()
                })
            }
            Suspicion::Bound | Suspicion::Nothing => {
                let meanings = Vec::from_iter(self.values.iter().map(|value| Action::usual(value)));
                let is_actions =
                    [Action::Set, Action::Delete].iter().all(|it| meanings.contains(&Some(*it)))
                        && !meanings.contains(&None);
                is_actions.then(|| format!("has {values}, which read as actions; {PICK}"))
            }
        }
    }

    /// A count is that of the file's rows, or that of each row's numbers.
    fn why_count_matters(&self, layout: &Layout, rows: u64) -> Option<String> {
        let counts = self
            .values
            .iter()
            .map(|value| spelling::quantity(value))
            .collect::<Option<Vec<_>>>()?;
        match counts[..] {
            [] => None,
            [count] if count == rows || (count == 1 && self.filled > 1) => None,
            _ if !layout.has(Field::Number) && (self.filled > 1 || rows == 1) => None,
            [count] if count > 1 || rows > 1 => Some(format!(
                "says {count}, while the file has {}; if it counts the rows, the file is cut off, and \
                 --columns count=COLUMN refuses such a file; if it counts a range's numbers, give start and end columns",
                crate::feed::report::rows(rows)
            )),
            _ => Some("may count the numbers of each range, of which only the first was loaded; give start and end columns".into()),
        }
    }
}

fn is_in_force(status: &[u8]) -> bool {
    let folded = text::fold(&text::plain(status));
    IN_FORCE.split(' ').any(|word| word == folded) || Action::usual(status) == Some(Action::Set)
}

/// Whether a cell has `least` digits or more, and is no date such as 20261221 or 20261221020000.
fn is_digits_of_number(cell: &[u8], least: usize) -> bool {
    let digits = cell.strip_prefix(b"+").unwrap_or(cell);
    let is_date =
        matches!(digits, [b'1', b'9', _, _, b'0' | b'1', ..] | [b'2', b'0', _, _, b'0' | b'1', ..])
            && [8, 14].contains(&digits.len());
    digits.len() >= least && digits.iter().all(u8::is_ascii_digit) && !is_date
}
