//! Splits a line into cells.
//!
//! A CSV parser lets one stray quote swallow the rows after it. Here a quote counts only if it
//! opens a cell and is properly closed; any other is an ordinary character.

use std::ops::Range;

use crate::container::lines::{DOS_EOF, Line, Lines, MAX_LINE_BYTES};
use crate::error::Error;
use crate::values::spelling;

#[derive(Clone, Default)]
pub(crate) struct TableRow {
    pub(crate) line: Line,
    cells: Vec<Range<usize>>,
    /// Whether a quoted cell is still open at the end of the line.
    has_open_quote: bool,
}

enum QuoteEnd {
    Closed {
        quote: usize,
        cell_end: usize,
    },
    /// The line ends first.
    Open,
    /// Text follows the next quote, so the opening one was an ordinary character.
    Stray,
}

impl TableRow {
    pub(crate) fn new(line: &Line, separator: u8) -> Self {
        let mut row = Self { line: line.clone(), ..Self::default() };
        row.split(separator);
        row
    }

    /// Builds a row from labelled values, as XML has them. Its text is `label=value ...`, for
    /// messages. A `None` cell reads as empty.
    pub(crate) fn of_cells<'a>(
        number: u64,
        cells: impl Iterator<Item = Option<(&'a str, &'a str)>>,
    ) -> Self {
        let mut row =
            Self { line: Line { number, text: Vec::new(), ended: true }, ..Self::default() };
        for cell in cells {
            let text = &mut row.line.text;
            row.cells.push(cell.map_or(0..0, |(label, value)| {
                let gap = if text.is_empty() { "" } else { " " };
                text.extend([gap, label, "=", value].iter().flat_map(|piece| piece.bytes()));
                text.len() - value.len()..text.len()
            }));
        }
        row
    }

    /// Whether a row of [`Self::of_cells`] has this cell, even if it is empty.
    pub(crate) fn has_cell(&self, index: usize) -> bool {
        self.cells.get(index).is_some_and(|cell| cell.end > 0)
    }

    /// Reads the next row that is not blank. Returns false at the end. A quoted cell continues over
    /// line ends, unless that would join lines that `is_row` accepts separately.
    #[inline]
    pub(crate) fn read(
        &mut self,
        lines: &mut Lines<'_>,
        separator: u8,
        is_row: impl Fn(&TableRow) -> bool,
    ) -> Result<bool, Error> {
        while lines.next(&mut self.line)? {
            self.split(separator);
            if self.has_open_quote {
                self.join_lines(lines, separator, &is_row)?;
            }
            if !self.is_blank() {
                return Ok(true);
            }
        }
        Ok(false)
    }

    fn join_lines(
        &mut self,
        lines: &mut Lines<'_>,
        separator: u8,
        is_row: impl Fn(&TableRow) -> bool,
    ) -> Result<(), Error> {
        let stands_alone = is_row(self);
        let mut joined = self.clone();
        let mut taken = 0;
        while joined.has_open_quote
            && joined.line.text.len() <= MAX_LINE_BYTES
            && let Some(line) = lines.ahead(taken)?
        {
            if stands_alone && is_row(&TableRow::new(line, separator)) {
                return Ok(());
            }
            let joined_at = joined.line.text.len();
            joined.line.text.push(b' ');
            joined.line.text.extend_from_slice(&line.text);
            joined.line.ended = line.ended;
            joined.split(separator);
            taken += 1;
            if matches!(
                find_closing_quote(&joined.line.text, joined_at, separator),
                QuoteEnd::Stray
            ) {
                return Ok(());
            }
        }
        if !joined.has_open_quote {
            lines.skip(taken);
            *self = joined;
        }
        Ok(())
    }

    #[inline]
    fn split(&mut self, separator: u8) {
        if separator == b' ' {
            self.line.text.iter_mut().filter(|byte| **byte == b'\t').for_each(|tab| *tab = b' ');
            self.line.text.truncate(self.line.text.trim_ascii_end().len());
        }
        let text = self.line.text.as_slice();
        self.cells.clear();
        self.has_open_quote = false;
        let mut start = 0;
        while start <= text.len() {
            start += text[start..].iter().take_while(|&&byte| byte == b' ').count();
            if text.get(start) == Some(&b'"') {
                match find_closing_quote(text, start + 1, separator) {
                    QuoteEnd::Closed { quote, cell_end } => {
                        self.cells.push(start + 1..quote);
                        start = cell_end + 1;
                        continue;
                    }
                    QuoteEnd::Open => self.has_open_quote = true,
                    QuoteEnd::Stray => {}
                }
            }
            let end = memchr::memchr(separator, &text[start..]).map_or(text.len(), |at| start + at);
            self.cells.push(start..end);
            start = end + 1;
        }
    }

    pub(crate) fn len(&self) -> usize {
        self.cells.len()
    }

    /// A cell without its quotes and surrounding spaces. A cell beyond the row's end is empty.
    #[inline]
    pub(crate) fn cell(&self, index: usize) -> &[u8] {
        self.cells.get(index).map_or(&[], |cell| self.line.text[cell.clone()].trim_ascii())
    }

    pub(crate) fn cells(&self) -> impl Iterator<Item = &[u8]> {
        (0..self.len()).map(|index| self.cell(index))
    }

    #[inline]
    pub(crate) fn is_blank(&self) -> bool {
        self.cells().all(|cell| cell.is_empty() || cell == [DOS_EOF])
    }

    /// Whether any cell is meant as a number, which a title's or a header's seldom is.
    pub(crate) fn has_numbers(&self) -> bool {
        self.cells().any(spelling::looks_like_number)
    }

    /// A comment, or the fence of a pasted code block. A spreadsheet's `#N/A` is neither.
    pub(crate) fn is_comment(&self) -> bool {
        matches!(
            self.line.text.trim_ascii(),
            [b'#'] | [b'#', b' ' | b'\t', ..] | [b'/', b'/', ..] | [b'`', b'`', b'`', ..]
        )
    }
}

/// Finds the end of a quoted cell, searching from `at`.
fn find_closing_quote(text: &[u8], mut at: usize, separator: u8) -> QuoteEnd {
    while let Some(distance) = memchr::memchr(b'"', &text[at..]) {
        let quote = at + distance;
        let end = quote + 1 + text[quote + 1..].iter().take_while(|&&byte| byte == b' ').count();
        match text.get(end) {
            Some(b'"') if end == quote + 1 => at = end + 1,
            Some(_) if separator == b' ' && end > quote + 1 => {
                return QuoteEnd::Closed { quote, cell_end: end - 1 };
            }
            Some(&other) if other != separator => return QuoteEnd::Stray,
            _ => return QuoteEnd::Closed { quote, cell_end: end },
        }
    }
    QuoteEnd::Open
}
