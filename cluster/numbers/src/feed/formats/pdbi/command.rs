//! One PDBI command, such as `ent_sub(dn 12025550101, rn 1234)`.

use enumd_config::{Block, Entity, EntityId, EntityKind, Number};

use crate::feed::error::Problem;
use crate::feed::values::dialling::Dialler;
use crate::feed::values::spelling;
use crate::{Record, Target};

const MALFORMED: Problem = Problem::Command(
    "this is not a whole PDBI command, as ent_sub(dn 12025550101, rn 1234) is; check that the \
     file is not cut off",
);
const UNKNOWN: Problem =
    Problem::Command("only ent_sub, upd_sub and dlt_sub can change numbers; remove this command");
const BY_IMSI: Problem = Problem::Command(
    "this depends on what is stored for an IMSI, and IMSIs are not kept; give each dn and its sp",
);
const REPEATED: Problem = Problem::Command("this parameter is given twice; keep one");
const UNKNOWN_PARAMETER: Problem = Problem::Command("PDBI has no such parameter; correct its name");
const BAD_VALUE: Problem = Problem::Command("this is no value for the parameter; correct it");
const MISSING_COMMA: Problem =
    Problem::Command("a parameter has one value; put a comma before the next");
const HEX_DN: Problem =
    Problem::Command("a DN with hex digits cannot be asked for in ENUM; remove it");

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Verb {
    Enter,
    Update,
    Delete,
    Begin,
    /// A transaction in which EPAP refuses changes.
    BeginReading,
    End,
    /// Also `disconnect`, and the `connect` of the next session: each aborts a transaction that is open.
    Abort,
    /// It says nothing of numbers.
    PassOver,
}

const VERBS: [(&str, Verb); 14] = [
    ("ent_sub", Verb::Enter),
    ("upd_sub", Verb::Update),
    ("dlt_sub", Verb::Delete),
    ("begin_txn", Verb::Begin),
    ("end_txn", Verb::End),
    ("abort_txn", Verb::Abort),
    ("disconnect", Verb::Abort),
    ("connect", Verb::Abort),
    ("ent_entity", Verb::PassOver),
    ("upd_entity", Verb::PassOver),
    ("dlt_entity", Verb::PassOver),
    ("ent_eir", Verb::PassOver),
    ("upd_eir", Verb::PassOver),
    ("dlt_eir", Verb::PassOver),
];

#[derive(Clone, Copy)]
enum Parameter {
    Dn,
    Start,
    End,
    Rn,
    Sp,
    LabelSet,
    Imsi,
    /// These three bear on no answer, and are only checked.
    Decimal,
    Hex,
    YesOrNo,
}

const PARAMETERS: [(&str, Parameter); 19] = [
    ("dn", Parameter::Dn),
    ("rn", Parameter::Rn),
    ("sp", Parameter::Sp),
    ("pt", Parameter::Decimal),
    ("bdn", Parameter::Start),
    ("edn", Parameter::End),
    ("lsblset", Parameter::LabelSet),
    ("imsi", Parameter::Imsi),
    ("iid", Parameter::Decimal),
    ("st", Parameter::Decimal),
    ("timeout", Parameter::Decimal),
    ("nsdn", Parameter::Hex),
    ("vms", Parameter::Hex),
    ("grn", Parameter::Hex),
    ("asd", Parameter::Hex),
    ("cgbl", Parameter::YesOrNo),
    ("cdbl", Parameter::YesOrNo),
    ("force", Parameter::YesOrNo),
    ("split", Parameter::YesOrNo),
];

/// What is wrong, and with which parameter and value unless it is the whole command.
pub(super) type Fault<'a> = (Option<(&'a [u8], &'a [u8])>, Problem);

/// What a command says of a row. Each part that is `Some` was given, perhaps as `none`.
#[derive(Clone, Copy, Default, PartialEq, Eq)]
pub(super) struct Patch {
    rn: Option<Option<EntityId>>,
    sp: Option<Option<EntityId>>,
    pub(super) label_set: Option<Option<u16>>,
}

impl Patch {
    pub(super) fn entity(self) -> Option<Entity> {
        let rn = self.rn.flatten().map(|id| Entity { kind: EntityKind::Rn, id });
        rn.or(self.sp.flatten().map(|id| Entity { kind: EntityKind::Sp, id }))
    }

    /// `stored` with what this names changed. `none` removes only its own kind of entity.
    pub(super) fn over(self, stored: Record) -> Record {
        let is_kept = |entity: &Entity| match entity.kind {
            EntityKind::Rn => self.rn.is_none(),
            EntityKind::Sp => self.sp.is_none(),
        };
        let entity = self.entity().or(stored.entity.filter(is_kept));
        Record { entity, label_set: self.label_set.unwrap_or(stored.label_set) }
    }
}

/// A command's verb, and what follows its opening bracket.
pub(super) fn split_verb(command: &[u8]) -> Result<(Verb, &[u8]), Problem> {
    let bracket = memchr::memchr(b'(', command).ok_or(MALFORMED)?;
    let name = command[..bracket].trim_ascii();
    let known = VERBS.into_iter().find(|(known, _)| name.eq_ignore_ascii_case(known.as_bytes()));
    Ok((known.ok_or(UNKNOWN)?.1, &command[bracket + 1..]))
}

