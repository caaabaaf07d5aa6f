//! Text tables with aligned columns.

use std::fmt::{self, Display};

#[derive(Debug)]
pub struct Listing(Vec<Vec<String>>);

impl Listing {
    pub fn new(headings: &[&str]) -> Self {
        Self(vec![headings.iter().map(ToString::to_string).collect()])
    }

    pub fn row(&mut self, cells: &[&dyn Display]) {
        self.0.push(cells.iter().map(ToString::to_string).collect());
    }

    /// A cell for a value that may be unset.
    pub fn cell(value: Option<impl Display>) -> String {
        value.map_or_else(|| "-".to_owned(), |value| value.to_string())
    }

    /// The rows as CSV. No cell of ours holds a comma or a quote.
    pub fn csv(&self) -> String {
        self.0.iter().map(|row| row.join(",") + "\n").collect()
    }

    /// Reads what [`Self::csv`] wrote. `None` if it has no heading.
    pub fn from_csv(text: &str) -> Option<Self> {
        let rows = text.lines().map(|line| line.split(',').map(String::from).collect());
        Some(Self(rows.collect())).filter(|listing| !listing.0.is_empty())
    }

    /// Its first row, as a line `HEADING = value` for each column.
    pub fn first_row_as_lines(&self) -> String {
        let pairs = self.0[0].iter().zip(self.0.get(1).into_iter().flatten());
        pairs.map(|(heading, value)| format!("{heading} = {value}\n")).collect()
    }

    /// The listing, then how full its table is.
    pub(super) fn with_fill(&self, table: &str, rows: usize, limit: usize) -> String {
        format!("{self}{table} has {rows} of {limit} rows\n")
    }
}

impl Display for Listing {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let width = |column| {
            self.0.iter().filter_map(|row| row.get(column)).map(String::len).max().unwrap_or(0)
        };
        let widths: Vec<usize> = (0..self.0[0].len()).map(width).collect();
        self.0.iter().try_for_each(|row| {
            let line: String =
                row.iter().zip(&widths).map(|(cell, width)| format!("{cell:width$}  ")).collect();
            writeln!(f, "{}", line.trim_end())
        })
    }
}
