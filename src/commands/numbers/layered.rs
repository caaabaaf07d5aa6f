//! Imports an export of all layers. Each layer gets a load of its own, and they are finished together.

use std::io::{Read, Seek};

use anyhow::Context;
use enumd_api::{Client, LayerStatus, LoadEnding, SentLoad, Written};
use enumd_config::{Code, LayerName};
use enumd_feed::Report;
use enumd_feed::import::OpenLoad;
use enumd_feed::layers::{self, LayerPart};

use super::importer::{Importer, explained};
use super::remote::{RemoteCards, if_supported};
use crate::output;

type Load<'a> = OpenLoad<'a, RemoteCards>;

/// `load` is that of `--layer`, whose rows alone are then taken, or else that of `main`.
pub(super) fn import(
    importer: &Importer,
    mut load: Load<'_>,
    name: &str,
    input: impl Read,
) -> anyhow::Result<Written> {
    let admin = &importer.import.cards.0;
    let refused = format!("{name} is refused, and nothing changed");
    let split = || layers::split(input).map_err(|cause| explained(cause.into(), &refused));
    if let Some(layer) = admin.layer() {
        load.mark_working();
        let parts = split()?;
        let names = Vec::from_iter(parts.iter().map(|part| part.name.as_str())).join(", ");
        let part = parts.iter().find(|part| part.name == *layer).with_context(|| {
            format!("{name} has no layer {layer}, only {names}; to load another into it, export that one with --layer")
        })?;
        let report = importer.read(&mut load, &label(part, name), &part.file, None, |_| Ok(()))?;
        importer.confirm(&report)?;
        return importer.finish(load, &report, LoadEnding::default());
    }

    let present = if_supported(admin.layers())?
        .context(
            "this card runs an earlier release, which has no layers; upgrade the system first",
        )?
        .items;
    // All are open before the file is read, so that the changes made meanwhile outlive it.
    let others = present.iter().filter_map(|layer| layer.name.parse().ok());
    let others = importers_for(importer, others.filter(|layer: &LayerName| !layer.is_main()));
    // Declared here, so that it outlives the loads that it opens.
    let entered_importers;
    load.mark_working();
    let mut loads = vec![(LayerName::main(), load)];
    loads.extend(open_all(&others, name)?);
    let parts = split()?;

    check_ranks(importer, &parts, &present).context(refused.clone())?;
    let is_new = |part: &&LayerPart| present.iter().all(|layer| layer.name != part.name.as_str());
    let new = Vec::from_iter(parts.iter().filter(is_new));
    for part in &new {
        let refused = format!("{} is refused, and nothing changed", label(part, name));
        importer.import.try_reading(&part.file).map_err(|cause| explained(cause, &refused))?;
        (&part.file).rewind()?;
    }
    let mut read = read_parts(importer, loads, &parts, name)?;
    enter_layers(admin, &parts, &new, &present, importer.dry_run)?;
    let entered = new.iter().filter(|_| !importer.dry_run).map(|part| part.name.clone());
    entered_importers = importers_for(importer, entered);
    read.extend(read_parts(importer, open_all(&entered_importers, name)?, &parts, name)?);

    let names = Vec::from_iter(read.iter().map(|(layer, ..)| layer.to_string()));
    let mut written = Written::default();
    if let Some((_, last, report)) = read.pop() {
        let sent = |(_, load, _): &(_, Load<'_>, _)| {
            let ending = load.ending();
            SentLoad { load: format!("{:032x}", ending.load), chunks: ending.chunks }
        };
        let together = read.iter().map(sent).collect();
        written =
            importer.finish(last, &report, LoadEnding { together, ..LoadEnding::default() })?;
    }
    if importer.dry_run {
        written.added += new.iter().map(|part| part.rows).sum::<u64>();
    } else if !read.is_empty() {
        let first = written.level - read.len() as u64;
        let levels = names.iter().zip(first..).map(|(layer, level)| format!("{layer} {level}"));
        output::note(format_args!(
            "note: each layer has a level of its own, to be undone by itself: {}",
            Vec::from_iter(levels).join(", ")
        ));
    }
    for (_, load, _) in read {
        load.finish(anyhow::Ok)?;
    }
    Ok(written)
}