/// One is used for each command in turn, to keep its memory.
#[derive(Default)]
pub(super) struct Command {
    pub(super) targets: Vec<Target>,
    pub(super) patch: Patch,
    start: Option<Number>,
    end: Option<Number>,
    has_imsi: bool,
}

impl Command {
    pub(super) fn parse<'a>(
        &mut self,
        text: &'a [u8],
        dialler: &mut Dialler<'_>,
    ) -> Result<Verb, Fault<'a>> {
        self.targets.clear();
        *self = Self { targets: std::mem::take(&mut self.targets), ..Self::default() };
        let (verb, rest) = split_verb(text).map_err(|problem| (None, problem))?;
        let parameters = rest.strip_suffix(b")").filter(|inside| !inside.contains(&b'('));
        let parameters = parameters.ok_or((None, MALFORMED))?;
        if verb == Verb::Begin && parameters.trim_ascii().to_ascii_lowercase().ends_with(b" read") {
            return Ok(Verb::BeginReading);
        } else if !matches!(verb, Verb::Enter | Verb::Update | Verb::Delete) {
            return Ok(verb);
        }
        let mut given = [false; PARAMETERS.len()];
        for parameter in parameters.split(|&byte| byte == b',').map(<[u8]>::trim_ascii) {
            let space =
                parameter.iter().position(u8::is_ascii_whitespace).ok_or((None, MALFORMED))?;
            let (name, value) = (&parameter[..space], parameter[space..].trim_ascii());
            let known = PARAMETERS
                .iter()
                .position(|(known, _)| name.eq_ignore_ascii_case(known.as_bytes()));
            let taken =
                known.ok_or(UNKNOWN_PARAMETER).and_then(|known| match PARAMETERS[known].1 {
                    Parameter::Dn => self.take(Parameter::Dn, value, dialler),
                    _ if std::mem::replace(&mut given[known], true) => Err(REPEATED),
                    other => self.take(other, value, dialler),
                });
            taken.map_err(|problem| (Some((name, value)), problem))?;
        }
        self.check(verb).map_err(|problem| (None, problem))?;
        Ok(verb)
    }

    fn take(
        &mut self,
        parameter: Parameter,
        value: &[u8],
        dialler: &mut Dialler<'_>,
    ) -> Result<(), Problem> {
        let mut later_words = value.split(u8::is_ascii_whitespace).skip(1);
        if later_words.any(|word| word.first().is_some_and(u8::is_ascii_alphabetic)) {
            return Err(MISSING_COMMA);
        }
        let id = || Ok::<_, Problem>(spelling::entity_id(value)?.map(|(id, _)| id));
        let is = |word: &str| value.eq_ignore_ascii_case(word.as_bytes());
        let is_hex = || value.strip_prefix(b"#").unwrap_or(value).iter().all(u8::is_ascii_hexdigit);
        match parameter {
            Parameter::Dn => self.targets.push(Target::Number(number(value, dialler)?)),
            Parameter::Start => self.start = Some(number(value, dialler)?),
            Parameter::End => self.end = Some(number(value, dialler)?),
            Parameter::Rn if value.starts_with(b"+") => self.patch.rn = Some(id()?),
            Parameter::Rn => {
                self.patch.rn = Some(id()?.map(|id| dialler.routing_number(id)).transpose()?)
            }
            Parameter::Sp => self.patch.sp = Some(id()?),
            Parameter::LabelSet => self.patch.label_set = Some(spelling::label_set(value)?),
            Parameter::Imsi if is_hex() => self.has_imsi = true,
            Parameter::Decimal if is("none") || value.iter().all(u8::is_ascii_digit) => {}
            Parameter::Hex if is("none") || is_hex() => {}
            Parameter::YesOrNo if is("yes") || is("no") => {}
            _ => return Err(BAD_VALUE),
        }
        Ok(())
    }

    fn check(&mut self, verb: Verb) -> Result<(), Problem> {
        match (self.start, self.end) {
            (None, None) if self.has_imsi || !self.targets.is_empty() => {}
            (Some(_), Some(_)) if !self.targets.is_empty() => return Err(Problem::TwoTargets),
            (Some(start), Some(end)) => self.targets.push(Target::Block(Block::new(start, end)?)),
            _ => return Err(Problem::NoTarget),
        }
        let Patch { rn, sp, .. } = self.patch;
        match verb {
            _ if rn.flatten().and(sp.flatten()).is_some() => Err(Problem::TwoEntities),
            Verb::Enter if self.targets.is_empty() => Ok(()),
            _ if self.targets.is_empty() => Err(BY_IMSI),
            Verb::Enter | Verb::Update if self.has_imsi && rn.or(sp).is_none() => Err(BY_IMSI),
            _ => Ok(()),
        }
    }
}

/// A `#` before it sets EPAP's number prefix aside.
fn number(value: &[u8], dialler: &mut Dialler<'_>) -> Result<Number, Problem> {
    let digits = value.strip_prefix(b"#").unwrap_or(value);
    if digits.iter().any(u8::is_ascii_alphabetic) && digits.iter().all(u8::is_ascii_hexdigit) {
        Err(HEX_DN)
    } else if digits.len() < value.len() {
        dialler.number_in_full(digits)
    } else {
        dialler.number(digits)
    }
}
