//! Reads the rows of a table as changes.

use enumd_numbers::{Change, Record, Target};

use super::count::RowCount;
use super::entities::EntityReader;
use super::layout::{FieldError, Layout};
use super::periods::PeriodReader;
use super::row::TableRow;
use super::row_filter::RowFilter;
use super::targets::TargetReader;
use super::unused_columns::UnusedColumns;
use crate::checks::header_trailer::HeaderTrailerCheck;
use crate::container::unpack::TableOrigin;
use crate::error::Error;
use crate::intake::Intake;
use crate::options::columns::{EXPORT_COUNT_HEADER, Field};
use crate::options::{Action, Options};
use crate::period::{ByReading, Period};
use crate::row_error::RowError;
use crate::text;
use crate::values::number_parser::NumberParser;
use crate::values::spelling;

/// A change, with its period if the table has dates.
type DatedChange = (Change, Option<ByReading<Period>>);

pub(super) struct Table<'a> {
    pub(super) layout: Layout,
    origin: TableOrigin,
    options: &'a Options,
    number_parser: NumberParser<'a>,
    row_filter: RowFilter<'a>,
    targets: TargetReader,
    entities: EntityReader<'a>,
    periods: PeriodReader<'a>,
    count: RowCount,
    unused: UnusedColumns,
    header_trailer: HeaderTrailerCheck,
    /// The most cells that a row may fill. More mean that a stray separator has shifted its
    /// columns.
    max_cells: usize,
    /// The most cells that a row has had.
    max_cells_seen: usize,
    has_setting_row: bool,
}

