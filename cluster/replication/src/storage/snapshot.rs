//! A whole state as a stream of checksummed blocks: a card's snapshot, a backup, a transfer.

use std::io::{self, BufReader, Read, Write};
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};

use enumd_numbers::Provenance;
use parking_lot::Mutex;
use tokio::sync::Notify;
use xxhash_rust::xxh3::xxh3_64_with_seed;

use super::disk::{Cursor, Disk};
use crate::format::codec::{self, HEADER_BYTES, Magic, damaged};
use crate::format::{Applied, Format, SystemId};
use crate::state::State;

pub(super) const NAME: &str = "snapshot";
const MAGIC: &Magic = b"ENUMDSNP";
const BLOCK_BYTES: usize = 256 << 10;

/// Each block's checksum is seeded with the last one's, so blocks cannot be swapped or dropped.
/// An empty block ends the stream.
struct BlockWriter<W> {
    out: W,
    block: Vec<u8>,
    checksum: u64,
}

impl<W: Write> BlockWriter<W> {
    fn end_block(&mut self) -> io::Result<()> {
        self.checksum = xxh3_64_with_seed(&self.block, self.checksum);
        self.out.write_all(
            &[&(self.block.len() as u32).to_le_bytes()[..], &self.checksum.to_le_bytes()].concat(),
        )?;
        self.out.write_all(&self.block)?;
        self.block.clear();
        Ok(())
    }
}

impl<W: Write> Write for BlockWriter<W> {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        let taken = bytes.len().min(BLOCK_BYTES - self.block.len());
        self.block.extend(&bytes[..taken]);
        if self.block.len() == BLOCK_BYTES {
            self.end_block()?;
        }
        Ok(taken)
    }

    fn flush(&mut self) -> io::Result<()> {
        if self.block.is_empty() { Ok(()) } else { self.end_block() }
    }
}

/// Gives no byte before its block has been checked.
struct BlockReader<R> {
    format: Format,
    input: R,
    block: io::Cursor<Vec<u8>>,
    checksum: u64,
    ended: bool,
}

fn fill(input: &mut impl Read, buffer: &mut [u8]) -> io::Result<()> {
    input.read_exact(buffer).map_err(|error| match error.kind() {
        io::ErrorKind::UnexpectedEof => damaged("it is cut short"),
        _ => error,
    })
}

impl<R: Read> BlockReader<R> {
    fn new(mut input: R) -> io::Result<Self> {
        let mut header = [0; HEADER_BYTES];
        fill(&mut input, &mut header)?;
        let (format, _) = codec::check_header(MAGIC, &header)?;
        Ok(Self { format, input, block: io::Cursor::default(), checksum: 0, ended: false })
    }

    fn into_state(mut self, provenance: Provenance) -> io::Result<State> {
        let mut state = State::read_from(&mut self, provenance)?;
        state.format = self.format;
        Ok(state)
    }

    fn next_block(&mut self) -> io::Result<()> {
        let mut length = [0; 4];
        let mut checksum = [0; 8];
        fill(&mut self.input, &mut length)?;
        fill(&mut self.input, &mut checksum)?;
        self.block.set_position(0);
        let block = self.block.get_mut();
        block.resize((u32::from_le_bytes(length) as usize).min(BLOCK_BYTES + 1), 0);
        fill(&mut self.input, block)?;
        self.checksum = xxh3_64_with_seed(block, self.checksum);
        self.ended = block.is_empty();
        enumd_sys::prepare_heap(block.len());
        if self.checksum != u64::from_le_bytes(checksum) {
            return Err(damaged("it fails its checksum"));
        }
        if self.ended && self.input.read(&mut [0])? > 0 {
            return Err(damaged("it has bytes after its end"));
        }
        Ok(())
    }
}

impl<R: Read> Read for BlockReader<R> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        if !self.ended && self.block.position() == self.block.get_ref().len() as u64 {
            self.next_block()?;
        }
        self.block.read(buffer)
    }
}

pub(crate) fn write(state: &State, mut out: impl Write) -> io::Result<()> {
    out.write_all(&codec::header(MAGIC, state.format))?;
    let mut blocks = BlockWriter { out, block: Vec::new(), checksum: 0 };
    state.write_to(&mut blocks)?;
    blocks.flush()?;
    blocks.end_block()?;
    blocks.out.flush()
}

