//! POSIX extended regular expressions, matched in time linear in the pattern.

use std::ops::Range;
use std::str::Chars;

use regex_automata::nfa::thompson::{self, pikevm::PikeVM};
use regex_automata::util::syntax;
use regex_automata::{Anchored, Input, MatchKind};

/// Ample for any rule on 20 digits. It stops nested counts such as `(.{255}){255}` from growing.
const MAX_PROGRAM_BYTES: usize = 32 << 10;

/// The text of each group in the leftmost longest match, the whole match first.
///
/// `Err` is a pattern that POSIX does not define or that is too large; `Ok(None)` is no match.
pub(super) fn groups<'a>(
    pattern: &str,
    subject: &'a str,
) -> Result<Option<Vec<Option<&'a str>>>, InvalidPattern> {
    let matcher = compile(pattern)?;
    let mut cache = matcher.create_cache();
    let mut found = matcher.create_captures();
    // With `MatchKind::All`, an anchored search reports the longest match from its start.
    let matched = (0..=subject.len()).any(|start| {
        let input = Input::new(subject).range(start..).anchored(Anchored::Yes);
        matcher.search(&mut cache, &input, &mut found);
        found.is_match()
    });
    Ok(matched.then(|| found.iter().map(|span| subject.get(Range::from(span?))).collect()))
}

/// How many groups a pattern has, beside the whole match.
pub(super) fn group_count(pattern: &str) -> Result<usize, InvalidPattern> {
    Ok(compile(pattern)?.get_nfa().group_info().all_group_len() - 1)
}

fn compile(pattern: &str) -> Result<PikeVM, InvalidPattern> {
    PikeVM::builder()
        .configure(PikeVM::config().match_kind(MatchKind::All))
        .syntax(syntax::Config::new().unicode(false).utf8(false))
        .thompson(thompson::Config::new().utf8(false).nfa_size_limit(Some(MAX_PROGRAM_BYTES)))
        .build(&translate(pattern).ok_or(InvalidPattern)?)
        .map_err(|_| InvalidPattern)
}

#[derive(Debug, PartialEq, Eq)]
pub(super) struct InvalidPattern;

/// Rewrites a pattern in the regex crate's syntax. Every literal is escaped, so that none is taken
/// for one of that crate's extensions.
fn translate(pattern: &str) -> Option<String> {
    let mut out = String::new();
    let mut rest = pattern.chars();
    let mut repeatable = false;
    while let Some(c) = rest.next() {
        match c {
            '*' | '+' | '?' | '{' if !repeatable => return None,
            '{' => {
                let (counts, after) = rest.as_str().split_once('}')?;
                out += &format!("{{{}{counts}}}", if counts.starts_with(',') { "0" } else { "" });
                rest = after.chars();
            }
            '*' | '+' | '?' | '(' | ')' | '|' | '^' | '$' | '.' => out.push(c),
            '[' => out += &bracket(&mut rest)?,
            // POSIX defines neither Perl's \d nor a back-reference inside the pattern.
            '\\' => out += &literal(rest.next().filter(|c| !c.is_ascii_alphanumeric())?),
            _ => out += &literal(c),
        }
        repeatable = !"*+?{(|^$".contains(c);
    }
    Some(out)
}

/// Translates a bracket expression whose `[` has been read.
fn bracket(rest: &mut Chars<'_>) -> Option<String> {
    let mut out = String::from("[");
    if rest.as_str().starts_with('^') {
        out.extend(rest.next());
    }
    let opening = out.len();
    loop {
        match (rest.next()?, rest.as_str()) {
            (']', _) if out.len() > opening => return Some(out + "]"),
            ('[', after) if after.starts_with(':') => {
                let (class, after) = after.split_once(":]")?;
                out += &format!("[{class}:]");
                *rest = after.chars();
            }
            ('-', after) if out.len() > opening && !after.starts_with(']') => out.push('-'),
            (c, _) => out += &literal(c),
        }
    }
}

fn literal(c: char) -> String {
    format!("\\x{{{:x}}}", u32::from(c))
}

#[cfg(test)]
mod tests {
    use super::*;

    const NUMBER: &str = "+12025550101";

    fn group(pattern: &str, index: usize) -> Option<&'static str> {
        groups(pattern, NUMBER).unwrap()?[index]
    }

    #[test]
    fn the_match_is_the_leftmost_longest() {
        assert_eq!(group("2|20|202", 0), Some("202"));
        assert_eq!(group("0|555", 0), Some("0"));
        assert_eq!(group("^1", 0), None);
    }

    #[test]
    fn brackets_counts_and_classes_are_those_of_posix() {
        assert_eq!(group(r"^[+]1([[:digit:]]{3})([0-9]{,3})", 2), Some("555"));
        assert_eq!(group(r"^[]\+-]([^]5]+)", 1), Some("1202"));
        assert_eq!(group(r"[\d]", 0), None);
        assert_eq!(group("[1&&2]+", 0), Some("12"));
    }

    #[test]
    fn what_posix_leaves_undefined_is_invalid() {
        for pattern in [r"\d+", r"(5)\1", "(?:1)", "^+1", ".*?", "(1", "[1", "1{2", "1\\"] {
            assert_eq!(groups(pattern, NUMBER), Err(InvalidPattern), "{pattern}");
        }
    }

    #[test]
    fn a_hostile_pattern_is_refused_or_simply_fails_to_match() {
        assert_eq!(groups("((.{255}){255}){255}", NUMBER), Err(InvalidPattern));
        assert_eq!(groups(&format!("^{}x", "((.*)*)*".repeat(25)), NUMBER), Ok(None));
    }
}
