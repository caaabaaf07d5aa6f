//! A card's data folder, held by one process at a time.

use std::fs::{self, TryLockError};
use std::io::{self, BufReader};
use std::os::unix::fs::{DirBuilderExt, MetadataExt};
use std::path::{Path, PathBuf};
use std::sync::Arc;

use super::disk::{Cursor, Disk, RealDisk};
use super::{Log, snapshot};
use crate::format::{Identity, MemberStage};
use crate::state::State;

/// A restored backup, waiting for the first start.
const SEED: &str = "seed";

#[derive(Debug, thiserror::Error)]
pub enum FolderError {
    #[error("another enumd process is using the data folder {}; stop it, or give this card a folder of its own", .0.display())]
    InUse(PathBuf),
    #[error("the data folder {} holds a card's data already; give a new or empty folder", .0.display())]
    Occupied(PathBuf),
    #[error("cannot use the data folder {}: {cause}", path.display())]
    Io { path: PathBuf, cause: io::Error },
}

pub struct Folder {
    path: PathBuf,
    pub(crate) disk: Arc<dyn Disk>,
    /// The kernel lets go of the lock when the process ends, however it ends. A simulated folder
    /// has none.
    lock: Option<fs::File>,
}

impl Folder {
    /// Makes the folder, private to this user, if it is not there.
    pub fn open(path: &Path) -> Result<Self, FolderError> {
        let failed = |cause| FolderError::Io { path: path.into(), cause };
        fs::DirBuilder::new().recursive(true).mode(0o700).create(path).map_err(failed)?;
        let lock = fs::File::open(path).map_err(failed)?;
        match lock.try_lock() {
            Ok(()) => {
                let disk = Arc::new(RealDisk(path.into()));
                Ok(Self { path: path.into(), disk, lock: Some(lock) })
            }
            Err(TryLockError::WouldBlock) => Err(FolderError::InUse(path.into())),
            Err(TryLockError::Error(cause)) => Err(failed(cause)),
        }
    }

    #[cfg(test)]
    pub(crate) fn simulated(disk: Arc<dyn Disk>) -> Self {
        Self { path: "simulated".into(), disk, lock: None }
    }

    /// Whether its files are at its path, where sled can have its own.
    pub(crate) fn is_real(&self) -> bool {
        self.lock.is_some()
    }

    pub fn path(&self) -> &Path {
        &self.path
    }

    /// Whether no card has yet made or joined a system from this folder.
    pub fn is_first_start(&self) -> bool {
        Identity::read(&*self.disk)
            .is_ok_and(|identity| identity.is_none_or(|identity| identity.is_new()))
    }

    /// Whether a card has its data at `path`.
    pub fn is_a_cards(path: &Path) -> bool {
        Identity::read(&RealDisk(path.into())).is_ok_and(|identity| identity.is_some())
    }

    /// Whether the card whose folder is at `path` has learnt that it was deleted.
    pub fn was_removed(path: &Path) -> bool {
        let identity = Identity::read(&RealDisk(path.into())).ok().flatten();
        identity.is_some_and(|identity| identity.stage == MemberStage::Removed)
    }

    /// Whether it holds a restored backup.
    pub fn is_seeded(&self) -> bool {
        self.disk.open(SEED).is_ok()
    }

    /// Writes a small file that only this user can read, whole or not at all.
    pub fn write_private(&self, name: &str, bytes: &[u8]) -> Result<PathBuf, FolderError> {
        self.disk.replace(name, |out| out.write_all(bytes)).map_err(|cause| self.failed(cause))?;
        Ok(self.path.join(name))
    }

    /// Makes the path to a new folder outlast a power cut. Any folder on it may be new.
    pub(crate) fn sync_path(&self) -> io::Result<()> {
        if !self.is_real() {
            return Ok(());
        }
        let path = self.path.canonicalize()?;
        let device = path.metadata()?.dev();
        // One that this user cannot read was not made by this user.
        for parent in path.ancestors().skip(1).map_while(|parent| fs::File::open(parent).ok()) {
            if parent.metadata()?.dev() == device {
                match parent.sync_all() {
                    Err(error) if error.kind() == io::ErrorKind::ReadOnlyFilesystem => {}
                    synced => synced?,
                }
            }
        }
        Ok(())
    }

    pub(crate) fn failed(&self, cause: io::Error) -> FolderError {
        FolderError::Io { path: self.path.clone(), cause }
    }

    /// Refuses a folder in which a new system would overwrite an old one.
    pub(crate) fn check_unused(&self) -> Result<(), FolderError> {
        let names = self.disk.list().map_err(|cause| self.failed(cause))?;
        let used = !self.is_first_start()
            || names.iter().any(|name| name == snapshot::NAME || Log::owns(name));
        if used { Err(FolderError::Occupied(self.path.clone())) } else { Ok(()) }
    }

    pub(crate) fn plant_seed(&self, state: &State) -> Result<(), FolderError> {
        self.check_unused()?;
        if self.is_seeded() {
            return Err(FolderError::Occupied(self.path.clone()));
        }
        let written = self.disk.replace(SEED, |out| snapshot::write(state, out));
        written.and_then(|_| self.sync_path()).map_err(|cause| self.failed(cause))
    }

    pub(crate) fn read_seed(&self) -> io::Result<Option<State>> {
        let read = || snapshot::read(BufReader::new(Cursor(&*self.disk.open(SEED)?, 0)));
        self.is_seeded().then(read).transpose()
    }

    pub(crate) fn remove_seed(&self) -> io::Result<()> {
        if self.is_seeded() { self.disk.remove(SEED) } else { Ok(()) }
    }

    /// Whether the disk has room again for the log to go on.
    pub(crate) fn probe(&self) -> io::Result<()> {
        const NAME: &str = "probe";
        const ROOM: usize = 1 << 20;
        self.disk.replace(NAME, |out| out.write_all(&vec![1; ROOM]))?;
        self.disk.remove(NAME)
    }
}
