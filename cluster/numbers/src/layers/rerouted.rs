//! Which numbers get another route if the layers change their order, or some of them go.

use enumd_config::{Block, Number};

use super::Layers;
use super::cursor::{Run, cursor};
use crate::index::TargetKind;
use crate::{Database, Difference, Hit, Target};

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
    fn note(&mut self, target: Target, old: Option<Hit>, new: Option<Hit>) {
        let [old, new] = [old, new].map(|row| row.map(|row| row.record));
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
    /// `new_order` has the present positions of the layers that stay. It reads every row.
    pub fn rerouted_by(self, new_order: &[usize]) -> Rerouted {
        let mut rerouted = Rerouted::default();
        let has_rows = |position: &usize| self.0[*position].as_ref().rows() > 0;
        if !(0..self.0.len()).filter(has_rows).eq(new_order.iter().copied().filter(has_rows)) {
            self.compare_numbers(new_order, &mut rerouted);
            self.compare_prefixes(new_order, &mut rerouted);
        }
        rerouted
    }

    fn compare_numbers(self, new_order: &[usize], rerouted: &mut Rerouted) {
        let mut cursors = Vec::from_iter(self.databases().map(cursor));
        let mut runs = vec![Run::default(); cursors.len()];
        let mut key = 0;
        while let Some(start) = cursors.iter_mut().filter_map(|it| it.next_covered(key)).min()
            && let Ok(number) = Number::try_from(start)
        {
            let mut last = u64::MAX;
            for (run, cursor) in runs.iter_mut().zip(&mut cursors) {
                *run = cursor.run_at(number);
                last = last.min(run.last);
            }
            let old = runs.iter().find_map(|run| run.row);
            let new = new_order.iter().find_map(|position| runs[*position].row);
            if [old, new].iter().flatten().any(|row| row.target.kind() != TargetKind::Prefixes) {
                let block =
                    Number::try_from(last).ok().and_then(|end| Block::new(number, end).ok());
                let several = block.filter(|_| last > start).map(Target::Block);
                rerouted.note(several.unwrap_or(Target::Number(number)), old, new);
            }
            key = last + 1;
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
                    rerouted.note(target, old, new);
                }
            }
        }
    }
}
