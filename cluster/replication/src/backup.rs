//! Backups. One is a snapshot of the data alone, without cards, members or a load in progress.

use std::io::{self, Read, Write};

use crate::format::Format;
use crate::state::State;
use crate::storage::{Folder, FolderError, snapshot};

/// Writes a backup in the active format or, for a client that `reads` only an older one, in that one
/// if it can hold the data. A backup in format 1 has no history.
pub fn write(state: &State, reads: Format, out: impl Write) -> io::Result<()> {
    snapshot::write(&state.backup_for(reads), out)
}

/// Reads and checks a backup, or a card's snapshot file.
pub fn read(input: impl Read) -> io::Result<State> {
    snapshot::read(input)
}

/// Writes `state` whole, as a card's snapshot file holds it.
pub fn write_snapshot(state: &State, out: impl Write) -> io::Result<()> {
    snapshot::write(state, out)
}

/// Leaves `state` in an unused folder, so that its first start makes a new system from it.
pub fn restore(state: &State, folder: &Folder) -> Result<(), FolderError> {
    folder.plant_seed(&state.data_only())
}
