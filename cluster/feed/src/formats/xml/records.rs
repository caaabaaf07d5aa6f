//! Makes a row of each record: its attributes and all that it holds, and then, for the names that it
//! lacks, the values of the elements that enclose it, the nearest first.
//!
//! An enclosing element may give a value after its records. So records wait in a queue of bounded size,
//! each with a link to its parent, and become rows only as they leave it.

use std::cell::{Cell, RefCell};
use std::collections::VecDeque;
use std::rc::Rc;

use indexmap::IndexMap;

use super::events::{Piece, Pieces};
use super::names::Names;
use crate::error::Error;
use crate::formats::row::TableRow;
use crate::text;
use crate::values::spelling;

/// The records that may come before a value which they need, and the bytes that they and their
/// enclosing elements may take meanwhile.
pub(super) const MAX_WAITING: usize = 10_000;
const MAX_WAITING_BYTES: usize = 32 << 20;
/// Real feeds have some tens of names, less than ten deep.
const MAX_NAMES: usize = 500;
const MAX_DEPTH: usize = 64;
/// A longer value is cut there, which leaves it too long for any field.
const MAX_VALUE_BYTES: usize = 1024;
/// With the limits on names and depth, this bounds what the open elements hold.
const MAX_VALUES: usize = 2 * MAX_NAMES;

struct Value {
    column: usize,
    /// The child element that it came from, unless it is an attribute or a plain child.
    via: Option<usize>,
    text: String,
    /// Another with the same name differs.
    is_repeated: bool,
}

#[derive(Default)]
struct Element {
    name: usize,
    line: u64,
    parent: Option<Rc<Element>>,
    values: RefCell<Vec<Value>>,
    /// A record within it has become a row.
    has_given: Cell<bool>,
}

/// What is known of the elements with one name.
#[derive(Default)]
pub(super) struct Kind {
    pub(super) count: u64,
    is_record: bool,
    encloses: bool,
    /// It has numbers and is no record, so its values are its own.
    pub(super) has_numbers: bool,
    /// The first line on which it says something of a record by its name alone: it is one, encloses one, or is
    /// within one and has no text.
    pub(super) marks_record_on: Option<u64>,
}

struct Open {
    element: Rc<Element>,
    text: String,
    is_plain: bool,
    holds_records: bool,
}

pub(super) struct Records<'a> {
    pub(super) pieces: Pieces<'a>,
    pub(super) names: Names,
    pub(super) kinds: IndexMap<String, Kind, foldhash::fast::RandomState>,
    /// Folded.
    record: Option<String>,
    open: Vec<Open>,
    in_record: bool,
    /// Each with the count of `bytes` at its end.
    waiting: VecDeque<(Rc<Element>, usize)>,
    bytes: usize,
    has_ended: bool,
    /// The columns that hold the numbers.
    pub(super) targets: Vec<usize>,
    /// Values that came after a record which they enclose had left, each with its line.
    pub(super) late: Vec<(usize, String, u64)>,
    /// The first two different paths at which records stand.
    pub(super) parents: Vec<String>,
}

impl<'a> Records<'a> {
    pub(super) fn new(pieces: Pieces<'a>, names: Names, record: Option<&str>) -> Self {
        let record = record.map(|name| text::fold(name.rsplit(':').next().unwrap_or(name)));
        let (kinds, open, in_record, waiting, bytes, has_ended, targets, late, parents) =
            Default::default();
        Self {
            pieces,
            names,
            kinds,
            record,
            open,
            in_record,
            waiting,
            bytes,
            has_ended,
            targets,
            late,
            parents,
        }
    }

