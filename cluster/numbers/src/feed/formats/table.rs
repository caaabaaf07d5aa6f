//! Reads the rows of a table as changes, and holds the table to its count.

use enumd_config::{Block, Entity, EntityKind};

use super::layout::{Fault, Layout};
use super::picking::Picker;
use super::row::TableRow;
use crate::feed::Options;
use crate::feed::checks::edges::Edges;
use crate::feed::checks::unused::Unused;
use crate::feed::container::unpack::Form;
use crate::feed::error::{Error, Problem};
use crate::feed::intake::Intake;
use crate::feed::options::Action;
use crate::feed::options::columns::{EXPORT_COUNT, Field};
use crate::feed::values::dialling::Dialler;
use crate::feed::values::operators::Finder;
use crate::feed::values::{spelling, text};
use crate::{Change, Record, Target};

pub(super) struct Table<'a> {
    layout: Layout,
    form: Form,
    options: &'a Options,
    dialler: Dialler<'a>,
    operators: Option<Finder<'a>>,
    picker: Picker<'a>,
    unused: Unused,
    edges: Edges,
    /// The most cells that a row may fill: more mean that a separator has shifted its columns.
    width: usize,
    /// The cells that a row needs before its lack of an entity is believed.
    entity_reach: usize,
    seen: Seen,
}

