//! `enumd explain`.

use enumd_config::Time;

use crate::admin::AdminArgs;
use crate::output;
use crate::typed::TypedNumber;

#[derive(clap::Args)]
pub(crate) struct Args {
    #[command(flatten)]
    number: TypedNumber,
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
    let digits = args.number.dialled()?;
    let mut explanation = args.cards.connect()?.explain(&digits, &args.kind, args.at)?;
    output::warn(explanation.warnings.drain(..));
    if args.json { output::print_json(&explanation) } else { output::print(explanation) }
}
