//! How a schedule is stored.
//!
//! ```text
//! schedule = list of rows, list of files
//! row      = ticket, 0 for the last row's origin or 1 and its own, kind, start, end less start, step, [record]
//! file     = ticket, origin, 1 if it replaces, its rows as a database has them
//! ticket   = time, level, order
//! ```

use std::io::{self, Read, Write};
use std::sync::Arc;

use super::{File, Row, Schedule, Step, Ticket};
use crate::format::invalid;
use crate::index::{Entry, Kind};
use crate::palette::DELETION;
use crate::{Origin, Staged, Target, varint};

impl Schedule {
    pub fn write_to(&self, out: &mut impl Write) -> io::Result<()> {
        varint::write(out, self.rows.len() as u64)?;
        let mut last_origin = None;
        for (&ticket, Row { origin, target, step }) in &self.rows {
            write_ticket(out, ticket)?;
            let is_new = last_origin.replace(origin) != Some(origin);
            varint::write(out, is_new.into())?;
            if is_new {
                origin.write_to(out)?;
            }
            write_change(out, *target, *step)?;
        }
        varint::write(out, self.files.len() as u64)?;
        for (&ticket, File { origin, staged, replaces }) in &self.files {
            write_ticket(out, ticket)?;
            origin.write_to(out)?;
            varint::write(out, (*replaces).into())?;
            staged.write_to(out)?;
        }
        Ok(())
    }

    pub fn read_from(input: &mut impl Read) -> io::Result<Self> {
        let (mut schedule, mut origin) = (Self::default(), None);
        for _ in 0..varint::read(input)? {
            let ticket = read_ticket(input)?;
            if varint::read(input)? != 0 {
                origin = Some(Arc::new(Origin::read_from(input)?));
            }
            let origin = origin.clone().ok_or_else(malformed)?;
            let (target, step) = read_change(input)?;
            schedule.insert(ticket, Row { origin, target, step });
        }
        for _ in 0..varint::read(input)? {
            let (ticket, origin) = (read_ticket(input)?, Origin::read_from(input)?);
            let (replaces, staged) = (varint::read(input)? != 0, Staged::read_from(input)?);
            schedule.files.insert(ticket, File { origin, staged, replaces });
        }
        Ok(schedule)
    }
}

fn malformed() -> io::Error {
    invalid("a pending change is malformed")
}

fn write_ticket(out: &mut impl Write, Ticket { at_ms, level, order }: Ticket) -> io::Result<()> {
    [at_ms, level, order.into()].into_iter().try_for_each(|value| varint::write(out, value))
}

fn read_ticket(input: &mut impl Read) -> io::Result<Ticket> {
    let (at_ms, level) = (varint::read(input)?, varint::read(input)?);
    Ok(Ticket { at_ms, level, order: varint::read(input)?.try_into().map_err(|_| malformed())? })
}

fn write_change(out: &mut impl Write, target: Target, step: Step) -> io::Result<()> {
    let Entry { start, end, .. } = target.entry(DELETION);
    let (step, record) = match step {
        Step::Delete => (0, None),
        Step::Set(record) => (1, Some(record)),
        Step::Expire(record) => (2, Some(record)),
    };
    [target.kind() as u64, start, end - start, step]
        .into_iter()
        .try_for_each(|it| varint::write(out, it))?;
    record.into_iter().try_for_each(|record| varint::write_record(out, record))
}

fn read_change(input: &mut impl Read) -> io::Result<(Target, Step)> {
    let kind = Kind::ALL.get(varint::read(input)? as usize).ok_or_else(malformed)?;
    let start = varint::read(input)?;
    let entry = Entry { start, end: start.saturating_add(varint::read(input)?), code: DELETION };
    let step = match varint::read(input)? {
        0 => Step::Delete,
        1 => Step::Set(varint::read_record(input)?),
        2 => Step::Expire(varint::read_record(input)?),
        _ => return Err(malformed()),
    };
    Ok((kind.target(entry).ok_or_else(malformed)?, step))
}
