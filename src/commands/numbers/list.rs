//! `enumd numbers list`.

use enumd_api::{Client, NumberRecord, NumberRow, in_layer, parse_prefix};
use enumd_config::Digits;
use enumd_numbers::Hit;

use crate::output;

#[derive(clap::Args)]
pub(super) struct Args {
    /// Only the numbers and prefixes that begin so, and the blocks that hold such a number
    #[arg(long, value_name = "DIGITS", value_parser = parse_prefix)]
    prefix: Option<Digits>,
    /// Only the rows with this routing number
    #[arg(long, value_name = "ID", conflicts_with = "sp")]
    rn: Option<String>,
    /// Only the rows with this signalling point
    #[arg(long, value_name = "ID")]
    sp: Option<String>,
}

pub(super) fn line(row: NumberRow) -> anyhow::Result<String> {
    let layer = in_layer(row.layer.as_deref());
    let Hit { target, record } = row.try_into().map_err(anyhow::Error::msg)?;
    Ok(format!("{target} {record}{layer}\n"))
}

pub(super) fn run(admin: &Client, Args { prefix, rn, sp }: Args) -> anyhow::Result<()> {
    let entity = NumberRecord { rn, sp, lsblset: None };
    let mut after = None;
    loop {
        let page = admin.list(prefix, &entity, after.as_deref())?;
        output::print(page.items.into_iter().map(line).collect::<anyhow::Result<String>>()?)?;
        after = page.next;
        if after.is_none() {
            return Ok(());
        }
    }
}
