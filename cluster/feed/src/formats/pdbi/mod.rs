//! PDBI, the commands in which EPAP exports EAGLE's number database.

mod patches;
mod statement;

use enumd_numbers::{Change, Record, Target};
use enumd_pdbi::command::{Command, Patch, Verb, split_verb};

use self::patches::Patches;
use crate::container::lines::{DOS_EOF, Line, Lines};
use crate::error::Error;
use crate::intake::Intake;
use crate::options::Options;
use crate::row_error::{BadRow, RowError};
use crate::text;
use crate::values::number_parser::NumberParser;

/// EPAP allows 200 changes in a transaction. One with more than this many is passed on before it
/// ends, and then cannot be aborted.
const MAX_BUFFERED_CHANGES: usize = 100_000;

const WRITE_IN_READ: RowError = RowError::Command(
    "EPAP refuses a change in a read transaction; remove it, or begin with type write",
);

/// A line without its comment. Within the brackets, `#` marks a number and begins no comment.
fn without_comment(line: &Line) -> &[u8] {
    let text = line.text.trim_ascii();
    let closed = memchr::memchr(b')', text).map_or(text.len(), |bracket| bracket + 1);
    match text {
        [b'#', ..] | [DOS_EOF] => &[],
        _ if text[closed..].trim_ascii_start().starts_with(b"#") => &text[..closed],
        _ => text,
    }
}

/// Whether one of the first lines is a PDBI command. Only verbs with an underscore count, because
/// "Connect (" may begin a title.
pub(crate) fn detect(lines: &mut Lines<'_>) -> Result<bool, Error> {
    let is_command = |text: &[u8]| {
        split_verb::<()>(text)
            .is_ok_and(|(_, rest)| text[..text.len() - rest.len()].contains(&b'_'))
    };
    Ok(lines.head()?.iter().map(without_comment).any(is_command))
}

pub(crate) fn read(
    mut lines: Lines<'_>,
    options: &Options,
    intake: &mut Intake<'_>,
) -> Result<(), Error> {
    if !options.conditions.is_empty() || options.actions.is_some() || options.delete {
        return Err(Error::Flag(
            "--where, --actions and --delete are for tables, and the file has PDBI commands",
        ));
    }
    let patches = Patches::new(options.stored.as_ref());
    let mut interpreter =
        Interpreter { intake, patches, open: None, has_label_sets: false, aborted: Vec::new() };
    let mut line = Line::default();
    let mut parsed = Command::default();
    let mut number_parser = NumberParser::new(options);
    while lines.next(&mut line)? {
        let text = without_comment(&line);
        let number = line.number;
        if text.is_empty() {
            continue;
        }
        number_parser.line = number;
        match statement::parse(&mut parsed, text, &mut number_parser) {
            Ok(verb) => interpreter.run(verb, &parsed, &line)?,
            Err(_) if !line.ended && !text.ends_with(b")") && text.contains(&b'_') => {
                return Err(Error::Incomplete(format!("it ends in the middle of line {number}")));
            }
            Err((parameter, problem)) => interpreter.intake.reject(|| {
                let column =
                    parameter.map(|(name, _)| format!("parameter {}", text::display(name)));
                let value = parameter.map_or(text, |(_, value)| value);
                BadRow::new(number, column, value, &problem)
            }),
        }
    }
    interpreter.intake.warn(number_parser.warnings());
    interpreter.finish()
}

/// What a command does to each of its targets.
#[derive(Clone, Copy)]
enum Effect {
    Replace(Option<Record>),
    Patch(Patch),
}

struct OpenTransaction {
    first_line: u64,
    is_read_only: bool,
    buffered: Vec<(Target, Effect, Line)>,
    has_overflowed: bool,
}

/// Runs a file's commands as EPAP would.
struct Interpreter<'a, 'b> {
    intake: &'a mut Intake<'b>,
    patches: Patches<'a>,
    open: Option<OpenTransaction>,
    /// Whether a row so far had a label set, which an update of its entity must then keep.
    has_label_sets: bool,
    /// The line on which each aborted transaction began.
    aborted: Vec<u64>,
}

