//! Writes a workbook's sheets out as text, a row to a line, to be read like any other table.

use std::fs::File;
use std::io::{self, BufReader, BufWriter, Read, Seek, Write};

use calamine::{DataRef, ExcelDateTime, Reader, SheetType, SheetVisible, Xlsx};

use super::limits::{MAX_WORKBOOK, check_size, damaged};
use crate::error::Error;

/// Each sheet takes a file, and no feed comes in a workbook with more.
const MAX_SHEETS: usize = 100;

/// Each sheet that is visible and not empty, by name, in a temporary file at its start.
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
    let (mut written, mut size) = (Vec::new(), 0);
    for name in names {
        let mut cells = workbook.worksheet_cells_reader(&name).map_err(damaged)?;
        let mut out = BufWriter::new(tempfile::tempfile().map_err(Error::TempFile)?);
        let mut last = None;
        while let Some((cell, style)) = cells.next_cell_with_style_id().map_err(damaged)? {
            let format = cells.styles().get(style).and_then(|style| style.number_format.as_ref());
            let text = spell(cell.get_value(), format.map_or("", |format| &format.format_code));
            let (row, column) = cell.get_position();
            if text.is_empty() {
                continue;
            } else if last >= Some((row, column)) {
                return Err(damaged("a sheet's cells are out of order"));
            }
            let (last_row, last_column) = last.replace((row, column)).unwrap_or_default();
            let lines = u64::from(row - last_row);
            let tabs = u64::from(if lines == 0 { column - last_column } else { column });
            size += lines + tabs + text.len() as u64;
            check_size(size, size, MAX_WORKBOOK)?;
            let mut piece = io::repeat(b'\n')
                .take(lines)
                .chain(io::repeat(b'\t').take(tabs))
                .chain(text.as_bytes());
            io::copy(&mut piece, &mut out).map_err(Error::TempFile)?;
        }
        if last.is_some() {
            written.push((name, finish(out).map_err(Error::TempFile)?));
        }
    }
    Ok(written)
}

fn finish(mut out: BufWriter<File>) -> io::Result<File> {
    out.write_all(b"\n")?;
    let mut file = out.into_inner()?;
    file.rewind()?;
    Ok(file)
}

/// A number cell is written as `1234.0`, which tells that it may have lost leading zeros, unless
/// a `format` such as `000000` says how many digits it has.
fn spell(value: &DataRef<'_>, format: &str) -> String {
    let tame = |text: &str| text.replace(['\t', '\r', '\n'], " ").replace('"', "'");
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
        DataRef::String(text) => tame(text),
        DataRef::SharedString(text) => tame(text),
        DataRef::Bool(truth) => truth.to_string(),
        DataRef::Error(error) => tame(&error.to_string()),
        DataRef::DateTime(moment) => spell_date(moment),
        DataRef::DateTimeIso(text) | DataRef::DurationIso(text) => tame(text),
    }
}

/// A cell may have a day, a time of day, or both.
fn spell_date(moment: &ExcelDateTime) -> String {
    let (year, month, day, hour, minute, second, _) = moment.to_ymd_hms_milli();
    let (date, time) =
        (format!("{year:04}-{month:02}-{day:02}"), format!("{hour:02}:{minute:02}:{second:02}"));
    match moment.as_f64() {
        ..1.0 => time,
        days if days.fract() == 0.0 => date,
        _ => format!("{date} {time}"),
    }
}
