//! A write transaction that is not yet committed, and the rules of its updates.

use enumd_numbers::{Change, Conditional, Database, Expected, Record, Target};

use crate::command::Patch;
use crate::response::Code;

/// EPAP's limit.
const MAX_UPDATES: usize = 200;
/// With those that changed nothing.
const MAX_KEPT: usize = 10_000;

#[derive(Clone, Copy, Debug)]
pub(crate) enum Action {
    Enter { force: bool },
    Change,
    Delete,
}

#[derive(Clone, Debug)]
pub struct Update {
    pub(crate) action: Action,
    pub(crate) targets: Vec<Target>,
    pub(crate) patch: Patch,
    /// It also sets something that is not stored, so it is never known to change nothing.
    pub(crate) says_more: bool,
}

impl Update {
    /// An update of an entity or of equipment.
    pub(crate) fn of_nothing() -> Self {
        let (targets, patch) = Default::default();
        Self { action: Action::Change, targets, patch, says_more: true }
    }

    fn size(&self) -> usize {
        self.targets.len().max(1)
    }

    fn of_target(&self, target: Target, numbers: &Database) -> Result<Conditional, Code> {
        let stored = || numbers.get(target).ok_or(Code::NotFound);
        let (expected, record) = match self.action {
            Action::Enter { force } => {
                let expected = if force { Expected::Anything } else { Expected::Vacant };
                (expected, Some(self.patch.over(Record::default())))
            }
            Action::Delete => (Expected::Row(stored()?), None),
            Action::Change => {
                let stored = stored()?;
                // To go from an SP to an RN, a client must also say `sp none`.
                let without_new = self.patch.removals().over(stored);
                if self.patch.entity().and(without_new.entity).is_some() {
                    return Err(Code::EntityLimit);
                }
                (Expected::Row(stored), Some(self.patch.over(stored)))
            }
        };
        let change = Change { target, record };
        expected
            .holds(numbers, target)
            .then_some(Conditional { expected, change })
            .ok_or(Code::ConflictFound)
    }
}

impl Patch {
    /// It removes each kind of entity that it names.
    fn removals(self) -> Self {
        Self { rn: self.rn.and(Some(None)), sp: self.sp.and(Some(None)), label_set: None }
    }
}

pub struct Draft {
    /// With the transaction's own changes.
    numbers: Database,
    /// Those that succeeded, and those that found their change made: others may undo it before the commit.
    updates: Vec<Update>,
    /// The rows that those which succeeded have named.
    size: usize,
    changes: Vec<Conditional>,
}

impl Draft {
    pub fn on(numbers: &Database) -> Self {
        Self { numbers: numbers.clone(), updates: Vec::new(), size: 0, changes: Vec::new() }
    }

    pub fn numbers(&self) -> &Database {
        &self.numbers
    }

    pub fn is_empty(&self) -> bool {
        self.updates.is_empty()
    }

    pub fn into_changes(self) -> Vec<Conditional> {
        self.changes
    }

    /// After an error, the draft's numbers are as they were.
    pub fn apply(&mut self, update: &Update) -> Result<(), Code> {
        if self.size + update.size() > MAX_UPDATES || self.updates.len() == MAX_KEPT {
            return Err(Code::TransactionTooBig);
        }
        self.take(update)?.then_some(()).ok_or(Code::NoUpdates)
    }

    /// Says whether it changed anything.
    fn take(&mut self, update: &Update) -> Result<bool, Code> {
        let (mut numbers, mut changes, mut is_news) =
            (self.numbers.clone(), Vec::new(), update.says_more);
        for &target in &update.targets {
            let conditional = update.of_target(target, &numbers)?;
            is_news |= numbers.apply(&conditional.change).unchanged == 0;
            changes.push(conditional);
        }
        self.numbers = numbers;
        self.updates.push(update.clone());
        self.size += if is_news { update.size() } else { 0 };
        self.changes.append(&mut changes);
        Ok(is_news)
    }

    /// The same updates on a later database, which others may have changed. Each must succeed again, or
    /// have been made already.
    pub fn replayed_on(&self, numbers: &Database) -> Result<Self, Code> {
        let mut draft = Self::on(numbers);
        for update in &self.updates {
            draft.take(update)?;
        }
        (self.size + draft.size > 0).then_some(draft).ok_or(Code::NoUpdates)
    }
}
