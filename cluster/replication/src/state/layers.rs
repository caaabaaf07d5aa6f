//! The layers of the number database. Each has its own rows, load, schedule and history, so that what
//! happens in one cannot touch another.

use std::mem;

use enumd_config::{Entity, LayerName};
use enumd_numbers::{Database, History, Layers, MissedEnds, Pending, Schedule, Target};
use xxhash_rust::xxh3::xxh3_64_with_seed;

use super::State;
use crate::format::{Finish, Load, Operation, Refusal};

/// A clone is cheap.
#[derive(Clone, Debug)]
pub struct Layer {
    pub name: LayerName,
    pub numbers: Database,
    pub load: Option<Load>,
    pub schedule: Schedule,
    /// Empty in format 1.
    pub history: History,
    /// Empty before format 3.
    pub(super) missed_ends: MissedEnds,
}

impl AsRef<Database> for Layer {
    #[inline]
    fn as_ref(&self) -> &Database {
        &self.numbers
    }
}

impl Layer {
    /// A layer that has been empty for as long as the system has been.
    pub(crate) fn new(name: LayerName) -> Self {
        Self {
            name,
            numbers: Database::default(),
            load: None,
            schedule: Schedule::default(),
            history: History::default(),
            missed_ends: MissedEnds::default(),
        }
    }

    /// Its share of the state's digest. That of `main` is as it was before there were layers.
    pub(super) fn digest(&self) -> u64 {
        match self.numbers.digest() {
            digest if self.name.is_main() => digest,
            digest => xxh3_64_with_seed(self.name.as_str().as_bytes(), digest),
        }
    }

    /// Up to `limit` pending changes that affect a number of `target`.
    pub fn pending_for(&self, target: Target, limit: usize) -> Vec<Pending> {
        let mut pending = self.schedule.affecting(target, limit);
        pending.retain(|change| self.bears_on(change, target));
        pending
    }

    /// Whether a change that the schedule lists for `target` would affect it. A move is listed for
    /// every target, and affects only those that have its entity.
    pub fn bears_on(&self, change: &Pending, target: Target) -> bool {
        change.moves.is_none_or(|moves| self.has_entity_at(target, moves.from))
    }

    fn has_entity_at(&self, target: Target, entity: Entity) -> bool {
        let mut rows = self.numbers.rows_at(target).chain(self.numbers.find(target.start()));
        rows.any(|row| row.record.entity == Some(entity))
    }
}

impl State {
    /// In the order in which they decide.
    pub fn layers(&self) -> &[Layer] {
        &self.layers
    }

    /// Whether there is a layer beside `main`. If not, nothing that is shown names a layer.
    pub fn has_layers(&self) -> bool {
        self.layers.len() > 1
    }

    /// The rows of all layers.
    #[inline]
    pub fn numbers(&self) -> Layers<'_, Layer> {
        Layers(&self.layers)
    }

    pub fn layer(&self, name: &LayerName) -> Result<&Layer, Refusal> {
        Ok(&self.layers[self.position_of(name)?])
    }

    pub fn main(&self) -> &Layer {
        &self.layers[self.main_position()]
    }

    pub(super) fn main_mut(&mut self) -> &mut Layer {
        let position = self.main_position();
        &mut self.layers[position]
    }

    /// The layers that win over `layer`.
    pub fn layers_before(&self, layer: &Layer) -> Layers<'_, Layer> {
        Layers(&self.layers[..self.position_of(&layer.name).unwrap_or(0)])
    }

    /// The layer that has this load open, and the load.
    pub fn load(&self, id: u128) -> Result<(&Layer, &Load), Refusal> {
        self.loads().find(|(_, load)| load.id == id).ok_or(Refusal::NoLoad)
    }

    pub fn loads(&self) -> impl Iterator<Item = (&Layer, &Load)> {
        self.layers.iter().filter_map(|layer| Some((layer, layer.load.as_ref()?)))
    }

    /// The layers whose rows, loads, pending changes or feeds `operation` would change.
    pub fn layers_changed_by(&self, operation: &Operation) -> Vec<LayerName> {
        let of_load = |id: &u128| self.load(*id).ok().map(|(layer, _)| layer.name.clone());
        let of_feed = |feed: &String| self.layer_of_feed(feed);
        let named = Some(operation.named_layer().cloned().unwrap_or_else(LayerName::main));
        let of_finish = |finish: &Finish| {
            [of_load(&finish.load), finish.feed.as_ref().and_then(|step| of_feed(&step.feed))]
        };
        let layers = match operation.inner() {
            Operation::Port { feed: Some(step), .. } => vec![named, of_feed(&step.feed)],
            Operation::Chunk { load, .. }
            | Operation::StageTimed { load, .. }
            | Operation::KeepLoad(load)
            | Operation::AdvanceLoad(load)
            | Operation::AbandonLoad(load) => vec![of_load(load)],
            Operation::FinishLoad(finish) | Operation::FinishTimed { finish, .. } => {
                of_finish(finish).into()
            }
            Operation::FinishLoads { finishes, .. } => {
                finishes.iter().flat_map(of_finish).collect()
            }
            Operation::FeedReport(report) => vec![of_feed(&report.feed)],
            Operation::RetireFeed(feed) => vec![of_feed(feed)],
            // It only follows a load that its author was allowed to finish.
            Operation::DateFile { .. } => Vec::new(),
            _ => vec![named],
        };
        layers.into_iter().flatten().collect()
    }

    pub(super) fn position_of(&self, name: &LayerName) -> Result<usize, Refusal> {
        let position = self.layers.iter().position(|layer| layer.name == *name);
        position.ok_or_else(|| Refusal::NoSuchLayer(name.clone()))
    }

    pub(super) fn position_for(&self, operation: &Operation) -> Result<usize, Refusal> {
        operation.named_layer().map_or(Ok(self.main_position()), |name| self.position_of(name))
    }

    pub(super) fn position_of_load(&self, id: u128) -> Result<usize, Refusal> {
        self.position_of(&self.load(id)?.0.name)
    }

    fn main_position(&self) -> usize {
        self.layers.iter().position(|layer| layer.name.is_main()).expect("main is never deleted")
    }

    /// Those that are in use, and those that only the history still needs.
    pub(crate) fn layers_ever(&self) -> impl Iterator<Item = &Layer> {
        self.layers.iter().chain(&self.deleted_layers)
    }

    pub(super) fn layer_order(&self) -> Vec<LayerName> {
        self.layers.iter().map(|layer| layer.name.clone()).collect()
    }

    /// Puts the layers in the order of the tables. One that is entered again has its earlier history.
    pub(super) fn arrange_layers(&mut self) {
        let mut others = mem::take(&mut self.deleted_layers);
        others.append(&mut self.layers);
        for (name, _) in self.tables.ranks() {
            let known = others.iter().position(|layer| layer.name == name);
            self.layers.push(known.map_or_else(|| Layer::new(name), |at| others.remove(at)));
        }
        self.deleted_layers = others;
    }
}
