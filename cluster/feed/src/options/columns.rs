//! The fields that a feed can have, and the value of `--columns`.

use std::str::FromStr;

use crate::error::OptionError;

/// The header of an export's count. No other feed has it, so it is known without `--columns`.
pub(crate) const EXPORT_COUNT_HEADER: &str = "enumd_rows";

/// Headers that mark the action column only if its cells hold action words.
pub(crate) const LIKELY_ACTION_HEADERS: [&str; 13] = [
    "operation",
    "operation type",
    "operation code",
    "action type",
    "action code",
    "change",
    "change type",
    "transaction",
    "transaction type",
    "command",
    "cmd",
    "opcode",
    "op",
];

/// If a file has several of these, the one listed first is used.
const EFFECTIVE_HEADERS: [&str; 24] = [
    "effective",
    "effective date",
    "effective from",
    "effective at",
    "effective date time",
    "effective time",
    "valid from",
    "valid from date",
    "active from",
    "port date",
    "port date time",
    "porting date",
    "activation date",
    "activation timestamp",
    "action date",
    "due date",
    "due date time",
    "port time",
    "porting time",
    "activation time",
    "start date",
    "date from",
    "from date",
    "first day",
];
const UNTIL_HEADERS: [&str; 19] = [
    "until",
    "valid until",
    "valid to",
    "valid to date",
    "valid till",
    "valid through",
    "effective until",
    "effective to",
    "active until",
    "expiry",
    "expiry date",
    "expires",
    "expires at",
    "expiration",
    "expiration date",
    "end date",
    "date to",
    "to date",
    "last day",
];

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Field {
    Number,
    Start,
    End,
    Prefix,
    Rn,
    Sp,
    Operator,
    LabelSet,
    Action,
    Count,
    Effective,
    Until,
}

impl Field {
    pub(crate) const ALL: [Self; 12] = [
        Self::Number,
        Self::Start,
        Self::End,
        Self::Prefix,
        Self::Rn,
        Self::Sp,
        Self::Operator,
        Self::LabelSet,
        Self::Action,
        Self::Count,
        Self::Effective,
        Self::Until,
    ];
    pub(crate) const TARGETS: [Self; 4] = [Self::Number, Self::Start, Self::End, Self::Prefix];
    /// A feed needs at least one of these.
    pub(crate) const KEYS: [Self; 3] = [Self::Number, Self::Start, Self::Prefix];
    pub(crate) const DATES: [Self; 2] = [Self::Effective, Self::Until];
    pub(crate) const ENTITIES: [Self; 3] = [Self::Rn, Self::Sp, Self::Operator];

    pub(crate) fn name(self) -> &'static str {
        if self == Self::Count { "count" } else { self.headers()[0] }
    }

    /// The headers that mean this field without `--columns`.
    pub(crate) fn headers(self) -> &'static [&'static str] {
        match self {
            Self::Number => &["number", "dn", "tn", "msisdn"],
            Self::Start => &["start", "bdn", "sdn"],
            Self::End => &["end", "edn"],
            Self::Prefix => &["prefix"],
            Self::Rn => &["rn", "lrn", "route", "routing number"],
            Self::Sp => &["sp"],
            Self::Operator => &["operator"],
            Self::LabelSet => &["lsblset"],
            Self::Action => &["action"],
            Self::Count => &[EXPORT_COUNT_HEADER],
            Self::Effective => &EFFECTIVE_HEADERS,
            Self::Until => &UNTIL_HEADERS,
        }
    }
}

/// `FIELD=COLUMN,...`. A column is a header or a position from 1, and `A+B` joins columns.
#[derive(Clone, Default)]
pub struct Columns(Vec<(Field, String)>);

impl Columns {
    pub(crate) fn get(&self, field: Field) -> Option<&str> {
        self.0.iter().find(|(named, _)| *named == field).map(|(_, column)| column.as_str())
    }

    /// Whether `field` may be detected by its usual headers. Naming one kind of target turns off
    /// detection of the others, which is how a column of dates called "start" is ignored. The same
    /// holds for entities. Naming one end of a block still lets the other be detected.
    pub(crate) fn allows_detection(&self, field: Field) -> bool {
        let alternatives: &[Field] = match field {
            Field::Number | Field::Prefix => &Field::TARGETS,
            Field::Start | Field::End => &[Field::Number, Field::Prefix, field],
            Field::Rn | Field::Sp | Field::Operator => &Field::ENTITIES,
            _ => &[field],
        };
        alternatives.iter().all(|&alternative| self.get(alternative).is_none())
    }

    /// Every header or position that is named.
    pub(crate) fn named(&self) -> impl Iterator<Item = &str> {
        self.0.iter().flat_map(|(_, column)| parts(column))
    }

    /// Whether the rows can be read with no header.
    pub(crate) fn are_positions(&self) -> bool {
        Field::TARGETS.iter().any(|&field| self.get(field).is_some())
            && self.named().all(|part| position(part).is_some())
    }
}

/// The columns that `A+B` joins.
pub(crate) fn parts(column: &str) -> impl Iterator<Item = &str> {
    column.split('+').map(str::trim)
}

/// The index, from 0, of a column that is named by its position, from 1.
pub(crate) fn position(part: &str) -> Option<usize> {
    usize::from(part.parse::<u16>().ok()?).checked_sub(1)
}

impl FromStr for Columns {
    type Err = OptionError;

    fn from_str(text: &str) -> Result<Self, OptionError> {
        let mut columns = Self::default();
        for pair in text.split(',') {
            let (name, column) = pair
                .split_once('=')
                .map(|(name, column)| (name.trim(), column.trim()))
                .filter(|(_, column)| parts(column).all(|part| !part.is_empty()))
                .ok_or_else(|| OptionError::Pair(pair.into()))?;
            let field =
                Field::ALL.into_iter().find(|field| field.name().eq_ignore_ascii_case(name));
            let field = field.ok_or_else(|| OptionError::Field(name.into()))?;
            if columns.get(field).is_some() {
                return Err(OptionError::Repeated(field.name()));
            } else if parts(column).any(|part| part == "0") {
                return Err(OptionError::Position);
            }
            columns.0.push((field, column.into()));
        }
        Ok(columns)
    }
}