    /// Reads on until the queue is full. False once it is empty for good.
    pub(super) fn fill(&mut self) -> Result<bool, Error> {
        let is_full = |this: &Self| {
            let is_heavy =
                this.waiting.front().is_some_and(|(_, at)| this.bytes - at > MAX_WAITING_BYTES);
            this.waiting.len() > MAX_WAITING || is_heavy
        };
        while !self.has_ended && !is_full(self) {
            match self.pieces.next()? {
                Piece::Open { name, attributes } => self.open(name, attributes)?,
                Piece::Text(text) => match self.open.last_mut() {
                    Some(open) if open.text.len() < MAX_VALUE_BYTES => open
                        .text
                        .push_str(if open.text.is_empty() { text.trim_start() } else { &text }),
                    None if !text
                        .trim_matches([' ', '\t', '\r', '\n', '\u{1a}', '\u{feff}'])
                        .is_empty() =>
                    {
                        return Err(self
                            .pieces
                            .fault("there is text outside the elements; remove it"));
                    }
                    _ => {}
                },
                Piece::Close => self.close()?,
                Piece::End if self.open.is_empty() => self.has_ended = true,
                Piece::End => {
                    return Err(Error::Incomplete(format!(
                        "it ends on line {}, within an element",
                        self.pieces.line()
                    )));
                }
            }
        }
        Ok(!self.waiting.is_empty())
    }

    fn open(&mut self, name: String, attributes: Vec<(String, String)>) -> Result<(), Error> {
        if self.open.len() == MAX_DEPTH
            || self.kinds.len().max(self.names.columns.len()) > MAX_NAMES
            || attributes.len() > MAX_NAMES
        {
            return Err(self.pieces.fault(&format!("a feed has at most {MAX_NAMES} names, {MAX_DEPTH} deep; check that this file is one")));
        } else if name.len() > MAX_VALUE_BYTES
            || attributes.iter().any(|(name, _)| name.len() > MAX_VALUE_BYTES)
        {
            return Err(self.pieces.fault(&format!(
                "a name has at most {MAX_VALUE_BYTES} bytes; check that this file is a feed"
            )));
        }
        let entry = self.kinds.entry(name);
        let (name, record) = (entry.index(), &self.record);
        let kind = entry.or_insert_with_key(|name| Kind {
            is_record: Some(text::fold(name)) == *record,
            ..Kind::default()
        });
        kind.count += 1;
        if kind.is_record && std::mem::replace(&mut self.in_record, true) {
            return Err(self.pieces.fault("one record is within another; give --record an element that holds one number or range"));
        } else if kind.is_record {
            for open in self.open.iter_mut().filter(|open| !open.holds_records) {
                (open.holds_records, self.kinds[open.element.name].encloses) = (true, true);
            }
        }
        let parent = self.open.last_mut().map(|parent| {
            parent.is_plain = false;
            parent.element.clone()
        });
        let element =
            Rc::new(Element { name, line: self.pieces.line(), parent, ..Element::default() });
        self.open.push(Open {
            element,
            text: String::new(),
            is_plain: attributes.is_empty(),
            holds_records: false,
        });
        attributes.iter().for_each(|(name, text)| self.give(Some(name), text));
        Ok(())
    }

    /// Gives the innermost element the value of one of its attributes, or its own text.
    fn give(&mut self, attribute: Option<&str>, text: &str) {
        let elements = self
            .open
            .iter()
            .filter_map(|open| Some(self.kinds.get_index(open.element.name)?.0.as_str()));
        let text = text[..text.floor_char_boundary(MAX_VALUE_BYTES)].trim();
        for column in self.names.at(elements.chain(attribute)) {
            self.bytes += text.len() + size_of::<Value>();
            self.add(Value { column, via: None, text: text.into(), is_repeated: false });
        }
    }

    fn add(&mut self, value: Value) {
        let Some(Open { element, .. }) = self.open.last() else { return };
        let mut values = element.values.borrow_mut();
        let known =
            values.iter_mut().find(|known| (known.column, known.via) == (value.column, value.via));
        let is_news =
            known.as_ref().is_none_or(|known| known.text != value.text || value.is_repeated);
        if is_news
            && element.has_given.get()
            && !self.late.iter().any(|(column, ..)| *column == value.column)
        {
            self.late.push((value.column, value.text.clone(), self.pieces.line()));
        }
        match known {
            Some(known) => known.is_repeated |= is_news,
            None => values.push(value),
        }
    }

