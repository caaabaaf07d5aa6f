//! Holds a feed's dated rows until its end. They are partitioned so that each partition fits in
//! memory, and all the rows of one number are in the same partition.

use std::io::{self, Read, Write};

use enumd_numbers::packed::{Entry, TargetKind, mix};

use crate::error::Error;
use crate::period::{ByReading, Period};
use crate::spool::{Spool, Spooled};

/// With 120 million numbers, a partition then takes about 130 MB.
const NUMBER_PARTITIONS: usize = 64;
/// For each partition. Half a million rows in all need no file.
const MEMORY_BYTES: usize = 256 << 10;

#[derive(Clone, Copy)]
pub(super) struct DatedRow {
    pub(super) entry: Entry,
    pub(super) line: u32,
    /// The row's index in its partition. It is set when the partition is read back.
    pub(super) order: u32,
    pub(super) periods: ByReading<Period>,
}

/// Varints, of values that are arranged to be 0 in the usual case, and so to take one byte.
impl Spooled for DatedRow {
    #[inline]
    fn write_to(&self, out: &mut impl Write) -> io::Result<()> {
        let Entry { start, end, code } = self.entry;
        let ByReading { day_first, month_first } = self.periods;
        let values = [
            start,
            end - start,
            code.into(),
            self.line.into(),
            day_first.from_ms,
            !day_first.until_ms,
            day_first.from_ms ^ month_first.from_ms,
            day_first.until_ms ^ month_first.until_ms,
        ];
        values.into_iter().try_for_each(|value| leb128::write::unsigned(out, value).map(drop))
    }

    #[inline]
    fn read_from(input: &mut impl Read) -> io::Result<Self> {
        let mut next = || leb128::read::unsigned(input).map_err(io::Error::other);
        let start = next()?;
        let entry = Entry { start, end: start + next()?, code: next()? as u32 };
        let line = next()? as u32;
        let day_first = Period { from_ms: next()?, until_ms: !next()? };
        let month_first =
            Period { from_ms: day_first.from_ms ^ next()?, until_ms: day_first.until_ms ^ next()? };
        Ok(Self { entry, line, order: 0, periods: ByReading { day_first, month_first } })
    }
}

/// Those of single numbers, then one for blocks and one for prefixes.
pub(super) struct Partitions(Vec<(TargetKind, Spool<DatedRow>)>);

impl Default for Partitions {
    fn default() -> Self {
        let kinds = [TargetKind::Singles; NUMBER_PARTITIONS]
            .into_iter()
            .chain([TargetKind::Blocks, TargetKind::Prefixes]);
        Self(kinds.map(|kind| (kind, Spool::new(MEMORY_BYTES))).collect())
    }
}

impl Partitions {
    pub(super) fn push(&mut self, kind: TargetKind, row: &DatedRow) -> Result<(), Error> {
        let partition = match kind {
            TargetKind::Singles => mix(row.entry.start) as usize % NUMBER_PARTITIONS,
            TargetKind::Blocks => NUMBER_PARTITIONS,
            TargetKind::Prefixes => NUMBER_PARTITIONS + 1,
        };
        let (_, spool) = &mut self.0[partition];
        spool.push(row)
    }

    /// Reads one partition at a time. Each has its rows in the file's order.
    pub(super) fn read(
        &mut self,
    ) -> impl Iterator<Item = Result<(TargetKind, Vec<DatedRow>), Error>> {
        self.0.iter_mut().map(|(kind, spool)| {
            let mut rows = Vec::with_capacity(spool.len());
            spool.try_for_each(|index, row| {
                rows.push(DatedRow { order: index as u32, ..row });
                Ok(())
            })?;
            Ok((*kind, rows))
        })
    }
}
