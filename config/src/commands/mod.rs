//! EAGLE's command language.
//!
//! A script is parsed whole, then run against a copy of the tables. The caller commits the
//! difference, so a refusal on any line changes nothing.

mod acl;
mod arguments;
mod cards;
mod catalogue;
mod connections;
mod dump;
mod fields;
mod keyed;
mod keyed_tables;
mod layers;
mod listing;
mod naptr;
mod options;
mod profiles;
mod selections;
mod syntax;

use std::collections::BTreeSet;
use std::fmt;

use arguments::{Arguments, Fault};
pub use catalogue::COMMANDS;
use catalogue::Found;
pub use listing::Listing;

use crate::Location;
use crate::tables::Tables;
use crate::tables::fields::parameter_name;

/// Enough for every table at its limit, twice over.
const MAX_SCRIPT_LINES: usize = 500_000;
pub const MAX_SCRIPT_BYTES: usize = 32 << 20;
/// Over ten times the longest that a command can need.
const MAX_COMMAND_BYTES: usize = 64 << 10;
/// A line can print a whole table, so what a script prints needs a bound of its own.
pub const MAX_OUTPUT_BYTES: usize = 64 << 20;
/// Each report asks every card.
const MAX_REQUESTS: usize = 100;

type Result<T, E = Fault> = std::result::Result<T, E>;

#[derive(Debug, Clone, Copy)]
enum Effect {
    Write(fn(&mut Draft, &Arguments) -> Result<()>),
    Read(fn(&Tables, &Arguments) -> Result<String>),
    /// Needs the running system, so the caller carries it out.
    Ask(fn(&Draft, &Arguments) -> Result<Request>),
}

/// Gives the commands that turn one table in the first `Tables` into that in the second.
type Dump = fn(&Tables, &Tables) -> Vec<String>;

#[derive(Debug)]
pub struct Command {
    pub name: &'static str,
    /// Each parameter as `name=FORM`, in brackets if it is optional.
    synopsis: Vec<&'static str>,
    pub help: &'static str,
    effect: Effect,
    /// Set on the `ent-` command of a keyed table.
    dump: Option<Dump>,
}

impl Command {
    pub fn parameters(&self) -> impl Iterator<Item = &'static str> {
        self.synopsis.iter().copied().map(parameter_name)
    }

    pub fn usage(&self) -> String {
        let parameter = |part: &&str| match part.strip_prefix('[') {
            Some(optional) => format!("[:{optional}"),
            None => format!(":{part}"),
        };
        self.name.to_owned() + &String::from_iter(self.synopsis.iter().map(parameter))
    }
}

/// Why a script was refused.
#[derive(Debug, Clone, PartialEq, Eq, thiserror::Error)]
pub struct Rejection {
    pub line: usize,
    pub command: String,
    pub parameter: Option<String>,
    pub reason: String,
}

impl fmt::Display for Rejection {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "Cmd Rej: line {}: {}: ", self.line, self.command)?;
        if let Some(parameter) = &self.parameter {
            write!(f, "{parameter}: ")?;
        }
        f.write_str(&self.reason)
    }
}

/// What the cards are doing now, which some rules depend on.
#[derive(Debug, Clone, Default)]
pub struct Liveness {
    /// Cards that are heard from.
    pub running: BTreeSet<Location>,
    /// Cards that are IS-NR.
    pub serving: BTreeSet<Location>,
}

/// What a command asks of the running system, beyond the tables.
#[derive(Debug, Clone, PartialEq, Eq)]
pub enum Request {
    Service {
        card: Option<Location>,
        performance: bool,
        reset_peak: bool,
    },
    Cards(Option<Location>),
    Alarms,
    Troubles,
    Databases(Option<Location>),
    Stream,
    Audit,
    Reload(Location),
    /// On one card, or on all that are heard.
    AcknowledgeLostChanges(Option<Location>),
    Measurements {
        period: Period,
        as_files: bool,
    },
    Journal {
        most: usize,
    },
}

/// What a report of measurements is to cover.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Period {
    SinceStart,
    LastHour,
    LastDay,
    /// One of EAGLE's types that ENUM has no report of.
    Unknown,
}

impl Request {
    /// Whether it changes anything, beyond giving a report.
    pub fn acts(&self) -> bool {
        matches!(
            self,
            Self::Reload(_)
                | Self::AcknowledgeLostChanges(_)
                | Self::Audit
                | Self::Service { reset_peak: true, .. }
        )
    }
}

#[derive(Debug, Clone, PartialEq, Eq)]
pub enum Output {
    Text(String),
    Request(Request),
}

/// A script's result, not yet committed.
#[derive(Debug)]
pub struct ScriptRun {
    pub tables: Tables,
    pub outputs: Vec<Output>,
}

impl ScriptRun {
    /// What was printed from the tables alone.
    pub fn text(&self) -> String {
        self.outputs
            .iter()
            .map(|output| if let Output::Text(text) = output { text } else { "" })
            .collect()
    }
}

#[derive(Debug)]
struct Line {
    number: usize,
    name: String,
    found: Found,
    arguments: Arguments,
}

/// A script whose commands and parameters all exist.
#[derive(Debug)]
pub struct Script(Vec<Line>);

/// The copy of the tables that the commands of one script work on.
struct Draft {
    tables: Tables,
    liveness: Liveness,
    /// A warning about the present command's change, which is made all the same.
    notice: Option<String>,
}

impl Draft {
    fn new(tables: &Tables, liveness: &Liveness) -> Self {
        Self { tables: tables.clone(), liveness: liveness.clone(), notice: None }
    }
}

