//! Turns a command into a request to a live session.

use std::ops::RangeInclusive;
use std::time::Duration;

use enumd_config::{Digits, EntityId, EntityKind, Number};
use enumd_numbers::Target;

use crate::command::{Command, Notation, ParseError, SyntaxError, Value, Verb};
use crate::draft::{Update, UpdateKind};
use crate::response::{Response, ReturnCode, quotable};
use crate::retrieval::{Detail, Retrieval, Scope};

const MAX_NUMBERS_PER_ENTER: usize = 8;
const RANGES: [(&str, RangeInclusive<u64>); 7] = [
    ("iid", 1..=u32::MAX as u64),
    ("timeout", 0..=3600),
    ("pt", 0..=36),
    ("st", 0..=1),
    ("num", 1..=40_000_000),
    ("rspsize", 1..=32),
    ("idletimeout", 0..=44_640),
];
/// EPAP keeps these with a number. They affect no ENUM answer.
const NOT_STORED: [&str; 10] =
    ["imsi", "pt", "st", "nsdn", "vms", "grn", "asd", "cgbl", "cdbl", "split"];

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct ConnectOptions {
    /// A longer result comes in segments.
    pub response_bytes: usize,
    /// The byte that ends each response.
    pub end: u8,
    pub idle_timeout: Option<Duration>,
    /// `txnmode single`: an update outside a transaction is a transaction of its own.
    pub is_single_mode: bool,
}

#[derive(Clone, Debug)]
pub enum Request {
    Connect(ConnectOptions),
    Disconnect,
    BeginReading,
    /// Holds how long to wait for the write lock.
    BeginWriting(Duration),
    End,
    Abort,
    Status,
    Update(Update, Option<Duration>),
    Retrieve(Retrieval),
    /// A retrieval of data that is not stored, with the code to answer.
    RetrieveUnstored(ReturnCode),
}

/// The command's `iid`, which the response echoes. It is found even if the command cannot be
/// parsed.
pub fn iid_of(text: &[u8]) -> Option<u32> {
    let inside = text[memchr::memchr(b'(', text)? + 1..].trim_ascii_start();
    let (label, rest) = inside.split_at_checked(3)?;
    let digits = rest.trim_ascii_start().split(|byte| !byte.is_ascii_digit()).next()?;
    let iid = str::from_utf8(digits).ok()?.parse().ok()?;
    (label.eq_ignore_ascii_case(b"iid") && iid > 0).then_some(iid)
}

/// Accepts only plain digits, and puts the system's DN prefix, if any, before a number.
struct StrictNotation(Option<Digits>);

impl Notation for StrictNotation {
    type Error = ();

