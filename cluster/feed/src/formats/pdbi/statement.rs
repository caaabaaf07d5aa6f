//! Parses one command of a file, and words the error for a bad one.

use enumd_config::{EntityId, EntityKind, Number};
use enumd_pdbi::command::{Command, Notation, SyntaxError, Verb, split_verb};

use crate::row_error::RowError;
use crate::values::number_parser::NumberParser;
use crate::values::spelling;

const MALFORMED: RowError = RowError::Command(
    "this is not a whole PDBI command, as ent_sub(dn 12025550101, rn 1234) is; check that the \
     file is not cut off",
);
const UNKNOWN: RowError =
    RowError::Command("only ent_sub, upd_sub and dlt_sub can change numbers; remove this command");
const BY_IMSI: RowError = RowError::Command(
    "this depends on what is stored for an IMSI, and IMSIs are not kept; give each dn and its sp",
);
const REPEATED: RowError = RowError::Command("this parameter is given twice; keep one");
const UNKNOWN_PARAMETER: RowError =
    RowError::Command("PDBI has no such parameter; correct its name");
const BAD_VALUE: RowError = RowError::Command("this is no value for the parameter; correct it");
const MISSING_COMMA: RowError =
    RowError::Command("a parameter has one value; put a comma before the next");
const HEX_DN: RowError =
    RowError::Command("a DN with hex digits cannot be asked for in ENUM; remove it");

/// The name and value of the parameter at fault, or `None` for the whole command, and what is
/// wrong.
type CommandError<'a> = (Option<(&'a [u8], &'a [u8])>, RowError);

/// Fills `command`, and returns its verb if a file may have it.
pub(super) fn parse<'a>(
    command: &mut Command,
    text: &'a [u8],
    number_parser: &mut NumberParser<'_>,
) -> Result<Verb, CommandError<'a>> {
    let verb = command.parse(text, number_parser).or_else(|(parameter, cause)| {
        match split_verb::<()>(text) {
            // A command that affects no number may have parameters that we do not know.
            Ok((verb, _)) if parameter.is_some() && !verb.is_subscription() => Ok(verb),
            _ => Err((parameter, row_error(cause))),
        }
    })?;
    match verb {
        Verb::Enter | Verb::Update | Verb::Delete if command.depends_on_imsi(verb) => {
            Err((None, BY_IMSI))
        }
        Verb::Enter | Verb::Update | Verb::Delete | Verb::Begin | Verb::End | Verb::Abort => {
            Ok(verb)
        }
        Verb::Connect | Verb::Disconnect | Verb::ChangeEntity | Verb::ChangeEquipment => Ok(verb),
        _ => Err((None, UNKNOWN)),
    }
}

fn row_error(cause: SyntaxError<RowError>) -> RowError {
    match cause {
        SyntaxError::Malformed | SyntaxError::ValueExpected => MALFORMED,
        SyntaxError::UnknownVerb => UNKNOWN,
        SyntaxError::UnknownParameter => UNKNOWN_PARAMETER,
        SyntaxError::Duplicate => REPEATED,
        SyntaxError::MissingComma => MISSING_COMMA,
        SyntaxError::InvalidValue => BAD_VALUE,
        SyntaxError::HexDn => HEX_DN,
        SyntaxError::NoTarget => RowError::NoTarget,
        SyntaxError::TwoTargets => RowError::TwoTargets,
        SyntaxError::TwoEntities => RowError::TwoEntities,
        SyntaxError::Block(error) => error.into(),
        SyntaxError::Notation(problem) => problem,
    }
}

impl Notation for NumberParser<'_> {
    type Error = RowError;

    fn number(&mut self, digits: &[u8], is_absolute: bool) -> Result<Number, RowError> {
        if is_absolute { self.absolute_number(digits) } else { NumberParser::number(self, digits) }
    }

    fn entity(&mut self, kind: EntityKind, text: &[u8]) -> Result<Option<EntityId>, RowError> {
        match spelling::entity_id(text)? {
            Some((id, _)) if kind == EntityKind::Rn && !text.starts_with(b"+") => {
                self.routing_number(id).map(Some)
            }
            id => Ok(id.map(|(id, _)| id)),
        }
    }

    fn label_set(&mut self, set: &[u8]) -> Result<Option<u16>, RowError> {
        spelling::label_set(set)
    }
}
