//! How a schedule is stored.
//!
//! ```text
//! schedule = list of rows, list of files
//! row      = ticket, 0 for the previous row's origin or 1 and its own,
//!            kind, start, end minus start, step, [record]
//! file     = ticket, origin, 1 if it replaces the database, its rows in the database's encoding
//!          | ticket, origin, 2, and the two entities of a move, as records
//! ticket   = time, level, order
//! ```

use std::io::{self, Read, Write};
use std::sync::Arc;

use super::{PendingFile, PendingRow, Schedule, Step, Ticket};
use crate::decode::invalid;
use crate::index::{Entry, TargetKind};
use crate::palette::DELETION;
use crate::{Move, Origin, Record, Staged, Target, varint};

/// The stored tags of the steps.
const DELETE: u64 = 0;
const SET: u64 = 1;
const EXPIRE: u64 = 2;
/// In the place of whether a file replaces. From format 3.
const MOVE: u64 = 2;

impl Schedule {
    pub fn write_to(&self, out: &mut impl Write) -> io::Result<()> {
        varint::write(out, self.rows.len() as u64)?;
        let mut last_origin = None;
        for (&ticket, PendingRow { origin, target, step }) in &self.rows {
            write_ticket(out, ticket)?;
            let is_new = last_origin.replace(origin) != Some(origin);
            varint::write(out, is_new.into())?;
            if is_new {
                origin.write_to(out)?;
            }
            write_change(out, *target, *step)?;
        }
        varint::write(out, self.files.len() as u64)?;
        for (&ticket, PendingFile { origin, staged, replaces, moves }) in &self.files {
            write_ticket(out, ticket)?;
            origin.write_to(out)?;
            if let Some(Move { from, to }) = *moves {
                varint::write(out, MOVE)?;
                for entity in [from, to] {
                    varint::write_record(
                        out,
                        Record { entity: Some(entity), ..Record::default() },
                    )?;
                }
            } else {
                varint::write(out, (*replaces).into())?;
                staged.write_to(out)?;
            }
        }
        Ok(())
    }

    pub fn read_from(input: &mut impl Read) -> io::Result<Self> {
        let mut schedule = Self::default();
        let mut origin = None;
        for _ in 0..varint::read(input)? {
            let ticket = read_ticket(input)?;
            if varint::read(input)? != 0 {
                origin = Some(Arc::new(Origin::read_from(input)?));
            }
            let origin = origin.clone().ok_or_else(malformed)?;
            let (target, step) = read_change(input)?;
            schedule.insert(ticket, PendingRow { origin, target, step });
        }
        for _ in 0..varint::read(input)? {
            let ticket = read_ticket(input)?;
            let origin = Origin::read_from(input)?;
            let Ticket { at_ms, level, .. } = ticket;
            match varint::read(input)? {
                MOVE => {
                    let mut entity = || varint::read_record(input)?.entity.ok_or_else(malformed);
                    let moves = Move { from: entity()?, to: entity()? };
                    schedule.add_move(at_ms, level, origin, moves);
                }
                replaces => schedule.add_file(
                    at_ms,
                    level,
                    origin,
                    Staged::read_from(input)?,
                    replaces != 0,
                ),
            }
        }
        Ok(schedule)
    }
}

fn malformed() -> io::Error {
    invalid("a pending change is malformed")
}

fn write_ticket(out: &mut impl Write, Ticket { at_ms, level, order }: Ticket) -> io::Result<()> {
    varint::write(out, at_ms)?;
    varint::write(out, level)?;
    varint::write(out, order.into())
}

fn read_ticket(input: &mut impl Read) -> io::Result<Ticket> {
    let at_ms = varint::read(input)?;
    let level = varint::read(input)?;
    let order = varint::read(input)?.try_into().map_err(|_| malformed())?;
    Ok(Ticket { at_ms, level, order })
}

pub(crate) fn write_change(out: &mut impl Write, target: Target, step: Step) -> io::Result<()> {
    let Entry { start, end, .. } = target.entry(DELETION);
    varint::write(out, target.kind() as u64)?;
    varint::write(out, start)?;
    varint::write(out, end - start)?;
    let (tag, record) = match step {
        Step::Delete => return varint::write(out, DELETE),
        Step::Set(record) => (SET, record),
        Step::Expire(record) => (EXPIRE, record),
    };
    varint::write(out, tag)?;
    varint::write_record(out, record)
}

pub(crate) fn read_change(input: &mut impl Read) -> io::Result<(Target, Step)> {
    let kind = TargetKind::ALL.get(varint::read(input)? as usize).ok_or_else(malformed)?;
    let start = varint::read(input)?;
    let entry = Entry { start, end: start.saturating_add(varint::read(input)?), code: DELETION };
    let step = match varint::read(input)? {
        DELETE => Step::Delete,
        SET => Step::Set(varint::read_record(input)?),
        EXPIRE => Step::Expire(varint::read_record(input)?),
        _ => return Err(malformed()),
    };
    Ok((kind.target(entry).ok_or_else(malformed)?, step))
}
