//! What a command asks of a live session.

use std::ops::RangeInclusive;
use std::time::Duration;

use enumd_config::{Digits, EntityId, EntityKind, Number};
use enumd_numbers::Target;

use crate::command::{Cause, Command, Fault, Notation, Value, Verb};
use crate::draft::{Action, Update};
use crate::response::{Code, Response, quotable};
use crate::retrieval::{Detail, Retrieval, Scope};

const MAX_DNS: usize = 8;
const RANGES: [(&str, RangeInclusive<u64>); 7] = [
    ("iid", 1..=u32::MAX as u64),
    ("timeout", 0..=3600),
    ("pt", 0..=36),
    ("st", 0..=1),
    ("num", 1..=40_000_000),
    ("rspsize", 1..=32),
    ("idletimeout", 0..=44_640),
];
/// EPAP keeps these with a number. They bear on no answer.
const NOT_STORED: [&str; 10] =
    ["imsi", "pt", "st", "nsdn", "vms", "grn", "asd", "cgbl", "cdbl", "split"];

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct ConnectOptions {
    /// A longer result comes in segments.
    pub response_bytes: usize,
    pub end: u8,
    pub idle_timeout: Option<Duration>,
    /// Whether an update outside a transaction is one of its own.
    pub is_single: bool,
}

#[derive(Clone, Debug)]
pub enum Request {
    Connect(ConnectOptions),
    Disconnect,
    BeginReading,
    /// With how long it waits for the write lock.
    BeginWriting(Duration),
    End,
    Abort,
    Status,
    Update(Update, Option<Duration>),
    Retrieve(Retrieval),
    /// A retrieval of what is not stored, with the code that says so.
    Miss(Code),
}

/// The id to echo. It is found also in a command that cannot be parsed.
pub fn iid_of(text: &[u8]) -> Option<u32> {
    let inside = text[memchr::memchr(b'(', text)? + 1..].trim_ascii_start();
    let (label, rest) = inside.split_at_checked(3)?;
    let digits = rest.trim_ascii_start().split(|byte| !byte.is_ascii_digit()).next()?;
    let iid = str::from_utf8(digits).ok()?.parse().ok()?;
    (label.eq_ignore_ascii_case(b"iid") && iid > 0).then_some(iid)
}

/// Digits and nothing else, after the system's number prefix if it has one.
struct Exact(Option<Digits>);

impl Notation for Exact {
    type Error = ();

    fn number(&mut self, digits: &[u8], is_whole: bool) -> Result<Number, ()> {
        let prefix = self.0.filter(|_| !is_whole).map(|it| it.to_string()).unwrap_or_default();
        Number::from_digits(&[prefix.as_bytes(), digits].concat()).map_err(drop)
    }

    fn entity(&mut self, _: EntityKind, id: &[u8]) -> Result<Option<EntityId>, ()> {
        let id = Some(id).filter(|id| !id.eq_ignore_ascii_case(b"none"));
        id.map(EntityId::from_ascii).transpose().map_err(drop)
    }

    fn label_set(&mut self, set: &[u8]) -> Result<Option<u16>, ()> {
        let set = Some(set).filter(|set| !set.eq_ignore_ascii_case(b"none"));
        set.map(|set| String::from_utf8_lossy(set).parse()).transpose().map_err(drop)
    }
}

fn invalid(name: &[u8]) -> Response {
    Code::InvalidValue.with(format_args!("param {}", quotable(name).to_lowercase()))
}

fn unparsed(reason: &str, location: &[u8]) -> Response {
    Code::ParseFailed.with(format_args!("reason \"{reason}\", location \"{}\"", quotable(location)))
}

fn refusal(text: &[u8], (parameter, cause): Fault<'_, ()>) -> Response {
    let reason = match cause {
        Cause::Malformed => "Missing paren",
        Cause::UnknownVerb => "Unknown request verb",
        Cause::UnknownParameter => "Unknown parameter",
        Cause::Duplicate => "Duplicate parameter",
        Cause::MissingComma => "Missing comma",
        Cause::ValueExpected => "Value expected",
        Cause::InvalidValue => "Invalid value",
        Cause::NoTarget => "dn parameter expected",
        Cause::TwoTargets => return Code::BadArguments.because("Give dn, or bdn and edn"),
        Cause::TwoEntities => return Code::BadArguments.because("Give sp or rn, not both"),
        Cause::Block(_) => return invalid(b"edn"),
        Cause::HexDn | Cause::Notation(()) => return invalid(parameter.unwrap_or_default().0),
    };
    match parameter {
        Some((name, value)) => unparsed(reason, [name, value].join(&b' ').trim_ascii()),
        None => unparsed(reason, text),
    }
}

