//! The levels, times and origins of a segment's transactions. In a stream of ports, each takes a byte or two.
//!
//! ```text
//! heads = list of origins, bytes of heads
//! head  = time less the last one's (zigzag, doubled, plus 1 if more follows),
//!         [level less the last one's, place of its origin, cause]
//! ```
//!
//! Where no more follows, it has the next level, the same origin, and no cause.

use std::io::{self, Read, Write};

use indexmap::IndexSet;

use super::{Cause, Moment, Transaction};
use crate::format::invalid;
use crate::{Origin, varint};

/// A transaction, less its origin's text.
#[derive(Clone, Copy, Default)]
pub(super) struct Head {
    pub(super) moment: Moment,
    pub(super) cause: Option<Cause>,
    origin: usize,
}

#[derive(Default)]
pub(super) struct Heads {
    origins: Vec<Origin>,
    bytes: Vec<u8>,
    pub(super) count: usize,
    pub(super) last: Moment,
    /// Clocks can go back, so this need not be the first one's.
    pub(super) earliest_ms: u64,
}

impl Heads {
    /// Of one transaction or more, in the order of their levels.
    pub(super) fn of(transactions: impl Iterator<Item = Transaction>) -> Self {
        let mut origins = IndexSet::<_, foldhash::fast::RandomState>::default();
        let (mut bytes, mut last) = (Vec::new(), Head::default());
        for Transaction { moment, origin, cause } in transactions {
            let head = Head { moment, cause, origin: origins.insert_full(origin).0 };
            push_head(&mut bytes, last, head);
            last = head;
        }
        bytes.shrink_to_fit();
        Self::new(origins.into_iter().collect(), bytes)
    }

    fn new(origins: Vec<Origin>, bytes: Vec<u8>) -> Self {
        let heads = Self { origins, bytes, ..Self::default() };
        let (mut count, mut last, mut earliest_ms) = (0, Moment::default(), u64::MAX);
        for Head { moment, .. } in heads.iter() {
            (count, last, earliest_ms) = (count + 1, moment, earliest_ms.min(moment.at_ms));
        }
        Self { count, last, earliest_ms, ..heads }
    }

    pub(super) fn iter(&self) -> impl Iterator<Item = Head> {
        let (mut unread, mut last) = (self.bytes.as_slice(), Head::default());
        std::iter::from_fn(move || {
            last = take_head(&mut unread, last).filter(|head| head.origin < self.origins.len())?;
            Some(last)
        })
    }

    pub(super) fn transaction(&self, Head { moment, cause, origin }: Head) -> Transaction {
        Transaction { moment, cause, origin: self.origins[origin].clone() }
    }

    pub(super) fn write_to(&self, out: &mut impl Write) -> io::Result<()> {
        varint::write(out, self.origins.len() as u64)?;
        self.origins.iter().try_for_each(|origin| origin.write_to(out))?;
        varint::write_bytes(out, &self.bytes)
    }

    pub(super) fn read_from(input: &mut impl Read) -> io::Result<Self> {
        let origins = varint::read_list(input, Origin::read_from)?;
        let heads = Self::new(origins, varint::read_bytes(input)?);
        (heads.count > 0).then_some(heads).ok_or_else(|| invalid("a segment has no transaction"))
    }
}

fn push_head(bytes: &mut Vec<u8>, last: Head, head: Head) {
    let Moment { level, at_ms } = head.moment;
    let zigzag = at_ms.abs_diff(last.moment.at_ms) << 1 | u64::from(at_ms < last.moment.at_ms);
    let levels = level - last.moment.level;
    let is_usual = levels == 1 && head.origin == last.origin && head.cause.is_none();
    varint::push(bytes, zigzag << 1 | u64::from(!is_usual));
    if !is_usual {
        let cause = match head.cause {
            None => 0,
            Some(Cause::Scheduled(earlier)) => (level - earlier) << 1,
            Some(Cause::Undoes(earlier)) => (level - earlier) << 1 | 1,
        };
        [levels, head.origin as u64, cause].into_iter().for_each(|it| varint::push(bytes, it));
    }
}

fn take_head(unread: &mut &[u8], last: Head) -> Option<Head> {
    let word = varint::take(unread)?;
    let at_ms = match word & 2 {
        0 => last.moment.at_ms.checked_add(word >> 2)?,
        _ => last.moment.at_ms.checked_sub(word >> 2)?,
    };
    let (levels, origin, cause) = match word & 1 {
        0 => (1, last.origin, 0),
        _ => (varint::take(unread)?, varint::take(unread)?.try_into().ok()?, varint::take(unread)?),
    };
    let level = last.moment.level.checked_add(levels)?;
    let cause = match (level.checked_sub(cause >> 1)?, cause) {
        (_, 0) => None,
        (earlier, cause) if cause & 1 == 0 => Some(Cause::Scheduled(earlier)),
        (earlier, _) => Some(Cause::Undoes(earlier)),
    };
    Some(Head { moment: Moment { level, at_ms }, cause, origin })
}
