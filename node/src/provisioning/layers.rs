//! What a change does to other layers' rows, or they to it: what is hidden, and what is rerouted.

use enumd_config::tables::Tables;
use enumd_config::{Code, Finding};
use enumd_numbers::{Change, ChangeScope, Difference, Record, Rerouted, Staged, Summary, Target};
use enumd_replication::{Layer, State};

use super::outcome::history_loss;

/// A warning if the layers that win over `layer` hide these changes: one even in part, several if
/// any is hidden wholly.
pub(super) fn hidden(state: &State, layer: &Layer, changes: &[Change]) -> Option<Finding> {
    let before = state.layers_before(layer);
    if before.rows() == 0 {
        return None;
    }
    let rows = Staged::of(changes);
    let [Change { target, .. }] = *changes else { return hidden_rows(state, layer, &rows) };
    let (position, row) = before.first_row_in(target)?;
    let winner = &state.layers()[position];
    let extent = if before.count_hidden(&rows) > 0 { "its" } else { "some of its" };
    let numbers = if matches!(target, Target::Number(_)) { "answer" } else { "numbers" };
    Some(Code::Hidden.with(format!(
        "the layer {} does not decide {extent} {numbers}, as {} comes first and has {} {}; {target} in {} counts \
         once that is gone, which `enumd explain` shows",
        layer.name, winner.name, row.target, row.record, layer.name
    )))
}

/// A warning if one block or prefix is set, and later layers have narrower rows within it. In its own
/// layer such rows would keep their routes.
pub(super) fn hides(state: &State, layer: &Layer, changes: &[Change]) -> Option<Finding> {
    let [Change { target, record: Some(_) }] = *changes else { return None };
    let later = state.layers().iter().skip_while(|it| it.name != layer.name).skip(1);
    let count = |other: &Layer| match ChangeScope::of(target, &other.numbers).exceptions {
        0 => None,
        ChangeScope::MAX_COUNTED => {
            Some(format!("{} or more in {}", ChangeScope::MAX_COUNTED, other.name))
        }
        count => Some(format!("{count} in {}", other.name)),
    };
    let counts = Vec::from_iter(later.filter_map(count));
    (!counts.is_empty()).then(|| {
        Code::Hidden.with(format!(
            "{target} hides the narrower rows of later layers, which no longer decide their answers: {}",
            counts.join(", ")
        ))
    })
}

pub(super) fn hidden_rows(state: &State, layer: &Layer, rows: &Staged) -> Option<Finding> {
    let hidden = state.layers_before(layer).count_hidden(rows);
    (hidden > 0).then(|| {
        Code::Hidden.with(format!(
            "rows that decide no answer, as a layer that comes before {} covers their numbers: {hidden} of {}; \
             `enumd explain NUMBER` shows which",
            layer.name,
            rows.rows()
        ))
    })
}

/// What a change to the table of layers does to the numbers.
#[derive(Default)]
pub(super) struct Reordering {
    pub warnings: Vec<Finding>,
    /// A rank changes, and no route does.
    pub is_harmless: bool,
}

/// It reads every row, if the order changes.
pub(super) fn reordering(state: &State, tables: &Tables) -> Reordering {
    let ranks = tables.ranks();
    if state.tables().ranks().iter().all(|old| ranks.contains(old)) {
        return Reordering::default();
    }
    let position_of = |name| state.layers().iter().position(|layer| layer.name == name);
    let new_order = Vec::from_iter(ranks.into_iter().filter_map(|(name, _)| position_of(name)));
    let Rerouted { numbers, prefixes, example } = state.numbers().rerouted_by(&new_order);
    let mut warnings = Vec::new();
    if let Some(Difference { target, old, new }) = example {
        let route = |record: Option<Record>| record.map_or("no row".into(), |it| it.to_string());
        let under_prefixes = match prefixes {
            0 => String::new(),
            count => format!(", and prefixes whose other numbers do: {count}"),
        };
        warnings.push(Code::Reroutes.with(format!(
            "numbers that get another route: {numbers}{under_prefixes}; the first is {target}, from {} to {}",
            route(old),
            route(new)
        )));
    }
    for (place, &position) in new_order.iter().enumerate() {
        let Layer { name, schedule, .. } = &state.layers()[position];
        if !schedule.is_empty() && new_order[..place].iter().any(|earlier| *earlier > position) {
            warnings.push(Code::Reroutes.with(format!(
                "{name} has pending changes, which are not counted, and the layers that now come before it may hide \
                 them; `enumd numbers pending --layer {name}` lists them"
            )));
        }
    }
    for layer in state.layers().iter().filter(|layer| !tables.has_layer(&layer.name)) {
        let deleted = layer.numbers.rows();
        let pending = layer.schedule.rows_with_files();
        if deleted + pending > 0 {
            warnings.push(Code::DropsRows.with(format!(
                "the layer {} is deleted with its rows, {deleted}, and its pending changes, {pending}",
                layer.name
            )));
        }
        warnings.extend(history_loss(state, Summary { deleted, ..Summary::default() }));
    }
    Reordering { warnings, is_harmless: example.is_none() }
}