impl Interpreter<'_, '_> {
    fn run(&mut self, verb: Verb, command: &Command, line: &Line) -> Result<(), Error> {
        let patch = command.patch;
        let replaces_row =
            patch.entity().is_some() && (patch.label_set.is_some() || !self.has_label_sets);
        self.has_label_sets |= patch.label_set.flatten().is_some();
        let effect = match verb {
            Verb::Enter | Verb::Update | Verb::Delete
                if self.open.as_ref().is_some_and(|open| open.is_read_only) =>
            {
                self.intake.reject(|| BadRow::new(line.number, None, &line.text, &WRITE_IN_READ));
                return Ok(());
            }
            Verb::Update if patch == Patch::default() => return Ok(()),
            Verb::Update if !replaces_row => Effect::Patch(patch),
            Verb::Enter | Verb::Update => Effect::Replace(Some(patch.over(Record::default()))),
            Verb::Delete => Effect::Replace(None),
            Verb::Begin => {
                self.open.get_or_insert(OpenTransaction {
                    first_line: line.number,
                    is_read_only: command.has_word("type", "read"),
                    buffered: Vec::new(),
                    has_overflowed: false,
                });
                return Ok(());
            }
            Verb::End => {
                return self.open.take().map_or(Ok(()), |ended| self.apply_all(ended.buffered));
            }
            // The end of a session, or the start of the next, also aborts an open transaction.
            Verb::Abort | Verb::Connect | Verb::Disconnect => return self.abort(line.number),
            // The other commands do not affect numbers.
            _ => return Ok(()),
        };
        command.targets.iter().try_for_each(|&target| self.buffer_or_apply(target, effect, line))
    }

    fn buffer_or_apply(
        &mut self,
        target: Target,
        effect: Effect,
        line: &Line,
    ) -> Result<(), Error> {
        /// The preview shows no more of a line.
        const KEPT_BYTES: usize = 256;
        let Some(open) = self.open.as_mut().filter(|open| !open.has_overflowed) else {
            return self.apply(target, effect, line);
        };
        let text = line.text[..line.text.len().min(KEPT_BYTES)].into();
        open.buffered.push((target, effect, Line { text, ..*line }));
        open.has_overflowed = open.buffered.len() > MAX_BUFFERED_CHANGES;
        let flushed =
            if open.has_overflowed { std::mem::take(&mut open.buffered) } else { Vec::new() };
        self.apply_all(flushed)
    }

    fn apply_all(&mut self, buffered: Vec<(Target, Effect, Line)>) -> Result<(), Error> {
        buffered
            .into_iter()
            .try_for_each(|(target, effect, line)| self.apply(target, effect, &line))
    }

    fn apply(&mut self, target: Target, effect: Effect, line: &Line) -> Result<(), Error> {
        let change = match effect {
            Effect::Replace(record) => Some(Change { target, record }),
            Effect::Patch(patch) => self.patches.patch(target, patch, line.number)?,
        };
        let Some(change) = change else { return Ok(()) };
        self.patches.note(change)?;
        self.intake.accept(change, None, line.number, &line.text)
    }

    fn abort(&mut self, line: u64) -> Result<(), Error> {
        match self.open.take() {
            Some(OpenTransaction { has_overflowed: true, .. }) => Err(Error::Limit(format!(
                "{MAX_BUFFERED_CHANGES} changes in the transaction that line {line} aborts"
            ))),
            Some(open) if !open.buffered.is_empty() => {
                self.aborted.push(open.first_line);
                Ok(())
            }
            _ => Ok(()),
        }
    }

    fn finish(self) -> Result<(), Error> {
        if let Some(OpenTransaction { first_line, .. }) =
            self.open.filter(|open| open.has_overflowed || !open.buffered.is_empty())
        {
            return Err(Error::Incomplete(format!(
                "the transaction that begins on line {first_line} has no end_txn"
            )));
        }
        if let Some(first) = self.aborted.first() {
            let count = self.aborted.len();
            self.intake.note(format!(
                "aborted transactions were left out: {count}, the first from line {first}"
            ));
        }
        if self.intake.is_refused() {
            return Ok(());
        }
        let patched = self.patches.finish()?;
        patched
            .into_iter()
            .try_for_each(|(change, line)| self.intake.accept(change, None, line, b"upd_sub(...)"))
    }
}
