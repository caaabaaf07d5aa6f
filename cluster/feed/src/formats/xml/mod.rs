//! XML, read as a table: each element that `--record` names is a row, and the names of values are its header.

mod names;
mod records;
mod tokenizer;

use std::cmp::Reverse;

use enumd_config::{Code, Finding};

use self::names::PARENT;
use self::records::{LateValue, MAX_WAITING, RecordReader};
use self::tokenizer::Tokenizer;
use super::layout::Layout;
use super::row::TableRow;
use super::table::Table;
use crate::checks::header_hint::is_not_in_force;
use crate::container::decode::Decoded;
use crate::container::unpack::TableOrigin;
use crate::error::Error;
use crate::intake::Intake;
use crate::options::Options;
use crate::options::columns::{self, Field};
use crate::row_error::RowError;
use crate::text;

/// Whether a file that begins with `start` is XML. A table's title may be in angle brackets too.
pub(crate) fn detect(start: &[u8]) -> bool {
    let has = |needle: &[u8]| memchr::memmem::find(start, needle).is_some();
    match start.trim_ascii_start() {
        [b'<', b'?' | b'!', ..] => true,
        [b'<', first, ..] => {
            first.is_ascii_alphabetic() && (has(b"</") || has(b"/>") || has(b"=\""))
        }
        _ => false,
    }
}

pub(crate) fn read(
    text: Decoded<'_>,
    options: &Options,
    intake: &mut Intake<'_>,
) -> Result<(), Error> {
    if options.named_columns().any(|column| columns::position(column).is_some()) {
        return Err(Error::Columns(
            "the file is XML, whose values have no positions: give their names".into(),
        ));
    }
    let mut records = RecordReader::new(Tokenizer::new(text), options);
    let encoding = records.tokenizer.encoding;
    let record = options.record.as_deref().unwrap_or_default();
    intake.report.preview.format = format!("XML in {encoding}, with a row for each {record}");
    if !records.fill()? {
        intake.warn([no_records_warning(&records, options)?]);
        return Ok(());
    }
    let mut table = Table::new(layout(&mut records, options)?, TableOrigin::Records, options)?;
    while records.fill()? {
        if records.names.columns.len() > table.layout.header.len() {
            table.widen(layout(&mut records, options)?)?;
        }
        take_late_values(&mut records, &mut table)?;
        let Some((row, repeated)) = records.pop() else { break };
        match repeated.into_iter().find(|&column| table.layout.uses(column)) {
            Some(column) => table.refuse(
                &row,
                &(table.layout.field_at(column), RowError::SeveralValues),
                intake,
            ),
            None => {
                table.take(&row, intake)?;
            }
        }
    }
    take_late_values(&mut records, &mut table)?;
    if let Some(missing) = records.names.columns.iter().find(|column| !column.is_seen) {
        return Err(Error::Columns(format!(
            "no value is called {:?}, and the file has {}: correct --columns or --where",
            missing.name,
            records.names.seen()
        )));
    }
    intake.warn(warnings(&records));
    intake.warn(deleting_element_warning(&records, &table.layout, options));
    table.finish(false, intake)
}

fn layout(records: &mut RecordReader<'_>, options: &Options) -> Result<Layout, Error> {
    let layout = Layout::new(records.names.header(), Layout::NO_SEPARATOR, options);
    records.targets =
        Field::KEYS.iter().filter_map(|&key| layout.indexes(key).last().copied()).collect();
    if records.targets.is_empty() {
        return Err(Error::Columns(format!(
            "no name says where the numbers are, and the records have {}: name the values, as in \
             --columns number=Phone,rn=Recipient",
            records.names.seen()
        )));
    }
    Ok(layout)
}

/// Handles values that came after their records were read. That is fine for a row count, and an
/// error for any other field.
fn take_late_values(records: &mut RecordReader<'_>, table: &mut Table<'_>) -> Result<(), Error> {
    for LateValue { column, text, line } in std::mem::take(&mut records.late) {
        let name = &records.names.columns[column].name;
        let layout = &table.layout;
        if layout.field_at(column) == Some(Field::Count) {
            let row = TableRow::of_cells(
                line,
                (0..=column).map(|index| (index == column).then_some(("", text.as_str()))),
            );
            table
                .read_declared_count(&row)
                .map_err(|(_, problem)| Error::Xml { line, cause: problem.to_string() })?;
        } else if layout.uses(column) {
            let cause = format!(
                "{name} comes after more than {MAX_WAITING} of the records that it is for; move it before them"
            );
            return Err(Error::Xml { line, cause });
        }
    }
    Ok(())
}

/// A day with no ports gives a file with no records and no repeated element, which gets a warning.
/// Any other file without records is refused.
fn no_records_warning(records: &RecordReader<'_>, options: &Options) -> Result<Finding, Error> {
    let mut tags = Vec::from_iter(&records.tags);
    tags.sort_by_key(|(_, tag)| Reverse(tag.count));
    let repeats = tags.first().is_some_and(|(_, tag)| tag.count > 1);
    let seen = text::list(tags.iter().map(|(name, _)| name));
    let remedy = format!(
        "give --record the element that holds one number, range or prefix; the file has {seen}"
    );
    match &options.record {
        None => Err(Error::Columns(format!("the file is XML: {remedy}"))),
        Some(record) if repeats => {
            Err(Error::Columns(format!("no element is called {record:?}: {remedy}")))
        }
        Some(record) => Ok(Code::NoRows.with(format!(
            "no element is called {record:?}, so there are no rows; if there should be, {remedy}"
        ))),
    }
}

fn warnings(records: &RecordReader<'_>) -> impl Iterator<Item = Finding> + use<> {
    let others = records.tags.iter().filter(|(_, tag)| tag.has_numbers).map(|(name, _)| name);
    let others = Some(text::list(others)).filter(|others| !others.is_empty()).map(|others| {
        Code::XmlStructure.with(format!("the numbers in {others} were passed over; if they count, give --record an element that all numbers are in, or import them apart"))
    });
    let parents = (records.parents.len() > 1 && records.names.parent().is_none()).then(|| {
        Code::XmlStructure.with(format!(
            "records stand in both {}, and were loaded alike; if that says what they do, give --columns action={PARENT} \
             with --actions, or pick them with --where {PARENT}=PATH",
            text::list(&records.parents).replacen(", ", " and ", 1)
        ))
    });
    others.into_iter().chain(parents)
}

/// A warning if an element's name suggests that its records are deletions, and no flag says how to
/// treat them.
fn deleting_element_warning(
    records: &RecordReader<'_>,
    layout: &Layout,
    options: &Options,
) -> Option<Finding> {
    let has_explicit_action =
        options.delete || layout.has(Field::Action) || records.names.parent().is_some();
    // "DisconnectDate" names a value, which may be empty.
    let is_value = |name: &str| ["date", "time", "reason"].iter().any(|end| name.ends_with(end));
    let deletes = |name: &str| is_not_in_force(name.as_bytes()) && !is_value(&name.to_lowercase());
    let mut candidates =
        records.tags.iter().filter(|(name, _)| !has_explicit_action && deletes(name));
    let (name, line) = candidates
        .find_map(|(name, tag)| Some((text::display(name.as_bytes()), tag.marks_record_on?)))?;
    Some(Code::XmlStructure.with(format!(
        "the element {name} on line {line} was loaded like any other; if it deletes, give --delete, or --columns \
         action={PARENT} with --actions, and a --record that is within it"
    )))
}
