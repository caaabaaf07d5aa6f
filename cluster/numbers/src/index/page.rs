//! A page: a few hundred entries, each in as few bytes as the page's largest needs.

use std::io::{self, Read, Write};
use std::sync::Arc;

use crate::decode::{invalid, read_array};
use crate::palette::{Code, DELETION};

/// An inclusive range of keys, and the code of its record. A number's key is its bits.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Entry {
    pub start: u64,
    pub end: u64,
    pub code: Code,
}

impl Entry {
    #[inline]
    pub fn deletes(self) -> bool {
        self.code == DELETION
    }
}

/// Fields are read as whole words, so the last one has a word of zeros after it.
const PADDING: usize = size_of::<u64>();

/// A number's bits fit in seven bytes, so sums of a few fields cannot overflow.
const MAX_WIDTH: u8 = 7;

/// With evenly spread keys, nine in ten lie within this many entries of their interpolated
/// position.
const GUESS_MARGIN: usize = 16;

/// The positions `from..to` that a search has yet to rule out.
pub(super) type Window = (usize, usize);

/// Each entry is three little-endian fields: its start minus the page's, its end minus its start,
/// and its code. They are stored side by side, so that the key's cache line has the code too.
#[derive(Clone)]
pub(crate) struct Page {
    start: u64,
    end: u64,
    len: u16,
    /// The size in bytes of each of the three fields.
    widths: [u8; 3],
    bytes: Arc<[u8]>,
}

impl Page {
    /// Enough to make the directory's share a fifth of a byte a number, and still quick to copy.
    pub(crate) const MAX_ENTRIES: usize = 512;

    /// Packs 1 to [`Self::MAX_ENTRIES`] entries that are in order.
    pub(crate) fn pack(entries: &[Entry]) -> Self {
        let start = entries[0].start;
        let end = entries[entries.len() - 1].end;
        let fields =
            |entry: &Entry| [entry.start - start, entry.end - entry.start, entry.code.into()];
        let used = entries.iter().map(fields).fold([0; 3], |used, fields: [u64; 3]| {
            [used[0] | fields[0], used[1] | fields[1], used[2] | fields[2]]
        });
        let widths = used.map(|bits| (u64::BITS - bits.leading_zeros()).div_ceil(8) as u8);
        let mut bytes = vec![0; entries.len() * stride(widths) + PADDING];
        let mut at = 0;
        for entry in entries {
            for (field, width) in fields(entry).into_iter().zip(widths) {
                bytes[at..at + PADDING].copy_from_slice(&field.to_le_bytes());
                at += usize::from(width);
            }
        }
        Self { start, end, len: entries.len() as u16, widths, bytes: bytes.into() }
    }

    pub(crate) fn start(&self) -> u64 {
        self.start
    }

    pub(crate) fn end(&self) -> u64 {
        self.end
    }

    #[inline]
    pub(crate) fn len(&self) -> usize {
        self.len.into()
    }

    /// Whether one is a clone of the other.
    pub(super) fn is_shared_with(&self, other: &Self) -> bool {
        Arc::ptr_eq(&self.bytes, &other.bytes)
    }

    /// The bytes that its entries take.
    pub(crate) fn size(&self) -> usize {
        self.bytes.len() - PADDING
    }

    #[inline]
    fn field(&self, at: usize, width: u8) -> u64 {
        let mut word = [0; PADDING];
        word.copy_from_slice(&self.bytes[at..at + PADDING]);
        u64::from_le_bytes(word) & ((1 << (8 * width)) - 1)
    }

    #[inline]
    pub(super) fn start_of(&self, position: usize) -> u64 {
        self.start + self.field(position * stride(self.widths), self.widths[0])
    }

    #[inline]
    pub(crate) fn entry(&self, position: usize) -> Entry {
        let [start_width, span_width, code_width] = self.widths;
        let at = position * stride(self.widths) + usize::from(start_width);
        let start = self.start_of(position);
        let code = self.field(at + usize::from(span_width), code_width) as Code;
        Entry { start, end: start + self.field(at, span_width), code }
    }

