//! `enumd status`.

use enumd_api::{ClientError, Status};
use enumd_node::{status_text, unreachable_status};

use crate::admin::AdminArgs;
use crate::output;

#[derive(clap::Args)]
pub(crate) struct Args {
    /// Print JSON
    #[arg(long)]
    json: bool,
    #[command(flatten)]
    cards: AdminArgs,
}

pub(crate) fn run(args: Args) -> anyhow::Result<()> {
    let show = |status: Status| {
        if args.json {
            return output::print_json(&status);
        }
        for outage in &status.outages {
            output::note(format_args!("warning: {outage}"));
        }
        output::print(status_text(&status))
    };
    let result = args.cards.connect()?.status();
    if let Err(ClientError::Unreachable(_)) = result {
        show(unreachable_status())?;
    }
    show(result?)
}
