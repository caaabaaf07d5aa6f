//! PDBI, the commands in which EPAP exports EAGLE's number database: `ent_sub(dn 1202555, rn 12)`.

use enumd_config::{Block, Entity, EntityKind};

use crate::feed::Country;
use crate::feed::container::lines::{Line, Lines};
use crate::feed::error::{Error, Problem};
use crate::feed::report::{BadRow, RowCollector};
use crate::feed::values::spelling;
use crate::{Change, Record, Target};

/// Commands that say nothing of numbers.
const PASSED_OVER: [&str; 10] = [
    "ent_entity",
    "upd_entity",
    "dlt_entity",
    "ent_eir",
    "upd_eir",
    "dlt_eir",
    "connect",
    "disconnect",
    "begin_txn",
    "end_txn",
];

const MALFORMED: Problem = Problem::Command(
    "this is not a whole PDBI command, as ent_sub(dn 12025550101, rn 1234) is; check that the \
     file is not cut off",
);
const UNKNOWN: Problem =
    Problem::Command("only ent_sub, upd_sub and dlt_sub can change numbers; remove this command");
const BY_IMSI: Problem = Problem::Command(
    "this depends on what is stored for an IMSI, and IMSIs are not kept; give each dn and its sp",
);
const PARTIAL: Problem = Problem::Command(
    "a row is stored whole, so this would lose what it leaves out; give both the rn or sp and \
     the lsblset, or none for either",
);
const REPEATED: Problem = Problem::Command("this parameter is given twice; keep one");

#[derive(Clone, Copy, PartialEq, Eq)]
enum Verb {
    Enter,
    Update,
    Delete,
    PassOver,
}

impl Verb {
    fn named(name: &[u8]) -> Option<Self> {
        let verbs =
            [("ent_sub", Self::Enter), ("upd_sub", Self::Update), ("dlt_sub", Self::Delete)];
        let mut all = verbs.into_iter().chain(PASSED_OVER.map(|name| (name, Self::PassOver)));
        all.find(|(known, _)| name.eq_ignore_ascii_case(known.as_bytes())).map(|(_, verb)| verb)
    }
}

/// A line less its comment.
fn command(line: &Line) -> &[u8] {
    let end = memchr::memchr(b'#', &line.text).unwrap_or(line.text.len());
    line.text[..end].trim_ascii()
}

/// A command's name, and what follows its opening bracket.
fn split_name(command: &[u8]) -> Option<(&[u8], &[u8])> {
    let bracket = memchr::memchr(b'(', command)?;
    Some((command[..bracket].trim_ascii(), &command[bracket + 1..]))
}

/// Whether one of the first lines is a PDBI command.
pub(crate) fn is_next(lines: &mut Lines<'_>) -> Result<bool, Error> {
    let mut distance = 0;
    while let Some(line) = lines.ahead(distance)? {
        if split_name(command(line))
            .is_some_and(|(name, _)| name.contains(&b'_') && Verb::named(name).is_some())
        {
            return Ok(true);
        }
        distance += 1;
    }
    Ok(false)
}

pub(crate) fn read(
    mut lines: Lines<'_>,
    country: Option<Country>,
    collector: &mut RowCollector<'_>,
) -> Result<(), Error> {
    let mut reader = Reader { country, targets: Vec::new(), has_label_sets: false };
    let mut line = Line::default();
    while lines.next(&mut line)? {
        let command = command(&line);
        if command.is_empty() {
            continue;
        }
        match reader.command(command) {
            Ok(record) => reader
                .targets
                .iter()
                .try_for_each(|&target| collector.good(Change { target, record }))?,
            Err(_) if !line.ended && !command.ends_with(b")") && command.contains(&b'_') => {
                let number = line.number;
                return Err(Error::Incomplete(format!("it ends in the middle of line {number}")));
            }
            Err((parameter, problem)) => collector.bad(|| match parameter {
                Some((name, value)) => {
                    BadRow::new(line.number, Some(format!("parameter {name}")), value, &problem)
                }
                None => BadRow::new(line.number, None, command, &problem),
            }),
        }
    }
    Ok(())
}

/// What is wrong, and with which parameter and value unless it is the whole command.
type Fault<'a> = (Option<(&'static str, &'a [u8])>, Problem);