fn label(part: &LayerPart, file: &str) -> String {
    format!("the layer {} of {file}, whose first row counts as line 2,", part.name)
}

/// Reads each layer's rows into its load. A load whose layer the file lacks is dropped.
fn read_parts<'a>(
    importer: &Importer,
    loads: Vec<(LayerName, Load<'a>)>,
    parts: &[LayerPart],
    name: &str,
) -> anyhow::Result<Vec<(LayerName, Load<'a>, Report)>> {
    let mut read = Vec::new();
    for (layer, mut load) in loads {
        let Some(part) = parts.iter().find(|part| part.name == layer) else {
            output::note(format_args!("note: {name} has no layer {layer}, which stays as it is"));
            continue;
        };
        output::note(format_args!("Reading the layer {layer}."));
        let report = importer.read(&mut load, &label(part, name), &part.file, None, |_| Ok(()))?;
        importer.confirm(&report)?;
        load.mark_working();
        read.push((layer, load, report));
    }
    Ok(read)
}

fn importers_for(
    importer: &Importer,
    layers: impl Iterator<Item = LayerName>,
) -> Vec<(LayerName, Importer)> {
    layers.map(|layer| (layer.clone(), importer.in_layer(layer))).collect()
}

fn open_all<'a>(
    importers: &'a [(LayerName, Importer)],
    name: &str,
) -> anyhow::Result<Vec<(LayerName, Load<'a>)>> {
    let open = |(layer, importer): &'a (LayerName, Importer)| {
        Ok((layer.clone(), importer.import.open(name).inspect(Load::mark_working)?))
    };
    importers.iter().map(open).collect()
}

/// The same rows give other answers if their layers are in another order. Ranks are left to their
/// own command, which says what it reroutes.
fn check_ranks(
    importer: &Importer,
    parts: &[LayerPart],
    present: &[LayerStatus],
) -> anyhow::Result<()> {
    let rank_here = |part: &LayerPart| {
        let layer = present.iter().find(|layer| layer.name == part.name.as_str());
        layer.filter(|_| present.len() > 1).map_or(part.rank, |layer| layer.rank)
    };
    if parts.is_sorted_by_key(rank_here) || importer.import.options.waivers().has(Code::OtherRanks)
    {
        return Ok(());
    }
    let ranks = Vec::from_iter(parts.iter().map(|part| format!("{} {}", part.name, part.rank)));
    anyhow::bail!(Code::OtherRanks.with(format!(
        "its layers have the ranks {}, and are in another order here, so its numbers would get other answers; change \
         the ranks with chg-enum-layer, or give --allow {}",
        ranks.join(", "),
        Code::OtherRanks
    )))
}

/// Enters the layers that the system lacks. They are empty, so no answer changes.
fn enter_layers(
    admin: &Client,
    parts: &[LayerPart],
    new: &[&LayerPart],
    present: &[LayerStatus],
    dry_run: bool,
) -> anyhow::Result<()> {
    if new.is_empty() {
        return Ok(());
    }
    let moves_main = |part: &&LayerPart| {
        part.name.is_main() && matches!(present, [main] if main.rank != part.rank)
    };
    let command = |verb, part: &LayerPart| {
        format!("{verb}-enum-layer:layer={}:rank={}", part.name, part.rank)
    };
    let of_main = parts.iter().filter(moves_main).map(|part| command("chg", part));
    let script =
        Vec::from_iter(of_main.chain(new.iter().map(|part| command("ent", part)))).join("\n");
    admin.run_script(&script, dry_run).with_context(|| {
        format!("the file has layers that the system lacks, and they could not be entered with:\n{script}\n")
    })?;
    let verb = if dry_run { "would be" } else { "were" };
    let names = Vec::from_iter(new.iter().map(|part| part.name.as_str())).join(", ");
    output::note(format_args!("note: these layers {verb} entered, with the file's ranks: {names}"));
    Ok(())
}
