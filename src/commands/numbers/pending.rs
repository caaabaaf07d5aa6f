//! `enumd numbers pending` and `cancel`.

use anyhow::Context;
use enumd_api::{Cancelled, Client, OpenLoad, PendingPage};
use enumd_config::LayerName;
use enumd_feed::Country;

use crate::output;
use crate::typed::optional_target;

#[derive(clap::Args)]
pub(super) struct ListArgs {
    /// Only what bears on a number of this number, START..END or 'PREFIX*'
    target: Option<String>,
    /// The number is national, of the country with this code
    #[arg(long, value_name = "CC", requires = "target")]
    country: Option<Country>,
    /// Print JSON
    #[arg(long)]
    json: bool,
}

pub(super) fn list(admin: &Client, args: &ListArgs) -> anyhow::Result<()> {
    let target = optional_target(args.target.as_ref(), args.country.as_ref())?;
    let mut all = Vec::new();
    let mut after = None;
    let mut is_empty = true;
    loop {
        let PendingPage { items, next } = admin.pending(target, after.as_deref())?;
        is_empty &= items.is_empty();
        match args.json {
            true => all.extend(items),
            false => {
                output::print(String::from_iter(items.iter().map(|change| format!("{change}\n"))))?
            }
        }
        after = next;
        if after.is_none() {
            break;
        }
    }
    if args.json {
        return output::print_json(&PendingPage { items: all, next: None });
    } else if is_empty {
        output::note("Nothing is pending.");
    }
    Ok(())
}

#[derive(clap::Args)]
#[command(group = clap::ArgGroup::new("what").args(["target", "level", "import"]).required(true))]
pub(super) struct CancelArgs {
    /// The pending changes of exactly this number, START..END or 'PREFIX*'
    target: Option<String>,
    /// The number is national, of the country with this code
    #[arg(long, value_name = "CC", requires = "target")]
    country: Option<Country>,
    /// All that this level scheduled
    #[arg(long)]
    level: Option<u64>,
    /// The import that is under way, whoever began it. Nothing of its file is loaded
    #[arg(long)]
    import: bool,
}

fn cancel_import(admin: &Client) -> anyhow::Result<()> {
    let layer = admin.layer().map_or("main", LayerName::as_str);
    let is_in_layer = |open: &OpenLoad| open.layer.as_deref().unwrap_or("main") == layer;
    let (mut own, others): (Vec<_>, _) = admin.loads()?.items.into_iter().partition(is_in_layer);
    let others = Vec::from_iter(others.into_iter().filter_map(|open| open.layer)).join(", ");
    let open = own.pop().with_context(|| match others.as_str() {
        "" => "no import is under way".into(),
        _ => format!("no import is under way in the layer {layer}, but in {others}; give --layer"),
    })?;
    admin.abandon_load(u128::from_str_radix(&open.load, 16)?)?;
    let by = open.author.zip(open.began_at);
    let by = by.map(|(author, at)| format!(", which {author} began at {at}")).unwrap_or_default();
    output::print(format_args!("Cancelled the import of {}{by}.\n", open.description))
}

pub(super) fn cancel(admin: &Client, args: &CancelArgs) -> anyhow::Result<()> {
    if args.import {
        return cancel_import(admin);
    }
    let target = optional_target(args.target.as_ref(), args.country.as_ref())?;
    let Cancelled { level, cancelled, .. } = admin.cancel(target, args.level)?;
    let changes = output::pluralize(cancelled, "pending change");
    output::print(format_args!("Cancelled {changes} at level {level}.\n"))?;
    let Some(target) = target else { return Ok(()) };
    // The cancellation has succeeded, so an error here is ignored.
    if let Some(other) =
        admin.pending(Some(target), None).ok().and_then(|page| page.items.into_iter().next())
    {
        output::note(format_args!(
            "note: `enumd numbers pending {target}` still lists changes, such as:\n  {other}"
        ));
    }
    Ok(())
}
