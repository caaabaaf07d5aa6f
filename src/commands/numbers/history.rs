//! `enumd numbers history` and `undo`.

use enumd_api::{
    Client, NumberHistory, NumberRecord, PastChange, RowChange, Spared, Undone, parse_target,
};
use enumd_config::commands::Listing;
use enumd_numbers::Target;

use crate::output;

#[derive(clap::Args)]
pub(super) struct Args {
    /// In international form
    #[arg(value_parser = parse_target)]
    number: Target,
    /// Print JSON
    #[arg(long)]
    json: bool,
}

fn route(record: Option<&NumberRecord>) -> String {
    record.map_or("no row".into(), ToString::to_string)
}

pub(super) fn run(admin: &Client, args: &Args) -> anyhow::Result<()> {
    let mut history = admin.history(args.number, 0)?;
    while let Some(after) = history.next {
        let NumberHistory { changes, next, .. } = admin.history(args.number, after)?;
        history.changes.extend(changes);
        history.next = next;
    }
    if args.json {
        return output::print_json(&history);
    }
    let since = &history.complete_since;
    if history.changes.is_empty() {
        return output::print(format_args!(
            "The route of {} has not changed since {since}.\n",
            args.number
        ));
    }
    let mut listing = Listing::new(&["LEVEL", "TIME", "AUTHOR", "SOURCE", "ROW", "OLD", "NEW"]);
    for PastChange { level, at, author, source, target, old, new, scheduled_by, .. } in
        &history.changes
    {
        let scheduled =
            scheduled_by.map(|level| format!(", scheduled at level {level}")).unwrap_or_default();
        let source = format!("{source}{scheduled}");
        let old = route(old.as_ref());
        let new = route(new.as_ref());
        listing.row(&[level, at, author, &source, target, &old, &new]);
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
    let Undone { written, sample, spared_rows, spared, pending_rows } =
        admin.undo(level, dry_run)?;
    if pending_rows > 0 {
        output::note(format_args!(
            "warning: level {level} also scheduled changes, and an undo leaves them pending: {pending_rows}; \
             call them off with `enumd numbers cancel --level {level}`"
        ));
    }
    let mut lines = vec![match dry_run {
        true => format!("Dry run: {written}. Nothing changed."),
        false => format!("Undid level {level} at level {}: {written}.", written.level),
    }];
    if !sample.is_empty() {
        lines.push("Some of the changes:".into());
    }
    lines.extend(sample.iter().map(|RowChange { target, old, new }| {
        format!("  {target}: {} -> {}", route(old.as_ref()), route(new.as_ref()))
    }));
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
