//! Commands that change part of a row, and so depend on what the file or the database gave it before.
//!
//! A national file's numbers do not fit in memory. So every change is spooled, and the spool is
//! replayed at the end if there are patches.

use std::collections::BTreeMap;
use std::io::{self, Read, Write};

use enumd_config::{Block, Number};
use enumd_numbers::packed::{Code, Palette};
use enumd_numbers::{Change, Record, Target};
use enumd_pdbi::command::Patch;

use crate::error::Error;
use crate::options::StoredLookup;
use crate::spool::{Spool, Spooled, read_array};

/// Each takes about 150 bytes until the file ends.
const MAX_PATCHES: usize = 2_000_000;
/// A million changes fit in this, and need no file.
const MEMORY_BYTES: usize = 12 << 20;

/// A change to a single number that the sink was given.
struct SpooledChange {
    number: Number,
    code: Code,
}

impl Spooled for SpooledChange {
    #[inline]
    fn write_to(&self, out: &mut impl Write) -> io::Result<()> {
        out.write_all(&self.number.bits().to_le_bytes())?;
        out.write_all(&self.code.to_le_bytes())
    }

    #[inline]
    fn read_from(input: &mut impl Read) -> io::Result<Self> {
        let number = u64::from_le_bytes(read_array(input)?).try_into().map_err(io::Error::other)?;
        Ok(Self { number, code: Code::from_le_bytes(read_array(input)?) })
    }
}

struct DeferredPatch {
    /// How many changes were spooled before this patch.
    changes_before: usize,
    number: Number,
    patch: Patch,
    line: u64,
}

/// What the file has done so far to a number that has a patch.
#[derive(Clone, Copy)]
enum RowHistory {
    NotInFile,
    /// The sink has already been given this record.
    Sent(Option<Record>),
    Patched {
        record: Record,
        line: u64,
    },
}

#[derive(derive_new::new)]
pub(super) struct Patches<'a> {
    stored: Option<&'a StoredLookup>,
    #[new(default)]
    palette: Palette,
    #[new(value = "Spool::new(MEMORY_BYTES)")]
    spool: Spool<SpooledChange>,
    #[new(default)]
    deferred: Vec<DeferredPatch>,
    /// PDBI updates a block only by its exact ends.
    #[new(default)]
    blocks: BTreeMap<Block, Code>,
}

impl Patches<'_> {
    /// Records a change that the sink was given.
    pub(super) fn note(&mut self, change: Change) -> Result<(), Error> {
        let code = self.palette.code_for(change.record);
        match change.target {
            Target::Number(number) => self.spool.push(&SpooledChange { number, code })?,
            Target::Block(block) => {
                self.blocks.insert(block, code);
            }
            // PDBI has no prefixes.
            Target::Prefix(_) => {}
        }
        Ok(())
    }

    /// Returns the change that a patch makes to a block. A patch of a single number is deferred to
    /// [`Self::finish`].
    pub(super) fn patch(
        &mut self,
        target: Target,
        patch: Patch,
        line: u64,
    ) -> Result<Option<Change>, Error> {
        let before = match target {
            Target::Number(_) if self.deferred.len() == MAX_PATCHES => {
                return Err(Error::Limit(format!(
                    "{MAX_PATCHES} commands that change part of a row"
                )));
            }
            Target::Number(number) => {
                let changes_before = self.spool.len();
                self.deferred.push(DeferredPatch { changes_before, number, patch, line });
                return Ok(None);
            }
            Target::Block(block) => self.blocks.get(&block).map(|&code| self.palette.record(code)),
            Target::Prefix(_) => None,
        };
        let before = before.map_or_else(|| stored(self.stored, target), Ok)?;
        Ok(patched(before, patch).map(|record| Change { target, record: Some(record) }))
    }

    /// The rows of the numbers whose last command was a patch, each with that command's line.
    pub(super) fn finish(self) -> Result<Vec<(Change, u64)>, Error> {
        let Self { stored: database, palette, mut spool, deferred, .. } = self;
        if deferred.is_empty() {
            return Ok(Vec::new());
        }
        let mut known: BTreeMap<Number, RowHistory> =
            deferred.iter().map(|patch| (patch.number, RowHistory::NotInFile)).collect();
        let mut deferred = deferred.iter().peekable();
        spool.try_for_each(|index, SpooledChange { number, code }| {
            while let Some(patch) = deferred.next_if(|patch| patch.changes_before == index) {
                patch.apply(&mut known, database)?;
            }
            known.entry(number).and_modify(|known| *known = RowHistory::Sent(palette.record(code)));
            Ok(())
        })?;
        for patch in deferred {
            patch.apply(&mut known, database)?;
        }
        let change = |(number, known)| match known {
            RowHistory::Patched { record, line } => {
                Some((Change { target: Target::Number(number), record: Some(record) }, line))
            }
            _ => None,
        };
        Ok(known.into_iter().filter_map(change).collect())
    }
}

impl DeferredPatch {
    fn apply(
        &self,
        known: &mut BTreeMap<Number, RowHistory>,
        database: Option<&StoredLookup>,
    ) -> Result<(), Error> {
        let before = match known[&self.number] {
            RowHistory::NotInFile => stored(database, Target::Number(self.number))?,
            RowHistory::Sent(record) => record,
            RowHistory::Patched { record, .. } => Some(record),
        };
        if let Some(record) = patched(before, self.patch) {
            known.insert(self.number, RowHistory::Patched { record, line: self.line });
        }
        Ok(())
    }
}

fn stored(database: Option<&StoredLookup>, target: Target) -> Result<Option<Record>, Error> {
    database.map_or(Ok(None), |find| find(target).map_err(Error::Sink))
}

/// `None` if there is no row and the patch only removes attributes.
fn patched(before: Option<Record>, patch: Patch) -> Option<Record> {
    let record = patch.over(before.unwrap_or_default());
    (before.is_some() || record != Record::default()).then_some(record)
}
