//! Reads the rows of a table as changes, and holds the table to its count.

use enumd_config::{Block, Entity, EntityKind};

use super::columns::Field;
use super::layout::{Fault, Layout};
use super::row::TableRow;
use crate::feed::container::lines::Lines;
use crate::feed::container::unpack::Form;
use crate::feed::error::{Error, Problem};
use crate::feed::report::RowCollector;
use crate::feed::values::operators::Finder;
use crate::feed::values::{spelling, text};
use crate::feed::{Country, Options};
use crate::{Change, Record, Target};

pub(crate) fn read(
    mut lines: Lines<'_>,
    form: Form,
    options: &Options,
    collector: &mut RowCollector<'_>,
) -> Result<(), Error> {
    let keys = [Field::Number, Field::Start];
    let (layout, titles) = Layout::find(&mut lines, form, &options.columns, &keys)?;
    let mut table = Table::new(layout, form, options)?;
    for title in titles.iter().filter(|title| !title.is_remark()) {
        if table.is_row(title) && table.change(title).is_ok() {
            collector.bad(|| table.layout.describe(title, &(None, Problem::BeforeHeader)));
        } else if options.columns.are_positions() && title.has_numbers() {
            let (line, shown) = (title.line.number, text::show(&title.line.text));
            collector.notice(format!(
                "line {line}, \"{shown}\", was taken for a title, as its column has no number"
            ));
        }
    }
    let mut row = TableRow::default();
    let (mut rows, mut cut) = (0, !table.layout.header.line.ended);
    while row.read(&mut lines, table.layout.separator, |row| table.is_row(row))? {
        match table.count(&row).and_then(|()| table.change(&row)) {
            Ok(change) => collector.good(change)?,
            Err(_) if row.is_remark() || table.is_header(&row) || table.says_nothing(&row) => {
                continue;
            }
            Err(fault) => collector.bad(|| table.layout.describe(&row, &fault)),
        }
        rows += 1;
        cut = !row.line.ended && row.len() < table.layout.header.len();
    }
    table.check_end(rows, cut, collector.is_refused())?;
    table.notices().for_each(|notice| collector.notice(notice));
    Ok(())
}

struct Table<'a> {
    layout: Layout,
    country: Option<Country>,
    operators: Option<Finder<'a>>,
    /// The most cells that a row may fill: more mean that a separator has shifted its columns.
    width: usize,
    /// The cells that a row needs before its lack of an entity is believed.
    entity_reach: usize,
    declared: Option<u64>,
    /// The first line on which an entity's id was a spreadsheet's number.
    computed_id: Option<u64>,
}

impl<'a> Table<'a> {
    fn new(mut layout: Layout, form: Form, options: &'a Options) -> Result<Self, Error> {
        let has_ids = layout.has(Field::Rn) || layout.has(Field::Sp);
        if options.operators.is_none() && has_ids && options.columns.get(Field::Operator).is_none()
        {
            layout.ignore(Field::Operator);
        }
        let refusal = match (layout.has(Field::Operator), options.operators.is_some()) {
            _ if layout.has(Field::Start) != layout.has(Field::End) => {
                "a block needs both a start and an end column: name the columns with --columns"
            }
            (true, false) => {
                "the file names operators: give --operators a file that has the rn or sp of each"
            }
            (false, true) if !has_ids => {
                "--operators needs a column of their names: give it with --columns operator=COLUMN"
            }
            _ => "",
        };
        if !refusal.is_empty() {
            return Err(Error::Columns(refusal.into()));
        }
        let is_text = form == Form::Text;
        let is_headed = is_text && !options.columns.are_positions();
        Ok(Self {
            country: options.country,
            operators: options.operators.as_ref().map(Finder::new),
            width: if is_headed {
                layout.header.len().max(layout.reach(&Field::ALL))
            } else {
                usize::MAX
            },
            entity_reach: if is_text { layout.reach(&Field::ENTITIES) } else { 0 },
            layout,
            declared: None,
            computed_id: None,
        })
    }

