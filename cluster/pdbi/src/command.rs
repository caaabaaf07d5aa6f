//! The grammar of one command, such as `ent_sub(dn 12025550101, rn 1234)`.

use enumd_config::{Block, BlockError, Entity, EntityId, EntityKind, Number};
use enumd_numbers::{Record, Target};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Verb {
    Connect,
    Disconnect,
    Begin,
    End,
    Abort,
    Status,
    Enter,
    Update,
    Delete,
    Retrieve,
    ChangeEntity,
    RetrieveEntity,
    ChangeEquipment,
    RetrieveEquipment,
    Switchover,
    /// A query about EPAP's own components, which enumd does not have.
    Inspect,
}

const VERBS: [(&str, Verb); 21] = [
    ("ent_sub", Verb::Enter),
    ("upd_sub", Verb::Update),
    ("dlt_sub", Verb::Delete),
    ("rtrv_sub", Verb::Retrieve),
    ("begin_txn", Verb::Begin),
    ("end_txn", Verb::End),
    ("abort_txn", Verb::Abort),
    ("connect", Verb::Connect),
    ("disconnect", Verb::Disconnect),
    ("status", Verb::Status),
    ("ent_entity", Verb::ChangeEntity),
    ("upd_entity", Verb::ChangeEntity),
    ("dlt_entity", Verb::ChangeEntity),
    ("rtrv_entity", Verb::RetrieveEntity),
    ("ent_eir", Verb::ChangeEquipment),
    ("upd_eir", Verb::ChangeEquipment),
    ("dlt_eir", Verb::ChangeEquipment),
    ("rtrv_eir", Verb::RetrieveEquipment),
    ("switchover", Verb::Switchover),
    ("dump_conn", Verb::Inspect),
    ("rtrv_dsmlist", Verb::Inspect),
];

/// The type of a parameter's value.
#[derive(Clone, Copy)]
enum ValueType {
    Dn,
    Start,
    End,
    Rn,
    Sp,
    LabelSet,
    /// A decimal integer, or `none`.
    Decimal,
    /// Hex digits, or `none`.
    Hex,
    Word(&'static [&'static str]),
    /// The protocol's version. Only 1.0 exists.
    Version,
}

type Parameter = (&'static str, ValueType);

const YES_OR_NO: ValueType = ValueType::Word(&["yes", "no"]);
const COMMON_PARAMETERS: &[Parameter] =
    &[("iid", ValueType::Decimal), ("timeout", ValueType::Decimal)];
const SUBSCRIPTION_PARAMETERS: &[Parameter] = &[
    ("dn", ValueType::Dn),
    ("rn", ValueType::Rn),
    ("sp", ValueType::Sp),
    ("pt", ValueType::Decimal),
    ("bdn", ValueType::Start),
    ("edn", ValueType::End),
    ("lsblset", ValueType::LabelSet),
    ("imsi", ValueType::Hex),
    ("st", ValueType::Decimal),
    ("nsdn", ValueType::Hex),
    ("vms", ValueType::Hex),
    ("grn", ValueType::Hex),
    ("asd", ValueType::Hex),
    ("cgbl", YES_OR_NO),
    ("cdbl", YES_OR_NO),
    ("force", YES_OR_NO),
    ("split", YES_OR_NO),
];
const RETRIEVAL_PARAMETERS: &[Parameter] = &[
    ("type", ValueType::Word(&["single", "block"])),
    ("data", ValueType::Word(&["all", "neonly", "count"])),
    ("num", ValueType::Decimal),
];
const CONNECT_PARAMETERS: &[Parameter] = &[
    ("version", ValueType::Version),
    ("rspsize", ValueType::Decimal),
    ("switchactn", ValueType::Word(&["none", "close"])),
    ("endchar", ValueType::Word(&["null", "newline"])),
    ("idletimeout", ValueType::Decimal),
    ("txnmode", ValueType::Word(&["normal", "single"])),
];

impl Verb {
    pub fn is_subscription(self) -> bool {
        matches!(self, Self::Enter | Self::Update | Self::Delete | Self::Retrieve)
    }

    /// The lists of parameters that the verb takes. `None` for a verb about data that is not
    /// stored, whose parameters are ignored.
    fn parameters(self) -> Option<&'static [&'static [Parameter]]> {
        match self {
            Self::Enter | Self::Update | Self::Delete => Some(&[SUBSCRIPTION_PARAMETERS]),
            Self::Retrieve => Some(&[SUBSCRIPTION_PARAMETERS, RETRIEVAL_PARAMETERS]),
            Self::Connect => Some(&[CONNECT_PARAMETERS]),
            Self::Begin => Some(&[&[("type", ValueType::Word(&["read", "write"]))]]),
            Self::Disconnect | Self::End | Self::Abort | Self::Status => Some(&[]),
            _ => None,
        }
    }
}

