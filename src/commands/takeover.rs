//! `enumd takeover`.

use anyhow::ensure;

use crate::admin::AdminArgs;
use crate::{output, terminal};

#[derive(clap::Args)]
pub(crate) struct Args {
    /// Show which cards would be given up, and change nothing
    #[arg(long)]
    dry_run: bool,
    /// Do not ask. Without a terminal, this is needed
    #[arg(long)]
    yes: bool,
    /// Print JSON
    #[arg(long)]
    json: bool,
    #[command(flatten)]
    cards: AdminArgs,
}

pub(crate) fn run(args: Args) -> anyhow::Result<()> {
    let admin = args.cards.connect()?;
    let plan = admin.plan_takeover()?;
    if !args.json {
        output::print(&plan)?;
    } else if args.dry_run {
        output::print_json(&plan)?;
    } else {
        eprint!("{plan}");
    }
    output::warn(&plan.warnings);
    if args.dry_run {
        return Ok(());
    }
    if !args.yes {
        ensure!(terminal::is_attended(), "nothing changed; to take over as shown, add --yes");
        let is_confirmed = terminal::confirm("Take over? [y/N] ")?;
        ensure!(is_confirmed, "it was not confirmed, so nothing changed");
    }
    let done = admin.take_over(plan.kept)?;
    if args.json {
        return output::print_json(&done);
    }
    output::print(format_args!(
        "Card {} has taken over, and changes are accepted again.\n",
        done.source
    ))?;
    if !done.joining.is_empty() {
        let cards = done.joining.join(", ");
        output::print(format_args!(
            "Still loading its data, and answering meanwhile: {cards}. `enumd status` shows when they have joined.\n"
        ))?;
    }
    Ok(())
}