pub(crate) fn read(input: impl Read) -> io::Result<State> {
    BlockReader::new(input)?.into_state(Provenance::Unknown)
}

/// A card's one snapshot file. Its rows are audited as it is written, so that a restart need not wait for that.
#[derive(derive_new::new)]
pub(crate) struct Snapshots {
    disk: Arc<dyn Disk>,
    /// The log position of the file's state, and the file's size.
    #[new(default)]
    current: Mutex<Option<(Applied, u64)>>,
    /// Held over each use of the file. It has the system that the file was last replaced for, if any.
    #[new(default)]
    writing: Mutex<Option<SystemId>>,
    /// Notified when a state was not written because it is damaged.
    #[new(default)]
    pub found_damage: Notify,
    /// Set once rows in memory were found damaged. They may have come so from the file.
    #[new(default)]
    has_seen_damage: AtomicBool,
}

impl Snapshots {
    pub(crate) fn current(&self) -> Option<(Applied, u64)> {
        self.current.lock().clone()
    }

    pub(crate) fn is_writing(&self) -> bool {
        self.writing.is_locked()
    }

    pub(crate) fn load(&self) -> io::Result<Option<State>> {
        let _writing = self.writing.lock();
        *self.current.lock() = None;
        let file = match self.disk.open(NAME) {
            Err(error) if error.kind() == io::ErrorKind::NotFound => return Ok(None),
            opened => opened?,
        };
        let blocks = BlockReader::new(BufReader::new(Cursor(&*file, 0)))?;
        // Release 1.0 did not audit the rows as it wrote them.
        let is_trusted = blocks.format != Format::V1 && !self.has_seen_damage.load(Relaxed);
        let provenance = if is_trusted { Provenance::Verified } else { Provenance::Unknown };
        let state = blocks.into_state(provenance)?;
        *self.current.lock() = Some((state.applied.clone(), file.size()?));
        Ok(Some(state))
    }

    /// Writes `state` unless the file holds a later one, whose log may be gone already, or `state` is of a
    /// system that the card has left.
    pub(crate) fn save(&self, state: &State) -> io::Result<()> {
        let system = self.writing.lock();
        if system.is_none_or(|system| state.system() == Some(system))
            && self.current().is_none_or(|(current, _)| current.last <= state.applied.last)
        {
            self.store(state)?;
        }
        Ok(())
    }

    /// Writes `state` even over a later one, for use when the file's content is in doubt.
    pub(crate) fn overwrite(&self, state: &State) -> io::Result<()> {
        let mut system = self.writing.lock();
        self.store(state)?;
        *system = state.system();
        Ok(())
    }

    fn store(&self, state: &State) -> io::Result<()> {
        let began = tokio::time::Instant::now();
        let size = self.disk.replace(NAME, |out| {
            write(state, out)?;
            // Afterwards, so that damage which came during the write is seen too.
            if self.audit(state) {
                return Ok(());
            }
            self.found_damage.notify_one();
            Err(damaged("the data in memory is damaged"))
        })?;
        metrics::histogram!("enumd_snapshot_seconds").record(began.elapsed());
        *self.current.lock() = Some((state.applied.clone(), size));
        Ok(())
    }

    /// Whether a state in memory is sound. After one that is not, the file's rows are audited as they are read.
    pub(crate) fn audit(&self, state: &State) -> bool {
        let is_sound = state.verify();
        self.has_seen_damage.fetch_or(!is_sound, Relaxed);
        is_sound
    }

    pub(crate) fn remove(&self) -> io::Result<()> {
        let _writing = self.writing.lock();
        *self.current.lock() = None;
        match self.disk.remove(NAME) {
            Err(error) if error.kind() != io::ErrorKind::NotFound => Err(error),
            _ => self.disk.sync(),
        }
    }

    /// Reads the file through, to find damage before a restart depends on it.
    pub(crate) fn verify(&self) -> io::Result<()> {
        if self.current().is_none() {
            return Ok(());
        }
        let file = self.disk.open(NAME)?;
        io::copy(&mut BlockReader::new(BufReader::new(Cursor(&*file, 0)))?, &mut io::sink())
            .map(drop)
    }
}