    fn number(&mut self, digits: &[u8], is_absolute: bool) -> Result<Number, ()> {
        let prefix =
            self.0.filter(|_| !is_absolute).map(|prefix| prefix.to_string()).unwrap_or_default();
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

fn invalid_value(name: &[u8]) -> Response {
    ReturnCode::InvalidValue.with(format_args!("param {}", quotable(name).to_lowercase()))
}

fn parse_failed(reason: &str, location: &[u8]) -> Response {
    ReturnCode::ParseFailed
        .with(format_args!("reason \"{reason}\", location \"{}\"", quotable(location)))
}

fn error_response(text: &[u8], (parameter, cause): ParseError<'_, ()>) -> Response {
    let reason = match cause {
        SyntaxError::Malformed => "Missing paren",
        SyntaxError::UnknownVerb => "Unknown request verb",
        SyntaxError::UnknownParameter => "Unknown parameter",
        SyntaxError::Duplicate => "Duplicate parameter",
        SyntaxError::MissingComma => "Missing comma",
        SyntaxError::ValueExpected => "Value expected",
        SyntaxError::InvalidValue => "Invalid value",
        SyntaxError::NoTarget => "dn parameter expected",
        SyntaxError::TwoTargets => {
            return ReturnCode::BadArguments.with_reason("Give dn, or bdn and edn");
        }
        SyntaxError::TwoEntities => {
            return ReturnCode::BadArguments.with_reason("Give sp or rn, not both");
        }
        SyntaxError::Block(_) => return invalid_value(b"edn"),
        SyntaxError::HexDn | SyntaxError::Notation(()) => {
            return invalid_value(parameter.unwrap_or_default().0);
        }
    };
    match parameter {
        Some((name, value)) => parse_failed(reason, [name, value].join(&b' ').trim_ascii()),
        None => parse_failed(reason, text),
    }
}

impl Request {
    /// The error is the response to give.
    pub fn read(text: &[u8], dn_prefix: Option<Digits>) -> Result<Self, Response> {
        let mut command = Command::default();
        let parsed = command.parse(text.trim_ascii(), &mut StrictNotation(dn_prefix));
        let verb = parsed.map_err(|fault| error_response(text, fault))?;
        check_ranges(&command)?;
        let timeout = decimal(&command, "timeout").map(Duration::from_secs);
        Ok(match verb {
            Verb::Connect => Self::Connect(connect_options(&command)?),
            Verb::Disconnect => Self::Disconnect,
            Verb::Begin if command.has_word("type", "read") => Self::BeginReading,
            Verb::Begin if command.has("type") => Self::BeginWriting(timeout.unwrap_or_default()),
            Verb::Begin => return Err(parse_failed("type parameter expected", text)),
            Verb::End => Self::End,
            Verb::Abort => Self::Abort,
            Verb::Status => Self::Status,
            Verb::Enter | Verb::Update | Verb::Delete => {
                Self::Update(update(command, verb)?, timeout)
            }
            Verb::ChangeEntity | Verb::ChangeEquipment => Self::Update(Update::ignored(), timeout),
            Verb::Retrieve if command.targets.is_empty() => {
                Self::RetrieveUnstored(ReturnCode::NotFound)
            }
            Verb::Retrieve => Self::Retrieve(retrieval(&command)?),
            Verb::RetrieveEntity => Self::RetrieveUnstored(ReturnCode::EntityNotFound),
            Verb::RetrieveEquipment => Self::RetrieveUnstored(ReturnCode::NotFound),
            Verb::Switchover => {
                return Err(ReturnCode::NoMate.with_reason("Every card takes changes"));
            }
            Verb::Inspect => return Err(ReturnCode::BadArguments.with_reason("Use enumd status")),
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
                return Err(parse_failed("Numeric value too large", name.as_bytes()));
            }
            Some(Value::Decimal(value)) if !range.contains(&value) => {
                return Err(invalid_value(name.as_bytes()));
            }
            _ => {}
        }
    }
    Ok(())
}

fn connect_options(command: &Command) -> Result<ConnectOptions, Response> {
    if command.value("version") == Some(Value::Other) {
        return Err(ReturnCode::UnknownVersion.into());
    }
    let idle_minutes = decimal(command, "idletimeout").filter(|minutes| *minutes > 0);
    Ok(ConnectOptions {
        response_bytes: 1024 * decimal(command, "rspsize").unwrap_or(4) as usize,
        end: if command.has_word("endchar", "newline") { b'\n' } else { 0 },
        idle_timeout: idle_minutes.map(Duration::from_mins),
        is_single_mode: command.has_word("txnmode", "single"),
    })
}

fn check_number_count(command: &Command, limit: usize) -> Result<(), Response> {
    (command.targets.len() <= limit)
        .then_some(())
        .ok_or_else(|| parse_failed("Multiple dn found", b"dn"))
}

fn update(command: Command, verb: Verb) -> Result<Update, Response> {
    let force = command.has_word("force", "yes");
    // With force, EPAP also deletes the numbers that the IMSI had before.
    if command.depends_on_imsi(verb) || force && command.has("imsi") {
        return Err(ReturnCode::BadArguments.with_reason(
            "IMSIs are not stored, and this could change numbers: give each dn and its sp",
        ));
    }
    check_number_count(&command, if verb == Verb::Enter { MAX_NUMBERS_PER_ENTER } else { 1 })?;
    let is_attribute = |name: &&str| !["iid", "timeout", "dn", "bdn", "edn"].contains(name);
    let action = match (verb, command.names().find(is_attribute)) {
        (Verb::Delete, Some(name)) => {
            return Err(parse_failed("Unknown parameter", name.as_bytes()));
        }
        (Verb::Delete, None) => UpdateKind::Delete,
        (Verb::Update, None) => {
            return Err(ReturnCode::BadArguments.with_reason("Give what is to change"));
        }
        (Verb::Update, Some(_)) => UpdateKind::Change,
        _ => UpdateKind::Enter { force },
    };
    let others =
        ["vms", "grn"].into_iter().filter(|name| command.value(name) == Some(Value::Other));
    if others.count() + usize::from(command.patch.entity().is_some()) > 2 {
        return Err(ReturnCode::EntityLimit.into());
    }
    let sets_unstored_data =
        command.targets.is_empty() || command.names().any(|name| NOT_STORED.contains(&name));
    Ok(Update { action, targets: command.targets, patch: command.patch, sets_unstored_data })
}

fn retrieval(command: &Command) -> Result<Retrieval, Response> {
    check_number_count(command, 1)?;
    if let Some(name) = command.names().find(|name| NOT_STORED.contains(name)) {
        return Err(ReturnCode::BadArguments.with_reason(format_args!("{name} is not stored")));
    }
    let scope = match command.targets[0] {
        Target::Block(range) if command.has_word("type", "block") => Scope::Blocks(range),
        Target::Block(range) => Scope::Numbers(range),
        one => Scope::Covering(one.start()),
    };
    let detail = match command.value("data") {
        Some(Value::Word("count")) => Detail::Count,
        Some(Value::Word("neonly")) => Detail::Entity,
        _ => Detail::All,
    };
    let limit = decimal(command, "num").map_or(usize::MAX, |limit| limit as usize);
    Ok(Retrieval { scope, filter: command.patch, detail, limit })
}
