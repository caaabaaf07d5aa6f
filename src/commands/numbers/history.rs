//! `enumd numbers history` and `undo`.

use std::fmt::Display;

use enumd_api::{Client, NumberHistory, NumberRecord, PastChange, RowChange, Spared, Undone};
use enumd_config::Code;
use enumd_config::commands::Listing;

use crate::output;
use crate::typed::TypedNumber;

#[derive(clap::Args)]
pub(super) struct Args {
    #[command(flatten)]
    number: TypedNumber,
    /// Print JSON
    #[arg(long)]
    json: bool,
}

fn route(record: Option<&NumberRecord>) -> String {
    record.map_or("no row".into(), ToString::to_string)
}

/// What a dry run shows of the rows that it would change.
pub(super) fn sample_lines(sample: &[RowChange]) -> Vec<String> {
    let heading = sample.first().map(|_| "Some of the changes:".to_owned());
    let rows = sample.iter().map(|RowChange { target, old, new }| {
        format!("  {target}: {} -> {}", route(old.as_ref()), route(new.as_ref()))
    });
    heading.into_iter().chain(rows).collect()
}

pub(super) fn run(admin: &Client, args: &Args) -> anyhow::Result<()> {
    let target = args.number.to_look_up()?;
    let mut history = admin.history(target, 0)?;
    output::warn(history.warnings.drain(..));
    while let Some(after) = history.next {
        let NumberHistory { changes, next, .. } = admin.history(target, after)?;
        history.changes.extend(changes);
        history.next = next;
    }
    if args.json {
        return output::print_json(&history);
    }
    let since = &history.complete_since;
    if history.changes.is_empty() {
        return output::print(format_args!(
            "The route of {target} has not changed since {since}.\n"
        ));
    }
    let headings = ["LEVEL", "TIME", "AUTHOR", "SOURCE", "ROW", "OLD", "NEW", "LAYER"];
    let has_layers = history.changes.iter().any(|change| change.layer.is_some());
    let columns = headings.len() - usize::from(!has_layers);
    let mut listing = Listing::new(&headings[..columns]);
    for PastChange { level, at, author, source, target, old, new, scheduled_by, layer, .. } in
        &history.changes
    {
        let scheduled =
            scheduled_by.map(|level| format!(", scheduled at level {level}")).unwrap_or_default();
        let source = format!("{source}{scheduled}");
        let old = route(old.as_ref());
        let new = route(new.as_ref());
        let layer = layer.as_deref().unwrap_or("main");
        let cells: [&dyn Display; _] = [level, at, author, &source, target, &old, &new, &layer];
        listing.row(&cells[..columns]);
    }
    output::print(format_args!("{listing}Complete since {since}.\n"))
}

#[derive(clap::Args)]
pub(super) struct UndoArgs {
    /// The level at which the change took effect
    level: u64,
    /// Show what it would do, and change nothing
    #[arg(long)]
    dry_run: bool,
}

pub(super) fn undo(admin: &Client, &UndoArgs { level, dry_run }: &UndoArgs) -> anyhow::Result<()> {
    let Undone { written, sample, spared_rows, spared, .. } = admin.undo(level, dry_run)?;
    output::warn(&written.warnings);
    let reverts_nothing = written.warnings.iter().any(|warning| warning.is(Code::NothingToUndo));
    let mut lines = vec![match dry_run {
        false if reverts_nothing => {
            format!("Level {level} has nothing left to undo. Nothing changed.")
        }
        true => format!("Dry run: {written}. Nothing changed."),
        false => format!("Undid level {level} at level {}: {written}.", written.level),
    }];
    lines.extend(sample_lines(&sample));
    if spared_rows > 0 {
        lines.push(format!("Spared, as changed since: {spared_rows}"));
    }
    lines.extend(
        spared.iter().map(|Spared { target, level }| format!("  {target}, at level {level}")),
    );
    let unlisted = spared_rows - spared.len() as u64;
    if unlisted > 0 {
        lines.push(format!("  and {unlisted} more"));
    }
    output::print(lines.join("\n") + "\n")
}
