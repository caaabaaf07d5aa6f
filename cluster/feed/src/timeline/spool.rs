//! Holds a feed's dated rows until its end, in parts that each fit in memory and have all the rows of a number.

use std::io::{self, BufRead, BufReader, BufWriter, Read, Seek, Write};

use enumd_numbers::packed::{Entry, TargetKind, mix};
use tempfile::SpooledTempFile;

use super::Period;

/// With 120 million numbers, a part then takes about 130 MB.
const PARTS_OF_NUMBERS: usize = 64;
/// Of each part. Half a million rows need no file.
const HELD_BYTES: usize = 256 << 10;

#[derive(Clone, Copy)]
pub(super) struct DatedRow {
    pub(super) entry: Entry,
    pub(super) line: u32,
    /// Among its part's rows.
    pub(super) order: u32,
    /// With the day first, and with the month first.
    pub(super) periods: [Period; 2],
}

pub(super) struct Spool(Vec<(TargetKind, BufWriter<SpooledTempFile>)>);

impl Default for Spool {
    fn default() -> Self {
        let kinds = [TargetKind::Singles; PARTS_OF_NUMBERS]
            .into_iter()
            .chain([TargetKind::Blocks, TargetKind::Prefixes]);
        Self(kinds.map(|kind| (kind, BufWriter::new(SpooledTempFile::new(HELD_BYTES)))).collect())
    }
}

impl Spool {
    pub(super) fn push(
        &mut self,
        kind: TargetKind,
        entry: Entry,
        line: u64,
        [one, other]: [Period; 2],
    ) -> io::Result<()> {
        let part = match kind {
            TargetKind::Singles => mix(entry.start) as usize % PARTS_OF_NUMBERS,
            TargetKind::Blocks => PARTS_OF_NUMBERS,
            TargetKind::Prefixes => PARTS_OF_NUMBERS + 1,
        };
        // As differences, most take one byte.
        let times = [
            one.from_ms,
            !one.until_ms,
            one.from_ms ^ other.from_ms,
            one.until_ms ^ other.until_ms,
        ];
        let mut values = [entry.start, entry.end - entry.start, entry.code.into(), line]
            .into_iter()
            .chain(times);
        values.try_for_each(|value| leb128::write::unsigned(&mut self.0[part].1, value).map(drop))
    }

    /// Each has its rows in the file's order.
    pub(super) fn parts(self) -> impl Iterator<Item = io::Result<(TargetKind, Vec<DatedRow>)>> {
        self.0.into_iter().map(|(kind, mut out)| {
            out.flush()?;
            out.get_mut().rewind()?;
            let (mut input, mut rows) = (BufReader::new(out.get_mut()), Vec::new());
            while !input.fill_buf()?.is_empty() {
                rows.push(read_row(&mut input, rows.len() as u32)?);
            }
            Ok((kind, rows))
        })
    }
}

fn read_row(input: &mut impl Read, order: u32) -> io::Result<DatedRow> {
    let mut next = || leb128::read::unsigned(input).map_err(io::Error::other);
    let start = next()?;
    let entry = Entry { start, end: start + next()?, code: next()? as u32 };
    let line = next()?.try_into().unwrap_or(u32::MAX);
    let one = Period { from_ms: next()?, until_ms: !next()? };
    let other = Period { from_ms: one.from_ms ^ next()?, until_ms: one.until_ms ^ next()? };
    Ok(DatedRow { entry, line, order, periods: [one, other] })
}
