//! Who a data folder's card is, and of which system.

use std::io;
use std::sync::Arc;

use parking_lot::Mutex;

use super::disk::Disk;
use crate::environment::{block_in_place, random};
use crate::format::codec::{self, Magic};
use crate::format::{Format, Identity, MemberStage};

const NAME: &str = "identity";
const MAGIC: &Magic = b"ENUMDWHO";

impl Identity {
    pub(crate) fn new(stage: MemberStage) -> Self {
        let id = random();
        Self { id, stage, cluster: None, location: None, peers: Vec::new(), format: Format::V1 }
    }

    /// Whether it has never been a member.
    pub(crate) fn is_new(&self) -> bool {
        self.cluster.is_none()
    }

    pub(crate) fn joined_at(&self) -> Option<u64> {
        match self.stage {
            MemberStage::Joined(index) => Some(index),
            _ => None,
        }
    }

    pub(crate) fn read(disk: &dyn Disk) -> io::Result<Option<Self>> {
        match disk.open(NAME) {
            Ok(file) => {
                let (format, identity) = codec::either_copy(MAGIC, &file.read_all()?)?;
                Ok(Some(Self { format, ..identity }))
            }
            Err(error) if error.kind() == io::ErrorKind::NotFound => Ok(None),
            Err(error) => Err(error),
        }
    }

    pub(crate) fn write(&self, disk: &dyn Disk) -> io::Result<()> {
        disk.replace(NAME, |out| out.write_all(&codec::two_copies(MAGIC, self.format, self, 0)))
            .map(drop)
    }
}

/// The identity of a running card, kept in step with its file.
pub(crate) struct IdentityFile {
    disk: Arc<dyn Disk>,
    current: Mutex<Arc<Identity>>,
    /// Held over a write, which readers do not wait for.
    writing: Mutex<()>,
}

impl IdentityFile {
    pub(crate) fn new(disk: Arc<dyn Disk>, identity: Identity) -> Self {
        Self { disk, current: Mutex::new(Arc::new(identity)), writing: Mutex::default() }
    }

    pub(crate) fn get(&self) -> Arc<Identity> {
        self.current.lock().clone()
    }

    /// The change shows only once it is on disk.
    pub(crate) fn update(&self, change: impl FnOnce(&mut Identity)) -> io::Result<()> {
        let _writing = self.writing.lock();
        let mut identity = Identity::clone(&self.get());
        change(&mut identity);
        block_in_place(|| identity.write(&*self.disk))?;
        *self.current.lock() = Arc::new(identity);
        Ok(())
    }
}
