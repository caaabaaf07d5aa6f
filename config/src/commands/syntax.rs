//! Cuts a line into a command's name and its `parameter=value` pairs.

use super::Fault;

/// The two kinds of quote. Word processors curl them, and scripts are pasted from those.
const QUOTES: [[char; 3]; 2] = [['"', '\u{201c}', '\u{201d}'], ['\'', '\u{2018}', '\u{2019}']];
/// The parameters whose values keep their letter case.
const VERBATIM: [&str; 3] = ["service", "uri", "regexp"];

fn kind_of_quote(c: char) -> Option<usize> {
    QUOTES.iter().position(|kind| kind.contains(&c))
}

/// The kind of quote that is open after `c`. Within one kind, the other is text.
fn open_after(open: Option<usize>, c: char) -> Option<usize> {
    match (open, kind_of_quote(c)) {
        (None, opened) => opened,
        (open, closed) => open.filter(|_| open != closed),
    }
}

/// Splits at each of `separators` that stands outside quotes.
fn split_unquoted<'a>(text: &'a str, separators: &'a [char]) -> impl Iterator<Item = &'a str> {
    let mut open = None;
    text.split(move |c| {
        open = open_after(open, c);
        open.is_none() && separators.contains(&c)
    })
}

/// The line without its comment, and without the white space around it.
pub(super) fn code_of(line: &str) -> &str {
    split_unquoted(line, &['#']).next().unwrap_or_default().trim()
}

/// The name, in lower case, and the rest. `None` for a blank line or a comment.
pub(super) fn split_command(line: &str) -> Option<(String, String)> {
    let code = code_of(line).trim_end_matches(';');
    let (name, rest) =
        code.split_once(|c: char| c == ':' || c == ',' || c.is_whitespace()).unwrap_or((code, ""));
    let name = name.to_lowercase();
    let topic = name == "help" && !rest.is_empty() && !rest.contains('=');
    let rest = if topic { format!("cmd={rest}") } else { rest.to_owned() };
    (!code.is_empty()).then_some((name, rest))
}

/// Whether a `;` has more after it, as if it began a second command.
pub(super) fn has_two_commands(line: &str) -> bool {
    split_unquoted(code_of(line), &[';']).skip(1).any(|more| !more.trim().is_empty())
}

/// Names are in lower case, and so are most values.
pub(super) fn parameters(text: &str) -> Result<Vec<(String, String)>, Fault> {
    if text.chars().fold(None, open_after).is_some() {
        return Err(Fault::general("a quote is not closed"));
    }
    let mut pairs: Vec<(String, String)> = Vec::new();
    for part in split_unquoted(text, &[':', ',']).map(str::trim).filter(|part| !part.is_empty()) {
        let is_name = |name: &str| name.trim().chars().all(char::is_alphanumeric);
        let before = pairs.last().map_or("", |(name, _)| name.as_str());
        let follows_verbatim = VERBATIM.contains(&before);
        let Some((name, value)) =
            part.split_once('=').filter(|(name, _)| !follows_verbatim || is_name(name))
        else {
            let hint = if before.starts_with("ipaddr") || before == "lhost" {
                r#"; put an IPv6 address in quotes: "2001:db8::1""#.into()
            } else if follows_verbatim {
                format!(r#"; put the whole value of {before} in quotes: {before}="…""#)
            } else {
                String::new()
            };
            let reason = format!("a parameter is written name=value{hint}");
            return Err(Fault::of(part.to_lowercase(), reason));
        };
        let name = name.trim().to_lowercase();
        let value = value.trim();
        let is_quote = |c| kind_of_quote(c).is_some();
        let unquoted = value.strip_prefix(is_quote).and_then(|value| value.strip_suffix(is_quote));
        let bare = unquoted.unwrap_or(value).trim();
        let keeps_case = VERBATIM.contains(&name.as_str()) && !bare.eq_ignore_ascii_case("none");
        pairs.push((name, if keeps_case { bare.to_owned() } else { bare.to_lowercase() }));
    }
    Ok(pairs)
}
