//! In a file with no header line, detects a header or trailer record that parses as a good row.

use enumd_config::{Code, Finding};

use crate::text;
use crate::values::spelling;

/// A row's number as it is written.
#[derive(Clone, Default)]
struct Key {
    line: u64,
    text: Vec<u8>,
}

impl Key {
    fn is_date(&self) -> bool {
        match self.text.len() {
            // With hours or minutes a date is as long as many numbers, so only the 2020s and 2030s count.
            10 | 12 => {
                matches!(self.text[..3], [b'2', b'0', b'2' | b'3'])
                    && spelling::is_compact_date(&self.text[..8])
            }
            _ => spelling::is_compact_date(&self.text),
        }
    }
}

#[derive(Default)]
pub(crate) struct HeaderTrailerCheck {
    first_two: Vec<Key>,
    before_last: Key,
    last: Key,
    rows: usize,
}

impl HeaderTrailerCheck {
    #[inline]
    pub(crate) fn note<'a>(&mut self, line: u64, cells: impl Iterator<Item = &'a [u8]>) {
        std::mem::swap(&mut self.before_last, &mut self.last);
        self.last.line = line;
        self.last.text.clear();
        cells.for_each(|cell| self.last.text.extend_from_slice(cell));
        if self.first_two.len() < 2 {
            self.first_two.push(self.last.clone());
        }
        self.rows += 1;
    }

    /// Such a record has the file's date or row count where the row next to it has a number.
    pub(crate) fn warning(&self) -> Option<Finding> {
        let [first, second] = self.first_two.as_array()?;
        let Self { before_last, last, .. } = self;
        let is_row_count = |count| (self.rows - 2..=self.rows).contains(&(count as usize));
        let last_is_count = last.text.len() + 1 < before_last.text.len()
            && spelling::quantity(&last.text).is_some_and(is_row_count);
        let Key { line, text: key } = if first.is_date() && !second.is_date() {
            first
        } else if last_is_count || (last.is_date() && !before_last.is_date()) {
            last
        } else {
            return None;
        };
        Some(Code::HeaderOrTrailer.with(format!(
            "line {line} has \"{}\" for its number, which reads as the file's date or count; if that is a header or \
             trailer record, remove it or pick the rows with --where",
            text::display(key)
        )))
    }
}
