//! `enumd explain`.

use enumd_config::Time;

use crate::admin::AdminArgs;
use crate::output;

#[derive(clap::Args)]
pub(crate) struct Args {
    /// In international form, such as +12025550101, or a prefix as '1202*'
    number: String,
    /// The record type that is asked for
    #[arg(long = "type", value_name = "TYPE", default_value = "naptr", value_parser = ["naptr", "ns", "cname"], ignore_case = true)]
    kind: String,
    /// Give the answer of this time, past or to come, such as '2027-01-05 02:00 Europe/Paris'
    #[arg(long, value_name = "TIME")]
    at: Option<Time>,
    /// Print JSON
    #[arg(long)]
    json: bool,
    #[command(flatten)]
    cards: AdminArgs,
}

pub(crate) fn run(args: Args) -> anyhow::Result<()> {
    anyhow::ensure!(!args.number.trim().is_empty(), "the number is empty");
    let explanation = args.cards.connect()?.explain(&args.number, &args.kind, args.at)?;
    if args.json { output::print_json(&explanation) } else { output::print(explanation) }
}
