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

use crate::cards::{self, ENUMD};
use crate::table::{self, median, megabytes};
use crate::usage::Usage;

/// Ten million plain rows, into an empty card and then over themselves.
pub(crate) fn beside_release_1_0(folder: &Path) -> Result<()> {
    const ROUNDS: usize = 7;
    let (programs, feed) =
        ([cards::release_1_0()?, ENUMD.into()], cards::feed(folder, Dataset::new(10_000_000))?);
    let mut times: [[Vec<f64>; 2]; 2] = Default::default();
    for _ in 0..ROUNDS {
        for (program, times) in programs.iter().zip(&mut times) {
            let data = tempfile::tempdir_in(folder)?;
            let cluster = Cluster::of(1, program, data.path())?;
            for times in times {
                let start = Instant::now();
                cards::import(&cluster, &feed)?;
                times.push(start.elapsed().as_secs_f64());
            }
        }
    }
    let [old, new] = times.map(|times| times.map(median));
    let row = |(nth, name)| {
        format!("{name} | {:.2} s | {:.2} s | {:.2}", old[nth], new[nth], new[nth] / old[nth])
    };
    table::print(
        "Import | Release 1.0 | This release | Ratio",
        [(0, "Into an empty card"), (1, "As a replacement")].map(row),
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
        let (size, mut import) = (out.into_inner()?.metadata()?.len(), cluster.command(1));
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

/// As two cells. The command must print `words`.
fn time_and_memory(command: Command, folder: &Path, words: &str) -> Result<String> {
    let (start, process) = (Instant::now(), Process::spawn(command, &folder.join("command.log"))?);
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
    let (size, mut convert) = (out.into_inner()?.metadata()?.len(), Command::new(ENUMD));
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
