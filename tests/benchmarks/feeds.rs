//! The command that reads a feed: its time, and its memory.

use std::fs::File;
use std::io::{BufWriter, Write};
use std::path::Path;
use std::process::Command;
use std::thread;
use std::time::{Duration, Instant};

use anyhow::{Result, ensure};
use enumd_chaos::loadgen::Dataset;
use enumd_chaos::{Cluster, Process};

use crate::baseline::{self, PerRelease};
use crate::cards::{self, ENUMD};
use crate::table::{self, megabytes};
use crate::usage::Usage;

/// Ten million plain rows, into an empty card and then over themselves.
pub(crate) fn beside_baseline(folder: &Path) -> Result<()> {
    const ROUNDS: usize = 7;
    let programs = PerRelease { baseline: baseline::program()?, current: ENUMD.into() };
    let feed = cards::write_feed(folder, Dataset::new(10_000_000))?;
    let mut first_imports = PerRelease::<Vec<f64>>::default();
    let mut replacements = PerRelease::<Vec<f64>>::default();
    for _ in 0..ROUNDS {
        let times = first_imports.both_mut().into_iter().zip(replacements.both_mut());
        for (program, (first_imports, replacements)) in programs.both().into_iter().zip(times) {
            let data = tempfile::tempdir_in(folder)?;
            let cluster = Cluster::of(1, program, data.path())?;
            for times in [first_imports, replacements] {
                let start = Instant::now();
                cards::replace_numbers(&cluster, &feed)?;
                times.push(start.elapsed().as_secs_f64());
            }
        }
    }
    baseline::print(
        "Import, s",
        [
            ("Into an empty card", first_imports.median()),
            ("As a replacement", replacements.median()),
        ],
    );
    Ok(())
}

/// Ports as a clearing house sends them: ranges in no order, with their route after them.
pub(crate) fn xml_memory(folder: &Path) -> Result<()> {
    let cluster = cards::start(folder, 1)?;
    let measure = |records: u64| -> Result<String> {
        let path = folder.join("ports.xml");
        let mut out = BufWriter::new(File::create(&path)?);
        writeln!(out, "<Ports>")?;
        for (number, rn) in Dataset::new(records).ports() {
            let range = format!("<Range><From>{number}</From><To>{number}</To></Range>");
            writeln!(
                out,
                "<Port><Id>{number:x}</Id><Action>Port</Action><Ranges>{range}</Ranges><Rn>{rn}</Rn></Port>"
            )?;
        }
        writeln!(out, "</Ports>")?;
        let size = out.into_inner()?.metadata()?.len();
        let mut import = cluster.command(1);
        import
            .args("numbers import --dry-run --record Range --columns start=From,end=To".split(' '))
            .arg(path);
        let cost = time_and_memory(import, folder, &format!("{records} added"))?;
        Ok(format!("{records} | {} | {cost}", megabytes(size)))
    };
    table::print(
        "Records | File | Time | Peak memory",
        [measure(50_000)?, measure(500_000)?, measure(5_000_000)?],
    );
    Ok(())
}

/// Runs `command`, which must print `words`. Returns its time and peak memory as two table cells.
fn time_and_memory(command: Command, folder: &Path, words: &str) -> Result<String> {
    let start = Instant::now();
    let process = Process::spawn(command, &folder.join("command.log"))?;
    let mut peak = 0;
    while process.exited().is_none() {
        peak = peak.max(Usage::of(&process).peak());
        thread::sleep(Duration::from_millis(2));
    }
    ensure!(process.log().contains(words), "{}", process.log());
    Ok(format!("{:.1?} | {}", start.elapsed(), megabytes(peak)))
}

/// A zone of ten million numbers in no order, each with a record of its own.
pub(crate) fn zone(folder: &Path) -> Result<()> {
    const RECORDS: u64 = 10_000_000;
    let mut out = BufWriter::new(File::create(folder.join("zone"))?);
    for (number, rn) in Dataset::new(RECORDS).ports() {
        let labels =
            String::from_iter(number.to_string().chars().rev().flat_map(|digit| [digit, '.']));
        let uri = format!("tel:+{number};npdi;rn=+{rn}");
        writeln!(
            out,
            "{labels}e164.arpa. 60 IN NAPTR 10 100 \"u\" \"E2U+pstn:tel\" \"!^.*$!{uri}!\" ."
        )?;
    }
    let size = out.into_inner()?.metadata()?.len();
    let mut convert = Command::new(ENUMD);
    convert.current_dir(folder).args("convert zone --script script --feed feed".split(' '));
    let cost = time_and_memory(
        convert,
        folder,
        &format!("Numbers: {RECORDS}. Prefixes: 0. Profiles: 1."),
    )?;
    table::print(
        "Records | File | Time | Peak memory",
        [format!("{RECORDS} | {} | {cost}", megabytes(size))],
    );
    Ok(())
}
