//! Reads a table whose rows are lines.

use super::header;
use super::picking::column_of_actions;
use super::row::TableRow;
use super::table::Table;
use crate::container::lines::Lines;
use crate::container::unpack::Form;
use crate::error::Error;
use crate::intake::Intake;
use crate::options::columns::Field;
use crate::options::{Options, Separator};
use crate::row_error::Problem;
use crate::text;

pub(crate) fn read(
    mut lines: Lines<'_>,
    form: Form,
    encoding: &str,
    options: &Options,
    intake: &mut Intake<'_>,
) -> Result<(), Error> {
    let (mut layout, titles) = header::find(&mut lines, form, options, &Field::KEYS)?;
    let separator = layout.separator;
    let header = match layout.header.line.number {
        0 => "no header".into(),
        line => format!("its header on line {line}"),
    };
    intake.preview().form = match options.separator.unwrap_or(Separator(separator.into())) {
        _ if form == Form::Sheet => format!("a sheet, with {header}"),
        separator => format!("a table in {encoding}, separated by {separator}, with {header}"),
    };
    let first_rows =
        Vec::from_iter(lines.head()?.iter().map(|line| TableRow::new(line.clone(), separator)));
    if !layout.has(Field::Action)
        && let Some(place) = column_of_actions(&layout, &first_rows, options)
    {
        layout.take_as_action(place);
        intake.note(format!(
            "{} was taken for the action, by its words",
            layout.column_name(&[place])
        ));
    }
    let mut table = Table::new(layout, form, options)?;
    table.look_ahead(&first_rows);
    for title in titles.iter().filter(|title| !title.is_remark()) {
        if table.could_load(title) {
            intake.bad(|| table.layout().describe(title, &(None, Problem::BeforeHeader)));
        } else if options.columns.are_positions() && title.has_numbers() {
            let (line, shown) = (title.line.number, text::show(&title.line.text));
            intake.warn([format!(
                "line {line}, \"{shown}\", was taken for a title, as its column has no number; if it is a row, correct it"
            )]);
        }
    }
    let (mut row, mut cut) = (TableRow::default(), !table.layout().header.line.ended);
    while row.read(&mut lines, separator, |row| table.layout().is_row(row))? {
        if table.take(&row, intake)? {
            cut = !row.line.ended && row.len() < table.layout().header.len();
        }
    }
    table.finish(cut, intake)
}