    pub(crate) fn entries(&self) -> impl Iterator<Item = Entry> {
        (0..self.len()).map(|position| self.entry(position))
    }

    /// The entries that end at or after `key`.
    pub(crate) fn entries_from(&self, key: u64) -> impl Iterator<Item = Entry> {
        let mut from = 0;
        let mut to = if key <= self.start { 0 } else { self.len() };
        while from < to {
            let middle = from.midpoint(to);
            if self.entry(middle).end < key {
                from = middle + 1;
            } else {
                to = middle;
            }
        }
        (from..self.len()).map(|position| self.entry(position))
    }

    /// Estimates the position of `key` by interpolation, without reading an entry. `key` must not
    /// be before the page's start.
    #[inline]
    pub(crate) fn guess(&self, key: u64) -> Window {
        let fraction = (key.min(self.end) - self.start) as f32 / (self.end - self.start + 1) as f32;
        let position = (fraction * f32::from(self.len)) as usize;
        let last = self.len() - 1;
        (position.saturating_sub(GUESS_MARGIN), (position + GUESS_MARGIN).min(last))
    }

    /// Prefetches the entries that a search of a window reads first: its edges and its middle.
    #[inline]
    pub(super) fn prefetch(&self, (from, to): Window) {
        for position in [from, from.midpoint(to), to] {
            enumd_sys::prefetch(&self.bytes[position * stride(self.widths)]);
        }
    }

    /// Checks an estimate by reading its two edges. Returns the window that has the last entry to
    /// start at or before `key`: the estimate, or the part of the page before or after it.
    #[inline]
    pub(crate) fn confirm(&self, key: u64, (from, to): Window) -> Window {
        let edges = [0, from, to, self.len()];
        let passed =
            usize::from(self.start_of(from) <= key) + usize::from(self.start_of(to) <= key);
        (edges[passed], edges[passed + 1])
    }

    pub(crate) fn write_to(&self, out: &mut impl Write) -> io::Result<()> {
        out.write_all(&self.start.to_le_bytes())?;
        out.write_all(&self.len.to_le_bytes())?;
        out.write_all(&self.widths)?;
        out.write_all(&self.bytes[..self.size()])
    }

    /// Reads a page, and checks only that its entries can be decoded safely. An [`super::PageAudit`]
    /// checks that they are valid.
    pub(crate) fn read_from(input: &mut impl Read) -> io::Result<Self> {
        let start = u64::from_le_bytes(read_array(input)?);
        let len = u16::from_le_bytes(read_array(input)?);
        let widths: [u8; 3] = read_array(input)?;
        if start >> (8 * MAX_WIDTH) != 0
            || !(1..=Self::MAX_ENTRIES).contains(&len.into())
            || widths[0].max(widths[1]) > MAX_WIDTH
            || usize::from(widths[2]) > size_of::<Code>()
        {
            return Err(invalid("a page has an impossible shape"));
        }
        let size = usize::from(len) * stride(widths);
        let mut bytes: Arc<[u8]> = std::iter::repeat_n(0, size + PADDING).collect();
        input.read_exact(&mut Arc::make_mut(&mut bytes)[..size])?;
        let mut page = Self { start, end: start, len, widths, bytes };
        page.end = page.entry(page.len() - 1).end;
        Ok(page)
    }
}

/// The bytes of one entry.
#[inline]
fn stride(widths: [u8; 3]) -> usize {
    usize::from(widths[0] + widths[1] + widths[2])
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_search_starts_at_the_first_entry_that_reaches_the_key() {
        let entries =
            Vec::from_iter((1..40).map(|n| Entry { start: 5 * n, end: 5 * n + n % 5, code: 1 }));
        let page = Page::pack(&entries);
        for key in 0..210 {
            let reaching = entries.iter().copied().filter(|entry| entry.end >= key);
            assert!(page.entries_from(key).eq(reaching), "{key}");
        }
    }
}
