//! `enumd upgrade`.

use enumd_api::ErrorCode;

use crate::admin::AdminArgs;
use crate::output;

#[derive(clap::Args)]
pub(crate) struct Args {
    /// Make the newest format active. After this no card can go back to the old release
    #[arg(long)]
    finish: bool,
    /// Print JSON
    #[arg(long)]
    json: bool,
    #[command(flatten)]
    cards: AdminArgs,
}

pub(crate) fn run(args: Args) -> anyhow::Result<()> {
    let admin = args.cards.connect()?;
    let result = if args.finish { admin.finish_upgrade() } else { admin.upgrade_status() };
    if result.as_ref().is_err_and(|error| error.code() == Some(ErrorCode::NoRoute)) {
        let status = admin.status()?;
        anyhow::bail!(
            "card {} runs 1.0.0, and no card of a later release answered; install the new release on a card, restart it, and name it in ENUMD_ADMIN or --admin",
            status.loc.unwrap_or_default()
        );
    }
    if args.json { output::print_json(&result?) } else { output::print(result?) }
}
