//! Reads a delimited text table, such as CSV, or a sheet that was written out as one.

use enumd_config::Code;

use super::header;
use super::row::TableRow;
use super::row_filter::detect_action_column;
use super::table::Table;
use crate::container::lines::Lines;
use crate::container::unpack::TableOrigin;
use crate::error::Error;
use crate::intake::Intake;
use crate::options::columns::Field;
use crate::options::{Options, Separator};
use crate::row_error::RowError;
use crate::text;

pub(crate) fn read(
    mut lines: Lines<'_>,
    origin: TableOrigin,
    encoding: &str,
    options: &Options,
    intake: &mut Intake<'_>,
) -> Result<(), Error> {
    let (mut layout, titles) = header::find(&mut lines, origin, options, &Field::KEYS)?;
    let separator = layout.separator;
    let header = match layout.header.line.number {
        0 => "no header".into(),
        line => format!("its header on line {line}"),
    };
    intake.report.preview.format = match options.separator.unwrap_or(Separator(separator.into())) {
        _ if origin == TableOrigin::Sheet => format!("a sheet, with {header}"),
        separator => format!("a table in {encoding}, separated by {separator}, with {header}"),
    };
    let first_rows =
        Vec::from_iter(lines.head()?.iter().map(|line| TableRow::new(line, separator)));
    if !layout.has(Field::Action)
        && let Some(index) = detect_action_column(&layout, &first_rows, options)
    {
        layout.set_action_column(index);
        intake.note(format!(
            "{} was taken for the action, by its words",
            layout.column_name(&[index])
        ));
    }
    let mut table = Table::new(layout, origin, options)?;
    table.look_ahead(&first_rows);
    for title in titles.iter().filter(|title| !title.is_comment()) {
        if table.could_load(title) {
            intake.reject(|| table.layout.describe(title, &(None, RowError::BeforeHeader)));
        } else if options.columns.are_positions() && title.has_numbers() {
            let line = title.line.number;
            let shown = text::display(&title.line.text);
            intake.warn([Code::TitleRow.with(format!(
                "line {line}, \"{shown}\", was taken for a title, as its column has no number; if it is a row, correct it"
            ))]);
        }
    }
    let mut row = TableRow::default();
    let mut is_truncated = !table.layout.header.line.ended;
    while row.read(&mut lines, separator, |row| table.layout.is_row(row))? {
        if table.take(&row, intake)? {
            is_truncated = !row.line.ended && row.len() < table.layout.header.len();
        }
    }
    table.finish(is_truncated, intake)
}