/// What the rows have shown so far. A line is the first that showed it.
#[derive(Default)]
struct Seen {
    rows: u64,
    /// The most cells in a row.
    widest: usize,
    has_set: bool,
    declared: Option<u64>,
    /// An entity's id that was a spreadsheet's number.
    computed_id: Option<u64>,
    /// A record of XML with no element for its entity, not even an empty one.
    absent_entity: Option<u64>,
    /// A column that is headed "prefix", filled beside a number, and filled alone.
    prefix_beside: Option<u64>,
    prefix_alone: Option<u64>,
    /// Such a column beside a first number that does not hold its digits, and so may lack them.
    prefix_apart: Option<u64>,
    /// A routing number that is written with a +, and so is not national.
    has_global_rn: bool,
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
        let is_text = form == Form::Text;
        let is_headed = is_text && !options.columns.are_positions();
        Ok(Self {
            form,
            options,
            dialler: Dialler::new(options),
            operators: options.operators.as_ref().map(Finder::new),
            picker,
            unused: Unused::default(),
            edges: Edges::default(),
            width: if is_headed {
                layout.header.len().max(layout.reach(&Field::ALL))
            } else {
                usize::MAX
            },
            entity_reach: if is_text { layout.reach(&Field::ENTITIES) } else { 0 },
            layout,
            seen: Seen::default(),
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
    pub(super) fn look_ahead(&mut self, rows: impl Iterator<Item = TableRow>) {
        rows.for_each(|row| _ = self.target(&row));
        self.dialler.forget_guesses();
        self.seen = Seen::default();
    }

    /// Whether a line that is not taken as a row would make a good one.
    pub(super) fn could_load(&mut self, row: &TableRow) -> bool {
        self.layout.is_row(row) && self.change(row).is_ok()
    }

    /// Gives `intake` the row, and says whether it was one: not a comment, say, or the header again.
    #[inline]
    pub(super) fn take(&mut self, row: &TableRow, intake: &mut Intake<'_>) -> Result<bool, Error> {
        match self.count(row).and_then(|()| self.change(row)) {
            Ok(Some(change)) => {
                self.watch(row, change.target, intake);
                intake.good(change, row.line.number, &row.line.text)?;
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
        self.seen.rows += 1;
        self.seen.widest = self.seen.widest.max(row.len());
        Ok(true)
    }

    /// Counts a row that cannot be read at all.
    pub(super) fn refuse(&mut self, row: &TableRow, fault: &Fault, intake: &mut Intake<'_>) {
        self.seen.rows += 1;
        intake.bad(|| self.layout.describe(row, fault));
    }

    /// Shows a row that is loaded to the checks that need its cells.
    #[inline]
    fn watch(&mut self, row: &TableRow, target: Target, intake: &mut Intake<'_>) {
        self.unused.watch(&self.layout, row);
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
        let target = self.target(row)?;
        let action =
            action.map_or_else(|| self.picker.despite_unknown_word(&self.layout, row), Ok)?;
        if action == Action::Delete {
            return Ok(Some(Change { target, record: None }));
        }
        self.seen.has_set = true;
        let entity = self.entity(row)?;
        let label_set = self.layout.read(row, Field::LabelSet, spelling::label_set)?.flatten();
        Ok(Some(Change { target, record: Some(Record { entity, label_set }) }))
    }

    #[inline]
    fn target(&mut self, row: &TableRow) -> Result<Target, Fault> {
        let Self { layout, dialler, seen, .. } = self;
        dialler.line = row.line.number;
        let single = layout.read(row, Field::Number, |cell| match cell {
            [.., b'*'] => dialler.prefix(cell).map(Target::Prefix),
            _ => dialler.number(cell).map(Target::Number),
        })?;
        let mut end = |field| layout.read(row, field, |cell| dialler.number(cell));
        let target = match (single, end(Field::Start)?, end(Field::End)?) {
            (Some(single), None, None) => single,
            (None, Some(start), Some(end)) => {
                Target::Block(Block::new(start, end).map_err(|error| {
                    let may_lack_zeros =
                        layout.places(Field::End).len() > 1 && start.digits() != end.digits();
                    (
                        Some(Field::End),
                        if may_lack_zeros { Problem::JoinedBlock(error) } else { error.into() },
                    )
                })?)
            }
            (Some(_), ..) => return Err((Some(Field::Number), Problem::TwoTargets)),
            (None, Some(_), None) => return Err((Some(Field::End), Problem::NoTarget)),
            (None, None, Some(_)) => return Err((Some(Field::Start), Problem::NoTarget)),
            (None, None, None) => {
                let prefix = layout.read(row, Field::Prefix, |cell| dialler.prefix(cell))?;
                let prefix = prefix.ok_or((
                    Field::KEYS.into_iter().find(|&key| layout.has(key)),
                    Problem::NoTarget,
                ))?;
                seen.prefix_alone.get_or_insert(row.line.number);
                return Ok(Target::Prefix(prefix));
            }
        };
        if layout.places(Field::Prefix).last().is_some_and(|&place| !row.cell(place).is_empty()) {
            if layout.is_named(Field::Prefix) {
                return Err((Some(Field::Prefix), Problem::PrefixToo));
            }
            if seen.prefix_beside.is_none() {
                let digits = text::plain(&layout.written(row, Field::Prefix))
                    .replace(|c: char| !c.is_ascii_digit(), "");
                let is_held = target.start().to_string().contains(digits.trim_start_matches('0'));
                (seen.prefix_beside, seen.prefix_apart) =
                    (Some(row.line.number), (!is_held).then_some(row.line.number));
            }
        }
        Ok(target)
    }

    #[inline]
    fn entity(&mut self, row: &TableRow) -> Result<Option<Entity>, Fault> {
        let given = given_entity(&self.layout, row)?.map(|(entity, computed)| {
            self.seen.computed_id = self.seen.computed_id.or(computed.then_some(row.line.number));
            entity
        });
        let mapped = match &mut self.operators {
            Some(operators) => {
                self.layout.read(row, Field::Operator, |name| operators.find(name))?
            }
            None => None,
        };
        match (given, mapped) {
            (Some(_), Some(Some(mapped))) if given != Some(mapped) => {
                Err((Some(Field::Operator), Problem::TwoEntities))
            }
            (None, None) if row.len() < self.entity_reach => {
                let beyond = |&field: &Field| row.len() < self.layout.reach(&[field]);
                Err((Field::ENTITIES.into_iter().find(beyond), Problem::Short))
            }
            (None, None) => {
                let mut places =
                    Field::ENTITIES.into_iter().flat_map(|field| self.layout.places(field));
                if self.form == Form::Records
                    && self.layout.has_entity()
                    && !places.any(|&it| row.has_cell(it))
                {
                    self.seen.absent_entity.get_or_insert(row.line.number);
                }
                Ok(None)
            }
            _ => given
                .or(mapped.flatten())
                .map(|entity| self.with_rn_prefix(row, entity))
                .transpose(),
        }
    }

    /// A routing number that is written with a + has its country code.
    #[inline]
    fn with_rn_prefix(&mut self, row: &TableRow, entity: Entity) -> Result<Entity, Fault> {
        let has_plus = self
            .layout
            .places(Field::Rn)
            .first()
            .is_some_and(|&place| matches!(row.cell(place), [b'+', ..] | [_, b'+', ..]));
        self.seen.has_global_rn |= has_plus;
        if self.options.rn_prefix.is_none() || entity.kind != EntityKind::Rn || has_plus {
            return Ok(entity);
        }
        let id =
            self.dialler.routing_number(entity.id).map_err(|problem| (Some(Field::Rn), problem))?;
        Ok(Entity { id, ..entity })
    }

    #[inline]
    pub(super) fn count(&mut self, row: &TableRow) -> Result<(), Fault> {
        let agrees = |count: &u64| self.seen.declared.is_none_or(|declared| declared == *count);
        let read = |cell: &[u8]| spelling::quantity(cell).filter(agrees).ok_or(Problem::Count);
        self.seen.declared = self.layout.read(row, Field::Count, read)?.or(self.seen.declared);
        Ok(())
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
            Some(Field::Count) => {
                self.seen.declared.is_some() && spelling::quantity(cell) == self.seen.declared
            }
            Some(_) => false,
            None => !spelling::looks_like_number(cell),
        };
        row.len() >= self.layout.header.len().max(self.layout.reach(&Field::ALL))
            && row.cells().enumerate().all(is_idle)
    }

    /// `cut` says that the last line is unfinished.
    pub(super) fn finish(mut self, cut: bool, intake: &mut Intake<'_>) -> Result<(), Error> {
        self.check_positions()?;
        self.check_count(cut, intake.is_refused())?;
        match (self.seen.prefix_beside, self.seen.prefix_alone) {
            (Some(beside), Some(alone)) => {
                return Err(Error::Misread(format!(
                    "line {alone} has a prefix and no number, while line {beside} has both; if the number was \
                     lost, fill it in, and if the row is a prefix, empty that column beside the numbers"
                )));
            }
            (Some(_), None) => self.layout.ignore(Field::Prefix),
            _ => {}
        }
        let Self { layout, seen, .. } = &self;
        intake.warn(self.picker.warnings(layout).map_err(|row| Error::Misread(row.to_string()))?);
        intake.warn(self.dialler.warnings().chain(self.edges.warning()));
        intake.warn(seen.prefix_apart.filter(|_| layout.has_entity()).map(|line| {
            format!(
                "the column headed prefix was passed over, and the number on line {line} does not hold its digits; if \
                 it is an area code, give --columns number=prefix+COLUMN, and if not, --columns number=COLUMN"
            )
        }));
        if seen.has_global_rn {
            intake.routing().national_rn = None;
        }
        intake.warn(self.unused.warnings(layout, self.options, seen.rows));
        intake.warn(seen.computed_id.map(|line| {
            format!(
                "entity ids were kept as a spreadsheet's numbers, first on line {line}; if any \
                 had leading zeros they are lost, and the column must be formatted as text"
            )
        }));
        intake.warn(seen.absent_entity.map(|line| {
            format!("the record on line {line} has no element for its route, and gets no entity; if that is meant, give it an empty one")
        }));
        let unnamed =
            (layout.header.len()..seen.widest).filter(|&place| self.unused.is_filled(place));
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
        Ok(())
    }

    /// Refuses a position that no line reaches. Rows that all delete need no more than their number.
    fn check_positions(&self) -> Result<(), Error> {
        let Self { layout, seen, .. } = self;
        let widest = seen.widest.max(layout.header.len());
        let is_needed = |field: &Field| {
            seen.has_set || !(Field::ENTITIES.contains(field) || *field == Field::LabelSet)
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

    /// Bad rows explain a wrong count, if `refused`.
    fn check_count(&self, cut: bool, refused: bool) -> Result<(), Error> {
        let rows = self.seen.rows;
        let counted = self.layout.has(Field::Count);
        let incomplete = |why: &str| Err(Error::Incomplete(why.into()));
        match self.seen.declared {
            Some(declared) if rows < declared => {
                incomplete(&format!("it says that it has {declared} rows, and has {rows}"))
            }
            _ if cut && (counted || rows == 0) => incomplete("it ends in the middle of a line"),
            _ if refused => Ok(()),
            Some(declared) if rows > declared => Err(Error::Miscounted { declared, found: rows }),
            None if counted => incomplete("it has a column for its count of rows, and no count"),
            _ => Ok(()),
        }
    }
}

/// The entity in a row's rn or sp, and whether its id was a spreadsheet's number.
#[inline]
pub(crate) fn given_entity(
    layout: &Layout,
    row: &TableRow,
) -> Result<Option<(Entity, bool)>, Fault> {
    let read = |field, kind| {
        let id = layout.read(row, field, spelling::entity_id)?.flatten();
        Ok::<_, Fault>(id.map(|(id, computed)| (Entity { kind, id }, computed)))
    };
    match (read(Field::Rn, EntityKind::Rn)?, read(Field::Sp, EntityKind::Sp)?) {
        (Some(_), Some(_)) => Err((Some(Field::Sp), Problem::TwoEntities)),
        (rn, sp) => Ok(rn.or(sp)),
    }
}
