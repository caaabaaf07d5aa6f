//! A disk in memory that fails on cue and forgets what was not synced.

use std::collections::BTreeMap;
use std::io;
use std::sync::Arc;

use parking_lot::Mutex;

use super::disk::{Disk, File};

/// What a power cut does to writes that were not synced.
#[derive(Clone, Copy, Debug)]
pub(crate) enum Cut {
    /// They are all lost, and so are changes to the folder.
    LosesAll,
    /// They all reach the disk, as when only the process is killed.
    LosesNone,
    /// In each file the last is written half.
    TearsLast,
    /// Only those that overwrite a file's start reach the disk: the mark runs ahead of the log.
    KeepsOnlyMarks,
    /// In each file the first is lost and the later ones land, leaving a hole.
    LeavesHole,
}

#[derive(Default)]
struct Content {
    synced: Vec<u8>,
    seen: Vec<u8>,
    unsynced: Vec<(usize, Vec<u8>)>,
}

fn overwrite(bytes: &mut Vec<u8>, offset: usize, new: &[u8]) {
    bytes.resize(bytes.len().max(offset + new.len()), 0);
    bytes[offset..][..new.len()].copy_from_slice(new);
}

/// How many more changes succeed.
#[derive(Clone)]
struct Fuse(Arc<Mutex<usize>>);

impl Fuse {
    fn burn(&self) -> io::Result<()> {
        let mut left = self.0.lock();
        *left = left.checked_sub(1).ok_or(io::ErrorKind::StorageFull)?;
        Ok(())
    }
}

struct SimulatedFile(Mutex<Content>, Fuse);

type Names = BTreeMap<String, Arc<SimulatedFile>>;

pub(crate) struct SimulatedDisk {
    seen: Mutex<Names>,
    synced: Mutex<Names>,
    fuse: Fuse,
}

impl SimulatedDisk {
    pub(crate) fn holding(files: impl IntoIterator<Item = (String, Vec<u8>)>) -> Arc<Self> {
        let fuse = Fuse(Arc::new(Mutex::new(usize::MAX)));
        let file = |bytes: Vec<u8>| {
            Arc::new(SimulatedFile(
                Mutex::new(Content { synced: bytes.clone(), seen: bytes, unsynced: Vec::new() }),
                fuse.clone(),
            ))
        };
        let names: Names = files.into_iter().map(|(name, bytes)| (name, file(bytes))).collect();
        Arc::new(Self { seen: Mutex::new(names.clone()), synced: Mutex::new(names), fuse })
    }

    pub(crate) fn fail_after(&self, changes: usize) {
        *self.fuse.0.lock() = changes;
    }

    pub(crate) fn is_failing(&self) -> bool {
        *self.fuse.0.lock() == 0
    }

    /// The files as the next boot finds them.
    pub(crate) fn after(&self, cut: Cut) -> BTreeMap<String, Vec<u8>> {
        let names = if matches!(cut, Cut::LosesAll | Cut::KeepsOnlyMarks) {
            &self.synced
        } else {
            &self.seen
        };
        let survivor = |file: &SimulatedFile| {
            let content = file.0.lock();
            if matches!(cut, Cut::LosesNone) {
                return content.seen.clone();
            }
            let mut bytes = content.synced.clone();
            for (nth, (offset, written)) in content.unsynced.iter().enumerate() {
                let kept = match cut {
                    Cut::LosesAll => continue,
                    Cut::KeepsOnlyMarks if *offset > 0 => continue,
                    Cut::LeavesHole if nth == 0 => continue,
                    Cut::TearsLast if nth + 1 == content.unsynced.len() => {
                        (written.len() / 2).min(30)
                    }
                    _ => written.len(),
                };
                overwrite(&mut bytes, *offset, &written[..kept]);
            }
            bytes
        };
        names.lock().iter().map(|(name, file)| (name.clone(), survivor(file))).collect()
    }
}

impl Disk for SimulatedDisk {
    fn list(&self) -> io::Result<Vec<String>> {
        Ok(self.seen.lock().keys().cloned().collect())
    }

    fn open(&self, name: &str) -> io::Result<Arc<dyn File>> {
        Ok(self.seen.lock().get(name).cloned().ok_or(io::ErrorKind::NotFound)?)
    }

    fn create(&self, name: &str) -> io::Result<Arc<dyn File>> {
        self.fuse.burn()?;
        self.seen
            .lock()
            .insert(name.into(), Arc::new(SimulatedFile(Mutex::default(), self.fuse.clone())));
        self.open(name)
    }

    fn rename(&self, from: &str, to: &str) -> io::Result<()> {
        self.fuse.burn()?;
        let mut seen = self.seen.lock();
        let file = seen.remove(from).ok_or(io::ErrorKind::NotFound)?;
        seen.insert(to.into(), file);
        Ok(())
    }

    fn remove(&self, name: &str) -> io::Result<()> {
        self.fuse.burn()?;
        Ok(self.seen.lock().remove(name).map(drop).ok_or(io::ErrorKind::NotFound)?)
    }

    fn sync(&self) -> io::Result<()> {
        self.fuse.burn()?;
        *self.synced.lock() = self.seen.lock().clone();
        Ok(())
    }
}

impl File for SimulatedFile {
    fn size(&self) -> io::Result<u64> {
        Ok(self.0.lock().seen.len() as u64)
    }

    fn read(&self, buffer: &mut [u8], offset: u64) -> io::Result<usize> {
        io::Read::read(&mut self.0.lock().seen.get(offset as usize..).unwrap_or_default(), buffer)
    }

    fn write(&self, bytes: &[u8], offset: u64) -> io::Result<()> {
        self.1.burn()?;
        let mut content = self.0.lock();
        overwrite(&mut content.seen, offset as usize, bytes);
        content.unsynced.push((offset as usize, bytes.to_vec()));
        Ok(())
    }

    fn truncate(&self, size: u64) -> io::Result<()> {
        self.1.burn()?;
        self.0.lock().seen.resize(size as usize, 0);
        Ok(())
    }

    fn sync(&self) -> io::Result<()> {
        let Content { synced, seen, unsynced } = &mut *self.0.lock();
        // As on Linux, a later sync does not write what a failed one has left.
        let writes = std::mem::take(unsynced);
        self.1.burn()?;
        writes.iter().for_each(|(offset, bytes)| overwrite(synced, *offset, bytes));
        synced.resize(seen.len(), 0);
        Ok(())
    }
}