impl Script {
    pub fn parse(text: &str) -> Result<Self, Rejection> {
        let mut lines = Vec::new();
        for line in (1..).zip(text.lines()).filter_map(|(number, line)| Line::parse(number, line)) {
            let line = line?;
            if lines.len() == MAX_SCRIPT_LINES {
                let reason = format!("a script has at most {MAX_SCRIPT_LINES} commands; split it");
                return Err(Fault::general(reason).at(line.number, &line.name));
            }
            lines.push(line);
        }
        Ok(Self(lines))
    }

    /// Every line that would be refused. Each is checked as if the refused lines before it were absent.
    pub fn rejections(
        text: &str,
        tables: &Tables,
        liveness: &Liveness,
    ) -> impl Iterator<Item = Rejection> {
        let mut draft = Draft::new(tables, liveness);
        let lines = (1..).zip(text.lines()).filter_map(|(number, line)| Line::parse(number, line));
        // Output is produced and thrown away, so it needs the same bound as in a run.
        let mut room = MAX_OUTPUT_BYTES;
        let check = move |line: Result<Line, Rejection>| {
            let line = line?;
            if room == 0
                && matches!(line.found, Found::Command(Command { effect: Effect::Read(_), .. }))
            {
                return Ok(());
            }
            let before = draft.tables.clone();
            let output = line.run(&mut draft).inspect_err(|_| draft.tables = before);
            if let Some(Output::Text(text)) =
                output.map_err(|fault| fault.at(line.number, &line.name))?
            {
                room = room.saturating_sub(text.len());
            }
            Ok(())
        };
        lines.take(MAX_SCRIPT_LINES).map(check).filter_map(Result::err)
    }

    pub fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    /// Whether it prints from the tables, and so may print much.
    pub fn lists_tables(&self) -> bool {
        let lists = |line: &Line| {
            matches!(line.found, Found::Command(Command { effect: Effect::Read(_), .. }))
        };
        self.0.iter().any(lists)
    }

    pub fn is_help(&self) -> bool {
        self.0.iter().all(|line| line.name == "help")
    }

    /// The commands that change tables, as they would be typed.
    pub fn writes(&self) -> impl Iterator<Item = impl fmt::Display> {
        let changes = |line: &&Line| {
            matches!(line.found, Found::Command(Command { effect: Effect::Write(_), .. }))
        };
        self.0
            .iter()
            .filter(changes)
            .map(|line| fmt::from_fn(|f| write!(f, "{}{}", line.name, line.arguments)))
    }

    /// A text that is the same for scripts that differ only in layout, comments and the order of
    /// parameters. It identifies a retry, also to a card of another release, so it never changes.
    pub fn meaning(&self) -> String {
        self.0.iter().map(|line| format!("{}{}\n", line.name, line.arguments.sorted())).collect()
    }

    pub fn run(&self, tables: &Tables, liveness: &Liveness) -> Result<ScriptRun, Rejection> {
        let mut draft = Draft::new(tables, liveness);
        let mut outputs = Vec::new();
        let mut printed = 0;
        let mut requests = 0;
        for line in &self.0 {
            let refuse = |fault: Fault| fault.at(line.number, &line.name);
            let Some(output) = line.run(&mut draft).map_err(refuse)? else { continue };
            match &output {
                Output::Text(text) => printed += text.len(),
                Output::Request(_) => requests += 1,
            }
            if printed > MAX_OUTPUT_BYTES || requests > MAX_REQUESTS {
                let megabytes = MAX_OUTPUT_BYTES >> 20;
                let reason = format!(
                    "a script prints at most {megabytes} MiB and {MAX_REQUESTS} reports; split it"
                );
                return Err(refuse(Fault::general(reason)));
            }
            outputs.push(output);
        }
        Ok(ScriptRun { tables: draft.tables, outputs })
    }
}

impl Line {
    /// `None` for a blank line or a comment.
    fn parse(number: usize, text: &str) -> Option<Result<Self, Rejection>> {
        if text.len() > MAX_COMMAND_BYTES && syntax::code_of(text).len() > MAX_COMMAND_BYTES {
            let start = String::from_iter(syntax::code_of(text).chars().take(20));
            let reason = "a command has at most 64 KiB; check that this is a script, with one command a line";
            return Some(Err(Fault::general(reason).at(number, &start)));
        }
        let (name, rest) = syntax::split_command(text)?;
        let read = || {
            if syntax::has_two_commands(text) {
                return Err(Fault::general(
                    "a line holds one command; break it at the `;`, or put a value that has one in quotes",
                ));
            }
            let found = catalogue::find(&name)?;
            Ok(match found {
                Found::Command(command) => {
                    (found, Arguments::new(command, syntax::parameters(&rest)?)?)
                }
                Found::Skipped(_) => (found, Arguments::default()),
            })
        };
        Some(match read() {
            Ok((found, arguments)) => Ok(Self { number, name, found, arguments }),
            Err(fault) => Err(fault.at(number, &name)),
        })
    }

    fn run(&self, draft: &mut Draft) -> Result<Option<Output>, Fault> {
        let arguments = &self.arguments;
        Ok(match self.found {
            Found::Skipped(why) => {
                Some(Output::Text(format!("Notice: {} is skipped: {why}\n", self.name)))
            }
            Found::Command(command) => match command.effect {
                Effect::Write(write) => {
                    write(draft, arguments)?;
                    draft.notice.take().map(|text| Output::Text(format!("Notice: {text}\n")))
                }
                Effect::Read(read) => Some(Output::Text(read(&draft.tables, arguments)?)),
                Effect::Ask(ask) => Some(Output::Request(ask(draft, arguments)?)),
            },
        })
    }
}
