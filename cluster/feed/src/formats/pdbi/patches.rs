//! Commands that change part of a row, and so depend on what the file or the database gave it before.
//!
//! A national file's numbers do not fit in memory. So each is noted in a temporary file, which is read
//! again at the end if a patch needs it.

use std::collections::BTreeMap;
use std::io::{self, BufReader, BufWriter, Read, Seek, Write};

use enumd_config::{Block, Number};
use enumd_numbers::packed::{Code, DELETION, Palette};
use enumd_numbers::{Change, Record, Target};
use enumd_pdbi::command::Patch;
use tempfile::SpooledTempFile;

use crate::Stored;
use crate::error::Error;

/// Each takes about 150 bytes until the file ends.
const MAX_PATCHES: usize = 2_000_000;
/// The notes of a million numbers need no file.
const HELD_BYTES: usize = 12 << 20;

struct Deferred {
    /// How many numbers were noted before it.
    after: u64,
    number: Number,
    patch: Patch,
    line: u64,
}

/// What is known of a number that has a patch.
#[derive(Clone, Copy)]
enum Known {
    Nothing,
    /// The sink has it so already.
    Given(Option<Record>),
    Patched {
        record: Record,
        line: u64,
    },
}

pub(super) struct Patches<'a> {
    stored: Option<&'a Stored>,
    palette: Palette,
    notes: BufWriter<SpooledTempFile>,
    noted: u64,
    deferred: Vec<Deferred>,
    /// PDBI updates a block only by its exact ends.
    blocks: BTreeMap<Block, Code>,
}

impl<'a> Patches<'a> {
    pub(super) fn new(stored: Option<&'a Stored>) -> Self {
        let (palette, noted, deferred, blocks) = Default::default();
        Self {
            stored,
            palette,
            notes: BufWriter::new(SpooledTempFile::new(HELD_BYTES)),
            noted,
            deferred,
            blocks,
        }
    }

    /// Notes a change that the sink was given.
    pub(super) fn note(&mut self, change: Change) -> Result<(), Error> {
        let code = change.record.map_or(DELETION, |record| self.palette.intern(record));
        if let Target::Block(block) = change.target {
            self.blocks.insert(block, code);
            return Ok(());
        }
        self.noted += 1;
        self.notes
            .write_all(&u64::from(change.target.start()).to_le_bytes())
            .map_err(Error::Spool)?;
        self.notes.write_all(&code.to_le_bytes()).map_err(Error::Spool)
    }

    /// The change that a patch makes to a block. That to a number is given by [`Self::finish`].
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
                self.deferred.push(Deferred { after: self.noted, number, patch, line });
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
        let Self { stored: database, palette, notes, noted, deferred, .. } = self;
        if deferred.is_empty() {
            return Ok(Vec::new());
        }
        let mut notes = notes.into_inner().map_err(|error| Error::Spool(error.into()))?;
        notes.rewind().map_err(Error::Spool)?;
        let (mut notes, mut deferred) = (BufReader::new(notes), deferred.iter().peekable());
        let mut known: BTreeMap<Number, Known> =
            deferred.clone().map(|it| (it.number, Known::Nothing)).collect();
        for position in 0..=noted {
            while let Some(&Deferred { number, patch, line, .. }) =
                deferred.next_if(|it| it.after == position)
            {
                let before = match known[&number] {
                    Known::Nothing => stored(database, Target::Number(number))?,
                    Known::Given(record) => record,
                    Known::Patched { record, .. } => Some(record),
                };
                known.extend(
                    patched(before, patch).map(|record| (number, Known::Patched { record, line })),
                );
            }
            if position < noted {
                let (number, code) = read_note(&mut notes).map_err(Error::Spool)?;
                known.entry(number).and_modify(|known| *known = Known::Given(palette.record(code)));
            }
        }
        let change = |(number, known)| match known {
            Known::Patched { record, line } => {
                Some((Change { target: Target::Number(number), record: Some(record) }, line))
            }
            _ => None,
        };
        Ok(known.into_iter().filter_map(change).collect())
    }
}

fn read_note(notes: &mut impl Read) -> io::Result<(Number, Code)> {
    let (mut number, mut code) = ([0; 8], [0; 4]);
    notes.read_exact(&mut number)?;
    notes.read_exact(&mut code)?;
    Ok((
        u64::from_le_bytes(number).try_into().map_err(io::Error::other)?,
        Code::from_le_bytes(code),
    ))
}

fn stored(database: Option<&Stored>, target: Target) -> Result<Option<Record>, Error> {
    database.map_or(Ok(None), |find| find(target).map_err(Error::Sink))
}

/// A patch that only removes makes no row where there is none.
fn patched(before: Option<Record>, patch: Patch) -> Option<Record> {
    let after = patch.over(before.unwrap_or_default());
    (before.is_some() || after != Record::default()).then_some(after)
}