/// Drops the fields that the flags make unnecessary, and refuses a layout that lacks a needed
/// column.
fn validate_layout(mut layout: Layout, options: &Options) -> Result<Layout, Error> {
    let has_column =
        |name: &str| layout.header.cells().any(|cell| cell.eq_ignore_ascii_case(name.as_bytes()));
    let marks_of_layers =
        ["layer", "rank", EXPORT_COUNT_HEADER].into_iter().filter(|it| has_column(it));
    if marks_of_layers.count() > 1 && options.conditions.is_empty() {
        return Err(Error::SeveralLayers);
    }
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
    pub(super) fn new(
        layout: Layout,
        origin: TableOrigin,
        options: &'a Options,
    ) -> Result<Self, Error> {
        let layout = validate_layout(layout, options)?;
        let row_filter = RowFilter::new(&layout, options).map_err(|column| {
            let headers = text::list(layout.header.cells());
            let seen = if headers.is_empty() {
                "the file has no header".into()
            } else {
                format!("the header has {headers}")
            };
            Error::Columns(format!("no column is called {column:?}, and {seen}: correct --where"))
        })?;
        let has_header = origin == TableOrigin::Text && !options.columns.are_positions();
        let max_cells = if has_header {
            layout.header.len().max(layout.min_cells(&Field::ALL))
        } else {
            usize::MAX
        };
        Ok(Self {
            layout,
            origin,
            options,
            number_parser: NumberParser::new(options),
            row_filter,
            targets: TargetReader::default(),
            entities: EntityReader::new(origin, options),
            periods: PeriodReader::new(options),
            count: RowCount::default(),
            unused: UnusedColumns::default(),
            header_trailer: HeaderTrailerCheck::default(),
            max_cells,
            max_cells_seen: 0,
            has_setting_row: false,
        })
    }

    /// Takes a layout that has the same columns, and more after them.
    pub(super) fn widen(&mut self, layout: Layout) -> Result<(), Error> {
        self.layout = validate_layout(layout, self.options)?;
        Ok(())
    }

    /// Learns from the first rows how the table writes its numbers.
    pub(super) fn look_ahead(&mut self, rows: &[TableRow]) {
        for row in rows {
            // A bad row is reported later, when it is read for loading.
            TargetReader::default().read(&self.layout, row, &mut self.number_parser).ok();
        }
        self.number_parser.forget_guesses();
    }

    /// Whether a line above the header would be a good row.
    pub(super) fn could_load(&mut self, row: &TableRow) -> bool {
        self.layout.is_row(row) && self.change(row).is_ok()
    }

    /// Passes a row to `intake`. Returns false if it is not a data row, but a comment or a repeated
    /// header, say.
    #[inline]
    pub(super) fn take(&mut self, row: &TableRow, intake: &mut Intake<'_>) -> Result<bool, Error> {
        match self.read_declared_count(row).and_then(|()| self.dated_change(row)) {
            Ok(Some((change, periods))) => {
                self.watch(row, change.target, intake);
                intake.accept(change, periods, row.line.number, &row.line.text)?;
            }
            _ if row.is_comment() || self.is_header(row) || self.has_no_data(row) => {
                return Ok(false);
            }
            Ok(None) => intake.report.preview.left_out += 1,
            Err(fault @ (_, RowError::UnknownOperator)) => {
                let name = self.layout.written(row, Field::Operator);
                intake.report.skipped.push_operator(&name, || self.layout.describe(row, &fault));
            }
            Err(fault) => intake.reject(|| self.layout.describe(row, &fault)),
        }
        self.count.found += 1;
        self.max_cells_seen = self.max_cells_seen.max(row.len());
        Ok(true)
    }

    /// Counts a row that cannot be read at all.
    pub(super) fn refuse(&mut self, row: &TableRow, fault: &FieldError, intake: &mut Intake<'_>) {
        self.count.found += 1;
        intake.reject(|| self.layout.describe(row, fault));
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
        let indexes = self.layout.indexes(field);
        if self.layout.header.len() == 0 {
            self.header_trailer.note(row.line.number, self.layout.cells(row, field));
        }
        if let [head @ .., tail] = indexes
            && !head.is_empty()
            && field != Field::Prefix
        {
            let head = head.iter().map(|&index| row.cell(index).len()).sum();
            intake.plan_check.note_joined(head, row.cell(*tail));
        }
    }

    #[inline]
    fn dated_change(&mut self, row: &TableRow) -> Result<Option<DatedChange>, FieldError> {
        let Some(change) = self.change(row)? else { return Ok(None) };
        Ok(Some((change, self.periods.read(&self.layout, row, change.record.is_none())?)))
    }

    /// `None` for a row that is filtered out.
    #[inline]
    fn change(&mut self, row: &TableRow) -> Result<Option<Change>, FieldError> {
        if row.len() > self.max_cells
            && row.cells().skip(self.max_cells).any(|cell| !cell.is_empty())
        {
            return Err((
                None,
                RowError::TooManyColumns { found: row.len(), expected: self.max_cells },
            ));
        } else if let Some(expected) = self.layout.even_width.filter(|&width| width != row.len()) {
            return Err((None, RowError::UnevenColumns { found: row.len(), expected }));
        }
        let action = self.row_filter.action(&self.layout, row)?;
        if action == Some(Action::Skip) {
            let is_truncated = self.origin == TableOrigin::Text
                && self.layout.conditions.iter().flatten().any(|&index| index >= row.len());
            return if is_truncated { Err((None, RowError::Short)) } else { Ok(None) };
        }
        let target = self.targets.read(&self.layout, row, &mut self.number_parser)?;
        let action = action
            .map_or_else(|| self.row_filter.action_for_unknown_word(&self.layout, row), Ok)?;
        if action == Action::Delete {
            return Ok(Some(Change { target, record: None }));
        }
        self.has_setting_row = true;
        let entity = self.entities.read(&self.layout, row, &mut self.number_parser)?;
        let label_set = self.layout.read(row, Field::LabelSet, spelling::label_set)?.flatten();
        Ok(Some(Change { target, record: Some(Record { entity, label_set }) }))
    }

    /// Takes the file's declared count of rows from a row, which may have nothing else.
    #[inline]
    pub(super) fn read_declared_count(&mut self, row: &TableRow) -> Result<(), FieldError> {
        self.count.read(&self.layout, row)
    }

    /// The header is repeated where files were concatenated.
    fn is_header(&self, row: &TableRow) -> bool {
        let header = &self.layout.header;
        row.len() == header.len()
            && row.cells().zip(header.cells()).all(|(cell, name)| {
                cell == name || text::plain(cell).eq_ignore_ascii_case(&text::plain(name))
            })
    }

    /// Whether a row of full width has only the count, or words in columns that are ignored.
    fn has_no_data(&self, row: &TableRow) -> bool {
        let is_irrelevant = |(index, cell): (usize, &[u8])| match self.layout.field_at(index) {
            _ if cell.is_empty() => true,
            Some(Field::Count) => self.count.is_declared_by(cell),
            Some(_) => false,
            None => !spelling::looks_like_number(cell),
        };
        row.len() >= self.layout.header.len().max(self.layout.min_cells(&Field::ALL))
            && row.cells().enumerate().all(is_irrelevant)
    }

    /// `is_truncated` says that the last line is unfinished.
    pub(super) fn finish(
        mut self,
        is_truncated: bool,
        intake: &mut Intake<'_>,
    ) -> Result<(), Error> {
        self.check_positions()?;
        self.count.check(&self.layout, is_truncated, intake.is_refused())?;
        intake.warn(self.targets.finish(&mut self.layout)?);
        intake.warn(self.row_filter.warnings(&self.layout)?);
        intake.warn(self.number_parser.warnings());
        intake.warn(self.header_trailer.warning());
        intake.warn(self.periods.warnings());
        intake.date_ambiguity = std::mem::take(&mut self.periods.ambiguity);
        intake.warn(self.unused.warnings(&self.layout, self.options, self.count.found));
        self.entities.finish(intake);
        self.report_columns(intake);
        Ok(())
    }

    /// Records which columns were used and which ignored, for the preview and the checks.
    fn report_columns(&self, intake: &mut Intake<'_>) {
        let layout = &self.layout;
        let unnamed = (layout.header.len()..self.max_cells_seen)
            .filter(|&index| self.unused.is_filled(index));
        let unnamed = Vec::from_iter(unnamed.map(|index| format!("column {}", index + 1)));
        let unused = text::list(layout.unused().chain(unnamed.iter().map(String::as_bytes)));
        let used = Field::ALL.into_iter().filter(|&field| layout.has(field));
        let fields = used.map(|field| (field.name(), layout.column_name(layout.indexes(field))));
        intake.report.preview.fields =
            fields.chain((!unused.is_empty()).then(|| ("passed over", unused.clone()))).collect();
        intake.report.is_log = layout.has(Field::Action);
        intake.report.route_check.lacks_column = !layout.has_entity();
        intake.report.route_check.unused = unused;
        let mut count_headers = layout.cells(&layout.header, Field::Count);
        intake.is_export = count_headers.any(|name| name == EXPORT_COUNT_HEADER.as_bytes());
    }

    /// Refuses a column position beyond the end of every line. If all rows delete, only their
    /// numbers' columns are needed.
    fn check_positions(&self) -> Result<(), Error> {
        let layout = &self.layout;
        let max_cells_seen = self.max_cells_seen.max(layout.header.len());
        let is_needed = |field: &Field| {
            self.has_setting_row || !(Field::ENTITIES.contains(field) || *field == Field::LabelSet)
        };
        let of_fields = Field::ALL
            .into_iter()
            .filter(is_needed)
            .flat_map(|field| layout.indexes(field))
            .map(|index| (index, "--columns"));
        let mut named =
            of_fields.chain(layout.conditions.iter().flatten().map(|index| (index, "--where")));
        match named.find(|(index, _)| **index >= max_cells_seen) {
            Some((index, flag)) if max_cells_seen > 0 => Err(Error::Columns(format!(
                "{flag} names column {}, and no line has more than {max_cells_seen}: correct it or, if the lines are not \
                 cut into their columns, give --separator",
                index + 1
            ))),
            _ => Ok(()),
        }
    }
}
