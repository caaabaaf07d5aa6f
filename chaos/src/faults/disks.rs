//! Faults of a card's disk.

use std::fs::{self, File};
use std::io;
use std::os::unix::fs::FileExt;
use std::path::{Path, PathBuf};

use super::Testbed;
use crate::history::{Action, Card, DataPart};

/// How much more a full disk lets a card write.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum FreeSpace {
    /// No write succeeds.
    None,
    /// The log's next record is written in part.
    PartOfRecord,
}

/// Fewer bytes than any log record has.
const PARTIAL_RECORD_BYTES: u64 = 9;

impl Testbed<'_> {
    /// Kills a card and deletes its folder.
    pub(crate) fn wipe(&mut self, card: Card) -> io::Result<()> {
        self.kill(&[card]);
        self.recorder().record_action(Action::Wipe(card));
        self.cluster.wipe(card)
    }

    /// Kills a card, and inverts some bytes in the middle of each file of one part of its data.
    pub(crate) fn damage(&mut self, card: Card, part: DataPart) -> io::Result<()> {
        self.kill(&[card]);
        self.recorder().record_action(Action::Damage(card, part));
        let data = self.cluster.data(card);
        let files = match part {
            DataPart::Snapshot => vec![data.join("snapshot")],
            DataPart::Log => files(&data, "log-")?,
            DataPart::Tables => files(&data.join("tables"), "")?,
        };
        files.iter().try_for_each(|file| corrupt(file))
    }

    /// Simulates a full disk by limiting the size of the card's files.
    pub(crate) fn fill_disk(&self, card: Card, free_space: FreeSpace) -> io::Result<()> {
        self.recorder().record_action(Action::FillDisk(card));
        let limit = match (free_space, files(&self.cluster.data(card), "log-")) {
            (FreeSpace::PartOfRecord, Ok(logs)) => {
                logs.last().map_or(0, size) + PARTIAL_RECORD_BYTES
            }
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

/// Inverts up to 16 bytes in the middle of the file's content.
fn corrupt(path: &Path) -> io::Result<()> {
    let bytes = fs::read(path)?;
    // sled pads its files with zeros, and damage there would harm nothing.
    let used = bytes.iter().rposition(|&byte| byte != 0).map_or(0, |last| last + 1);
    let inverted: Vec<_> = bytes[used / 2..used].iter().take(16).map(|byte| !byte).collect();
    File::options().write(true).open(path)?.write_all_at(&inverted, used as u64 / 2)
}
