//! Turns each record into a row. The row has the record's attributes and descendants, and inherits
//! any other value from the nearest enclosing element that has it.
//!
//! An enclosing element may give a value after its records. So records wait in a queue of bounded size,
//! each with a link to its parent, and become rows only as they leave it.

use std::cell::{Cell, RefCell};
use std::collections::VecDeque;
use std::rc::Rc;

use indexmap::IndexMap;

use super::names::ValueNames;
use super::tokenizer::{Token, Tokenizer};
use crate::container::lines::DOS_EOF;
use crate::error::Error;
use crate::formats::row::TableRow;
use crate::options::Options;
use crate::text;
use crate::values::spelling;

/// How many records may come before a value that they inherit, and how many bytes they and their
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
    /// The tag of the child element that it came from. `None` for an attribute or a leaf.
    via: Option<usize>,
    text: String,
    /// The element has another, different value with the same name.
    has_conflict: bool,
}

#[derive(Default)]
struct Element {
    /// An index into [`RecordReader::tags`].
    name: usize,
    line: u64,
    parent: Option<Rc<Element>>,
    values: RefCell<Vec<Value>>,
    /// A record within it has become a row.
    has_emitted_row: Cell<bool>,
}

/// What is known of the elements with one name.
#[derive(Default)]
pub(super) struct TagInfo {
    pub(super) count: u64,
    is_record: bool,
    encloses_records: bool,
    /// Such elements have numbers but are not records, so records do not inherit their values.
    pub(super) has_numbers: bool,
    /// The first line on which the tag's name alone could say something about a record: the element
    /// is one, encloses one, or is inside one and has no text.
    pub(super) marks_record_on: Option<u64>,
}

/// An element whose end tag has not come yet.
struct OpenElement {
    element: Rc<Element>,
    text: String,
    /// It has no attributes and no children.
    is_leaf: bool,
    holds_records: bool,
}

/// A value that came after a record which would inherit it had left the queue.
pub(super) struct LateValue {
    pub(super) column: usize,
    pub(super) text: String,
    pub(super) line: u64,
}

pub(super) struct RecordReader<'a> {
    pub(super) tokenizer: Tokenizer<'a>,
    pub(super) names: ValueNames,
    pub(super) tags: IndexMap<String, TagInfo, foldhash::fast::RandomState>,
    /// The name of `--record`, as [`text::fold`] gives it.
    record: Option<String>,
    open: Vec<OpenElement>,
    in_record: bool,
    /// The queued records, each with the value of `bytes` at its end tag.
    waiting: VecDeque<(Rc<Element>, usize)>,
    /// A running estimate of the memory allocated for elements and values.
    bytes: usize,
    has_ended: bool,
    /// The columns that hold the numbers.
    pub(super) targets: Vec<usize>,
    pub(super) late: Vec<LateValue>,
    /// The first two different paths at which records stand.
    pub(super) parents: Vec<String>,
}

impl<'a> RecordReader<'a> {
    pub(super) fn new(tokenizer: Tokenizer<'a>, options: &Options) -> Self {
        let given = options.record.as_deref();
        let record = given.map(|name| text::fold(name.rsplit(':').next().unwrap_or(name)));
        Self {
            tokenizer,
            names: ValueNames::new(options),
            tags: IndexMap::default(),
            record,
            open: Vec::new(),
            in_record: false,
            waiting: VecDeque::new(),
            bytes: 0,
            has_ended: false,
            targets: Vec::new(),
            late: Vec::new(),
            parents: Vec::new(),
        }
    }

    /// Reads until the queue is full. Returns false once the file has ended and the queue is empty.
    pub(super) fn fill(&mut self) -> Result<bool, Error> {
        let is_full = |this: &Self| {
            let holds_too_many_bytes =
                this.waiting.front().is_some_and(|(_, at)| this.bytes - at > MAX_WAITING_BYTES);
            this.waiting.len() > MAX_WAITING || holds_too_many_bytes
        };
        while !self.has_ended && !is_full(self) {
            match self.tokenizer.next()? {
                Token::Open { name, attributes } => self.open(name, attributes)?,
                Token::Text(text) => self.append_text(&text)?,
                Token::Close => self.close()?,
                Token::End if self.open.is_empty() => self.has_ended = true,
                Token::End => {
                    return Err(Error::Incomplete(format!(
                        "it ends on line {}, within an element",
                        self.tokenizer.line()
                    )));
                }
            }
        }
        Ok(!self.waiting.is_empty())
    }

    fn append_text(&mut self, text: &str) -> Result<(), Error> {
        const BYTE_ORDER_MARK: char = '\u{feff}';
        let padding = [' ', '\t', '\r', '\n', DOS_EOF.into(), BYTE_ORDER_MARK];
        match self.open.last_mut() {
            Some(open) if open.text.is_empty() => open.text.push_str(text.trim_start()),
            Some(open) if open.text.len() < MAX_VALUE_BYTES => open.text.push_str(text),
            None if !text.trim_matches(padding).is_empty() => {
                return Err(self.tokenizer.error("there is text outside the elements; remove it"));
            }
            _ => {}
        }
        Ok(())
    }