/// How numbers and ids are written. A file may have been through a spreadsheet; a session has not.
pub trait Notation {
    type Error;

    /// If `is_absolute`, the number was marked with `#`, and EPAP's DN prefix is not put before it.
    fn number(&mut self, digits: &[u8], is_absolute: bool) -> Result<Number, Self::Error>;
    fn entity(&mut self, kind: EntityKind, id: &[u8]) -> Result<Option<EntityId>, Self::Error>;
    fn label_set(&mut self, set: &[u8]) -> Result<Option<u16>, Self::Error>;
}

pub enum SyntaxError<E> {
    Malformed,
    UnknownVerb,
    UnknownParameter,
    Duplicate,
    MissingComma,
    ValueExpected,
    InvalidValue,
    HexDn,
    NoTarget,
    TwoTargets,
    TwoEntities,
    Block(BlockError),
    Notation(E),
}

/// The name and value of the parameter at fault, or `None` for the whole command, and what is
/// wrong.
pub type ParseError<'a, E> = (Option<(&'a [u8], &'a [u8])>, SyntaxError<E>);

/// The attributes that a command sets. Each is `None` if absent, and `Some(None)` if given as
/// `none`.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Patch {
    pub(crate) rn: Option<Option<EntityId>>,
    pub(crate) sp: Option<Option<EntityId>>,
    pub label_set: Option<Option<u16>>,
}

impl Patch {
    pub fn entity(self) -> Option<Entity> {
        let rn = self.rn.flatten().map(|id| Entity { kind: EntityKind::Rn, id });
        rn.or(self.sp.flatten().map(|id| Entity { kind: EntityKind::Sp, id }))
    }

    /// Applies the patch to `stored`. `rn none` removes only an RN, and `sp none` only an SP.
    pub fn over(self, stored: Record) -> Record {
        let is_kept = |entity: &Entity| match entity.kind {
            EntityKind::Rn => self.rn.is_none(),
            EntityKind::Sp => self.sp.is_none(),
        };
        let entity = self.entity().or(stored.entity.filter(is_kept));
        Record { entity, label_set: self.label_set.unwrap_or(stored.label_set) }
    }
}

