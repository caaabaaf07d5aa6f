//! What a card keeps in its data folder. `docs/formats.md` describes the files.

#[cfg(test)]
mod crash_tests;
mod disk;
mod folder;
#[cfg(test)]
mod format_tests;
mod identity;
mod log;
mod log_store;
mod machine;
mod recovery;
#[cfg(test)]
pub(crate) mod simulated;
pub(crate) mod snapshot;
mod table_store;

pub use folder::{Folder, FolderError};
pub(crate) use identity::IdentityFile;
pub(crate) use log::Log;
pub(crate) use log_store::{DiskWork, LogStore};
pub(crate) use machine::{Machine, SnapshotSource, StateSink};
pub(crate) use recovery::{Damage, Recovered, apply_uncommitted, recover};
pub(crate) use snapshot::Snapshots;
pub(crate) use table_store::TableStore;
pub use table_store::is_table_store_thread;
