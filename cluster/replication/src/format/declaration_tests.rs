//! What a release has declared never changes, and whatever is new waits for the newest format.

use std::collections::BTreeSet;

use enumd_config::naptr::{ServiceField, UriTemplate};
use enumd_config::tables::{TableDeclaration, Tables};
use enumd_config::{ConnectionName, Domain, HexDigits, ProfileName, SiteName, UserName, Value};
use enumd_numbers::Record;
use serde::de::value::{Error, StrDeserializer};
use serde::de::{DeserializeOwned, IntoDeserializer};

use super::operation::DECLARATIONS;
use super::*;

/// On releasing a format, raise this and add the lines that the test then asks for.
const LAST_RELEASED: Format = Format::V2;
const RELEASED: &str = include_str!("../../../../tests/fixtures/released-declarations");
/// The variants that no release has. Each must be kept from a system of an older format, as a rule
/// by `Operation::first_format`.
const UNRELEASED_VARIANTS: &[&str] = &[
    "row 18 is Tagged",
    "refusal 19 is LoadSuperseded",
    "refusal 20 is EndsForgotten",
    "refusal 21 is NoSuchLayer",
    "refusal 22 is FeedOfLayer",
    "query 7 is PrepareUndo",
    "query 8 is Standing",
    "query 9 is TakeOver",
    "query 10 is AcknowledgeLostChanges",
    "request 14 is Introduce",
    "reply 17 is Introduced",
    "member stage 4 is Superseded",
];

/// A line for each table, field, word, attribute and operation, with its first format.
fn declarations() -> Vec<(Format, String)> {
    let mut lines = Vec::new();
    for table in Tables::declarations() {
        let TableDeclaration { tag, name, scope, .. } = table;
        lines.push((table.since, format!("table {tag} is {name}, in {scope:?}")));
        for field in table.fields {
            let since = field.since.max(table.since);
            let default = field.default.map_or("no default".into(), |text| format!("{text:?}"));
            let place = format!("table {tag} field {}", field.tag);
            lines.push((since, format!("{place} is {}, {default}", field.name)));
            for (word, word_since) in field.words {
                lines.push((since.max(*word_since), format!("{place} word {word}")));
            }
        }
    }
    for (tag, since, name) in Record::declarations() {
        lines.push((since, format!("attribute {tag} is {name}")));
    }
    for (tag, since, name) in DECLARATIONS {
        lines.push((*since, format!("operation {tag} is {name}")));
    }
    lines
}

/// A line for each variant, with the number that bincode gives it. serde lists them in its error.
fn variants<T: DeserializeOwned>(name: &str) -> Vec<String> {
    let input: StrDeserializer<'_, Error> = "".into_deserializer();
    let error = T::deserialize(input).err().unwrap().to_string();
    let variants = error.split('`').skip(3).step_by(2).enumerate();
    variants.map(|(number, variant)| format!("{name} {number} is {variant}")).collect()
}

#[test]
fn released_declarations_stay_and_new_ones_name_an_unreleased_format() {
    let released = declarations().into_iter().filter(|(since, _)| *since <= LAST_RELEASED);
    let lines = released.map(|(since, line)| format!("format {since}: {line}"));
    let declared = BTreeSet::from_iter(lines);
    let pinned = RELEASED.lines().filter(|line| line.starts_with("format ")).map(String::from);
    let pinned = BTreeSet::from_iter(pinned);
    let changed = Vec::from_iter(pinned.difference(&declared));
    assert!(changed.is_empty(), "these were released, and must not change: {changed:#?}");
    let early = Vec::from_iter(declared.difference(&pinned));
    assert!(early.is_empty(), "these are new, so their format is {}: {early:#?}", Format::NEWEST);
}

#[test]
fn no_tag_is_used_twice() {
    let mut seen = BTreeSet::new();
    for (_, line) in declarations() {
        assert!(seen.insert(line.split(" is ").next().unwrap().to_owned()), "{line}");
    }
}

#[test]
fn released_variants_keep_their_numbers_and_new_ones_are_declared() {
    let present = [
        variants::<StoredRow>("row"),
        variants::<Cancellation>("cancellation"),
        variants::<Refusal>("refusal"),
        variants::<Request>("request"),
        variants::<Reply>("reply"),
        variants::<PeerQuery>("query"),
        variants::<LockStep>("lock"),
        variants::<FeedOutcome>("feed outcome"),
        variants::<ConnectionState>("connection state"),
        variants::<SelectionKey>("selection key"),
        variants::<TraceRequest>("trace request"),
        variants::<LogRecord>("log record"),
        variants::<Payload>("payload"),
        variants::<MemberStage>("member stage"),
        variants::<Role>("role"),
        variants::<HandshakeError>("handshake error"),
    ];
    let present = BTreeSet::from_iter(present.iter().flatten().map(String::as_str));
    let pinned = RELEASED.lines().filter_map(|line| line.strip_prefix("variant: "));
    let declared = BTreeSet::from_iter(pinned.chain(UNRELEASED_VARIANTS.iter().copied()));
    let changed = Vec::from_iter(declared.difference(&present));
    assert!(changed.is_empty(), "these were released, and must not change: {changed:#?}");
    let new = Vec::from_iter(present.difference(&declared));
    assert!(new.is_empty(), "gate these, and add them to UNRELEASED_VARIANTS: {new:#?}");
}

/// An older card cannot decode a value that its own parser refuses.
#[test]
fn a_value_that_a_release_refuses_is_refused_or_needs_an_unreleased_format() {
    fn check<T: Value>(texts: &[&str]) {
        for text in texts {
            let format = T::from_text(text).map(|value| value.first_format());
            assert!(format.ok().is_none_or(|format| format > LAST_RELEASED), "{text}");
        }
    }
    check::<ProfileName>(&["abcdefghijk", "1a", "a-b", "a_b", "none"]);
    check::<ConnectionName>(&[&"a".repeat(16), "1a", "a-b", "a_b"]);
    check::<SiteName>(&[&"a".repeat(33), "a.b"]);
    check::<UserName>(&[&"a".repeat(33), "-a", "a@b"]);
    check::<Domain>(&[&"a.".repeat(33), "a_b", "*.a"]);
    check::<HexDigits>(&[&"1".repeat(16), "g"]);
    check::<ServiceField>(&["sip", "E2U+a_b", &format!("E2U+{}", "a".repeat(97))]);
    check::<UriTemplate>(&["sip:{oper}", "sip:{mcc}", "sip:a b", "sip:<<{rn}>>", &"a".repeat(250)]);
}
