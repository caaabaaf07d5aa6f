//! Writes the database as a feed.

use std::io::{self, BufWriter, Write};

use enumd_config::{Entity, EntityKind};
use enumd_numbers::{Database, Hit, Target};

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
    let mut out = BufWriter::with_capacity(1 << 16, out);
    let mut count = 0_u64;
    let prefix = if has_prefixes { "prefix," } else { "" };
    write!(out, "number,start,end,rn,sp,lsblset,{prefix}{EXPORT_COUNT_HEADER}")?;
    for row in rows {
        count += 1;
        match row.target {
            Target::Number(number) => write!(out, "\n{number},,,"),
            Target::Block(block) => write!(out, "\n,{},{},", block.start(), block.end()),
            Target::Prefix(_) => out.write_all(b"\n,,,"),
        }?;
        match row.record.entity {
            Some(Entity { kind: EntityKind::Rn, id }) => write!(out, "{id},,"),
            Some(Entity { kind: EntityKind::Sp, id }) => write!(out, ",{id},"),
            None => out.write_all(b",,"),
        }?;
        match row.record.label_set {
            Some(set) => write!(out, "{set},"),
            None => out.write_all(b","),
        }?;
        match row.target {
            Target::Prefix(prefix) => write!(out, "{prefix},")?,
            _ if has_prefixes => out.write_all(b",")?,
            _ => {}
        }
    }
    match count {
        0 if has_prefixes => writeln!(out, "\n,,,,,,,0"),
        0 => writeln!(out, "\n,,,,,,0"),
        rows => writeln!(out, "{rows}"),
    }?;
    out.flush()
}