#[cfg(test)]
mod tests {
    use futures_util::FutureExt;

    use super::*;
    use crate::state::tests::System;

    fn sample() -> (State, Vec<u8>) {
        let state = System::busy_with_time().state;
        let mut bytes = Vec::new();
        write(&state, &mut bytes).unwrap();
        (state, bytes)
    }

    #[test]
    fn a_state_comes_back_whole() {
        let (state, bytes) = sample();
        let back = read(&bytes[..]).unwrap();
        assert_eq!(
            (back.digest(), back.level(), back.tables()),
            (state.digest(), state.level(), state.tables())
        );
        let staged_rows = |state: &State| state.main().load.as_ref().unwrap().staged_rows();
        assert_eq!(staged_rows(&back), staged_rows(&state));
        assert_eq!((back.journal(), back.feeds()), (state.journal(), state.feeds()));
    }

    #[test]
    fn any_cut_altered_or_added_byte_is_refused() {
        let (_, bytes) = sample();
        for at in 0..bytes.len() {
            let mut altered = bytes.clone();
            altered[at] ^= 1;
            assert_eq!(
                read(&altered[..]).unwrap_err().kind(),
                io::ErrorKind::InvalidData,
                "byte {at}"
            );
            assert_eq!(
                read(&bytes[..at]).unwrap_err().kind(),
                io::ErrorKind::InvalidData,
                "cut at {at}"
            );
        }
        assert!(read(&[&bytes[..], b"x"].concat()[..]).is_err());
    }

    #[test]
    fn a_damaged_row_is_never_served_from_a_snapshot_of_either_format() {
        let sound = sample().0;
        let mut content = Vec::new();
        sound.write_to(&mut content).unwrap();
        let damaged = (0..content.len()).find_map(|at| {
            let mut altered = content.clone();
            altered[at] ^= 1;
            State::read_from(&mut &altered[..], Provenance::Verified).ok().filter(|it| !it.verify())
        });
        let mut damaged = damaged.expect("some byte is a row's");
        let folder = tempfile::tempdir().unwrap();
        let snapshots = Snapshots::new(crate::storage::Folder::open(folder.path()).unwrap().disk);

        // This release does not write it, and keeps the snapshot that it has.
        assert_eq!(sound.format, Format::V2);
        snapshots.save(&sound).unwrap();
        assert_eq!(snapshots.save(&damaged).unwrap_err().kind(), io::ErrorKind::InvalidData);
        assert!(snapshots.found_damage.notified().now_or_never().is_some());
        let kept = snapshots.load().unwrap().unwrap();
        assert!(kept.verify() && kept.digest() == sound.digest());

        // A card that has seen damage no longer trusts a file's checksums alone.
        snapshots.disk.replace(NAME, |out| write(&damaged, out)).unwrap();
        assert_eq!(snapshots.load().unwrap_err().kind(), io::ErrorKind::InvalidData);

        // Release 1.0 would have written it, so no card trusts a file of format 1.
        damaged.format = Format::V1;
        let restarted = Snapshots::new(snapshots.disk);
        restarted.disk.replace(NAME, |out| write(&damaged, out)).unwrap();
        assert_eq!(restarted.load().unwrap_err().kind(), io::ErrorKind::InvalidData);
    }

    /// The history is not in the digest, but whatever it says must not stop a card.
    fn is_usable(state: &State) -> bool {
        let key = "12025550101".parse().ok();
        state.as_of(9, |_| key);
        state.projected_at(99, |_| key);
        (1..=12).for_each(|level| drop(state.reversal(state.main(), level, u64::MAX)));
        state.verify()
    }

    /// Past the checksums, which would stop nearly every altered byte.
    #[test]
    fn hostile_content_is_refused_or_has_its_digest() {
        let mut content = Vec::new();
        sample().0.write_to(&mut content).unwrap();
        for (at, flip) in (0..content.len()).flat_map(|at| [(at, 0x01), (at, 0x80), (at, 0xff)]) {
            let mut altered = content.clone();
            altered[at] ^= flip;
            assert!(
                State::read_from(&mut &altered[..], Provenance::Unknown)
                    .ok()
                    .is_none_or(|state| is_usable(&state)),
                "byte {at}"
            );
        }
    }
}
