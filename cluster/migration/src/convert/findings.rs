//! Reports problems by file and line.
//!
//! Within a conversion, lines are counted on from one file to the next, so one number gives both.

/// A problem with one line of a zone file.
pub struct Finding {
    /// The name that the file was given, if any.
    pub file: Option<String>,
    pub line: u64,
    /// Whether the record is not carried over. Otherwise this is a warning, and the answers for the
    /// zone's numbers stay the same.
    pub is_lost: bool,
    pub text: String,
}

impl Finding {
    /// Such as `line 7`, or `line 7 of east.zone`.
    pub fn place(&self) -> String {
        place(self.file.as_deref(), self.line)
    }
}

fn place(file: Option<&str>, line: u64) -> String {
    match file {
        Some(file) => format!("line {line} of {file}"),
        None => format!("line {line}"),
    }
}

pub(super) struct ZoneFile {
    pub name: Option<String>,
    /// How many lines the earlier files have.
    pub lines_before: u64,
}

/// Takes each finding as it is made.
pub(super) struct Findings<'a> {
    pub files: &'a [ZoneFile],
    pub on_finding: &'a mut dyn FnMut(Finding),
}

impl Findings<'_> {
    pub(super) fn report_lost(&mut self, line: impl Into<u64>, text: impl Into<String>) {
        self.report(line.into(), true, text.into());
    }

    pub(super) fn warn(&mut self, line: impl Into<u64>, text: impl Into<String>) {
        self.report(line.into(), false, text.into());
    }

    /// The position, among the files, of the one that has this line.
    pub(super) fn file_index(&self, line: impl Into<u64>) -> usize {
        let line = line.into();
        self.files.partition_point(|file| file.lines_before < line).saturating_sub(1)
    }

    /// As [`Finding::place`], for a message that refers to another line.
    pub(super) fn place(&self, line: impl Into<u64>) -> String {
        let line = line.into();
        let file = &self.files[self.file_index(line)];
        place(file.name.as_deref(), line - file.lines_before)
    }

    fn report(&mut self, line: u64, is_lost: bool, text: String) {
        let file = &self.files[self.file_index(line)];
        let line = line - file.lines_before;
        (self.on_finding)(Finding { file: file.name.clone(), line, is_lost, text });
    }
}