    #[inline]
    fn change(&mut self, row: &TableRow) -> Result<Change, Fault> {
        if row.len() > self.width && row.cells().skip(self.width).any(|cell| !cell.is_empty()) {
            return Err((None, Problem::Wide { found: row.len(), expected: self.width }));
        }
        let target = self.target(row)?;
        if self.layout.read(row, Field::Action, deletes)? == Some(true) {
            return Ok(Change { target, record: None });
        }
        let entity = self.entity(row)?;
        let label_set = self.layout.read(row, Field::LabelSet, spelling::label_set)?.flatten();
        Ok(Change { target, record: Some(Record { entity, label_set }) })
    }

    #[inline]
    fn target(&self, row: &TableRow) -> Result<Target, Fault> {
        let read =
            |field| self.layout.read(row, field, |cell| spelling::number(cell, self.country));
        match (read(Field::Number)?, read(Field::Start)?, read(Field::End)?) {
            (Some(number), None, None) => Ok(Target::Number(number)),
            (None, Some(start), Some(end)) => Block::new(start, end)
                .map(Target::Block)
                .map_err(|error| (Some(Field::End), error.into())),
            (Some(_), ..) => Err((Some(Field::Number), Problem::TwoTargets)),
            (None, Some(_), None) => Err((Some(Field::End), Problem::NoTarget)),
            (None, None, None) if self.layout.has(Field::Number) => {
                Err((Some(Field::Number), Problem::NoTarget))
            }
            (None, None, _) => Err((Some(Field::Start), Problem::NoTarget)),
        }
    }

    #[inline]
    fn entity(&mut self, row: &TableRow) -> Result<Option<Entity>, Fault> {
        let given = given_entity(&self.layout, row)?.map(|(entity, computed)| {
            self.computed_id = self.computed_id.or(computed.then_some(row.line.number));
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
            _ => Ok(given.or(mapped.flatten())),
        }
    }

    #[inline]
    fn count(&mut self, row: &TableRow) -> Result<(), Fault> {
        let agrees = |count: &u64| self.declared.is_none_or(|declared| declared == *count);
        let read = |cell: &[u8]| spelling::quantity(cell).filter(agrees).ok_or(Problem::Count);
        self.declared = self.layout.read(row, Field::Count, read)?.or(self.declared);
        Ok(())
    }

    fn is_row(&self, row: &TableRow) -> bool {
        row.len() >= self.layout.reach(&Field::ALL) && self.layout.holds_number(row)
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
                self.declared.is_some() && spelling::quantity(cell) == self.declared
            }
            Some(_) => false,
            None => !spelling::looks_like_number(cell),
        };
        row.len() >= self.layout.header.len().max(self.layout.reach(&Field::ALL))
            && row.cells().enumerate().all(is_idle)
    }

    /// `cut` says that the last line is unfinished. Bad rows explain a wrong count, if `refused`.
    fn check_end(&self, rows: u64, cut: bool, refused: bool) -> Result<(), Error> {
        let counted = self.layout.has(Field::Count);
        let incomplete = |why: &str| Err(Error::Incomplete(why.into()));
        match self.declared {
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

    fn notices(&self) -> impl Iterator<Item = String> {
        let unused = text::list(self.layout.unused());
        let has_entity = Field::ENTITIES.iter().any(|&field| self.layout.has(field));
        let no_entity = (!has_entity && !unused.is_empty()).then(|| {
            format!(
                "the rows have no entity, as no column is known as rn, sp or operator; if one of \
                 {unused} is, name it with --columns"
            )
        });
        let computed = self.computed_id.map(|line| {
            format!(
                "entity ids were kept as a spreadsheet's numbers, first on line {line}; if any \
                 had leading zeros they are lost, and the column must be formatted as text"
            )
        });
        no_entity.into_iter().chain(computed)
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

fn deletes(action: &[u8]) -> Result<bool, Problem> {
    let known = |word: &[u8]| {
        let actions = [("add", false), ("set", false), ("delete", true)];
        actions.into_iter().find(|(name, _)| word.eq_ignore_ascii_case(name.as_bytes()))
    };
    let found = known(action).or_else(|| known(text::plain(action).as_bytes()));
    found.map(|(_, deletes)| deletes).ok_or(Problem::Action)
}
