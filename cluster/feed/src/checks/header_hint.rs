//! Words that suggest that an ignored column matters. They cause warnings, and never change how a
//! row is read.

use crate::options::Action;
use crate::text;

const STATUS_NAMES: &str = "status statut etat état situacao situação статус";
const ACTION_NAMES: &str = "action accion acción aktion azione acao ação operation operacion operación operacao \
                            operação операция действие";
/// Headers of boolean columns in which yes means that the row is in force.
const ACTIVE_FLAGS: &str = "active isactive ported isported valid isvalid enabled inservice";
/// Headers of boolean columns in which yes means that it is not.
const INACTIVE_FLAGS: &str =
    "delete deleted isdeleted removed cancelled canceled inactive disabled";
const COUNT_NAMES: &str = "count rowcount recordcount rows records total totalrows totalrecords quantity qty size \
                           range blocksize rangesize numbercount capacity anzahl cantidad емкость ёмкость";
const ROUTE_NAMES: &str = "rn lrn nrn route routing routingnumber routingcode routingprefix";
/// Before one of [`ROUTE_NAMES`], these mean the network that a number is ported to. The leading
/// space adds the empty qualifier.
const RECIPIENT_QUALIFIERS: &str = " new recipient target";
const BOUND_NAMES: &str = "from to first last start end numberfrom numberto fromnumber tonumber startnumber \
                           endnumber numberend firstnumber lastnumber rangestart rangeend endtn enddn von bis \
                           hasta desde fin от до";
/// Statuses of a row that is in force.
const IN_FORCE: &str = "active activated allocated assigned inservice inuse live ok valid current complete completed \
                        done success successful confirmed asignado activo alta ativo actif attribué aktiv portado";
/// The beginnings of words that say, under any header, that a row is not to be set. "Free" is also an operator's name.
const NOT_IN_FORCE_STEMS: [&[u8]; 18] = [
    b"delete",
    b"deletion",
    b"remov",
    b"cancel",
    b"disconn",
    b"deactiv",
    b"inactiv",
    b"reject",
    b"return",
    b"expired",
    b"failed",
    b"pending",
    b"terminated",
    b"unassign",
    b"unalloc",
    b"withdrawn",
    b"portout",
    b"port_out",
];
const NOT_IN_FORCE_WORDS: [&[u8]; 5] = [b"del", b"available", b"baja", b"bajas", b"libre"];

/// What a column's name suggests.
#[derive(Clone, Copy, Default, PartialEq, Eq)]
pub(crate) enum HeaderHint {
    Status,
    Action,
    /// A boolean column.
    Flag {
        yes_is_active: bool,
    },
    Count,
    Route,
    /// The route before the port, whose value may look like the end of a range.
    OldRoute,
    /// An end of a range.
    Bound,
    #[default]
    Unknown,
}

impl HeaderHint {
    pub(crate) fn of(header: &[u8]) -> Self {
        let mut names = text::decodings(header).map(|name| Self::of_name(&text::fold(&name)));
        names.find(|hint| *hint != Self::Unknown).unwrap_or(Self::Unknown)
    }

    fn of_name(name: &str) -> Self {
        let is_in = |words: &str| words.split(' ').any(|word| name == word);
        let stem = name.strip_suffix("code").or(name.strip_suffix("type")).unwrap_or(name);
        let ends_in = |words: &str| {
            words.split(' ').any(|word| stem.ends_with(word)) && !stem.ends_with("transaction")
        };
        let qualifier = ROUTE_NAMES
            .split(' ')
            .filter_map(|word| name.strip_suffix(word))
            .min_by_key(|rest| rest.len());
        match qualifier {
            _ if ends_in(STATUS_NAMES) => Self::Status,
            _ if ends_in(ACTION_NAMES) => Self::Action,
            _ if is_in(ACTIVE_FLAGS) || is_in(INACTIVE_FLAGS) => {
                Self::Flag { yes_is_active: is_in(ACTIVE_FLAGS) }
            }
            _ if is_in(COUNT_NAMES) => Self::Count,
            _ if is_in(BOUND_NAMES) => Self::Bound,
            Some(qualifier) if RECIPIENT_QUALIFIERS.split(' ').any(|new| new == qualifier) => {
                Self::Route
            }
            Some(_) => Self::OldRoute,
            None => Self::Unknown,
        }
    }
}

pub(crate) fn is_in_force(status: &[u8]) -> bool {
    let is_listed = |decoded: &str| IN_FORCE.split(' ').any(|word| word == text::fold(decoded));
    text::decodings(status).any(|decoded| is_listed(&decoded))
        || Action::usual(status) == Some(Action::Set)
}

/// Whether a cell says that its row is not in force. A long cell is a remark or a name, and is
/// ignored.
#[inline]
pub(crate) fn is_not_in_force(cell: &[u8]) -> bool {
    const MAX_WORD_BYTES: usize = 16;
    let begins =
        |stem: &&[u8]| cell.get(..stem.len()).is_some_and(|start| start.eq_ignore_ascii_case(stem));
    cell.len() <= MAX_WORD_BYTES
        && !cell.contains(&b' ')
        && (NOT_IN_FORCE_STEMS.iter().any(begins)
            || NOT_IN_FORCE_WORDS.iter().any(|word| cell.eq_ignore_ascii_case(word)))
}

pub(crate) fn parse_bool(cell: &[u8]) -> Option<bool> {
    match cell.to_ascii_lowercase().as_slice() {
        b"1" | b"y" | b"yes" | b"t" | b"true" => Some(true),
        b"0" | b"n" | b"no" | b"f" | b"false" => Some(false),
        _ => None,
    }
}
