//! A write transaction that is not yet committed, and the rules of its updates.

use enumd_numbers::{Change, Conditional, Database, Expected, Record, Target};

use crate::command::Patch;
use crate::response::ReturnCode;

/// EPAP's limit.
const MAX_UPDATES: usize = 200;
/// This limit also counts the updates that changed nothing.
const MAX_RECORDED_UPDATES: usize = 10_000;

#[derive(Clone, Copy, Debug)]
pub(crate) enum UpdateKind {
    Enter { force: bool },
    Change,
    Delete,
}

#[derive(Clone, Debug)]
pub struct Update {
    pub(crate) action: UpdateKind,
    pub(crate) targets: Vec<Target>,
    pub(crate) patch: Patch,
    /// It also sets something that is not stored, so it never counts as having no effect.
    pub(crate) sets_unstored_data: bool,
}

impl Update {
    /// An update of an entity or of equipment, which succeeds and changes no number.
    pub(crate) fn ignored() -> Self {
        Self {
            action: UpdateKind::Change,
            targets: Vec::new(),
            patch: Patch::default(),
            sets_unstored_data: true,
        }
    }

    fn size(&self) -> usize {
        self.targets.len().max(1)
    }

    fn change_for(&self, target: Target, numbers: &Database) -> Result<Conditional, ReturnCode> {
        let stored = || numbers.get(target).ok_or(ReturnCode::NotFound);
        let (expected, record) = match self.action {
            UpdateKind::Enter { force } => {
                let expected = if force { Expected::Anything } else { Expected::Vacant };
                (expected, Some(self.patch.over(Record::default())))
            }
            UpdateKind::Delete => (Expected::Row(stored()?), None),
            UpdateKind::Change => {
                let stored = stored()?;
                // To go from an SP to an RN, a client must also say `sp none`.
                let after_removals = self.patch.removals().over(stored);
                if self.patch.entity().and(after_removals.entity).is_some() {
                    return Err(ReturnCode::EntityLimit);
                }
                (Expected::Row(stored), Some(self.patch.over(stored)))
            }
        };
        let change = Change { target, record };
        expected
            .holds(numbers, target)
            .then_some(Conditional { expected, change })
            .ok_or(ReturnCode::ConflictFound)
    }
}

impl Patch {
    /// A patch that removes each kind of entity that this one names.
    fn removals(self) -> Self {
        Self { rn: self.rn.and(Some(None)), sp: self.sp.and(Some(None)), label_set: None }
    }
}

pub struct Draft {
    /// The database with the transaction's own changes applied.
    numbers: Database,
    /// The updates to replay at the commit. That includes those which had no effect, since others
    /// may change their rows meanwhile.
    updates: Vec<Update>,
    /// The count of rows in the updates that had an effect. [`MAX_UPDATES`] limits it.
    size: usize,
    changes: Vec<Conditional>,
}

impl Draft {
    pub fn new(numbers: &Database) -> Self {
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
    pub fn apply(&mut self, update: &Update) -> Result<(), ReturnCode> {
        if self.size + update.size() > MAX_UPDATES || self.updates.len() == MAX_RECORDED_UPDATES {
            return Err(ReturnCode::TransactionTooBig);
        }
        self.record(update)?.then_some(()).ok_or(ReturnCode::NoUpdates)
    }

    /// Applies and records an update. Returns whether it had an effect.
    fn record(&mut self, update: &Update) -> Result<bool, ReturnCode> {
        let mut numbers = self.numbers.clone();
        let mut changes = Vec::new();
        let mut has_effect = update.sets_unstored_data;
        for &target in &update.targets {
            let conditional = update.change_for(target, &numbers)?;
            has_effect |= numbers.apply(&conditional.change).unchanged == 0;
            changes.push(conditional);
        }
        self.numbers = numbers;
        self.updates.push(update.clone());
        self.size += if has_effect { update.size() } else { 0 };
        self.changes.append(&mut changes);
        Ok(has_effect)
    }

    /// Replays the updates on a later database, which others may have changed. Each must succeed
    /// again, or find its change already made.
    pub fn replayed_on(&self, numbers: &Database) -> Result<Self, ReturnCode> {
        let mut draft = Self::new(numbers);
        for update in &self.updates {
            draft.record(update)?;
        }
        (self.size + draft.size > 0).then_some(draft).ok_or(ReturnCode::NoUpdates)
    }
}
