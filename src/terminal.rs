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

struct Commands;

/// Where the word at the end of `line` starts, and what it could become.
fn completions(line: &str) -> (usize, Vec<String>) {
    let start = line.rfind([':', ',', ' ']).map_or(0, |separator| separator + 1);
    let (before, word) = (line[..start].trim().to_lowercase(), line[start..].to_lowercase());
    let candidates: Vec<String> = match before.split([':', ',', ' ']).next() {
        None | Some("" | "help") => COMMANDS.iter().map(|command| command.name.into()).collect(),
        Some(name) => {
            let command = COMMANDS.iter().filter(|command| command.name == name);
            let parameters = command.flat_map(|it| it.parameters()).map(|name| format!("{name}="));
            parameters.filter(|parameter| !before.contains(parameter)).collect()
        }
    };
    (start, candidates.into_iter().filter(|candidate| candidate.starts_with(&word)).collect())
}

impl Completer for Commands {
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

impl hint::Hinter for Commands {
    type Hint = String;
}

impl highlight::Highlighter for Commands {}
impl validate::Validator for Commands {}
impl Helper for Commands {}

/// Puts a question, and says whether the answer is yes.
pub(crate) type Confirm<'a> = dyn FnMut(&str) -> anyhow::Result<bool> + 'a;

/// Whether a person would see a question, and can answer it.
pub(crate) fn is_attended() -> bool {
    io::stdin().is_terminal() && io::stderr().is_terminal()
}

fn answer_in(line: &str) -> Option<bool> {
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
    Ok(answer_in(&line) == Some(true))
}

/// Each line is a transaction of its own, also where several are pasted at once.
pub(crate) fn run(
    execute: impl Fn(&str, &mut Confirm<'_>) -> anyhow::Result<()>,
) -> anyhow::Result<()> {
    let config = Config::builder().completion_type(CompletionType::List).build();
    let mut editor: Editor<Commands, FileHistory> = Editor::with_config(config)?;
    editor.set_helper(Some(Commands));
    // History is a comfort: a home that cannot hold it must not stop the work.
    let history = env::var_os("HOME").map(|home| PathBuf::from(home).join(".enumd_history"));
    history.iter().for_each(|path| drop(editor.load_history(path)));
    output::note("Tab completes, `help` lists the commands, Ctrl-D leaves.");
    let mut waiting = VecDeque::<String>::new();
    loop {
        let Some(line) = waiting.pop_front() else {
            match editor.readline("enumd> ") {
                Err(ReadlineError::Interrupted) => {}
                Err(ReadlineError::Eof) => return Ok(()),
                text => waiting.extend(text?.split(['\n', '\r']).map(String::from)),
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
        history.iter().for_each(|path| drop(editor.append_history(path)));
        let mut confirm = |question: &str| match editor.readline(question) {
            Err(ReadlineError::Interrupted | ReadlineError::Eof) => Ok(false),
            typed => {
                let typed = typed?;
                // What is no answer was pasted ahead, and is the next command.
                waiting.extend(answer_in(&typed).is_none().then(|| typed.clone()));
                Ok(answer_in(&typed) == Some(true))
            }
        };
        execute(line, &mut confirm).unwrap_or_else(|error| exit::complain(&error));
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