/// The parameters that bear on an answer. Each that is `Some` was given, perhaps as `none`.
#[derive(Default)]
struct Given {
    start: Option<enumd_config::Number>,
    end: Option<enumd_config::Number>,
    rn: Option<Option<Entity>>,
    sp: Option<Option<Entity>>,
    label_set: Option<Option<u16>>,
    imsi: bool,
}

struct Reader {
    country: Option<Country>,
    /// What the last command changes.
    targets: Vec<Target>,
    /// Whether a row so far had a label set, which an update might then drop.
    has_label_sets: bool,
}

impl Reader {
    /// Fills `targets`, and gives their record.
    fn command<'a>(&mut self, command: &'a [u8]) -> Result<Option<Record>, Fault<'a>> {
        self.targets.clear();
        let (name, rest) = split_name(command).ok_or((None, MALFORMED))?;
        let parameters = rest.strip_suffix(b")").filter(|inside| !inside.contains(&b'('));
        let parameters = parameters.ok_or((None, MALFORMED))?;
        let verb = Verb::named(name).ok_or((None, UNKNOWN))?;
        if verb == Verb::PassOver {
            return Ok(None);
        }
        let mut given = Given::default();
        for parameter in parameters.split(|&byte| byte == b',').map(<[u8]>::trim_ascii) {
            let space =
                parameter.iter().position(u8::is_ascii_whitespace).ok_or((None, MALFORMED))?;
            let (name, value) = (&parameter[..space], parameter[space..].trim_ascii());
            let known = ["dn", "rn", "sp", "bdn", "edn", "lsblset", "imsi"];
            if let Some(name) =
                known.into_iter().find(|known| name.eq_ignore_ascii_case(known.as_bytes()))
            {
                self.parameter(&mut given, name, value)
                    .map_err(|problem| (Some((name, value)), problem))?;
            }
        }
        self.record(verb, &given).map_err(|problem| (None, problem))
    }

    fn parameter(&mut self, given: &mut Given, name: &str, value: &[u8]) -> Result<(), Problem> {
        let number = || spelling::number(value, self.country);
        let entity =
            |kind| Ok::<_, Problem>(spelling::entity_id(value)?.map(|(id, _)| Entity { kind, id }));
        let repeated = match name {
            "dn" => return number().map(|number| self.targets.push(Target::Number(number))),
            "bdn" => given.start.replace(number()?).is_some(),
            "edn" => given.end.replace(number()?).is_some(),
            "rn" => given.rn.replace(entity(EntityKind::Rn)?).is_some(),
            "sp" => given.sp.replace(entity(EntityKind::Sp)?).is_some(),
            "lsblset" => given.label_set.replace(spelling::label_set(value)?).is_some(),
            _ => std::mem::replace(&mut given.imsi, true),
        };
        if repeated { Err(REPEATED) } else { Ok(()) }
    }

    fn record(&mut self, verb: Verb, given: &Given) -> Result<Option<Record>, Problem> {
        match (given.start, given.end) {
            (None, None) if given.imsi || !self.targets.is_empty() => {}
            (Some(_), Some(_)) if !self.targets.is_empty() => return Err(Problem::TwoTargets),
            (Some(start), Some(end)) => self.targets.push(Target::Block(Block::new(start, end)?)),
            _ => return Err(Problem::NoTarget),
        }
        let entity = match (given.rn, given.sp) {
            (Some(Some(_)), Some(Some(_))) => return Err(Problem::TwoEntities),
            (Some(None), Some(sp)) => Some(sp),
            (rn, sp) => rn.or(sp),
        };
        match (verb, entity, given.label_set) {
            (Verb::Enter, ..) if self.targets.is_empty() => {}
            _ if self.targets.is_empty() => return Err(BY_IMSI),
            (Verb::Delete, ..) => return Ok(None),
            (_, None, _) if given.imsi => return Err(BY_IMSI),
            (Verb::Update, None, None) => self.targets.clear(),
            (Verb::Update, None, Some(_)) => return Err(PARTIAL),
            (Verb::Update, Some(_), None) if self.has_label_sets => return Err(PARTIAL),
            _ => {}
        }
        let record = Record { entity: entity.flatten(), label_set: given.label_set.flatten() };
        self.has_label_sets |= record.label_set.is_some();
        Ok(Some(record))
    }
}
