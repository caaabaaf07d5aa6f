//! `enumd compare`.

use std::path::PathBuf;

use anyhow::Context;
use enumd_config::Domain;
use enumd_migration::compare::{CompareError, compare, read_numbers};

use crate::exit::{Unreachable, Usage};
use crate::input::{open, progress};
use crate::output;
use crate::servers::preferred_address;

#[derive(clap::Args)]
#[command(
    after_help = "Exits with 1 if any number differs, and otherwise with 3 if any could not be compared."
)]
pub(crate) struct Args {
    /// One number on each line; - is standard input
    file: PathBuf,
    /// A DNS server of any make, as host:port. Give two
    #[arg(long = "server", value_name = "ADDR", required = true, value_delimiter = ',')]
    servers: Vec<String>,
    /// The domain under which numbers are looked up
    #[arg(long, value_name = "DOMAIN", default_value = "e164.arpa")]
    suffix: Domain,
    /// The most queries a second to each server
    #[arg(long, value_name = "N", default_value_t = 1000, value_parser = clap::value_parser!(u32).range(1..=1_000_000))]
    rate: u32,
    /// Print JSON
    #[arg(long)]
    json: bool,
}

pub(crate) fn run(args: &Args) -> anyhow::Result<()> {
    let addresses = args.servers.iter().map(|server| preferred_address("--server", server));
    let addresses = addresses.collect::<anyhow::Result<Vec<_>>>()?;
    let addresses = <[_; 2]>::try_from(addresses).ok().filter(|[first, second]| first != second);
    let addresses =
        addresses.ok_or(Usage("give --server twice, for two different servers".into()))?;
    let numbers = read_numbers(open(&args.file)?.0)
        .with_context(|| format!("cannot use {}", args.file.display()))?;

    let bar = progress(Some(numbers.len() as u64), "Asking {wide_bar} {pos}/{len}, {eta} left")?;
    let runtime = tokio::runtime::Builder::new_current_thread().enable_all().build()?;
    let compared =
        runtime.block_on(compare(&numbers, addresses, &args.suffix, args.rate, || bar.inc(1)));
    drop(bar);
    let report = compared.map_err(|error| match error {
        CompareError::Silent(_) => anyhow::Error::from(Unreachable(error.to_string())),
        other => other.into(),
    })?;
    if args.json {
        output::print_json(&report)?
    } else {
        output::print(&report)?
    }
    if report.not_found == report.numbers {
        output::note(
            "warning: neither server has any of these numbers; check --suffix, and that they are in international form",
        );
    }
    anyhow::ensure!(report.different == 0, "the servers differ");
    if report.not_compared > 0 {
        let remedy = "some numbers could not be compared; check --suffix and that both servers admit this host, or lower --rate";
        return Err(Unreachable(remedy.into()).into());
    }
    Ok(())
}
