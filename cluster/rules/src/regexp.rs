//! A NAPTR record's rewriting rule, `!pattern!replacement!` (RFC 3402, section 3.2).

use crate::{portable, posix};

/// The record gives the rule's length in one byte.
pub const MAX_BYTES: usize = 255;
/// The text before and after a URI, in the rule that gives that URI for any number.
pub const URI_RULE_ENDS: (&str, &str) = ("!^.*$!", "!");

/// Why a rule gives no URI.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Failure {
    Form,
    Pattern,
    NoMatch,
    Group,
    NotAUri,
}

/// Why a card must not send a rule.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
pub enum Flaw {
    #[error(r"a regexp is written !PATTERN!REPLACEMENT!; write %21 for a ! in the URI")]
    Form,
    #[error("its backslashes are doubled, as in a zone file or the output of dig; write each once")]
    Doubled,
    #[error(
        r"its pattern must be a POSIX extended regular expression of modest size; write \+ for a plus, and [0-9] for \d"
    )]
    Pattern,
    #[error("its pattern has {0}, which some clients refuse")]
    Unportable(&'static str),
    #[error(r"its replacement has \{0}, and the pattern has no such group; they are counted from 1, by their (")]
    Group(u32),
    #[error(
        "it would give {0}, which is no URI: that has a scheme such as sip:, and no spaces or angle brackets"
    )]
    NotAUri(String),
}

/// The URI that `rule` makes of `subject`.
pub fn apply(rule: &[u8], subject: &str) -> Result<String, Failure> {
    let (pattern, replacement) = str::from_utf8(rule).ok().and_then(split).ok_or(Failure::Form)?;
    let groups = posix::groups(pattern, subject).map_err(|_| Failure::Pattern)?;
    let groups = groups.ok_or(Failure::NoMatch)?;
    let uri = substitute(replacement, |group| groups.get(group as usize).copied().flatten())
        .map_err(|_| Failure::Group)?;
    if is_uri(&uri) { Ok(uri) } else { Err(Failure::NotAUri) }
}

/// Checks that common clients and resolvers accept `rule`.
pub fn check(rule: &str) -> Result<(), Flaw> {
    let is_plain = rule.is_ascii() && !rule.starts_with('0');
    let (pattern, replacement) = split(rule).filter(|_| is_plain).ok_or(Flaw::Form)?;
    let is_doubled_reference = |after: &str| after.starts_with(|c: char| c.is_ascii_digit());
    if pattern.contains(r"\\") || replacement.split(r"\\").skip(1).any(is_doubled_reference) {
        return Err(Flaw::Doubled);
    }
    let groups = posix::group_count(pattern).map_err(|_| Flaw::Pattern)?;
    if let Some(construct) = portable::unportable_construct(pattern) {
        return Err(Flaw::Unportable(construct));
    }
    let example = |group| (1..=groups).contains(&(group as usize)).then_some("123");
    let uri = substitute(replacement, example).map_err(Flaw::Group)?;
    if is_uri(&uri) { Ok(()) } else { Err(Flaw::NotAUri(uri)) }
}

/// Describes what Kamailio cannot read in a rule that the standard allows, if anything.
pub fn unsupported_by_kamailio(rule: &str) -> Option<&'static str> {
    const MAX_GROUP: u32 = 5;
    let (_, replacement) = split(rule)?;
    if !rule.starts_with('!') {
        Some("a delimiter other than !")
    } else if rule.contains(r"\!") {
        Some("a ! in the URI; write %21")
    } else {
        substitute(replacement, |nth| (nth <= MAX_GROUP).then_some(""))
            .err()
            .and(Some(r"a group after \5"))
    }
}

/// Escapes `text` for the replacement of a rule that is delimited by `!`.
pub fn escape(text: &str) -> String {
    text.replace('\\', r"\\").replace('!', r"\!")
}

/// A replacement with its groups filled in. The error is the number of one that has no text.
pub fn substitute<'a>(
    replacement: &str,
    text_of: impl Fn(u32) -> Option<&'a str>,
) -> Result<String, u32> {
    let mut result = String::new();
    let mut rest = replacement.chars();
    while let Some(c) = rest.next() {
        let escaped = if c == '\\' { rest.next() } else { None };
        match escaped.and_then(|c| c.to_digit(10)) {
            Some(group) => result += text_of(group).ok_or(group)?,
            None => result.push(escaped.unwrap_or(c)),
        }
    }
    Ok(result)
}

/// Splits a rule into its pattern and its replacement.
pub fn split(rule: &str) -> Option<(&str, &str)> {
    let delimiter = rule.chars().next().filter(|c| !matches!(c, '1'..='9' | 'i' | '\\'))?;
    let mut escaped = false;
    let mut parts = rule.split(|c| {
        let ends = c == delimiter && !escaped;
        escaped = c == '\\' && !escaped;
        ends
    });
    let _before_first_delimiter = parts.next();
    let pattern = parts.next()?;
    let replacement = parts.next()?;
    let flags = parts.next()?;
    // The one flag, `i`, means nothing to a subject of digits.
    (matches!(flags, "" | "i") && parts.next().is_none()).then_some((pattern, replacement))
}

