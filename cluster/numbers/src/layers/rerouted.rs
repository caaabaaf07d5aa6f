//! Which numbers get another route if the layers change their order, or some of them go.

use enumd_config::{Block, Number};
use itertools::Itertools;

use super::Layers;
use super::cursor::cursor;
use crate::index::TargetKind;
use crate::{Database, Difference, Record, Target};

#[derive(Debug, Default, PartialEq)]
pub struct Rerouted {
    /// Those that a single number's row or a block decides, before or after.
    pub numbers: u64,
    /// The prefixes whose other numbers get another route. Those have no one length, so no count.
    pub prefixes: u64,
    /// The first of these.
    pub example: Option<Difference>,
}

impl Rerouted {
    fn note(&mut self, target: Target, old: Option<Record>, new: Option<Record>) {
        if old == new {
            return;
        }
        match target {
            Target::Number(_) => self.numbers += 1,
            Target::Block(block) => self.numbers += block.size(),
            Target::Prefix(_) => self.prefixes += 1,
        }
        self.example.get_or_insert(Difference { target, old, new });
    }
}

impl<L: AsRef<Database>> Layers<'_, L> {
    /// `new_order` has the present positions of the layers that stay. It may read every row.
    pub fn rerouted_by(self, new_order: &[usize]) -> Rerouted {
        let mut rerouted = Rerouted::default();
        let has_rows = |position: &usize| self.0[*position].as_ref().rows() > 0;
        if !(0..self.0.len()).filter(has_rows).eq(new_order.iter().copied().filter(has_rows)) {
            self.compare_numbers(new_order, &mut rerouted);
            self.compare_prefixes(new_order, &mut rerouted);
        }
        rerouted
    }

    /// The positions of a few small layers, one of which has a single number or a block for each number
    /// that may be rerouted: those that go, and one of each two that change places.
    fn layers_to_walk(self, new_order: &[usize]) -> Vec<usize> {
        let all = 0..self.0.len();
        let database = |position: usize| self.0[position].as_ref();
        let mut walked = Vec::from_iter(all.clone().filter(|it| !new_order.contains(it)));
        let pairs = new_order.iter().copied().array_combinations();
        let mut swapped = Vec::from_iter(pairs.filter(|[first, second]| first > second));
        while !swapped.is_empty() {
            let pairs_of = swapped.iter().copied().flatten().counts();
            let cost = |(position, pairs): (usize, usize)| {
                (database(position).rows() / pairs as u64, position)
            };
            let Some((_, cheapest)) = pairs_of.into_iter().map(cost).min() else { break };
            swapped.retain(|pair| !pair.contains(&cheapest));
            walked.push(cheapest);
        }
        // A prefix can hide, or stop hiding, the rows of any layer.
        if walked.iter().any(|it| database(*it).prefixes() > 0) { all.collect() } else { walked }
    }

    fn compare_numbers(self, new_order: &[usize], rerouted: &mut Rerouted) {
        let walked = self.layers_to_walk(new_order);
        let mut cursors = Vec::from_iter(self.databases().map(cursor));
        let mut key = 0;
        while let Some(start) = walked.iter().filter_map(|it| cursors[*it].next_covered(key)).min()
            && let Ok(number) = Number::try_from(start)
        {
            let mut last = u64::MAX;
            let mut covers = |position: &usize| {
                let run = cursors[*position].run_at(number);
                last = last.min(run.last);
                run.row.is_some()
            };
            let old = (0..self.0.len()).find(&mut covers);
            let new = new_order.iter().copied().find(&mut covers);
            key = last + 1;
            if old == new {
                continue;
            }
            let rows = [old, new].map(|position| cursors[position?].row());
            if rows.iter().flatten().any(|(kind, _)| *kind != TargetKind::Prefixes) {
                let end = Number::try_from(last).ok().filter(|_| last > start);
                let several = end.and_then(|end| Block::new(number, end).ok()).map(Target::Block);
                let [old, new] = rows.map(|row| row.map(|(_, record)| record));
                rerouted.note(several.unwrap_or(Target::Number(number)), old, new);
            }
        }
    }

    fn compare_prefixes(self, new_order: &[usize], rerouted: &mut Rerouted) {
        let databases = Vec::from_iter(self.databases());
        for (position, database) in databases.iter().enumerate() {
            let entries = database.index(TargetKind::Prefixes).entries();
            for target in entries.filter_map(|entry| TargetKind::Prefixes.target(entry)) {
                let row_in = |position: usize| databases[position].longest_prefix(target.start());
                let old = (0..databases.len()).find_map(row_in);
                let new = new_order.iter().copied().find_map(row_in);
                let decides = [old, new].iter().flatten().any(|row| row.target == target);
                let is_counted = databases[..position].iter().any(|it| it.get(target).is_some());
                if decides && !is_counted {
                    rerouted.note(target, old.map(|it| it.record), new.map(|it| it.record));
                }
            }
        }
    }
}
