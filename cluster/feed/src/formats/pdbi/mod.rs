//! PDBI, the commands in which EPAP exports EAGLE's number database.

mod patches;
mod reading;

use enumd_numbers::{Change, Record, Target};
use enumd_pdbi::command::{Command, Patch, split_verb};

use self::patches::Patches;
use self::reading::Meaning;
use crate::container::lines::{Line, Lines};
use crate::error::Error;
use crate::intake::Intake;
use crate::options::Options;
use crate::row_error::{BadRow, Problem};
use crate::text;
use crate::values::dialling::Dialler;

/// EPAP allows 200 changes in a transaction. One with more than this is passed on before its end, and
/// then cannot be aborted.
const MAX_HELD: usize = 100_000;

const WRITE_IN_READ: Problem = Problem::Command(
    "EPAP refuses a change in a read transaction; remove it, or begin with type write",
);

/// A line less its comment. Within the brackets, a `#` marks a number.
fn command(line: &Line) -> &[u8] {
    let text = line.text.trim_ascii();
    let closed = memchr::memchr(b')', text).map_or(text.len(), |bracket| bracket + 1);
    match text {
        [b'#', ..] | [0x1a] => &[],
        _ if text[closed..].trim_ascii_start().starts_with(b"#") => &text[..closed],
        _ => text,
    }
}

/// Whether one of the first lines is a PDBI command. "Connect (" may begin a title.
pub(crate) fn is_next(lines: &mut Lines<'_>) -> Result<bool, Error> {
    let is_command = |text: &[u8]| {
        split_verb::<()>(text)
            .is_ok_and(|(_, rest)| text[..text.len() - rest.len()].contains(&b'_'))
    };
    Ok(lines.head()?.iter().map(command).any(is_command))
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
    let mut session =
        Session { intake, patches, open: None, has_label_sets: false, aborted: Vec::new() };
    let (mut line, mut parsed, mut dialler) =
        (Line::default(), Command::default(), Dialler::new(options));
    while lines.next(&mut line)? {
        let (text, number) = (command(&line), line.number);
        if text.is_empty() {
            continue;
        }
        dialler.line = number;
        match reading::read(&mut parsed, text, &mut dialler) {
            Ok(meaning) => session.run(meaning, &parsed, &line)?,
            Err(_) if !line.ended && !text.ends_with(b")") && text.contains(&b'_') => {
                return Err(Error::Incomplete(format!("it ends in the middle of line {number}")));
            }
            Err((parameter, problem)) => session.intake.bad(|| match parameter {
                Some((name, value)) => BadRow::new(
                    number,
                    Some(format!("parameter {}", text::show(name))),
                    value,
                    &problem,
                ),
                None => BadRow::new(number, None, text, &problem),
            }),
        }
    }
    session.intake.warn(dialler.warnings());
    session.finish()
}

#[derive(Clone, Copy)]
enum Effect {
    Whole(Option<Record>),
    Partial(Patch),
}

struct Transaction {
    began_on: u64,
    only_reads: bool,
    held: Vec<(Target, Effect, Line)>,
    has_overflowed: bool,
}

struct Session<'a, 'b> {
    intake: &'a mut Intake<'b>,
    patches: Patches<'a>,
    open: Option<Transaction>,
    /// Whether a row so far had a label set, which an update of its entity must then keep.
    has_label_sets: bool,
    /// The line on which each aborted transaction began.
    aborted: Vec<u64>,
}

impl Session<'_, '_> {
    fn run(&mut self, meaning: Meaning, command: &Command, line: &Line) -> Result<(), Error> {
        let patch = command.patch;
        let is_whole =
            patch.entity().is_some() && (patch.label_set.is_some() || !self.has_label_sets);
        self.has_label_sets |= patch.label_set.flatten().is_some();
        let effect = match meaning {
            Meaning::Enter | Meaning::Update | Meaning::Delete
                if self.open.as_ref().is_some_and(|it| it.only_reads) =>
            {
                self.intake.bad(|| BadRow::new(line.number, None, &line.text, &WRITE_IN_READ));
                return Ok(());
            }
            Meaning::Update if patch == Patch::default() => return Ok(()),
            Meaning::Update if !is_whole => Effect::Partial(patch),
            Meaning::Enter | Meaning::Update => Effect::Whole(Some(patch.over(Record::default()))),
            Meaning::Delete => Effect::Whole(None),
            Meaning::Begin | Meaning::BeginReading => {
                self.open.get_or_insert(Transaction {
                    began_on: line.number,
                    only_reads: meaning == Meaning::BeginReading,
                    held: Vec::new(),
                    has_overflowed: false,
                });
                return Ok(());
            }
            Meaning::End => {
                return self.open.take().map_or(Ok(()), |ended| self.apply_all(ended.held));
            }
            Meaning::Abort => return self.abort(line.number),
            Meaning::PassOver => return Ok(()),
        };
        command.targets.iter().try_for_each(|&target| self.hold_or_apply(target, effect, line))
    }

    fn hold_or_apply(&mut self, target: Target, effect: Effect, line: &Line) -> Result<(), Error> {
        /// The preview shows no more of a line.
        const KEPT_BYTES: usize = 256;
        let Some(open) = self.open.as_mut().filter(|open| !open.has_overflowed) else {
            return self.apply(target, effect, line);
        };
        let text = line.text[..line.text.len().min(KEPT_BYTES)].into();
        open.held.push((target, effect, Line { text, ..*line }));
        open.has_overflowed = open.held.len() > MAX_HELD;
        let passed_on =
            if open.has_overflowed { std::mem::take(&mut open.held) } else { Vec::new() };
        self.apply_all(passed_on)
    }

    fn apply_all(&mut self, held: Vec<(Target, Effect, Line)>) -> Result<(), Error> {
        held.into_iter().try_for_each(|(target, effect, line)| self.apply(target, effect, &line))
    }

    fn apply(&mut self, target: Target, effect: Effect, line: &Line) -> Result<(), Error> {
        let change = match effect {
            Effect::Whole(record) => Some(Change { target, record }),
            Effect::Partial(patch) => self.patches.patch(target, patch, line.number)?,
        };
        let Some(change) = change else { return Ok(()) };
        self.patches.note(change)?;
        self.intake.good(change, None, line.number, &line.text)
    }

    fn abort(&mut self, line: u64) -> Result<(), Error> {
        match self.open.take() {
            Some(Transaction { has_overflowed: true, .. }) => Err(Error::Limit(format!(
                "{MAX_HELD} changes in the transaction that line {line} aborts"
            ))),
            Some(open) if !open.held.is_empty() => {
                self.aborted.push(open.began_on);
                Ok(())
            }
            _ => Ok(()),
        }
    }

    fn finish(self) -> Result<(), Error> {
        if let Some(Transaction { began_on, .. }) =
            self.open.filter(|it| it.has_overflowed || !it.held.is_empty())
        {
            return Err(Error::Incomplete(format!(
                "the transaction that begins on line {began_on} has no end_txn"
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
            .try_for_each(|(change, line)| self.intake.good(change, None, line, b"upd_sub(...)"))
    }
}
