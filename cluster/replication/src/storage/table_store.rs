//! The tables in sled, from which a card starts.
//!
//! sled does not sync, and can fail or panic on damaged files. So it runs on a thread of its own,
//! its content carries a checksum and a log index, and whatever goes wrong there, it is simply
//! rebuilt from the snapshot and the log.

use std::path::{Path, PathBuf};
use std::sync::mpsc;
use std::time::Duration;
use std::{fs, io, panic, thread};

use enumd_config::tables::Tables;
use nix::sys::prctl::set_timerslack;

use crate::format::codec::{self, damaged};
use crate::format::{Format, Stamp, StoredRow, SystemId, rows};
use crate::state::State;

const FOLDER: &str = "tables";
/// This file exists while sled opens. If a start finds it, the last open never finished.
const OPENING: &str = "tables.opening";
/// No encoded row starts with this byte.
const STAMP_KEY: &[u8] = b"\xff";
/// Full tables then take sled 30 MB to write. With batches of 2,000 they take 500 MB.
const ROWS_PER_BATCH: u32 = 200;
const THREAD: &str = "sled-tables";
/// Full tables open in well under a second. sled writes as it opens, so a disk that hangs holds up
/// the start for this long.
const OPEN_TIMEOUT: Duration = Duration::from_secs(3);
/// sled starts seven threads, each of which wakes every second to find nothing to do. They inherit this timer
/// slack, which lets the kernel delay those wake-ups. Work still wakes them at once.
const TIMER_SLACK: Duration = Duration::from_secs(60);

/// Whether a panic on this thread costs only the sled copy, and need not end the process.
pub fn is_table_store_thread() -> bool {
    thread::current().name().is_some_and(|name| name.starts_with("sled"))
}

/// The tables as they were once a log index had been applied.
pub(crate) struct Stored {
    pub tables: Tables,
    pub index: u64,
    pub format: Format,
}

/// Each update comes with its system, which changes at a takeover.
pub(crate) struct TableStore(mpsc::Sender<(Option<SystemId>, Stored)>);

impl TableStore {
    /// Also gives what is stored, if that is whole and of this system.
    pub(crate) fn open(data: &Path, cluster: u128) -> io::Result<(Self, Option<Stored>)> {
        let (updates, waiting) = mpsc::channel::<(Option<SystemId>, Stored)>();
        let (found, opened) = mpsc::channel();
        let mut writer = Writer { data: data.into(), cluster, open: None };
        thread::Builder::new().name(THREAD.into()).spawn(move || {
            set_timerslack(TIMER_SLACK.as_nanos() as _).ok();
            found.send(writer.guarded(Writer::read).flatten()).ok();
            while let Ok(first) = waiting.recv() {
                let (system, latest) = waiting.try_iter().last().unwrap_or(first);
                writer.cluster = system.unwrap_or(writer.cluster);
                writer.guarded(|writer| writer.write(latest));
            }
        })?;
        Ok((Self(updates), opened.recv_timeout(OPEN_TIMEOUT).ok().flatten()))
    }

    /// What [`Self::open`] would find, without its time limit.
    #[cfg(test)]
    pub(super) fn read_now(data: &Path, cluster: u128) -> io::Result<Option<Stored>> {
        Writer { data: data.into(), cluster, open: None }.read()
    }

    pub(crate) fn store(&self, state: &State) {
        let tables = state.tables().clone();
        let stored = Stored { tables, index: state.index(), format: state.format() };
        self.0.send((state.system(), stored)).ok();
    }
}

struct Writer {
    data: PathBuf,
    cluster: u128,
    /// The database, and the tables and the stamp that it holds. `None` while it is to be rebuilt.
    open: Option<(sled::Db, Tables, Stamp)>,
}

impl Writer {
    /// Runs `work`, and turns an error or a panic into a warning.
    fn guarded<T>(&mut self, work: impl FnOnce(&mut Self) -> io::Result<T>) -> Option<T> {
        let result = panic::catch_unwind(panic::AssertUnwindSafe(|| work(self)));
        let result = result.unwrap_or_else(|_| Err(io::Error::other("sled panicked")));
        if let Err(error) = &result {
            tracing::warn!(
                "the tables in sled will be rebuilt from the snapshot and the log: {error}"
            );
        }
        result.ok()
    }

