//! The interactive terminal of `enumd cmd`: history, completion, help, and questions.

use std::collections::VecDeque;
use std::env;
use std::io::{self, IsTerminal};
use std::path::PathBuf;

use enumd_config::commands::COMMANDS;
use rustyline::completion::Completer;
use rustyline::error::ReadlineError;
use rustyline::history::FileHistory;
use rustyline::{CompletionType, Config, Context, Editor, Helper, highlight, hint, validate};

use crate::{exit, output};

struct CommandCompleter;

/// Where the word at the end of `line` starts, and what it could become.
fn completions(line: &str) -> (usize, Vec<String>) {
    let start = line.rfind([':', ',', ' ']).map_or(0, |separator| separator + 1);
    let before = line[..start].trim().to_lowercase();
    let word = line[start..].to_lowercase();
    let candidates: Vec<String> = match before.split([':', ',', ' ']).next() {
        None | Some("" | "help") => COMMANDS.iter().map(|command| command.name.into()).collect(),
        Some(name) => {
            let command = COMMANDS.iter().filter(|command| command.name == name);
            let parameters =
                command.flat_map(|command| command.parameters()).map(|name| format!("{name}="));
            parameters.filter(|parameter| !before.contains(parameter)).collect()
        }
    };
    (start, candidates.into_iter().filter(|candidate| candidate.starts_with(&word)).collect())
}

impl Completer for CommandCompleter {
    type Candidate = String;

    fn complete(
        &self,
        line: &str,
        cursor: usize,
        _: &Context<'_>,
    ) -> rustyline::Result<(usize, Vec<String>)> {
        Ok(completions(&line[..cursor]))
    }
}

impl hint::Hinter for CommandCompleter {
    type Hint = String;
}

impl highlight::Highlighter for CommandCompleter {}
impl validate::Validator for CommandCompleter {}
impl Helper for CommandCompleter {}

pub(crate) const ERASE_HISTORY: &str = "Erase that history? [y/N] ";

/// Asks a question, and returns whether the answer is yes.
pub(crate) type Confirm<'a> = dyn FnMut(&str) -> anyhow::Result<bool> + 'a;

/// Whether a person would see a question, and can answer it.
pub(crate) fn is_attended() -> bool {
    io::stdin().is_terminal() && io::stderr().is_terminal()
}

fn parse_yes_or_no(line: &str) -> Option<bool> {
    match line.trim().to_lowercase().as_str() {
        "y" | "yes" => Some(true),
        "" | "n" | "no" => Some(false),
        _ => None,
    }
}

/// Asks on standard error, for standard output may go to a file.
pub(crate) fn confirm(question: &str) -> anyhow::Result<bool> {
    let mut line = String::new();
    eprint!("{question}");
    io::stdin().read_line(&mut line)?;
    Ok(parse_yes_or_no(&line) == Some(true))
}

/// Reads commands until the user leaves. Each line is a transaction of its own, even if several are
/// pasted at once.
pub(crate) fn run(
    execute: impl Fn(&str, &mut Confirm<'_>) -> anyhow::Result<()>,
) -> anyhow::Result<()> {
    let config = Config::builder().completion_type(CompletionType::List).build();
    let mut editor: Editor<CommandCompleter, FileHistory> = Editor::with_config(config)?;
    editor.set_helper(Some(CommandCompleter));
    // The history is optional: failures to read or write its file are ignored.
    let history = env::var_os("HOME").map(|home| PathBuf::from(home).join(".enumd_history"));
    if let Some(path) = &history {
        editor.load_history(path).ok();
    }
    output::note("Tab completes, `help` lists the commands, Ctrl-D leaves.");
    let mut queued = VecDeque::<String>::new();
    loop {
        let Some(line) = queued.pop_front() else {
            match editor.readline("enumd> ") {
                Err(ReadlineError::Interrupted) => {}
                Err(ReadlineError::Eof) => return Ok(()),
                text => queued.extend(text?.split(['\n', '\r']).map(String::from)),
            }
            continue;
        };
        let line = line.trim();
        if ["exit", "quit", "logout"].contains(&line) {
            return Ok(());
        } else if line.is_empty() || line.starts_with('#') {
            continue;
        }
        editor.add_history_entry(line)?;
        if let Some(path) = &history {
            editor.append_history(path).ok();
        }
        let mut confirm = |question: &str| match editor.readline(question) {
            Err(ReadlineError::Interrupted | ReadlineError::Eof) => Ok(false),
            typed => {
                let typed = typed?;
                let answer = parse_yes_or_no(&typed);
                // Text that is neither yes nor no was pasted ahead, and is the next command.
                if answer.is_none() {
                    queued.push_back(typed);
                }
                Ok(answer == Some(true))
            }
        };
        execute(line, &mut confirm).unwrap_or_else(|error| exit::print_error(&error));
    }
}

#[cfg(test)]
mod tests {
    use super::completions;

    #[test]
    fn names_complete_and_then_the_parameters_not_yet_given() {
        assert_eq!(completions("ENT-ENUM-A"), (0, vec!["ent-enum-acl".into()]));
        assert_eq!(completions("help chg-stp"), (5, vec!["chg-stpopts".into()]));
        assert_eq!(
            completions("ent-enum-prof:rtype=ns:r"),
            (23, vec!["rrdomain=".into(), "rpdomain=".into(), "regexp=".into()])
        );
    }
}
