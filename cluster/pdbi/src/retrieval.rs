//! `rtrv_sub`, and its result in segments.

use std::iter;

use enumd_config::{Block, Digits, Entity, EntityKind, Number};
use enumd_numbers::packed::TargetKind;
use enumd_numbers::{Database, Hit, Target};
use itertools::Either;

use crate::command::Patch;
use crate::response::{Code, Response};

/// Room in a response for all but its rows.
const FRAME_BYTES: usize = 100;

#[derive(Clone, Copy, Debug)]
pub(crate) enum Scope {
    /// The number's own row, or else its block.
    Holder(Digits),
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
    /// A row must have what this names.
    pub(crate) filter: Patch,
    pub(crate) detail: Detail,
    pub(crate) most: usize,
}

/// A number as its client writes it: less the prefix, or with a `#` if it does not begin with that.
fn written(number: Number, prefix: Option<Digits>) -> String {
    let (number, prefix) =
        (number.to_string(), prefix.map(|it| it.to_string()).unwrap_or_default());
    let rest = number.strip_prefix(&prefix).filter(|rest| !rest.is_empty());
    rest.map_or_else(|| format!("#{number}"), String::from)
}

impl Retrieval {
    fn rows(self, numbers: &Database) -> impl Iterator<Item = Hit> {
        let found = match self.scope {
            Scope::Holder(digits) => Either::Left(numbers.find(digits).into_iter()),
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
        found.filter(is_wanted).take(self.most)
    }

    fn spell(self, Hit { target, record }: Hit, prefix: Option<Digits>) -> String {
        let mut parts = vec![match target {
            Target::Block(block) => {
                format!(
                    "bdn {}, edn {}",
                    written(block.start(), prefix),
                    written(block.end(), prefix)
                )
            }
            Target::Number(number) => format!("dn {}", written(number, prefix)),
            Target::Prefix(_) => unreachable!("prefixes are left out"),
        }];
        parts.extend(record.entity.map(|Entity { kind, id }| match kind {
            EntityKind::Rn => format!("rn {id}"),
            EntityKind::Sp => format!("sp {id}"),
        }));
        let label_set = record.label_set.filter(|_| self.detail == Detail::All);
        parts.extend(label_set.map(|set| format!("lsblset {set}")));
        format!("({})", parts.join(", "))
    }

    /// There is at least one, and none is longer than `bytes`.
    pub fn responses(
        self,
        numbers: &Database,
        prefix: Option<Digits>,
        bytes: usize,
    ) -> impl Iterator<Item = Response> {
        let mut rows = self.rows(numbers).peekable();
        let are_blocks = matches!(self.scope, Scope::Blocks(_))
            || rows.peek().is_some_and(|row| matches!(row.target, Target::Block(_)));
        let noun = if are_blocks { "dnblock" } else { "dn" };
        if self.detail == Detail::Count {
            let counted = Code::Success.with(format_args!("counts ({noun} {})", rows.count()));
            return Either::Left(iter::once(counted));
        } else if rows.peek().is_none() {
            return Either::Left(iter::once(Code::NotFound.into()));
        }
        let mut rows = rows.map(move |row| self.spell(row, prefix)).peekable();
        Either::Right((1..).map_while(move |segment: u64| {
            let mut list = rows.next()?;
            while let Some(row) = rows.next_if(|row| FRAME_BYTES + list.len() + row.len() <= bytes)
            {
                list = list + ", " + &row;
            }
            let code = if rows.peek().is_some() { Code::PartialSuccess } else { Code::Success };
            let is_whole = (segment, code) == (1, Code::Success);
            let number = if is_whole { String::new() } else { format!("segment {segment}, ") };
            Some(code.with(format_args!("{number}{noun}s ( {list} ) ")))
        }))
    }
}
