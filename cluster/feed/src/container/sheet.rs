//! Writes a workbook's sheets out as text, a row to a line, to be read like any other table.
//! A merged range gives its value to each of its rows.

use std::collections::{BTreeMap, HashMap};
use std::fs::File;
use std::io::{self, BufReader, BufWriter, Read, Seek, Write};

use calamine::{DataRef, ExcelDateTime, Reader, SheetType, SheetVisible, Xlsx};

use super::limits::{MAX_WORKBOOK_BYTES, check_size, damaged};
use crate::error::Error;

/// Each sheet needs a temporary file, and no real feed's workbook has more.
const MAX_SHEETS: usize = 100;

/// The text of a formula that has no stored result. No field takes it.
pub(crate) const NO_RESULT: &str = "#FORMULA";

type Workbook = Xlsx<BufReader<File>>;

/// Returns each visible, non-empty sheet's name, and its text in a rewound temporary file.
pub(crate) fn write_out(workbook: File) -> Result<Vec<(String, File)>, Error> {
    let mut workbook = Xlsx::new(BufReader::new(workbook)).map_err(damaged)?;
    let sheets = workbook.sheets_metadata().iter();
    let names: Vec<String> = sheets
        .filter(|sheet| sheet.typ == SheetType::WorkSheet && sheet.visible == SheetVisible::Visible)
        .map(|sheet| sheet.name.clone())
        .collect();
    if names.len() > MAX_SHEETS {
        return Err(Error::TooLarge(format!("{MAX_SHEETS} sheets")));
    }
    let mut written = Vec::new();
    let mut size = 0;
    for name in names {
        let mut out = SheetWriter {
            out: BufWriter::new(tempfile::tempfile().map_err(Error::TempFile)?),
            last: None,
            size: &mut size,
        };
        write_sheet(&mut workbook, &name, &mut out)?;
        if out.last.is_some() {
            written.push((name, end_and_rewind(out.out).map_err(Error::TempFile)?));
        }
    }
    Ok(written)
}

fn write_sheet(
    workbook: &mut Workbook,
    name: &str,
    out: &mut SheetWriter<'_>,
) -> Result<(), Error> {
    let unevaluated = formulas_without_result(workbook, name)?;
    let merged = workbook.merge_cells_by_sheet_name(name).map_err(damaged)?;
    // By its first cell, the last row of each merged range.
    let last_rows: HashMap<_, _> = merged.iter().map(|range| (range.start, range.end.0)).collect();
    // By column, the cells of the current row, each with the last row that it reaches down to.
    let mut row_cells = BTreeMap::<u32, (u32, String)>::new();
    let mut last = None;
    let mut cells = workbook.worksheet_cells_reader(name).map_err(damaged)?;
    while let Some((cell, style)) = cells.next_cell_with_style_id().map_err(damaged)? {
        let position @ (row, column) = cell.get_position();
        let format = cells.styles().get(style).and_then(|style| style.number_format.as_ref());
        let text = match unevaluated.binary_search(&position) {
            Ok(_) => NO_RESULT.into(),
            Err(_) => cell_text(cell.get_value(), format.map_or("", |format| &format.format_code)),
        };
        if text.is_empty() {
            continue;
        } else if last >= Some(position) {
            return Err(damaged("a sheet's cells are out of order"));
        }
        if let Some((ended, _)) = last.replace(position).filter(|(previous, _)| *previous < row) {
            out.write_row(ended, &row_cells)?;
            row_cells.retain(|_, (last_row, _)| *last_row >= row);
        }
        row_cells.insert(column, (last_rows.get(&position).copied().unwrap_or(row), text));
    }
    last.map_or(Ok(()), |(row, _)| out.write_row(row, &row_cells))
}

/// Their positions, in order. A program that writes a workbook stores no result, or else a 0.
fn formulas_without_result(workbook: &mut Workbook, name: &str) -> Result<Vec<(u32, u32)>, Error> {
    let mut cells = workbook.worksheet_cells_reader(name).map_err(damaged)?;
    let mut positions = Vec::new();
    while let Some(cell) = cells.next_cell_with_formula_metadata().map_err(damaged)? {
        if cell.formula.is_some() && matches!(cell.value, DataRef::Empty | DataRef::Float(0.0)) {
            positions.push(cell.pos);
        }
    }
    Ok(positions)
}

struct SheetWriter<'a> {
    out: BufWriter<File>,
    /// The row and the column of the last cell that was written.
    last: Option<(u32, u32)>,
    /// Of all the sheets so far.
    size: &'a mut u64,
}

impl SheetWriter<'_> {
    fn write_row(&mut self, row: u32, cells: &BTreeMap<u32, (u32, String)>) -> Result<(), Error> {
        for (&column, (_, text)) in cells {
            let (last_row, last_column) = self.last.replace((row, column)).unwrap_or_default();
            let lines = u64::from(row - last_row);
            let tabs = u64::from(if lines == 0 { column - last_column } else { column });
            *self.size += lines + tabs + text.len() as u64;
            check_size(*self.size, *self.size, MAX_WORKBOOK_BYTES)?;
            let mut piece = io::repeat(b'\n')
                .take(lines)
                .chain(io::repeat(b'\t').take(tabs))
                .chain(text.as_bytes());
            io::copy(&mut piece, &mut self.out).map_err(Error::TempFile)?;
        }
        Ok(())
    }
}

fn end_and_rewind(mut out: BufWriter<File>) -> io::Result<File> {
    out.write_all(b"\n")?;
    let mut file = out.into_inner()?;
    file.rewind()?;
    Ok(file)
}

/// A number cell is written as `1234.0`, which tells that it may have lost leading zeros, unless
/// a `format` such as `000000` says how many digits it has.
fn cell_text(value: &DataRef<'_>, format: &str) -> String {
    let sanitize = |text: &str| text.replace(['\t', '\r', '\n'], " ").replace('"', "'");
    let padded = format.len() > 1 && format.bytes().all(|byte| byte == b'0');
    let whole = |digits: String| match padded {
        true => "0".repeat(format.len().saturating_sub(digits.len())) + &digits,
        false => digits + ".0",
    };
    match value {
        DataRef::Empty => String::new(),
        DataRef::Int(number) => whole(number.to_string()),
        DataRef::Float(number) if number.fract() == 0.0 => whole(number.to_string()),
        DataRef::Float(number) => number.to_string(),
        DataRef::String(text) => sanitize(text),
        DataRef::SharedString(text) => sanitize(text),
        DataRef::Bool(flag) => flag.to_string(),
        DataRef::Error(error) => sanitize(&error.to_string()),
        DataRef::DateTime(datetime) => date_text(datetime),
        DataRef::DateTimeIso(text) | DataRef::DurationIso(text) => sanitize(text),
    }
}

/// A cell may have a day, a time of day, or both.
fn date_text(datetime: &ExcelDateTime) -> String {
    let (year, month, day, hour, minute, second, _) = datetime.to_ymd_hms_milli();
    let date = format!("{year:04}-{month:02}-{day:02}");
    let time = format!("{hour:02}:{minute:02}:{second:02}");
    match datetime.as_f64() {
        ..1.0 => time,
        days if days.fract() == 0.0 => date,
        _ => format!("{date} {time}"),
    }
}