/// A command's verb, and what follows its opening bracket.
pub fn split_verb<E>(command: &[u8]) -> Result<(Verb, &[u8]), SyntaxError<E>> {
    let bracket = memchr::memchr(b'(', command).ok_or(SyntaxError::Malformed)?;
    let name = command[..bracket].trim_ascii();
    let known = VERBS.into_iter().find(|(known, _)| name.eq_ignore_ascii_case(known.as_bytes()));
    Ok((known.ok_or(SyntaxError::UnknownVerb)?.1, &command[bracket + 1..]))
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Value {
    Decimal(u64),
    Word(&'static str),
    /// The value is in the command's targets or patch, or is not kept.
    Other,
}

/// A parsed command. One value is reused for all the commands of a file, to avoid allocation.
#[derive(Default)]
pub struct Command {
    pub targets: Vec<Target>,
    pub patch: Patch,
    given: Vec<(&'static str, Value)>,
    block_start: Option<Number>,
    block_end: Option<Number>,
}

impl Command {
    pub fn parse<'a, N: Notation>(
        &mut self,
        text: &'a [u8],
        notation: &mut N,
    ) -> Result<Verb, ParseError<'a, N::Error>> {
        self.targets.clear();
        self.given.clear();
        self.patch = Patch::default();
        self.block_start = None;
        self.block_end = None;
        let (verb, rest) = split_verb(text).map_err(|cause| (None, cause))?;
        let inside = rest.strip_suffix(b")").filter(|inside| !inside.contains(&b'('));
        let inside = inside.ok_or((None, SyntaxError::Malformed))?.trim_ascii();
        let of_verb = verb.parameters();
        let known = of_verb.unwrap_or_default().iter().copied().flatten().chain(COMMON_PARAMETERS);
        for parameter in inside.split(|&byte| byte == b',').filter(|_| !inside.is_empty()) {
            let parameter = parameter.trim_ascii();
            let space = parameter.iter().position(u8::is_ascii_whitespace);
            let (name, value) = parameter.split_at(space.unwrap_or(parameter.len()));
            let value = value.trim_ascii();
            let parsed = match known
                .clone()
                .find(|(known, _)| name.eq_ignore_ascii_case(known.as_bytes()))
            {
                _ if value.is_empty() => Err(SyntaxError::ValueExpected),
                Some(&parameter) => self.parse_parameter(parameter, value, notation),
                None if of_verb.is_none() => Ok(()),
                None => Err(SyntaxError::UnknownParameter),
            };
            parsed.map_err(|cause| (Some((name, value)), cause))?;
        }
        if verb.is_subscription() {
            self.find_targets().map_err(|cause| (None, cause))?;
        }
        Ok(verb)
    }

    fn parse_parameter<N: Notation>(
        &mut self,
        (name, value_type): Parameter,
        text: &[u8],
        notation: &mut N,
    ) -> Result<(), SyntaxError<N::Error>> {
        let mut later_words = text.split(u8::is_ascii_whitespace).skip(1);
        if !matches!(value_type, ValueType::Dn) && self.has(name) {
            return Err(SyntaxError::Duplicate);
        } else if later_words.any(|word| word.first().is_some_and(u8::is_ascii_alphabetic)) {
            return Err(SyntaxError::MissingComma);
        }
        let is_word = |word: &&str| text.eq_ignore_ascii_case(word.as_bytes());
        let mut id = |kind| notation.entity(kind, text).map(Some).map_err(SyntaxError::Notation);
        let mut value = Value::Other;
        match value_type {
            ValueType::Rn => self.patch.rn = id(EntityKind::Rn)?,
            ValueType::Sp => self.patch.sp = id(EntityKind::Sp)?,
            ValueType::Dn => self.targets.push(Target::Number(number(text, notation)?)),
            ValueType::Start => self.block_start = Some(number(text, notation)?),
            ValueType::End => self.block_end = Some(number(text, notation)?),
            ValueType::LabelSet => {
                self.patch.label_set =
                    Some(notation.label_set(text).map_err(SyntaxError::Notation)?)
            }
            ValueType::Decimal | ValueType::Hex if is_word(&"none") => value = Value::Word("none"),
            ValueType::Decimal if text.iter().all(u8::is_ascii_digit) => {
                let add = |sum: u64, digit: &u8| {
                    sum.saturating_mul(10).saturating_add((digit - b'0').into())
                };
                value = Value::Decimal(text.iter().fold(0, add));
            }
            ValueType::Hex
                if text.strip_prefix(b"#").unwrap_or(text).iter().all(u8::is_ascii_hexdigit) => {}
            ValueType::Word(words) => {
                value = Value::Word(
                    words.iter().copied().find(is_word).ok_or(SyntaxError::InvalidValue)?,
                )
            }
            ValueType::Version if is_word(&"1.0") => value = Value::Word("1.0"),
            ValueType::Version => {}
            ValueType::Decimal | ValueType::Hex => return Err(SyntaxError::InvalidValue),
        }
        self.given.push((name, value));
        Ok(())
    }

    fn find_targets<E>(&mut self) -> Result<(), SyntaxError<E>> {
        match (self.block_start, self.block_end) {
            (None, None) if self.has("imsi") || !self.targets.is_empty() => {}
            (Some(_), Some(_)) if !self.targets.is_empty() => return Err(SyntaxError::TwoTargets),
            (Some(start), Some(end)) => self
                .targets
                .push(Target::Block(Block::new(start, end).map_err(SyntaxError::Block)?)),
            _ => return Err(SyntaxError::NoTarget),
        }
        let has_two = self.patch.rn.flatten().and(self.patch.sp.flatten()).is_some();
        if has_two { Err(SyntaxError::TwoEntities) } else { Ok(()) }
    }

    pub fn names(&self) -> impl Iterator<Item = &'static str> {
        self.given.iter().map(|(name, _)| *name)
    }

    pub fn value(&self, name: &str) -> Option<Value> {
        self.given.iter().find(|(known, _)| *known == name).map(|(_, value)| *value)
    }

    pub fn has(&self, name: &str) -> bool {
        self.value(name).is_some()
    }

    pub fn has_word(&self, name: &str, word: &'static str) -> bool {
        self.value(name) == Some(Value::Word(word))
    }

    /// Whether what a change does to numbers depends on what EPAP has stored for an IMSI.
    pub fn depends_on_imsi(&self, verb: Verb) -> bool {
        let names_entity = self.patch.rn.or(self.patch.sp).is_some();
        match verb {
            Verb::Enter if self.targets.is_empty() => false,
            _ if self.targets.is_empty() => true,
            _ => verb != Verb::Delete && self.has("imsi") && !names_entity,
        }
    }
}

/// Parses a DN. A leading `#` means that EPAP's DN prefix does not apply.
fn number<N: Notation>(text: &[u8], notation: &mut N) -> Result<Number, SyntaxError<N::Error>> {
    let digits = text.strip_prefix(b"#").unwrap_or(text);
    if digits.iter().any(u8::is_ascii_alphabetic) && digits.iter().all(u8::is_ascii_hexdigit) {
        return Err(SyntaxError::HexDn);
    }
    notation.number(digits, digits.len() < text.len()).map_err(SyntaxError::Notation)
}
