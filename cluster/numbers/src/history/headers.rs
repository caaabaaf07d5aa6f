//! The levels, times and origins of a segment's transactions. In a stream of ports, each header
//! takes a byte or two.
//!
//! ```text
//! headers = list of origins, bytes of headers
//! header  = distance from the previous time, shifted left past two flags,
//!           [level minus the previous one, index of its origin, cause]
//! cause   = 0 for none, or else the distance to the earlier level, doubled, plus 1 for an undo
//! ```
//!
//! A header without the part in brackets has the next level, the same origin, and no cause.

use std::io::{self, Read, Write};

use indexmap::IndexSet;

use super::{Cause, HistoryTransaction, Moment};
use crate::decode::invalid;
use crate::{Origin, varint};

/// In a header's first integer: the level, the origin and the cause follow.
const HAS_DETAILS: u64 = 1;
/// In a header's first integer: the time is before the previous header's.
const TIME_WENT_BACK: u64 = 2;
const FLAG_BITS: u32 = 2;

/// A transaction, with its origin as an index into the segment's list.
#[derive(Clone, Copy, Default)]
pub(super) struct Header {
    pub(super) moment: Moment,
    pub(super) cause: Option<Cause>,
    origin: usize,
}

#[derive(Default)]
pub(super) struct Headers {
    origins: Vec<Origin>,
    bytes: Vec<u8>,
    pub(super) count: usize,
    pub(super) last: Moment,
    /// The earliest time of any transaction. Clocks can go back, so it need not be the first one's.
    pub(super) earliest_ms: u64,
}

impl Headers {
    /// Encodes one or more transactions, which are in the order of their levels.
    pub(super) fn of(transactions: impl Iterator<Item = HistoryTransaction>) -> Self {
        let mut origins = IndexSet::<_, foldhash::fast::RandomState>::default();
        let mut bytes = Vec::new();
        let mut last = Header::default();
        for HistoryTransaction { moment, origin, cause } in transactions {
            let header = Header { moment, cause, origin: origins.insert_full(origin).0 };
            push_header(&mut bytes, last, header);
            last = header;
        }
        bytes.shrink_to_fit();
        Self::new(origins.into_iter().collect(), bytes)
    }

    fn new(origins: Vec<Origin>, bytes: Vec<u8>) -> Self {
        let headers = Self { origins, bytes, ..Self::default() };
        let mut count = 0;
        let mut last = Moment::default();
        let mut earliest_ms = u64::MAX;
        for Header { moment, .. } in headers.iter() {
            count += 1;
            last = moment;
            earliest_ms = earliest_ms.min(moment.at_ms);
        }
        Self { count, last, earliest_ms, ..headers }
    }

    pub(super) fn iter(&self) -> impl Iterator<Item = Header> {
        let mut unread = self.bytes.as_slice();
        let mut last = Header::default();
        std::iter::from_fn(move || {
            last = take_header(&mut unread, last)
                .filter(|header| header.origin < self.origins.len())?;
            Some(last)
        })
    }

    pub(super) fn transaction(
        &self,
        Header { moment, cause, origin }: Header,
    ) -> HistoryTransaction {
        HistoryTransaction { moment, cause, origin: self.origins[origin].clone() }
    }

    pub(super) fn write_to(&self, out: &mut impl Write) -> io::Result<()> {
        varint::write(out, self.origins.len() as u64)?;
        self.origins.iter().try_for_each(|origin| origin.write_to(out))?;
        varint::write_bytes(out, &self.bytes)
    }

    pub(super) fn read_from(input: &mut impl Read) -> io::Result<Self> {
        let origins = varint::read_list(input, Origin::read_from)?;
        let headers = Self::new(origins, varint::read_bytes(input)?);
        (headers.count > 0)
            .then_some(headers)
            .ok_or_else(|| invalid("a segment has no transaction"))
    }
}

fn push_header(bytes: &mut Vec<u8>, last: Header, header: Header) {
    let Moment { level, at_ms } = header.moment;
    let level_step = level - last.moment.level;
    let is_usual = level_step == 1 && header.origin == last.origin && header.cause.is_none();
    let direction = if at_ms < last.moment.at_ms { TIME_WENT_BACK } else { 0 };
    let details = if is_usual { 0 } else { HAS_DETAILS };
    varint::push(bytes, at_ms.abs_diff(last.moment.at_ms) << FLAG_BITS | direction | details);
    if !is_usual {
        let cause = match header.cause {
            None => 0,
            Some(Cause::Scheduled(earlier)) => (level - earlier) << 1,
            Some(Cause::Undoes(earlier)) => (level - earlier) << 1 | 1,
        };
        varint::push(bytes, level_step);
        varint::push(bytes, header.origin as u64);
        varint::push(bytes, cause);
    }
}

fn take_header(unread: &mut &[u8], last: Header) -> Option<Header> {
    let word = varint::take(unread)?;
    let at_ms = if word & TIME_WENT_BACK == 0 {
        last.moment.at_ms.checked_add(word >> FLAG_BITS)?
    } else {
        last.moment.at_ms.checked_sub(word >> FLAG_BITS)?
    };
    let mut level_step = 1;
    let mut origin = last.origin;
    let mut cause = 0;
    if word & HAS_DETAILS != 0 {
        level_step = varint::take(unread)?;
        origin = varint::take(unread)?.try_into().ok()?;
        cause = varint::take(unread)?;
    }
    let level = last.moment.level.checked_add(level_step)?;
    let earlier = level.checked_sub(cause >> 1)?;
    let cause = match cause {
        0 => None,
        _ if cause & 1 == 0 => Some(Cause::Scheduled(earlier)),
        _ => Some(Cause::Undoes(earlier)),
    };
    Some(Header { moment: Moment { level, at_ms }, cause, origin })
}
