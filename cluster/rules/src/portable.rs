//! Finds constructs in a pattern that our own client accepts and others refuse. BIND drops a whole
//! reply that has one.

const CLASSES: [&str; 12] = [
    "alnum", "alpha", "blank", "cntrl", "digit", "graph", "lower", "print", "punct", "space",
    "upper", "xdigit",
];

/// Describes the first construct that some clients refuse, in a pattern that compiles.
pub(super) fn unportable_construct(pattern: &str) -> Option<&'static str> {
    const EMPTY: &str = "an empty pattern, group or alternative";
    let mut rest = pattern;
    let mut branch_is_empty = true;
    while let Some(c) = rest.chars().next() {
        rest = &rest[c.len_utf8()..];
        match c {
            '|' | ')' if branch_is_empty => return Some(EMPTY),
            '\\' if rest.starts_with(['<', '>', '`', '\'']) => {
                return Some("a backslash before <, >, ` or '");
            }
            '\\' => rest = rest.get(1..)?,
            '{' => {
                let (counts, after) = rest.split_once('}')?;
                let (min, max) = counts.split_once(',').unwrap_or((counts, ""));
                let is_count = |text: &str| text.parse::<u8>().is_ok();
                if !is_count(min) || !(max.is_empty() || is_count(max)) {
                    return Some("a count that is not {n}, {n,} or {n,m} with numbers up to 255");
                }
                rest = after;
            }
            '[' => match after_bracket(rest) {
                Ok(after) => rest = after,
                Err(construct) => return Some(construct),
            },
            _ => {}
        }
        branch_is_empty = matches!(c, '(' | '|');
    }
    branch_is_empty.then_some(EMPTY)
}

/// What follows the bracket expression whose `[` has been read.
fn after_bracket(text: &str) -> Result<&str, &'static str> {
    const CLASS: &str = "a class other than POSIX's, such as [:digit:]";
    const RANGE: &str = "a - inside [ ] that is neither first nor in one range, as in [-0-9]";
    let members = text.strip_prefix('^').unwrap_or(text);
    let mut rest = members;
    let mut may_begin_range = false;
    let mut has_range = false;
    loop {
        let is_first = rest.len() == members.len();
        (rest, may_begin_range) = match rest.as_bytes() {
            [] => return Ok(rest),
            [b']', ..] if !is_first => return Ok(&rest[1..]),
            [b'[', b':', ..] => match rest[2..].split_once(":]") {
                Some((class, after)) if CLASSES.contains(&class) => (after, false),
                _ => return Err(CLASS),
            },
            [b'[', b'.' | b'=', ..] => return Err(CLASS),
            [b'-', b']', ..] if !has_range => (&rest[1..], false),
            [b'-', last, ..] if !is_first => {
                has_range = true;
                let is_range = may_begin_range && last.is_ascii_alphanumeric();
                (is_range.then(|| &rest[2..]).ok_or(RANGE)?, false)
            }
            [only, ..] => (&rest[1..], only.is_ascii_alphanumeric()),
        };
    }
}
