//! Which layers a read is about, and their rows and pending changes as a reply shows them.

use std::slice;

use enumd_api::{Explanation, NumberRow, PendingChange};
use enumd_config::{Digits, LayerName};
use enumd_numbers::{Hit, Pending, Target};
use enumd_replication::{Layer, State};
use itertools::Itertools;

use super::Result;

/// The most pending changes that `explain` lists. Only a number that a faulty feed keeps moving has more.
const MAX_PENDING_EXPLAINED: usize = 100;

/// The layer that a read names or, if it names none, all of them.
pub(crate) fn chosen_layers<'a>(state: &'a State, name: Option<&LayerName>) -> Result<&'a [Layer]> {
    Ok(match name {
        Some(name) => slice::from_ref(state.layer(name)?),
        None => state.layers(),
    })
}

/// A layer's name for a reply. A system that has only `main` names none.
pub(crate) fn shown_name(state: &State, name: &LayerName) -> Option<String> {
    (state.has_layers() || !name.is_main()).then(|| name.to_string())
}

pub(super) fn shown_row(state: &State, layer: &Layer, row: Hit) -> NumberRow {
    NumberRow { layer: shown_name(state, &layer.name), ..row.into() }
}

pub(super) fn shown_pending(state: &State, layer: &Layer, change: Pending) -> PendingChange {
    PendingChange { layer: shown_name(state, &layer.name), ..change.into() }
}

/// Gives an explanation the row that decides `key`, the rows that it hides, and what is pending.
pub(crate) fn explain_layers(explanation: &mut Explanation, state: &State, key: Digits) {
    let row_in = |layer: &Layer| Some(shown_row(state, layer, layer.numbers.find(key)?));
    if explanation.database.is_some() {
        let mut rows = state.layers().iter().filter_map(row_in);
        explanation.database = rows.next();
        explanation.hidden = rows.collect();
    }
    let target = key.number().map_or(Target::Prefix(key), Target::Number);
    let of_layers = state.layers().iter().flat_map(|layer| {
        let pending = layer.pending_for(target, MAX_PENDING_EXPLAINED);
        pending.into_iter().map(move |change| (layer, change))
    });
    let first = of_layers.sorted_by_key(|(_, change)| change.ticket).take(MAX_PENDING_EXPLAINED);
    explanation.pending = first.map(|(layer, it)| shown_pending(state, layer, it)).collect();
}
