//! Faults of a card's disk.

use std::fs::{self, File};
use std::io;
use std::os::unix::fs::FileExt;
use std::path::{Path, PathBuf};

use super::Testbed;
use crate::history::{Act, Card, Part};

/// How full a disk is.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Room {
    /// No write succeeds.
    None,
    /// The log's next record is written in part.
    PartOfRecord,
}

/// Less than any record of the log.
const PART_OF_RECORD: u64 = 9;

impl Testbed<'_> {
    /// Kills a card and deletes its folder.
    pub(crate) fn wipe(&mut self, card: Card) -> io::Result<()> {
        self.kill(&[card]);
        self.recorder().act(Act::Wipe(card));
        self.cluster.wipe(card)
    }

    /// Kills a card and inverts some bytes in the middle of a part of its data.
    pub(crate) fn damage(&mut self, card: Card, part: Part) -> io::Result<()> {
        self.kill(&[card]);
        self.recorder().act(Act::Damage(card, part));
        let data = self.cluster.data(card);
        let files = match part {
            Part::Snapshot => vec![data.join("snapshot")],
            Part::Log => files(&data, "log-")?,
            Part::Tables => files(&data.join("tables"), "")?,
        };
        files.iter().try_for_each(|file| garble(file))
    }

    pub(crate) fn fill_disk(&self, card: Card, room: Room) -> io::Result<()> {
        self.recorder().act(Act::FillDisk(card));
        let limit = match (room, files(&self.cluster.data(card), "log-")) {
            (Room::PartOfRecord, Ok(logs)) => logs.last().map_or(0, size) + PART_OF_RECORD,
            // A card that was wiped has no folder.
            _ => 0,
        };
        self.cluster.process(card).limit_files(Some(limit))
    }

    pub(super) fn log_bytes(&self, card: Card) -> u64 {
        files(&self.cluster.data(card), "log-").unwrap_or_default().iter().map(size).sum()
    }
}

/// The plain files in `dir` whose names start with `prefix`, in order.
fn files(dir: &Path, prefix: &str) -> io::Result<Vec<PathBuf>> {
    let mut files = Vec::new();
    for entry in fs::read_dir(dir)? {
        let entry = entry?;
        if entry.file_name().to_string_lossy().starts_with(prefix) && entry.path().is_file() {
            files.push(entry.path());
        }
    }
    files.sort();
    Ok(files)
}

fn size(file: impl AsRef<Path>) -> u64 {
    fs::metadata(file).map_or(0, |metadata| metadata.len())
}

fn garble(path: &Path) -> io::Result<()> {
    let bytes = fs::read(path)?;
    // sled pads its files with zeros, and damage there would harm nothing.
    let used = bytes.iter().rposition(|&byte| byte != 0).map_or(0, |last| last + 1);
    let inverted: Vec<_> = bytes[used / 2..used].iter().take(16).map(|byte| !byte).collect();
    File::options().write(true).open(path)?.write_all_at(&inverted, used as u64 / 2)
}
