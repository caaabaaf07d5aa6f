//! Walks through the numbers in order, and says how one database routes them.

use enumd_config::{Digits, Number};

use crate::index::{Entry, TargetKind, prefix_map};
use crate::{Database, Hit};

/// Numbers that one row routes, or none.
#[derive(Clone, Copy, Default)]
pub(super) struct Run {
    pub row: Option<Hit>,
    pub last: u64,
}

/// It must be asked for keys in ascending order.
pub(super) struct Cursor<'a, Seeker> {
    database: &'a Database,
    singles: Seeker,
    blocks: Seeker,
    run: Run,
    of_prefixes: Run,
}

pub(super) fn cursor(database: &Database) -> Cursor<'_, impl FnMut(u64) -> Option<Entry>> {
    Cursor {
        database,
        singles: database.index(TargetKind::Singles).seeker(),
        blocks: database.index(TargetKind::Blocks).seeker(),
        run: Run::default(),
        of_prefixes: Run::default(),
    }
}

impl<Seeker: FnMut(u64) -> Option<Entry>> Cursor<'_, Seeker> {
    /// The first key from `key` on that a single number or a block covers.
    pub(super) fn next_covered(&mut self, key: u64) -> Option<u64> {
        let entries = [(self.singles)(key), (self.blocks)(key)];
        entries.into_iter().flatten().map(|entry| entry.start.max(key)).min()
    }

    /// The run that has `number`, from there on.
    #[inline]
    pub(super) fn run_at(&mut self, number: Number) -> Run {
        if self.run.last < number.bits() {
            self.run = self.find_run(number);
        }
        self.run
    }

    fn find_run(&mut self, number: Number) -> Run {
        let key = number.bits();
        let mut last = u64::MAX;
        let next =
            [(TargetKind::Singles, (self.singles)(key)), (TargetKind::Blocks, (self.blocks)(key))];
        for (kind, entry) in next {
            match entry {
                Some(entry) if entry.start <= key => {
                    return Run { row: self.database.row(kind, entry), last: last.min(entry.end) };
                }
                Some(entry) => last = last.min(entry.start - 1),
                None => {}
            }
        }
        if self.of_prefixes.last < key {
            self.of_prefixes = run_of_prefixes(self.database, number);
        }
        Run { last: last.min(self.of_prefixes.last), ..self.of_prefixes }
    }
}

/// The same, were there only the prefixes. It ends with the last number of this length.
fn run_of_prefixes(database: &Database, number: Number) -> Run {
    let digits = Digits::from(number);
    let key = prefix_map::key(digits);
    let last_key = match database.prefix_map.0.entries_from(key).next() {
        Some(run) if run.start <= key => run.end,
        Some(next) => next.start - 1,
        None => u64::MAX,
    };
    let more = prefix_map::last_value_up_to(last_key, digits.count()) - number.value();
    Run { row: database.longest_prefix(digits), last: number.bits() + more }
}
