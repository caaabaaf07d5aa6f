//! `enumd convert`.

use std::path::{Path, PathBuf};

use anyhow::Context;
use enumd_config::Code;
use enumd_config::Domain;
use enumd_migration::convert::{Conversion, Converter, Finding};

use crate::exit::Usage;
use crate::input::{open, reading_progress};
use crate::output;

#[derive(clap::Args)]
pub(crate) struct Args {
    /// A master file, or the output of dig AXFR, for each zone; - is standard input
    #[arg(value_name = "ZONEFILE", required = true)]
    zones: Vec<PathBuf>,
    /// Where to write the commands, for `enumd cmd --file`
    #[arg(long, value_name = "FILE")]
    script: PathBuf,
    /// Where to write the numbers and their routes, for `enumd numbers import`
    #[arg(long, value_name = "FILE")]
    feed: PathBuf,
    /// Also write a list of the numbers, for `enumd compare`
    #[arg(long, value_name = "FILE")]
    numbers: Option<PathBuf>,
    /// The zone's name, if the file has no $ORIGIN; give it once, or once for each file in order
    #[arg(long = "origin", value_name = "DOMAIN")]
    origins: Vec<Domain>,
}

pub(crate) fn run(args: &Args) -> anyhow::Result<()> {
    check_usage(args)?;
    let mut lost = 0_u64;
    let conversion = convert(args, |finding| {
        lost += u64::from(finding.is_lost);
        let (kind, code) = match finding.is_lost {
            true => ("not carried over", Code::RecordLost),
            false => ("warning", Code::ZoneDiffers),
        };
        output::note(format_args!("{kind}: {}: {}", finding.place(), code.with(finding.text)));
    })?;
    output::save(&args.script, |out| Ok(conversion.write_script(out)?))?;
    output::save(&args.feed, |out| Ok(conversion.write_feed(out)?))?;
    if let Some(path) = &args.numbers {
        output::save(path, |out| Ok(conversion.write_numbers(out)?))?;
    }
    output::print(format_args!("Converted {}\n", conversion.summary()))?;
    anyhow::ensure!(lost == 0, "the script and the feed lack what is listed above: {lost} in all");
    Ok(())
}

fn check_usage(args: &Args) -> Result<(), Usage> {
    let paths = args.zones.iter().chain([&args.script, &args.feed]).chain(&args.numbers);
    let paths = Vec::from_iter(paths.map(|path| real_path(path).unwrap_or(path.clone())));
    let mut outputs = args.zones.len()..paths.len();
    if outputs.any(|nth| paths[nth].as_os_str() == "-" || paths[..nth].contains(&paths[nth])) {
        return Err(Usage("give each output a file of its own, which is not a zone's".into()));
    }
    if args.origins.len() > 1 && args.origins.len() != args.zones.len() {
        return Err(Usage("give --origin once, or once for each zone file".into()));
    }
    Ok(())
}

/// The path with its links resolved, even if the file does not exist yet. `-` has none.
fn real_path(path: &Path) -> Option<PathBuf> {
    let absolute = std::path::absolute(path).ok().filter(|_| path.as_os_str() != "-")?;
    let in_real_folder = || Some(absolute.parent()?.canonicalize().ok()?.join(path.file_name()?));
    absolute.canonicalize().ok().or_else(in_real_folder)
}

fn convert(args: &Args, mut report: impl FnMut(Finding)) -> anyhow::Result<Conversion> {
    let mut converter = Converter::default();
    for (nth, path) in args.zones.iter().enumerate() {
        let name = (args.zones.len() > 1).then(|| path.display().to_string());
        let origin = args.origins.get(nth).or(args.origins.first());
        let (input, size) = open(path)?;
        let bar = reading_progress(size)?;
        converter = converter
            .read(name, bar.wrap_read(input), origin, |finding| bar.suspend(|| report(finding)))
            .with_context(|| format!("{} is not converted", path.display()))?;
    }
    converter.finish(report).with_context(|| match &args.zones[..] {
        [path] => format!("{} is not converted", path.display()),
        _ => "the zones are not converted".into(),
    })
}
