//! The commands for layers. `main` is always there, which sets them apart from those of `keyed.rs`.

use super::arguments::check_room;
use super::{Arguments, Draft, Listing, Result, fields};
use crate::LayerName;
use crate::tables::{Layer, MAX_LAYERS, Tables};

const NO_SUCH_LAYER: &str = "there is no such layer; rtrv-enum-layer lists them";

/// The layer that a command names, if the tables have it.
pub(super) fn existing(tables: &Tables, arguments: &Arguments) -> Result<LayerName> {
    let name = arguments.required("layer")?;
    if tables.has_layer(&name) { Ok(name) } else { Err(arguments.fault("layer", NO_SUCH_LAYER)) }
}

pub(super) fn enter(draft: &mut Draft, arguments: &Arguments) -> Result<()> {
    let name = arguments.required("layer")?;
    if draft.tables.has_layer(&name) {
        let reason = "this layer exists already; chg-enum-layer changes its rank";
        return Err(arguments.fault("layer", reason));
    }
    check_room("the layer table", draft.tables.ranks().len(), MAX_LAYERS)?;
    set_rank(&mut draft.tables, name, arguments)
}

pub(super) fn change(draft: &mut Draft, arguments: &Arguments) -> Result<()> {
    let name = existing(&draft.tables, arguments)?;
    set_rank(&mut draft.tables, name, arguments)
}

fn set_rank(tables: &mut Tables, name: LayerName, arguments: &Arguments) -> Result<()> {
    arguments.text("rank").ok_or_else(|| Arguments::missing("rank"))?;
    let mut layer = Layer::default();
    fields::set_given(&mut layer, arguments)?;
    let mut others = tables.ranks().into_iter().filter(|(other, _)| *other != name);
    if let Some((other, _)) = others.find(|(_, rank)| *rank == layer.rank) {
        let reason = format!(
            "the layer {other} has this rank, and one of the two must come first; give a lower rank to win over it, or a higher one"
        );
        return Err(arguments.fault("rank", reason));
    }
    if name.is_main() && layer == Layer::default() {
        tables.layers.remove(&name);
    } else {
        tables.layers.insert(name, layer);
    }
    Ok(())
}

pub(super) fn delete(draft: &mut Draft, arguments: &Arguments) -> Result<()> {
    let tables = &mut draft.tables;
    let name = existing(tables, arguments)?;
    let user = tables.users.iter().find(|(_, user)| user.layers.contains(&name));
    let client = tables.pdbi_acl.iter().find(|(_, client)| client.layer == name);
    let reason = if name.is_main() {
        "main cannot be deleted; to have it decide nothing, delete its rows".into()
    } else if let Some((user, _)) = user {
        format!("the user {user} is kept to this layer; remove that user first")
    } else if let Some((entry, _)) = client {
        format!("the PDBI client {entry} changes this layer; delete that entry first")
    } else {
        tables.layers.remove(&name);
        return Ok(());
    };
    Err(arguments.fault("layer", reason))
}

pub(super) fn retrieve(tables: &Tables, _: &Arguments) -> Result<String> {
    let mut listing = Listing::new(&["LAYER", "RANK"]);
    for (name, rank) in tables.ranks() {
        listing.row(&[&name, &rank]);
    }
    Ok(listing.to_string())
}

/// The commands that give a new system these layers. `main` moves first, as another may have its rank.
pub(super) fn dump(tables: &Tables) -> Vec<String> {
    let mut layers = Vec::from_iter(&tables.layers);
    layers.sort_by_key(|(name, layer)| (!name.is_main(), layer.rank));
    let command = |(name, layer): (&LayerName, &Layer)| {
        let verb = if name.is_main() { "chg" } else { "ent" };
        format!("{verb}-enum-layer:layer={name}:rank={}", layer.rank)
    };
    layers.into_iter().map(command).collect()
}
