//! Reads the rows of a table as changes.

use enumd_numbers::{Change, Record, Target};

use super::count::RowCount;
use super::entities::Entities;
use super::layout::{Fault, Layout};
use super::periods::Periods;
use super::picking::Picker;
use super::row::TableRow;
use super::targets::Targets;
use super::unused_columns::Unused;
use crate::checks::edges::Edges;
use crate::container::unpack::Form;
use crate::error::Error;
use crate::intake::Intake;
use crate::options::columns::{EXPORT_COUNT, Field};
use crate::options::{Action, Options};
use crate::period::{ByReading, Period};
use crate::row_error::Problem;
use crate::text;
use crate::values::dialling::Dialler;
use crate::values::spelling;

/// With the two readings of its dates, if the table has any.
type DatedChange = (Change, Option<ByReading<Period>>);

pub(super) struct Table<'a> {
    layout: Layout,
    form: Form,
    options: &'a Options,
    dialler: Dialler<'a>,
    picker: Picker<'a>,
    targets: Targets,
    entities: Entities<'a>,
    periods: Periods<'a>,
    count: RowCount,
    unused: Unused,
    edges: Edges,
    /// The most cells that a row may fill: more mean that a separator has shifted its columns.
    width: usize,
    /// The most cells that a row has had.
    widest: usize,
    has_set: bool,
}

/// Drops the fields that the flags make needless, and refuses a layout that makes no feed.
fn usable(mut layout: Layout, options: &Options) -> Result<Layout, Error> {
    let has_ids = layout.has(Field::Rn) || layout.has(Field::Sp);
    if options.delete {
        Field::ENTITIES.into_iter().for_each(|field| layout.ignore(field));
    } else if options.operators.is_none() && has_ids && !layout.is_named(Field::Operator) {
        layout.ignore(Field::Operator);
    }
    if options.delete && options.actions.is_none() && !layout.is_named(Field::Action) {
        layout.ignore(Field::Action);
    }
    if options.now_ms.is_none() {
        Field::DATES.into_iter().for_each(|field| layout.ignore(field));
    }
    let refusal = match (layout.has(Field::Operator), options.operators.is_some()) {
        _ if layout.has(Field::Start) != layout.has(Field::End) => {
            "a block needs both a start and an end column: name the columns with --columns"
        }
        (true, false) => {
            "the file names operators: give --operators a file that has the rn or sp of each"
        }
        (false, true) if !has_ids && !options.delete => {
            "--operators needs a column of their names: give it with --columns operator=COLUMN"
        }
        _ if options.actions.is_some() && !layout.has(Field::Action) => {
            "--actions needs a column of actions: give it with --columns action=COLUMN"
        }
        _ => return Ok(layout),
    };
    Err(Error::Columns(refusal.into()))
}

impl<'a> Table<'a> {
    pub(super) fn new(layout: Layout, form: Form, options: &'a Options) -> Result<Self, Error> {
        let layout = usable(layout, options)?;
        let picker = Picker::new(&layout, options).map_err(|column| {
            let headers = text::list(layout.header.cells());
            let seen = if headers.is_empty() {
                "the file has no header".into()
            } else {
                format!("the header has {headers}")
            };
            Error::Columns(format!("no column is called {column:?}, and {seen}: correct --where"))
        })?;
        let is_headed = form == Form::Text && !options.columns.are_positions();
        let width =
            if is_headed { layout.header.len().max(layout.reach(&Field::ALL)) } else { usize::MAX };
        let (dialler, entities) = (Dialler::new(options), Entities::new(form, options));
        let (targets, count, unused, edges, widest, has_set) = Default::default();
        Ok(Self {
            layout,
            form,
            options,
            dialler,
            picker,
            targets,
            entities,
            periods: Periods::new(options),
            count,
            unused,
            edges,
            width,
            widest,
            has_set,
        })
    }

    pub(super) fn layout(&self) -> &Layout {
        &self.layout
    }

    /// Takes a layout that has the same columns, and more after them.
    pub(super) fn widen(&mut self, layout: Layout) -> Result<(), Error> {
        self.layout = usable(layout, self.options)?;
        Ok(())
    }

