//! What one command means in a file, and what is said of a bad one.

use enumd_config::{EntityId, EntityKind, Number};
use enumd_pdbi::command::{Cause, Command, Notation, Verb, split_verb};

use crate::row_error::Problem;
use crate::values::dialling::Dialler;
use crate::values::spelling;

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
pub(super) enum Meaning {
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

/// What is wrong, and with which parameter and value unless it is the whole command.
type Fault<'a> = (Option<(&'a [u8], &'a [u8])>, Problem);

pub(super) fn read<'a>(
    command: &mut Command,
    text: &'a [u8],
    dialler: &mut Dialler<'_>,
) -> Result<Meaning, Fault<'a>> {
    let verb = command.parse(text, dialler).or_else(|(parameter, cause)| {
        match split_verb::<()>(text) {
            // A parameter that bears on no number need not be one that we know.
            Ok((verb, _)) if parameter.is_some() && !verb.is_of_subscription() => Ok(verb),
            _ => Err((parameter, problem(cause))),
        }
    })?;
    Ok(match verb {
        Verb::Enter | Verb::Update | Verb::Delete if command.depends_on_imsi(verb) => {
            return Err((None, BY_IMSI));
        }
        Verb::Enter => Meaning::Enter,
        Verb::Update => Meaning::Update,
        Verb::Delete => Meaning::Delete,
        Verb::Begin if command.says("type", "read") => Meaning::BeginReading,
        Verb::Begin => Meaning::Begin,
        Verb::End => Meaning::End,
        Verb::Abort | Verb::Connect | Verb::Disconnect => Meaning::Abort,
        Verb::ChangeEntity | Verb::ChangeEquipment => Meaning::PassOver,
        _ => return Err((None, UNKNOWN)),
    })
}

fn problem(cause: Cause<Problem>) -> Problem {
    match cause {
        Cause::Malformed | Cause::ValueExpected => MALFORMED,
        Cause::UnknownVerb => UNKNOWN,
        Cause::UnknownParameter => UNKNOWN_PARAMETER,
        Cause::Duplicate => REPEATED,
        Cause::MissingComma => MISSING_COMMA,
        Cause::InvalidValue => BAD_VALUE,
        Cause::HexDn => HEX_DN,
        Cause::NoTarget => Problem::NoTarget,
        Cause::TwoTargets => Problem::TwoTargets,
        Cause::TwoEntities => Problem::TwoEntities,
        Cause::Block(error) => error.into(),
        Cause::Notation(problem) => problem,
    }
}

impl Notation for Dialler<'_> {
    type Error = Problem;

    fn number(&mut self, digits: &[u8], is_whole: bool) -> Result<Number, Problem> {
        if is_whole { self.number_in_full(digits) } else { Dialler::number(self, digits) }
    }

    fn entity(&mut self, kind: EntityKind, text: &[u8]) -> Result<Option<EntityId>, Problem> {
        match spelling::entity_id(text)? {
            Some((id, _)) if kind == EntityKind::Rn && !text.starts_with(b"+") => {
                self.routing_number(id).map(Some)
            }
            id => Ok(id.map(|(id, _)| id)),
        }
    }

    fn label_set(&mut self, set: &[u8]) -> Result<Option<u16>, Problem> {
        spelling::label_set(set)
    }
}
