//! The layers of the number database, and the programs that are kept to some of them.

use std::collections::BTreeSet;

use super::Tables;
use super::fields::{fields, within};
use crate::LayerName;
use crate::value::Value;

/// With `main`. A number that no layer covers is searched for in each.
pub const MAX_LAYERS: usize = 32;

fields! {
    /// `main` has a row only while that differs from the default.
    pub struct Layer {
        /// The lowest wins.
        tag 1 since V3: rank: u16 = 100, "rank=0..9999", within(0..=9999);
    }
}

fields! {
    /// A provisioning system that may use PDBI.
    pub struct PdbiClient {
        /// The layer that it reads and changes.
        tag 1 since V3: layer: LayerName = LayerName::main(), "[layer=NAME]";
    }
}

/// The names, with commas between.
impl Value for BTreeSet<LayerName> {
    fn to_text(&self) -> String {
        Vec::from_iter(self.iter().map(LayerName::as_str)).join(",")
    }

    fn from_text(text: &str) -> Result<Self, String> {
        text.split_terminator(',').map(LayerName::from_text).collect()
    }
}

impl Tables {
    /// Every layer with its rank, `main` included, in the order in which they are searched.
    pub fn ranks(&self) -> Vec<(LayerName, u16)> {
        let mut layers = self.layers.clone();
        layers.entry(LayerName::main()).or_default();
        let mut ranks = Vec::from_iter(layers.into_iter().map(|(name, layer)| (name, layer.rank)));
        ranks.sort_by_key(|(_, rank)| *rank);
        ranks
    }

    pub fn has_layer(&self, name: &LayerName) -> bool {
        name.is_main() || self.layers.contains_key(name)
    }
}
