//! `enumd convert`.

use std::path::PathBuf;

use anyhow::Context;
use enumd_config::Domain;
use enumd_migration::convert::{Finding, convert};

use crate::exit::Usage;
use crate::input::{open, reading_progress};
use crate::output;

#[derive(clap::Args)]
pub(crate) struct Args {
    /// A master file, or the output of dig AXFR; - is standard input
    #[arg(value_name = "ZONEFILE")]
    zone: PathBuf,
    /// Where to write the commands, for `enumd cmd --file`
    #[arg(long, value_name = "FILE")]
    script: PathBuf,
    /// Where to write the numbers and their routes, for `enumd numbers import`
    #[arg(long, value_name = "FILE")]
    feed: PathBuf,
    /// Also write a list of the numbers, for `enumd compare`
    #[arg(long, value_name = "FILE")]
    numbers: Option<PathBuf>,
    /// The zone's name, if the file has no $ORIGIN
    #[arg(long, value_name = "DOMAIN")]
    origin: Option<Domain>,
}

pub(crate) fn run(args: &Args) -> anyhow::Result<()> {
    let paths = [&args.zone, &args.script, &args.feed].into_iter().chain(&args.numbers);
    let paths = Vec::from_iter(paths.map(|path| path.canonicalize().unwrap_or(path.clone())));
    if (1..paths.len())
        .any(|nth| paths[nth].as_os_str() == "-" || paths[..nth].contains(&paths[nth]))
    {
        return Err(
            Usage("give each output a file of its own, which is not the zone's".into()).into()
        );
    }
    let (input, size) = open(&args.zone)?;
    let bar = reading_progress(size)?;
    let mut lost = 0_u64;
    let converted =
        convert(bar.wrap_read(input), args.origin.as_ref(), |Finding { line, is_lost, text }| {
            lost += u64::from(is_lost);
            let kind = if is_lost { "not carried over" } else { "warning" };
            bar.suspend(|| output::note(format_args!("{kind}: line {line}: {text}")));
        });
    drop(bar);
    let zone = converted.with_context(|| format!("{} is not converted", args.zone.display()))?;
    output::save(&args.script, |out| Ok(zone.write_script(out)?))?;
    output::save(&args.feed, |out| Ok(zone.write_feed(out)?))?;
    if let Some(path) = &args.numbers {
        output::save(path, |out| Ok(zone.write_numbers(out)?))?;
    }
    output::print(format_args!("Converted {}\n", zone.summary()))?;
    anyhow::ensure!(lost == 0, "the script and the feed lack what is listed above: {lost} in all");
    Ok(())
}