/// Any scheme will do, but nothing may break out of a SIP header or a line of output.
pub fn is_uri(text: &str) -> bool {
    let Some((scheme, rest)) = text.split_once(':') else { return false };
    scheme.starts_with(|c: char| c.is_ascii_alphabetic())
        && scheme.chars().all(|c| c.is_ascii_alphanumeric() || "+-.".contains(c))
        && !rest.is_empty()
        && rest.chars().all(|c| c.is_ascii_graphic() && !"<>".contains(c))
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    fn applied(rule: &str) -> Result<String, Failure> {
        apply(rule.as_bytes(), "+12025550101")
    }

    #[test]
    fn back_references_take_the_groups() {
        assert_eq!(
            applied(r"!^\+1(...)(.*)$!sip:\2@\1.example!").unwrap(),
            "sip:5550101@202.example"
        );
        assert_eq!(applied(r"!555!sip:\0@example.com!").unwrap(), "sip:555@example.com");
    }

    #[test]
    fn any_delimiter_serves_and_may_be_escaped() {
        assert_eq!(applied(r"/^.*$/http:\/\/example.com/i").unwrap(), "http://example.com");
        assert_eq!(applied(r"!^.*$!sip:a\!b\\@example.com!").unwrap(), r"sip:a!b\@example.com");
    }

    #[test]
    fn a_broken_rule_says_how() {
        for (rule, reason) in [
            ("", Failure::Form),
            ("!^.*$!sip:a@example.com", Failure::Form),
            ("!^.*$!sip:a@example.com!x", Failure::Form),
            ("!^(.*$!sip:a@example.com!", Failure::Pattern),
            (r"!^\+44!sip:a@example.com!", Failure::NoMatch),
            (r"!^(.*)$!sip:\2@example.com!", Failure::Group),
            ("!^.*$!example.com!", Failure::NotAUri),
            ("!^.*$!sip:a@example.com\r\nRoute:x!", Failure::NotAUri),
        ] {
            assert_eq!(applied(rule), Err(reason), "{rule}");
        }
    }

    #[test]
    fn the_rules_that_networks_use_pass_the_check() {
        for rule in [
            r"!^.*$!sip:info@example.com!",
            r"!(^.*$)!sip:\1@ims.example;user=phone!",
            r"!^\+?(1|44)([[:digit:]]{3})([0-9]{4,})$!sip:\3@\2.example!i",
            r"/^[]+-]([^-a-z]{1,20})[{(|]?\|?/tel:\1/",
        ] {
            assert!(check(rule).is_ok(), "{rule}: {:?}", check(rule));
        }
    }

    #[test]
    fn the_check_refuses_what_any_client_would() {
        for (rule, words) in [
            ("sip:a@example.com", "is written !PATTERN!"),
            ("!^.*$!sip:a!b@example.com!", "is written !PATTERN!"),
            ("!^.*$!sip:é@example.com!", "is written !PATTERN!"),
            (r"!^+1(.*)$!tel:\1!", "for a plus"),
            (r"!^(\d+)$!tel:\1!", "[0-9]"),
            ("!!tel:1!", "an empty pattern"),
            ("!(1|)!tel:1!", "an empty pattern"),
            ("!|1!tel:1!", "an empty pattern"),
            ("!1{,3}!tel:1!", "a count"),
            ("!1{256}!tel:1!", "a count"),
            ("![[:number:]]!tel:1!", "a class"),
            ("![0-3-9]!tel:1!", "a - inside"),
            ("![+0-9-]!tel:1!", "a - inside"),
            (r"!\<*!tel:1!", "a backslash before"),
            (r"!^\\+(.*)$!tel:1!", "doubled"),
            (r"!^(.*)$!tel:\\1!", "doubled"),
            (r"!^.*$!tel:\0!", r"has \0"),
            (r"!^(.*)$!tel:\2!", r"has \2"),
            (r"!^(.*)$!\1!", "it would give 123, which is no URI"),
            ("!^.*$!sip:a b!", "no URI"),
        ] {
            let flaw = check(rule).unwrap_err().to_string();
            assert!(flaw.contains(words), "{rule}: {flaw}");
        }
    }

    proptest! {
        #![proptest_config(ProptestConfig {
            rng_seed: prop::test_runner::RngSeed::Fixed(1),
            failure_persistence: None,
            ..ProptestConfig::default()
        })]

        #[test]
        fn escaped_text_reaches_the_client_as_it_is(text in r"x:[!\\1a&/]{1,8}") {
            let rule = [URI_RULE_ENDS.0, &escape(&text), URI_RULE_ENDS.1].concat();
            prop_assert_eq!(applied(&rule), Ok(text));
        }

        #[test]
        fn any_rule_gives_a_printable_uri_or_a_reason(rule in r"![]\[(){}|^$.*+?\\:,é0-3-]{0,12}!x:[\\0-2é a]{0,4}!") {
            prop_assert!(check(&rule).is_err() || applied(&rule) != Err(Failure::Pattern));
            if let Ok(uri) = applied(&rule) {
                prop_assert!(uri.starts_with("x:") && uri.bytes().all(|byte| byte.is_ascii_graphic()));
            }
        }
    }
}
