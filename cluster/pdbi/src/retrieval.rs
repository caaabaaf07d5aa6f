//! `rtrv_sub`, and its result in segments.

use std::iter;

use enumd_config::{Block, Digits, Entity, EntityKind, Number};
use enumd_numbers::packed::TargetKind;
use enumd_numbers::{Database, Hit, Target};
use itertools::Either;

use crate::command::Patch;
use crate::response::{Response, ReturnCode};

/// The room to leave in a response for everything but its rows.
const OVERHEAD_BYTES: usize = 100;

#[derive(Clone, Copy, Debug)]
pub(crate) enum Scope {
    /// The number's own row, or else its block.
    Covering(Digits),
    Numbers(Block),
    Blocks(Block),
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Detail {
    All,
    Entity,
    Count,
}

#[derive(Clone, Copy, Debug)]
pub struct Retrieval {
    pub(crate) scope: Scope,
    /// A row matches if it has every attribute that this names.
    pub(crate) filter: Patch,
    pub(crate) detail: Detail,
    pub(crate) limit: usize,
}

/// A number as the client writes it: without the DN prefix, or after a `#` if it lacks that prefix.
fn client_form(number: Number, prefix: Option<Digits>) -> String {
    let number = number.to_string();
    let prefix = prefix.map(|prefix| prefix.to_string()).unwrap_or_default();
    let rest = number.strip_prefix(&prefix).filter(|rest| !rest.is_empty());
    rest.map_or_else(|| format!("#{number}"), String::from)
}

impl Retrieval {
    fn rows(self, numbers: &Database) -> impl Iterator<Item = Hit> {
        let found = match self.scope {
            Scope::Covering(digits) => Either::Left(numbers.find(digits).into_iter()),
            Scope::Numbers(range) => {
                Either::Right(numbers.rows_overlapping(TargetKind::Singles, range))
            }
            Scope::Blocks(range) => {
                Either::Right(numbers.rows_overlapping(TargetKind::Blocks, range))
            }
        };
        // PDBI has no prefixes.
        let is_wanted = move |row: &Hit| {
            !matches!(row.target, Target::Prefix(_)) && self.filter.over(row.record) == row.record
        };
        found.filter(is_wanted).take(self.limit)
    }

    fn row_text(self, Hit { target, record }: Hit, prefix: Option<Digits>) -> String {
        let form = |number| client_form(number, prefix);
        let mut parts = vec![match target {
            Target::Block(block) => {
                format!("bdn {}, edn {}", form(block.start()), form(block.end()))
            }
            Target::Number(number) => format!("dn {}", form(number)),
            Target::Prefix(_) => unreachable!("prefixes are left out"),
        }];
        match record.entity {
            Some(Entity { kind: EntityKind::Rn, id }) => parts.push(format!("rn {id}")),
            Some(Entity { kind: EntityKind::Sp, id }) => parts.push(format!("sp {id}")),
            None => {}
        }
        if let Some(set) = record.label_set.filter(|_| self.detail == Detail::All) {
            parts.push(format!("lsblset {set}"));
        }
        format!("({})", parts.join(", "))
    }

    /// The result in one or more segments, none longer than `max_bytes`.
    pub fn responses(
        self,
        numbers: &Database,
        prefix: Option<Digits>,
        max_bytes: usize,
    ) -> impl Iterator<Item = Response> {
        let mut rows = self.rows(numbers).peekable();
        let are_blocks = matches!(self.scope, Scope::Blocks(_))
            || rows.peek().is_some_and(|row| matches!(row.target, Target::Block(_)));
        let noun = if are_blocks { "dnblock" } else { "dn" };
        if self.detail == Detail::Count {
            let counted =
                ReturnCode::Success.with(format_args!("counts ({noun} {})", rows.count()));
            return Either::Left(iter::once(counted));
        } else if rows.peek().is_none() {
            return Either::Left(iter::once(ReturnCode::NotFound.into()));
        }
        let mut rows = rows.map(move |row| self.row_text(row, prefix)).peekable();
        Either::Right((1..).map_while(move |segment: u64| {
            let mut list = rows.next()?;
            while let Some(row) =
                rows.next_if(|row| OVERHEAD_BYTES + list.len() + row.len() <= max_bytes)
            {
                list = list + ", " + &row;
            }
            let code = if rows.peek().is_some() {
                ReturnCode::PartialSuccess
            } else {
                ReturnCode::Success
            };
            let is_whole = (segment, code) == (1, ReturnCode::Success);
            let number = if is_whole { String::new() } else { format!("segment {segment}, ") };
            Some(code.with(format_args!("{number}{noun}s ( {list} ) ")))
        }))
    }
}
