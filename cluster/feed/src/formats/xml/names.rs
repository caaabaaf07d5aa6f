//! The names of an XML feed's values, as the columns of a table.

use std::collections::HashMap;

use crate::formats::row::TableRow;
use crate::options::Options;
use crate::text::{self, CellCache};

/// The name of a value that every record has: the path of the elements that enclose it, below the root.
pub(super) const PARENT: &str = "..";

pub(super) struct NamedColumn {
    pub(super) name: String,
    /// Whether the file has had this value. A name in the flags is a column from the start, and may
    /// never be seen.
    pub(super) is_seen: bool,
}

#[derive(Default)]
pub(super) struct ValueNames {
    pub(super) columns: Vec<NamedColumn>,
    by_folded: HashMap<String, usize>,
    by_spelling: CellCache<usize>,
    /// The columns that the flags name by a path, each with its folded steps.
    paths: Vec<(usize, Vec<String>)>,
}

impl ValueNames {
    pub(super) fn new(options: &Options) -> Self {
        let mut names = Self::default();
        for name in options.named_columns() {
            let column = column_of(name, &mut names.columns, &mut names.by_folded);
            if name.contains(['/', '@']) {
                let steps = name.split(['/', '@']).filter(|step| !step.is_empty());
                names.paths.push((column, steps.map(text::fold).collect()));
            }
        }
        names
    }

    /// The columns of the value at the end of `path`: that of its name, and those of the paths that fit.
    pub(super) fn columns_at<'a>(
        &mut self,
        path: impl DoubleEndedIterator<Item = &'a str> + Clone,
    ) -> Vec<usize> {
        let name = path.clone().next_back().unwrap_or_default();
        let own = self
            .by_spelling
            .get(name.as_bytes(), || column_of(name, &mut self.columns, &mut self.by_folded));
        let fits = |steps: &[String]| {
            steps.iter().rev().cloned().eq(path.clone().rev().take(steps.len()).map(text::fold))
        };
        let by_path = self.paths.iter().filter(|(_, steps)| fits(steps)).map(|(column, _)| *column);
        let columns = Vec::from_iter(by_path.chain([own]));
        columns.iter().for_each(|&column| self.columns[column].is_seen = true);
        columns
    }

    pub(super) fn parent(&self) -> Option<usize> {
        self.by_folded.get(PARENT).copied()
    }

    pub(super) fn header(&self) -> TableRow {
        TableRow::of_cells(0, self.columns.iter().map(|column| Some(("", column.name.as_str()))))
    }

    /// The names that the file has had, as a list for a message.
    pub(super) fn seen(&self) -> String {
        let seen = self.columns.iter().filter(|column| column.is_seen);
        text::list(seen.map(|column| &column.name))
    }
}

fn column_of(
    name: &str,
    columns: &mut Vec<NamedColumn>,
    by_folded: &mut HashMap<String, usize>,
) -> usize {
    *by_folded.entry(text::fold(name)).or_insert_with(|| {
        columns.push(NamedColumn { name: name.into(), is_seen: name == PARENT });
        columns.len() - 1
    })
}