impl Request {
    /// The error is the response to give.
    pub fn read(text: &[u8], dn_prefix: Option<Digits>) -> Result<Self, Response> {
        let mut command = Command::default();
        let parsed = command.parse(text.trim_ascii(), &mut Exact(dn_prefix));
        let verb = parsed.map_err(|fault| refusal(text, fault))?;
        check_ranges(&command)?;
        let timeout = decimal(&command, "timeout").map(Duration::from_secs);
        Ok(match verb {
            Verb::Connect => Self::Connect(connect_options(&command)?),
            Verb::Disconnect => Self::Disconnect,
            Verb::Begin if command.says("type", "read") => Self::BeginReading,
            Verb::Begin if command.has("type") => Self::BeginWriting(timeout.unwrap_or_default()),
            Verb::Begin => return Err(unparsed("type parameter expected", text)),
            Verb::End => Self::End,
            Verb::Abort => Self::Abort,
            Verb::Status => Self::Status,
            Verb::Enter | Verb::Update | Verb::Delete => {
                Self::Update(update(command, verb)?, timeout)
            }
            Verb::ChangeEntity | Verb::ChangeEquipment => {
                Self::Update(Update::of_nothing(), timeout)
            }
            Verb::Retrieve if command.targets.is_empty() => Self::Miss(Code::NotFound),
            Verb::Retrieve => Self::Retrieve(retrieval(&command)?),
            Verb::RetrieveEntity => Self::Miss(Code::EntityNotFound),
            Verb::RetrieveEquipment => Self::Miss(Code::NotFound),
            Verb::Switchover => return Err(Code::NoMate.because("Every card takes changes")),
            Verb::Inspect => return Err(Code::BadArguments.because("Use enumd status")),
        })
    }
}

fn decimal(command: &Command, name: &str) -> Option<u64> {
    if let Some(Value::Decimal(value)) = command.value(name) { Some(value) } else { None }
}

fn check_ranges(command: &Command) -> Result<(), Response> {
    for (name, range) in RANGES {
        match command.value(name) {
            Some(Value::Decimal(value)) if value > u32::MAX.into() => {
                return Err(unparsed("Numeric value too large", name.as_bytes()));
            }
            Some(Value::Decimal(value)) if !range.contains(&value) => {
                return Err(invalid(name.as_bytes()));
            }
            _ => {}
        }
    }
    Ok(())
}

fn connect_options(command: &Command) -> Result<ConnectOptions, Response> {
    if command.value("version") == Some(Value::Other) {
        return Err(Code::UnknownVersion.into());
    }
    let idle_minutes = decimal(command, "idletimeout").filter(|minutes| *minutes > 0);
    Ok(ConnectOptions {
        response_bytes: 1024 * decimal(command, "rspsize").unwrap_or(4) as usize,
        end: if command.says("endchar", "newline") { b'\n' } else { 0 },
        idle_timeout: idle_minutes.map(Duration::from_mins),
        is_single: command.says("txnmode", "single"),
    })
}

fn check_dns(command: &Command, most: usize) -> Result<(), Response> {
    (command.targets.len() <= most)
        .then_some(())
        .ok_or_else(|| unparsed("Multiple dn found", b"dn"))
}

fn update(command: Command, verb: Verb) -> Result<Update, Response> {
    let force = command.says("force", "yes");
    // With force, EPAP also deletes the numbers that the IMSI had before.
    if command.depends_on_imsi(verb) || force && command.has("imsi") {
        return Err(Code::BadArguments.because(
            "IMSIs are not stored, and this could change numbers: give each dn and its sp",
        ));
    }
    check_dns(&command, if verb == Verb::Enter { MAX_DNS } else { 1 })?;
    let is_of_row = |name: &&str| !["iid", "timeout", "dn", "bdn", "edn"].contains(name);
    let action = match (verb, command.names().find(is_of_row)) {
        (Verb::Delete, Some(name)) => return Err(unparsed("Unknown parameter", name.as_bytes())),
        (Verb::Delete, None) => Action::Delete,
        (Verb::Update, None) => return Err(Code::BadArguments.because("Give what is to change")),
        (Verb::Update, Some(_)) => Action::Change,
        _ => Action::Enter { force },
    };
    let others = ["vms", "grn"].into_iter().filter(|it| command.value(it) == Some(Value::Other));
    if others.count() + usize::from(command.patch.entity().is_some()) > 2 {
        return Err(Code::EntityLimit.into());
    }
    let says_more =
        command.targets.is_empty() || command.names().any(|it| NOT_STORED.contains(&it));
    Ok(Update { action, targets: command.targets, patch: command.patch, says_more })
}

fn retrieval(command: &Command) -> Result<Retrieval, Response> {
    check_dns(command, 1)?;
    if let Some(name) = command.names().find(|name| NOT_STORED.contains(name)) {
        return Err(Code::BadArguments.because(format_args!("{name} is not stored")));
    }
    let scope = match command.targets[0] {
        Target::Block(range) if command.says("type", "block") => Scope::Blocks(range),
        Target::Block(range) => Scope::Numbers(range),
        one => Scope::Holder(one.start()),
    };
    let detail = match command.value("data") {
        Some(Value::Word("count")) => Detail::Count,
        Some(Value::Word("neonly")) => Detail::Entity,
        _ => Detail::All,
    };
    let most = decimal(command, "num").map_or(usize::MAX, |most| most as usize);
    Ok(Retrieval { scope, filter: command.patch, detail, most })
}