    /// Learns from the first rows how the table writes its numbers.
    pub(super) fn look_ahead(&mut self, rows: &[TableRow]) {
        rows.iter()
            .for_each(|row| _ = Targets::default().read(&self.layout, row, &mut self.dialler));
        self.dialler.forget_guesses();
    }

    /// Whether a line that is not taken as a row would make a good one.
    pub(super) fn could_load(&mut self, row: &TableRow) -> bool {
        self.layout.is_row(row) && self.change(row).is_ok()
    }

    /// Gives `intake` the row, and says whether it was one: not a comment, say, or the header again.
    #[inline]
    pub(super) fn take(&mut self, row: &TableRow, intake: &mut Intake<'_>) -> Result<bool, Error> {
        match self.count(row).and_then(|()| self.dated_change(row)) {
            Ok(Some((change, periods))) => {
                self.watch(row, change.target, intake);
                intake.good(change, periods, row.line.number, &row.line.text)?;
            }
            _ if row.is_remark() || self.is_header(row) || self.says_nothing(row) => {
                return Ok(false);
            }
            Ok(None) => intake.preview().left_out += 1,
            Err(fault @ (_, Problem::UnknownOperator)) => {
                let name = self.layout.written(row, Field::Operator);
                intake.unknown_operator(&name, || self.layout.describe(row, &fault));
            }
            Err(fault) => intake.bad(|| self.layout.describe(row, &fault)),
        }
        self.count.found += 1;
        self.widest = self.widest.max(row.len());
        Ok(true)
    }

    /// Counts a row that cannot be read at all.
    pub(super) fn refuse(&mut self, row: &TableRow, fault: &Fault, intake: &mut Intake<'_>) {
        self.count.found += 1;
        intake.bad(|| self.layout.describe(row, fault));
    }

    /// Shows a row that is loaded to the checks that need its cells.
    #[inline]
    fn watch(&mut self, row: &TableRow, target: Target, intake: &mut Intake<'_>) {
        self.unused.watch(&self.layout, row, self.options);
        let field = match target {
            Target::Block(_) => Field::Start,
            Target::Prefix(_) if self.layout.has(Field::Prefix) => Field::Prefix,
            _ => Field::Number,
        };
        let places = self.layout.places(field);
        if self.layout.header.len() == 0 {
            self.edges.note(row.line.number, places.iter().map(|&place| row.cell(place)));
        }
        if let [head @ .., tail] = places
            && !head.is_empty()
            && field != Field::Prefix
        {
            let head = head.iter().map(|&place| row.cell(place).len()).sum();
            intake.lengths.note_joined(head, row.cell(*tail));
        }
    }

    #[inline]
    fn dated_change(&mut self, row: &TableRow) -> Result<Option<DatedChange>, Fault> {
        let Some(change) = self.change(row)? else { return Ok(None) };
        Ok(Some((change, self.periods.read(&self.layout, row, change.record.is_none())?)))
    }

    /// Nothing, for a row that is left out.
    #[inline]
    fn change(&mut self, row: &TableRow) -> Result<Option<Change>, Fault> {
        if row.len() > self.width && row.cells().skip(self.width).any(|cell| !cell.is_empty()) {
            return Err((None, Problem::Wide { found: row.len(), expected: self.width }));
        } else if let Some(expected) = self.layout.even_width.filter(|width| *width != row.len()) {
            return Err((None, Problem::Uneven { found: row.len(), expected }));
        }
        let action = self.picker.action(&self.layout, row)?;
        if action == Some(Action::Skip) {
            let is_cut = self.form == Form::Text
                && self.layout.conditions.iter().flatten().any(|&place| place >= row.len());
            return if is_cut { Err((None, Problem::Short)) } else { Ok(None) };
        }
        let target = self.targets.read(&self.layout, row, &mut self.dialler)?;
        let action =
            action.map_or_else(|| self.picker.despite_unknown_word(&self.layout, row), Ok)?;
        if action == Action::Delete {
            return Ok(Some(Change { target, record: None }));
        }
        self.has_set = true;
        let entity = self.entities.read(&self.layout, row, &mut self.dialler)?;
        let label_set = self.layout.read(row, Field::LabelSet, spelling::label_set)?.flatten();
        Ok(Some(Change { target, record: Some(Record { entity, label_set }) }))
    }

