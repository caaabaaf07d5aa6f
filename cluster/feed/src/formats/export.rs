//! Writes the database as a feed.

use std::io::{self, BufWriter, Write};

use enumd_config::{Entity, EntityKind, Time};
use enumd_numbers::{Change, Database, DatedChange, Hit, Record, Target};

use crate::options::columns::EXPORT_COUNT_HEADER;

/// Writes a CSV file that [`crate::read`] takes with no options, and that gives the same database.
///
/// The count of rows is the file's last value, so a copy that is cut off anywhere is refused.
/// `out` needs no buffer.
pub fn write(database: &Database, out: impl Write) -> io::Result<()> {
    write_rows(database.iter(), database.prefixes() > 0, out)
}

/// Like [`write()`], for rows in any order.
pub fn write_rows(
    rows: impl Iterator<Item = Hit>,
    has_prefixes: bool,
    out: impl Write,
) -> io::Result<()> {
    let header = if has_prefixes { "prefix," } else { "" };
    write_file(header, rows, out, |row, out| write_row(row.target, row.record, has_prefixes, out))
}

/// Like [`write()`], for changes: a row may be a deletion, and may have dates.
pub fn write_changes(
    changes: impl Iterator<Item = DatedChange>,
    out: impl Write,
) -> io::Result<()> {
    write_file("prefix,action,effective,until,", changes, out, |row, out| {
        let Change { target, record } = row.change;
        write_row(target, record.unwrap_or_default(), true, out)?;
        out.write_all(if record.is_some() { b"set," } else { b"delete," })?;
        [row.effective_ms, row.until_ms].into_iter().try_for_each(|at_ms| match at_ms {
            Some(at_ms) => write!(out, "{},", Time::from_ms(at_ms)),
            None => out.write_all(b","),
        })
    })
}

/// `more_columns` names those that follow the usual ones. It and each row end with a comma.
fn write_file<T, W: Write>(
    more_columns: &str,
    rows: impl Iterator<Item = T>,
    out: W,
    write_cells: impl Fn(T, &mut BufWriter<W>) -> io::Result<()>,
) -> io::Result<()> {
    let mut out = BufWriter::with_capacity(1 << 16, out);
    let header = format!("number,start,end,rn,sp,lsblset,{more_columns}");
    write!(out, "{header}{EXPORT_COUNT_HEADER}")?;
    let mut count = 0_u64;
    for row in rows {
        count += 1;
        write_cells(row, &mut out)?;
    }
    if count == 0 {
        write!(out, "\n{}", ",".repeat(header.matches(',').count()))?;
    }
    writeln!(out, "{count}")?;
    out.flush()
}

#[inline]
pub(crate) fn write_row(
    target: Target,
    record: Record,
    has_prefixes: bool,
    out: &mut impl Write,
) -> io::Result<()> {
    match target {
        Target::Number(number) => write!(out, "\n{number},,,"),
        Target::Block(block) => write!(out, "\n,{},{},", block.start(), block.end()),
        Target::Prefix(_) => out.write_all(b"\n,,,"),
    }?;
    match record.entity {
        Some(Entity { kind: EntityKind::Rn, id }) => write!(out, "{id},,"),
        Some(Entity { kind: EntityKind::Sp, id }) => write!(out, ",{id},"),
        None => out.write_all(b",,"),
    }?;
    match record.label_set {
        Some(set) => write!(out, "{set},"),
        None => out.write_all(b","),
    }?;
    match target {
        Target::Prefix(prefix) => write!(out, "{prefix},"),
        _ if has_prefixes => out.write_all(b","),
        _ => Ok(()),
    }
}