    fn close(&mut self) -> Result<(), Error> {
        let Some(open) = self.open.last_mut() else { return Ok(()) };
        let (text, is_plain, name) =
            (std::mem::take(&mut open.text), open.is_plain, open.element.name);
        let Kind { is_record, encloses, .. } = self.kinds[name];
        if !text.trim().is_empty() || (is_plain && !is_record && !encloses) {
            self.give(None, &text);
        }
        let Some(Open { element, holds_records, .. }) = self.open.pop() else { return Ok(()) };
        self.bytes += size_of::<Element>();
        if holds_records || is_record || (self.in_record && text.trim().is_empty()) {
            self.kinds[name].marks_record_on.get_or_insert(element.line);
        }
        if is_record {
            self.in_record = false;
            self.waiting.push_back((element, self.bytes));
        } else if !holds_records && (self.in_record || !encloses) {
            let (values, via) =
                (element.values.take(), (!is_plain && !self.in_record).then_some(name));
            if via.is_some() && values.iter().any(|value| self.is_number(value)) {
                self.kinds[name].has_numbers = true;
            } else {
                values.into_iter().for_each(|value| self.add(Value { via, ..value }));
            }
        }
        match self.open.last() {
            Some(open) if open.element.values.borrow().len() > MAX_VALUES => {
                Err(self.pieces.fault(&format!(
                    "an element has over {MAX_VALUES} different values; check --record"
                )))
            }
            _ => Ok(()),
        }
    }

    fn is_number(&self, value: &Value) -> bool {
        self.targets.contains(&value.column) && spelling::looks_like_prefix(value.text.as_bytes())
    }

    /// The oldest record as a row, and the columns for which it has several values.
    pub(super) fn pop(&mut self) -> Option<(TableRow, Vec<usize>)> {
        let (record, _) = self.waiting.pop_front()?;
        let outwards =
            Vec::from_iter(std::iter::successors(Some(&record), |element| element.parent.as_ref()));
        let values = Vec::from_iter(outwards.iter().map(|element| element.values.borrow()));
        for value in values.iter().flat_map(|values| values.iter()) {
            if let Some(via) = value.via.filter(|_| self.is_number(value)) {
                self.kinds[via].has_numbers = true;
            }
        }
        let is_shared = |value: &&Value| {
            value.via.is_none_or(|via| !self.kinds[via].has_numbers && !self.kinds[via].encloses)
        };
        let (mut cells, mut repeated) = (vec![None; self.names.columns.len()], Vec::new());
        for (distance, values) in values.iter().enumerate() {
            outwards[distance].has_given.set(true);
            for value in values.iter().filter(is_shared) {
                let (nearest, text) =
                    *cells[value.column].get_or_insert((distance, value.text.as_str()));
                if nearest == distance && (value.is_repeated || text != value.text) {
                    repeated.push(value.column);
                }
            }
        }
        let enclosing = outwards[1..]
            .iter()
            .rev()
            .skip(1)
            .filter_map(|it| Some(self.kinds.get_index(it.name)?.0.as_str()));
        let parent = Vec::from_iter(enclosing).join("/");
        if self.parents.len() < 2 && !self.parents.contains(&parent) {
            self.parents.push(parent.clone());
        }
        if let Some(column) = self.names.parent() {
            cells[column] = Some((0, &parent));
        }
        let labelled = cells
            .iter()
            .zip(&self.names.columns)
            .map(|(cell, column)| Some((column.name.as_str(), cell.as_ref()?.1)));
        Some((TableRow::of_cells(record.line, labelled), repeated))
    }
}