    fn open_sled(&self) -> io::Result<sled::Db> {
        const CACHE_BYTES: u64 = 4 << 20;
        fs::write(self.data.join(OPENING), "")?;
        let config = sled::Config::new()
            .path(self.data.join(FOLDER))
            .cache_capacity(CACHE_BYTES)
            .flush_every_ms(None);
        let database = config.open()?;
        fs::remove_file(self.data.join(OPENING))?;
        Ok(database)
    }

    fn read(&mut self) -> io::Result<Option<Stored>> {
        if self.data.join(OPENING).exists() || !self.data.join(FOLDER).exists() {
            return Ok(None);
        }
        let database = self.open_sled()?;
        let stamp: Stamp =
            codec::decode(&database.get(STAMP_KEY)?.ok_or_else(|| damaged("they have no stamp"))?)?;
        let stored = database.range(..STAMP_KEY).values().map(|row| codec::decode(&row?));
        let tables = rows::to_tables(stored.collect::<io::Result<Vec<StoredRow>>>()?);
        if (stamp.cluster, stamp.digest) != (self.cluster, rows::digest(&tables)) {
            return Err(damaged("they do not match their stamp"));
        }
        let stored = Stored { tables: tables.clone(), index: stamp.index, format: stamp.format };
        self.open = Some((database, tables, stamp));
        Ok(Some(stored))
    }

    fn write(&mut self, Stored { tables, index, format }: Stored) -> io::Result<()> {
        let digest = match &self.open {
            Some((_, held, stamp)) => rows::digest_after(stamp.digest, held, &tables),
            None => rows::digest(&tables),
        };
        let (database, edits) = match self.open.take() {
            Some((database, held, stamp)) if stamp.format == format => {
                (database, rows::diff(&held, &tables, format))
            }
            // A row's key depends on the format, so every row is replaced.
            Some((database, ..)) => {
                database.clear()?;
                (database, rows::all(&tables, format))
            }
            None => {
                fs::remove_dir_all(self.data.join(FOLDER)).ok();
                (self.open_sled()?, rows::all(&tables, format))
            }
        };
        // If not all batches are written, the rows do not match the stamp, and are rebuilt.
        let mut batch = sled::Batch::default();
        for (count, edit) in (1..).zip(edits) {
            let key = codec::encode(&edit.deletion());
            if edit.is_deletion() {
                batch.remove(key);
            } else {
                batch.insert(key, codec::encode(&edit));
            }
            if count % ROWS_PER_BATCH == 0 {
                database.apply_batch(std::mem::take(&mut batch))?;
                database.flush()?;
            }
        }
        let stamp = Stamp { format, cluster: self.cluster, index, digest };
        batch.insert(STAMP_KEY, codec::encode(&stamp));
        database.apply_batch(batch)?;
        database.flush()?;
        self.open = Some((database, tables, stamp));
        Ok(())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn tables_come_back_only_whole_and_to_their_own_system() {
        let data = tempfile::tempdir().unwrap();
        let mut writer = Writer { data: data.path().into(), cluster: 1, open: None };
        let mut tables = Tables::default();
        writer.write(Stored { tables: tables.clone(), index: 2, format: Format::V2 }).unwrap();
        tables.options.ttl = 5;
        writer.write(Stored { tables: tables.clone(), index: 3, format: Format::V3 }).unwrap();
        tables.suffixes.clear();
        tables.enrol(enumd_config::Location::FIRST, &[]).unwrap();
        writer.write(Stored { tables: tables.clone(), index: 4, format: Format::V3 }).unwrap();
        drop(writer);

        // sled's own threads may hold its lock for a moment, so each read is of a copy.
        let read = |cluster, spoil: fn(&Path)| {
            let copy = tempfile::tempdir().unwrap();
            let copied = std::process::Command::new("cp")
                .arg("-r")
                .arg(data.path().join(FOLDER))
                .arg(copy.path())
                .status();
            assert!(copied.unwrap().success());
            spoil(copy.path());
            TableStore::open(copy.path(), cluster)
                .unwrap()
                .1
                .map(|stored| (stored.index, stored.tables))
        };
        assert_eq!(read(1, |_| ()), Some((4, tables)));
        assert_eq!(read(2, |_| ()), None);
        assert_eq!(read(1, |copy| fs::write(copy.join("tables/db"), [7; 9000]).unwrap()), None);
        assert_eq!(read(1, |copy| fs::write(copy.join(OPENING), "").unwrap()), None);
    }
}