    /// Takes the count of rows from a row that may have nothing else.
    #[inline]
    pub(super) fn count(&mut self, row: &TableRow) -> Result<(), Fault> {
        self.count.read(&self.layout, row)
    }

    /// The header comes again where files were joined.
    fn is_header(&self, row: &TableRow) -> bool {
        let header = &self.layout.header;
        row.len() == header.len()
            && row.cells().zip(header.cells()).all(|(cell, name)| {
                cell == name || text::plain(cell).eq_ignore_ascii_case(&text::plain(name))
            })
    }

    /// Whether a row of full width has only the count, or words in columns that are ignored.
    fn says_nothing(&self, row: &TableRow) -> bool {
        let is_idle = |(place, cell): (usize, &[u8])| match self.layout.field_at(place) {
            _ if cell.is_empty() => true,
            Some(Field::Count) => self.count.is_declared_by(cell),
            Some(_) => false,
            None => !spelling::looks_like_number(cell),
        };
        row.len() >= self.layout.header.len().max(self.layout.reach(&Field::ALL))
            && row.cells().enumerate().all(is_idle)
    }

    /// `cut` says that the last line is unfinished.
    pub(super) fn finish(mut self, cut: bool, intake: &mut Intake<'_>) -> Result<(), Error> {
        self.check_positions()?;
        self.count.check(&self.layout, cut, intake.is_refused())?;
        intake.warn(self.targets.finish(&mut self.layout)?);
        intake.warn(
            self.picker.warnings(&self.layout).map_err(|row| Error::Misread(row.to_string()))?,
        );
        intake.warn(
            self.dialler.warnings().chain(self.edges.warning()).chain(self.periods.warnings()),
        );
        intake.date_doubts = std::mem::take(&mut self.periods.doubts);
        intake.warn(self.unused.warnings(&self.layout, self.options, self.count.found));
        self.entities.finish(intake);
        self.tell_columns(intake);
        Ok(())
    }

    fn tell_columns(&self, intake: &mut Intake<'_>) {
        let layout = &self.layout;
        let unnamed =
            (layout.header.len()..self.widest).filter(|&place| self.unused.is_filled(place));
        let unnamed = Vec::from_iter(unnamed.map(|place| format!("column {}", place + 1)));
        let unused = text::list(layout.unused().chain(unnamed.iter().map(String::as_bytes)));
        let used = Field::ALL.into_iter().filter(|&field| layout.has(field));
        let fields = used.map(|field| (field.name(), layout.column_name(layout.places(field))));
        intake.preview().fields =
            fields.chain((!unused.is_empty()).then(|| ("passed over", unused.clone()))).collect();
        (intake.routing().lacks_column, intake.routing().unused) = (!layout.has_entity(), unused);
        intake.is_export = layout
            .places(Field::Count)
            .iter()
            .any(|&it| layout.header.cell(it) == EXPORT_COUNT.as_bytes());
    }

    /// Refuses a position that no line reaches. Rows that all delete need no more than their number.
    fn check_positions(&self) -> Result<(), Error> {
        let layout = &self.layout;
        let widest = self.widest.max(layout.header.len());
        let is_needed = |field: &Field| {
            self.has_set || !(Field::ENTITIES.contains(field) || *field == Field::LabelSet)
        };
        let of_fields = Field::ALL
            .into_iter()
            .filter(is_needed)
            .flat_map(|field| layout.places(field))
            .map(|it| (it, "--columns"));
        let mut named =
            of_fields.chain(layout.conditions.iter().flatten().map(|it| (it, "--where")));
        match named.find(|(place, _)| **place >= widest) {
            Some((place, flag)) if widest > 0 => Err(Error::Columns(format!(
                "{flag} names column {}, and no line has more than {widest}: correct it or, if the lines are not \
                 cut into their columns, give --separator",
                place + 1
            ))),
            _ => Ok(()),
        }
    }
}
