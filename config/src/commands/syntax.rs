//! Cuts a line into a command's name and its `parameter=value` pairs.

use super::Fault;

/// Word processors curl quotes, and scripts are pasted from them.
const QUOTES: [char; 6] = ['"', '\'', '\u{201c}', '\u{201d}', '\u{2018}', '\u{2019}'];

/// Splits at each of `separators` that stands outside quotes.
fn split_unquoted<'a>(text: &'a str, separators: &'a [char]) -> impl Iterator<Item = &'a str> {
    let mut quoted = false;
    text.split(move |c| {
        quoted ^= QUOTES.contains(&c);
        !quoted && separators.contains(&c)
    })
}

/// The name and the rest, in lower case; nothing for a blank line or a comment.
pub(super) fn split_command(line: &str) -> Option<(String, String)> {
    let code = split_unquoted(line, &['#']).next()?.trim().trim_end_matches(';').to_lowercase();
    let (name, rest) =
        code.split_once(|c: char| c == ':' || c == ',' || c.is_whitespace()).unwrap_or((&code, ""));
    let topic = name == "help" && !rest.is_empty() && !rest.contains('=');
    let rest = if topic { format!("cmd={rest}") } else { rest.to_owned() };
    (!code.is_empty()).then(|| (name.to_owned(), rest))
}

/// Whether a `;` has more after it, as if it began a second command.
pub(super) fn has_two_commands(line: &str) -> bool {
    let code = split_unquoted(line, &['#']).next().unwrap_or_default();
    split_unquoted(code, &[';']).skip(1).any(|more| !more.trim().is_empty())
}

pub(super) fn parameters(text: &str) -> Result<Vec<(String, String)>, Fault> {
    if !text.matches(QUOTES).count().is_multiple_of(2) {
        return Err(Fault::general("a quote is not closed"));
    }
    let mut pairs: Vec<(String, String)> = Vec::new();
    for part in split_unquoted(text, &[':', ',']).map(str::trim).filter(|part| !part.is_empty()) {
        let Some((name, value)) = part.split_once('=') else {
            let in_address =
                pairs.last().is_some_and(|(name, _)| name.starts_with("ipaddr") || name == "lhost");
            let hint =
                if in_address { r#"; put an IPv6 address in quotes: "2001:db8::1""# } else { "" };
            return Err(Fault::of(part, format!("a parameter is written name=value{hint}")));
        };
        let value = value.trim();
        let unquoted = value.strip_prefix(QUOTES).and_then(|value| value.strip_suffix(QUOTES));
        let bare = unquoted.unwrap_or(value);
        pairs.push((name.trim().to_owned(), bare.trim().to_owned()));
    }
    Ok(pairs)
}
