//! The few file operations that storage needs, so that tests can cut the power between any two.

use std::fs;
use std::io::{self, BufWriter, Read, Write};
use std::os::unix::fs::{FileExt, OpenOptionsExt};
use std::path::PathBuf;
use std::sync::Arc;

use parking_lot::Mutex;

/// One flat folder. A new, renamed or removed name lasts only after `sync`.
pub(crate) trait Disk: Send + Sync {
    fn list(&self) -> io::Result<Vec<String>>;
    fn open(&self, name: &str) -> io::Result<Arc<dyn File>>;
    /// Makes an empty file, in place of any that has the name.
    fn create(&self, name: &str) -> io::Result<Arc<dyn File>>;
    fn rename(&self, from: &str, to: &str) -> io::Result<()>;
    fn remove(&self, name: &str) -> io::Result<()>;
    fn sync(&self) -> io::Result<()>;
}

pub(crate) trait File: Send + Sync {
    fn size(&self) -> io::Result<u64>;
    fn read(&self, buffer: &mut [u8], offset: u64) -> io::Result<usize>;
    fn write(&self, bytes: &[u8], offset: u64) -> io::Result<()>;
    fn truncate(&self, size: u64) -> io::Result<()>;
    fn sync(&self) -> io::Result<()>;
}

/// Reads or writes a file from an offset onwards.
pub(super) struct Cursor<'a>(pub &'a dyn File, pub u64);

impl Read for Cursor<'_> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        self.0.read(buffer, self.1).inspect(|&read| self.1 += read as u64)
    }
}

impl Write for Cursor<'_> {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        /// Dirty pages beyond this would make the log's next sync wait for them too.
        const SYNC_EVERY: u64 = 16 << 20;
        self.0.write(bytes, self.1)?;
        let before = self.1;
        self.1 += bytes.len() as u64;
        if before / SYNC_EVERY != self.1 / SYNC_EVERY {
            self.0.sync()?;
        }
        Ok(bytes.len())
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}

impl dyn File + '_ {
    pub(super) fn read_exactly(&self, offset: u64, length: u64) -> io::Result<Vec<u8>> {
        let mut bytes = vec![0; length as usize];
        Cursor(self, offset).read_exact(&mut bytes).map(|()| bytes)
    }

    pub(crate) fn read_all(&self) -> io::Result<Vec<u8>> {
        self.read_exactly(0, self.size()?)
    }
}

impl dyn Disk + '_ {
    /// Gives `name` new content, whole or not at all, and returns its size.
    pub(crate) fn replace(
        &self,
        name: &str,
        fill: impl FnOnce(&mut dyn Write) -> io::Result<()>,
    ) -> io::Result<u64> {
        let draft = format!("{name}.new");
        let file = self.create(&draft)?;
        let mut out = BufWriter::new(Cursor(&*file, 0));
        if let Err(error) = fill(&mut out).and_then(|()| out.flush()).and_then(|()| file.sync()) {
            // On a full disk the temporary file takes the room that the log needs.
            drop(out.into_parts());
            self.remove(&draft).ok();
            return Err(error);
        }
        self.rename(&draft, name)?;
        self.sync()?;
        file.size()
    }
}

pub(super) struct RealDisk(pub PathBuf);

impl Disk for RealDisk {
    fn list(&self) -> io::Result<Vec<String>> {
        fs::read_dir(&self.0)?
            .map(|entry| Ok(entry?.file_name().to_string_lossy().into_owned()))
            .collect()
    }

    fn open(&self, name: &str) -> io::Result<Arc<dyn File>> {
        let path = self.0.join(name);
        match fs::File::options().read(true).write(true).open(&path) {
            // Linux makes a failing disk read-only, and a card can still answer from it.
            Err(error) if error.kind() == io::ErrorKind::ReadOnlyFilesystem => {
                Ok(Arc::new(RealFile::new(fs::File::open(path)?, error.raw_os_error())))
            }
            opened => Ok(Arc::new(RealFile::new(opened?, None))),
        }
    }

    fn create(&self, name: &str) -> io::Result<Arc<dyn File>> {
        let mut options = fs::File::options();
        options.read(true).write(true).create(true).truncate(true).mode(0o600);
        Ok(Arc::new(RealFile::new(options.open(self.0.join(name))?, None)))
    }

    fn rename(&self, from: &str, to: &str) -> io::Result<()> {
        fs::rename(self.0.join(from), self.0.join(to))
    }

    fn remove(&self, name: &str) -> io::Result<()> {
        fs::remove_file(self.0.join(name))
    }

    fn sync(&self) -> io::Result<()> {
        fs::File::open(&self.0)?.sync_all()
    }
}

/// Linux reports a failed write-back to one sync of a descriptor, and lets the others succeed. So
/// syncs take turns, and after one has failed, all do.
#[derive(Default)]
struct SyncGuard(Mutex<Option<io::Error>>);

impl SyncGuard {
    fn run(&self, sync: impl FnOnce() -> io::Result<()>) -> io::Result<()> {
        let mut failure = self.0.lock();
        if failure.is_none() {
            *failure = sync().err();
        }
        failure.as_ref().map_or(Ok(()), |error| Err(copy_of(error)))
    }
}

pub(super) fn copy_of(error: &io::Error) -> io::Error {
    io::Error::new(error.kind(), error.to_string())
}

#[derive(derive_new::new)]
struct RealFile {
    file: fs::File,
    /// The code of the error that kept it from being opened for writing.
    read_only: Option<i32>,
    #[new(default)]
    syncs: SyncGuard,
}

impl RealFile {
    /// Fails with the error that kept the file read-only. The kernel would only say "bad descriptor".
    fn writable(&self) -> io::Result<&fs::File> {
        self.read_only.map_or(Ok(&self.file), |code| Err(io::Error::from_raw_os_error(code)))
    }
}

impl File for RealFile {
    fn size(&self) -> io::Result<u64> {
        Ok(self.file.metadata()?.len())
    }

    fn read(&self, buffer: &mut [u8], offset: u64) -> io::Result<usize> {
        self.file.read_at(buffer, offset)
    }

    fn write(&self, bytes: &[u8], offset: u64) -> io::Result<()> {
        self.writable()?.write_all_at(bytes, offset)
    }

    fn truncate(&self, size: u64) -> io::Result<()> {
        self.writable()?.set_len(size)
    }

    fn sync(&self) -> io::Result<()> {
        self.syncs.run(|| self.writable()?.sync_data())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn no_sync_succeeds_after_one_has_failed() {
        let syncs = SyncGuard::default();
        let results = [Ok(()), Err(io::ErrorKind::StorageFull.into()), Ok(())];
        let kinds = results.map(|result| syncs.run(|| result).err().map(|error| error.kind()));
        let full = Some(io::ErrorKind::StorageFull);
        assert_eq!(kinds, [None, full, full]);
    }
}
