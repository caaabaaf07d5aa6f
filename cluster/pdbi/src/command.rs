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
    /// It asks about EPAP's own parts.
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

/// What a parameter's value is.
#[derive(Clone, Copy)]
enum Form {
    Dn,
    Start,
    End,
    Rn,
    Sp,
    LabelSet,
    /// Or `none`, as is the next.
    Decimal,
    Hex,
    Word(&'static [&'static str]),
    /// 1.0 is the only one.
    Version,
}

type Parameter = (&'static str, Form);

const YES_OR_NO: Form = Form::Word(&["yes", "no"]);
const OF_ANY: &[Parameter] = &[("iid", Form::Decimal), ("timeout", Form::Decimal)];
const OF_SUBSCRIPTIONS: &[Parameter] = &[
    ("dn", Form::Dn),
    ("rn", Form::Rn),
    ("sp", Form::Sp),
    ("pt", Form::Decimal),
    ("bdn", Form::Start),
    ("edn", Form::End),
    ("lsblset", Form::LabelSet),
    ("imsi", Form::Hex),
    ("st", Form::Decimal),
    ("nsdn", Form::Hex),
    ("vms", Form::Hex),
    ("grn", Form::Hex),
    ("asd", Form::Hex),
    ("cgbl", YES_OR_NO),
    ("cdbl", YES_OR_NO),
    ("force", YES_OR_NO),
    ("split", YES_OR_NO),
];
const OF_RETRIEVALS: &[Parameter] = &[
    ("type", Form::Word(&["single", "block"])),
    ("data", Form::Word(&["all", "neonly", "count"])),
    ("num", Form::Decimal),
];
const OF_CONNECT: &[Parameter] = &[
    ("version", Form::Version),
    ("rspsize", Form::Decimal),
    ("switchactn", Form::Word(&["none", "close"])),
    ("endchar", Form::Word(&["null", "newline"])),
    ("idletimeout", Form::Decimal),
    ("txnmode", Form::Word(&["normal", "single"])),
];

impl Verb {
    pub fn is_of_subscription(self) -> bool {
        matches!(self, Self::Enter | Self::Update | Self::Delete | Self::Retrieve)
    }

    /// Nothing, if it is about what is not stored. Its parameters are then passed over.
    fn parameters(self) -> Option<[&'static [Parameter]; 2]> {
        match self {
            Self::Enter | Self::Update | Self::Delete => Some([OF_SUBSCRIPTIONS, &[]]),
            Self::Retrieve => Some([OF_SUBSCRIPTIONS, OF_RETRIEVALS]),
            Self::Connect => Some([OF_CONNECT, &[]]),
            Self::Begin => Some([&[("type", Form::Word(&["read", "write"]))], &[]]),
            Self::Disconnect | Self::End | Self::Abort | Self::Status => Some([&[], &[]]),
            _ => None,
        }
    }
}

/// How numbers and ids are written. A file may have been through a spreadsheet; a session has not.
pub trait Notation {
    type Error;

    /// With `is_whole`, EPAP's number prefix does not go before it.
    fn number(&mut self, digits: &[u8], is_whole: bool) -> Result<Number, Self::Error>;
    fn entity(&mut self, kind: EntityKind, id: &[u8]) -> Result<Option<EntityId>, Self::Error>;
    fn label_set(&mut self, set: &[u8]) -> Result<Option<u16>, Self::Error>;
}

pub enum Cause<E> {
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

/// What is wrong, and with which parameter and value unless it is the whole command.
pub type Fault<'a, E> = (Option<(&'a [u8], &'a [u8])>, Cause<E>);

/// What a command says of a row. Each part that is `Some` was given, perhaps as `none`.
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

    /// `stored` with what this names changed. `none` removes only its own kind of entity.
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
pub fn split_verb<E>(command: &[u8]) -> Result<(Verb, &[u8]), Cause<E>> {
    let bracket = memchr::memchr(b'(', command).ok_or(Cause::Malformed)?;
    let name = command[..bracket].trim_ascii();
    let known = VERBS.into_iter().find(|(known, _)| name.eq_ignore_ascii_case(known.as_bytes()));
    Ok((known.ok_or(Cause::UnknownVerb)?.1, &command[bracket + 1..]))
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Value {
    Decimal(u64),
    Word(&'static str),
    /// It is in the command's targets or its patch, or is not kept.
    Other,
}

/// One is used for each command of a file in turn, to keep its memory.
#[derive(Default)]
pub struct Command {
    pub targets: Vec<Target>,
    pub patch: Patch,
    given: Vec<(&'static str, Value)>,
    ends: [Option<Number>; 2],
}

impl Command {
    pub fn parse<'a, N: Notation>(
        &mut self,
        text: &'a [u8],
        notation: &mut N,
    ) -> Result<Verb, Fault<'a, N::Error>> {
        self.targets.clear();
        self.given.clear();
        (self.patch, self.ends) = Default::default();
        let (verb, rest) = split_verb(text).map_err(|cause| (None, cause))?;
        let inside = rest.strip_suffix(b")").filter(|inside| !inside.contains(&b'('));
        let inside = inside.ok_or((None, Cause::Malformed))?.trim_ascii();
        let own = verb.parameters();
        let known = own.iter().flatten().copied().flatten().chain(OF_ANY);
        for parameter in inside.split(|&byte| byte == b',').filter(|_| !inside.is_empty()) {
            let parameter = parameter.trim_ascii();
            let space = parameter.iter().position(u8::is_ascii_whitespace);
            let (name, value) = parameter.split_at(space.unwrap_or(parameter.len()));
            let value = value.trim_ascii();
            let taken = match known.clone().find(|it| name.eq_ignore_ascii_case(it.0.as_bytes())) {
                _ if value.is_empty() => Err(Cause::ValueExpected),
                Some(&parameter) => self.take(parameter, value, notation),
                None if own.is_none() => Ok(()),
                None => Err(Cause::UnknownParameter),
            };
            taken.map_err(|cause| (Some((name, value)), cause))?;
        }
        if verb.is_of_subscription() {
            self.find_targets().map_err(|cause| (None, cause))?;
        }
        Ok(verb)
    }

    fn take<N: Notation>(
        &mut self,
        (name, form): Parameter,
        text: &[u8],
        notation: &mut N,
    ) -> Result<(), Cause<N::Error>> {
        let mut later_words = text.split(u8::is_ascii_whitespace).skip(1);
        if !matches!(form, Form::Dn) && self.has(name) {
            return Err(Cause::Duplicate);
        } else if later_words.any(|word| word.first().is_some_and(u8::is_ascii_alphabetic)) {
            return Err(Cause::MissingComma);
        }
        let is = |word: &&str| text.eq_ignore_ascii_case(word.as_bytes());
        let mut id = |kind| notation.entity(kind, text).map(Some).map_err(Cause::Notation);
        let mut value = Value::Other;
        match form {
            Form::Rn => self.patch.rn = id(EntityKind::Rn)?,
            Form::Sp => self.patch.sp = id(EntityKind::Sp)?,
            Form::Dn => self.targets.push(Target::Number(number(text, notation)?)),
            Form::Start => self.ends[0] = Some(number(text, notation)?),
            Form::End => self.ends[1] = Some(number(text, notation)?),
            Form::LabelSet => {
                self.patch.label_set = Some(notation.label_set(text).map_err(Cause::Notation)?)
            }
            Form::Decimal | Form::Hex if is(&"none") => value = Value::Word("none"),
            Form::Decimal if text.iter().all(u8::is_ascii_digit) => {
                let add = |sum: u64, digit: &u8| {
                    sum.saturating_mul(10).saturating_add((digit - b'0').into())
                };
                value = Value::Decimal(text.iter().fold(0, add));
            }
            Form::Hex
                if text.strip_prefix(b"#").unwrap_or(text).iter().all(u8::is_ascii_hexdigit) => {}
            Form::Word(words) => {
                value = Value::Word(words.iter().copied().find(is).ok_or(Cause::InvalidValue)?)
            }
            Form::Version if is(&"1.0") => value = Value::Word("1.0"),
            Form::Version => {}
            Form::Decimal | Form::Hex => return Err(Cause::InvalidValue),
        }
        self.given.push((name, value));
        Ok(())
    }

    fn find_targets<E>(&mut self) -> Result<(), Cause<E>> {
        match self.ends {
            [None, None] if self.has("imsi") || !self.targets.is_empty() => {}
            [Some(_), Some(_)] if !self.targets.is_empty() => return Err(Cause::TwoTargets),
            [Some(start), Some(end)] => {
                self.targets.push(Target::Block(Block::new(start, end).map_err(Cause::Block)?))
            }
            _ => return Err(Cause::NoTarget),
        }
        let has_two = self.patch.rn.flatten().and(self.patch.sp.flatten()).is_some();
        if has_two { Err(Cause::TwoEntities) } else { Ok(()) }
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

    pub fn says(&self, name: &str, word: &'static str) -> bool {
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

/// A `#` before it sets EPAP's number prefix aside.
fn number<N: Notation>(text: &[u8], notation: &mut N) -> Result<Number, Cause<N::Error>> {
    let digits = text.strip_prefix(b"#").unwrap_or(text);
    if digits.iter().any(u8::is_ascii_alphabetic) && digits.iter().all(u8::is_ascii_hexdigit) {
        return Err(Cause::HexDn);
    }
    notation.number(digits, digits.len() < text.len()).map_err(Cause::Notation)
}