    fn open(&mut self, name: String, attributes: Vec<(String, String)>) -> Result<(), Error> {
        if self.open.len() == MAX_DEPTH
            || self.tags.len().max(self.names.columns.len()) > MAX_NAMES
            || attributes.len() > MAX_NAMES
        {
            return Err(self.tokenizer.error(&format!("a feed has at most {MAX_NAMES} names, {MAX_DEPTH} deep; check that this file is one")));
        } else if name.len() > MAX_VALUE_BYTES
            || attributes.iter().any(|(name, _)| name.len() > MAX_VALUE_BYTES)
        {
            return Err(self.tokenizer.error(&format!(
                "a name has at most {MAX_VALUE_BYTES} bytes; check that this file is a feed"
            )));
        }
        let entry = self.tags.entry(name);
        let name = entry.index();
        let record = &self.record;
        let tag = entry.or_insert_with_key(|name| TagInfo {
            is_record: Some(text::fold(name)) == *record,
            ..TagInfo::default()
        });
        tag.count += 1;
        if tag.is_record && std::mem::replace(&mut self.in_record, true) {
            return Err(self.tokenizer.error("one record is within another; give --record an element that holds one number or range"));
        } else if tag.is_record {
            for open in self.open.iter_mut().filter(|open| !open.holds_records) {
                open.holds_records = true;
                self.tags[open.element.name].encloses_records = true;
            }
        }
        let parent = self.open.last_mut().map(|parent| {
            parent.is_leaf = false;
            parent.element.clone()
        });
        let element =
            Rc::new(Element { name, line: self.tokenizer.line(), parent, ..Element::default() });
        self.open.push(OpenElement {
            element,
            text: String::new(),
            is_leaf: attributes.is_empty(),
            holds_records: false,
        });
        attributes.iter().for_each(|(name, text)| self.add_text(Some(name), text));
        Ok(())
    }

    /// Adds to the innermost element the value of one of its attributes, or its own text.
    fn add_text(&mut self, attribute: Option<&str>, text: &str) {
        let elements = self
            .open
            .iter()
            .filter_map(|open| Some(self.tags.get_index(open.element.name)?.0.as_str()));
        let text = text[..text.floor_char_boundary(MAX_VALUE_BYTES)].trim();
        for column in self.names.columns_at(elements.chain(attribute)) {
            self.bytes += text.len() + size_of::<Value>();
            self.add(Value { column, via: None, text: text.into(), has_conflict: false });
        }
    }

    fn add(&mut self, value: Value) {
        let Some(OpenElement { element, .. }) = self.open.last() else { return };
        let mut values = element.values.borrow_mut();
        let known =
            values.iter_mut().find(|known| (known.column, known.via) == (value.column, value.via));
        let is_new =
            known.as_ref().is_none_or(|known| known.text != value.text || value.has_conflict);
        if is_new
            && element.has_emitted_row.get()
            && !self.late.iter().any(|late| late.column == value.column)
        {
            self.late.push(LateValue {
                column: value.column,
                text: value.text.clone(),
                line: self.tokenizer.line(),
            });
        }
        match known {
            Some(known) => known.has_conflict |= is_new,
            None => values.push(value),
        }
    }

    fn close(&mut self) -> Result<(), Error> {
        let Some(open) = self.open.last_mut() else { return Ok(()) };
        let text = std::mem::take(&mut open.text);
        let is_leaf = open.is_leaf;
        let name = open.element.name;
        let TagInfo { is_record, encloses_records, .. } = self.tags[name];
        if !text.trim().is_empty() || (is_leaf && !is_record && !encloses_records) {
            self.add_text(None, &text);
        }
        let Some(OpenElement { element, holds_records, .. }) = self.open.pop() else {
            return Ok(());
        };
        self.bytes += size_of::<Element>();
        if holds_records || is_record || (self.in_record && text.trim().is_empty()) {
            self.tags[name].marks_record_on.get_or_insert(element.line);
        }
        if is_record {
            self.in_record = false;
            self.waiting.push_back((element, self.bytes));
        } else if !holds_records && (self.in_record || !encloses_records) {
            let values = element.values.take();
            let via = (!is_leaf && !self.in_record).then_some(name);
            if via.is_some() && values.iter().any(|value| self.is_number(value)) {
                self.tags[name].has_numbers = true;
            } else {
                values.into_iter().for_each(|value| self.add(Value { via, ..value }));
            }
        }
        match self.open.last() {
            Some(open) if open.element.values.borrow().len() > MAX_VALUES => {
                Err(self.tokenizer.error(&format!(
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
        let ancestry =
            Vec::from_iter(std::iter::successors(Some(&record), |element| element.parent.as_ref()));
        let values = Vec::from_iter(ancestry.iter().map(|element| element.values.borrow()));
        for value in values.iter().flat_map(|values| values.iter()) {
            if let Some(via) = value.via.filter(|_| self.is_number(value)) {
                self.tags[via].has_numbers = true;
            }
        }
        let is_shared = |value: &&Value| {
            value
                .via
                .is_none_or(|via| !self.tags[via].has_numbers && !self.tags[via].encloses_records)
        };
        let mut cells = vec![None; self.names.columns.len()];
        let mut repeated = Vec::new();
        for (distance, values) in values.iter().enumerate() {
            ancestry[distance].has_emitted_row.set(true);
            for value in values.iter().filter(is_shared) {
                let (nearest, text) =
                    *cells[value.column].get_or_insert((distance, value.text.as_str()));
                if nearest == distance && (value.has_conflict || text != value.text) {
                    repeated.push(value.column);
                }
            }
        }
        let enclosing = ancestry[1..]
            .iter()
            .rev()
            .skip(1)
            .filter_map(|element| Some(self.tags.get_index(element.name)?.0.as_str()));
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
