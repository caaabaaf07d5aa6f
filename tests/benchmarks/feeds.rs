//! The command that reads a feed: its time, and its memory.

use std::fs::File;
use std::io::{BufWriter, Write};
use std::path::Path;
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
    let measure = |records: u64| {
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
        let (start, import) = (Instant::now(), Process::spawn(import, &folder.join("import.log"))?);
        let mut peak = 0;
        while import.exited().is_none() {
            peak = peak.max(Usage::of(&import).peak());
            thread::sleep(Duration::from_millis(2));
        }
        ensure!(import.log().contains(&format!("{records} added")), "{}", import.log());
        Ok(format!(
            "{records} | {} | {:.1?} | {}",
            megabytes(size),
            start.elapsed(),
            megabytes(peak)
        ))
    };
    table::print(
        "Records | File | Time | Peak memory",
        [measure(50_000)?, measure(500_000)?, measure(5_000_000)?],
    );
    Ok(())
}
