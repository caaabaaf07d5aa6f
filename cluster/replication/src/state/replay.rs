//! Applies the log as a card starts. No state in between is served, so the ports of a run are made on
//! a database of their own numbers alone, and the large one is changed once for all of them.

use std::collections::{BTreeMap, HashMap};
use std::mem;

use enumd_numbers::{Change, Database, Record, Staged, Target};

use super::State;
use crate::format::{Entry, Operation, Payload};

/// The ports that have not been made on the large database yet.
#[derive(Default)]
struct Ported {
    /// In the order of the log, which decides how records are numbered, and so a snapshot's bytes.
    changes: Vec<Change>,
    latest: HashMap<Target, Option<Record>>,
}

impl State {
    /// Has the effect of [`Self::apply`] for each entry.
    pub(crate) fn replay(&mut self, entries: &[Entry]) {
        // By the layers' positions, which only an entry that is applied in full can change.
        let mut ported = BTreeMap::<usize, Ported>::new();
        for entry in entries {
            let Payload::Proposal(proposal) = &entry.payload else {
                self.apply(entry);
                continue;
            };
            let position = self.position_for(&proposal.operation).ok();
            let position = position.filter(|position| self.layers[*position].load.is_none());
            match position.zip(numbers_named_by(&proposal.operation)) {
                Some((position, targets)) => {
                    self.apply_aside(entry, position, &targets, ported.entry(position).or_default())
                }
                None => {
                    self.merge_ported(mem::take(&mut ported));
                    self.apply(entry);
                }
            }
        }
        self.merge_ported(ported);
    }

    fn apply_aside(
        &mut self,
        entry: &Entry,
        position: usize,
        targets: &[Target],
        ported: &mut Ported,
    ) {
        let mut own_rows = Database::default();
        for &target in targets {
            let latest = ported.latest.get(&target).copied();
            let record = latest.unwrap_or_else(|| self.layers[position].numbers.get(target));
            own_rows.apply(&Change { target, record });
        }
        let all_rows = mem::replace(&mut self.layers[position].numbers, own_rows);
        self.apply(entry);
        let own_rows = mem::replace(&mut self.layers[position].numbers, all_rows);
        for &target in targets {
            let record = own_rows.get(target);
            ported.changes.push(Change { target, record });
            ported.latest.insert(target, record);
        }
    }

    fn merge_ported(&mut self, ported: BTreeMap<usize, Ported>) {
        for (position, ported) in ported.iter().filter(|(_, ported)| !ported.changes.is_empty()) {
            let numbers = &mut self.layers[*position].numbers;
            *numbers = Staged::of(&ported.changes).merge(numbers).0;
        }
    }
}

/// The few single numbers that are all that `operation` reads or changes, if that is so.
fn numbers_named_by(operation: &Operation) -> Option<Vec<Target>> {
    let targets = match operation.inner() {
        _ if operation.is_heavy() => return None,
        Operation::Port { changes, .. } => changes.iter().map(|change| change.target).collect(),
        Operation::PortIf { changes, .. } => changes.iter().map(|it| it.change.target).collect(),
        Operation::Delete(target) => vec![*target],
        Operation::FeedReport(_) | Operation::Schedule { .. } => Vec::new(),
        _ => return None,
    };
    targets.iter().all(|target| matches!(target, Target::Number(_))).then_some(targets)
}
