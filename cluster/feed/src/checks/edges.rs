//! Notices the header and trailer records of a file with no header line, where they read as good rows.

use crate::text;
use crate::values::spelling;

/// A row's line, and its number as it is written.
type Key = (u64, Vec<u8>);

#[derive(Default)]
pub(crate) struct Edges {
    /// The first two rows, and the last two.
    first: Vec<Key>,
    last: [Key; 2],
    rows: usize,
}

impl Edges {
    #[inline]
    pub(crate) fn note<'a>(&mut self, line: u64, cells: impl Iterator<Item = &'a [u8]>) {
        self.last.swap(0, 1);
        let (last_line, key) = &mut self.last[1];
        *last_line = line;
        key.clear();
        cells.for_each(|cell| key.extend_from_slice(cell));
        if self.first.len() < 2 {
            self.first.push(self.last[1].clone());
        }
        self.rows += 1;
    }

    /// Such a record has the file's date or its count of rows where its neighbour has a number.
    pub(crate) fn warning(&self) -> Option<String> {
        let ([first, second], [before_last, last]) = (self.first.as_array()?, &self.last);
        let is_dated = |(_, key): &Key| match key.len() {
            // With hours or minutes it is as long as many numbers, so only these decades count.
            10 | 12 => {
                matches!(key[..3], [b'2', b'0', b'2' | b'3'])
                    && spelling::is_compact_date(&key[..8])
            }
            _ => spelling::is_compact_date(key),
        };
        let is_count = |count| (self.rows - 2..=self.rows).contains(&(count as usize));
        let counts = last.1.len() + 1 < before_last.1.len()
            && spelling::quantity(&last.1).is_some_and(is_count);
        let (line, key) = match () {
            () if is_dated(first) && !is_dated(second) => first,
            () if counts || (is_dated(last) && !is_dated(before_last)) => last,
            () => return None,
        };
        Some(format!(
            "line {line} has \"{}\" for its number, which reads as the file's date or count; if that is a header or \
             trailer record, remove it or pick the rows with --where",
            text::show(key)
        ))
    }
}
