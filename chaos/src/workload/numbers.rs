//! The numbers that the workloads use. Country code 999 is assigned to nobody.

use crate::history::Number;

/// The first of the numbers that are written only once, so that a lost write stays lost until the
/// audit.
pub(super) const WRITE_ONCE: Number = 999_100_000_000;

/// The first of the registers: numbers that all clients write, delete and read at once.
pub(super) const REGISTERS: Number = 999_200_000_000;

/// The first of the numbers that are ported at a set time, and then once more.
pub(super) const SCHEDULED: Number = 999_300_000_000;

/// The first of the numbers in uploaded files.
pub(super) const IN_FILES: Number = 999_400_000_000;

/// Rows in an import. They lie far apart, so that they pack badly and fill several chunks.
pub(crate) const LOAD_ROWS: u64 = 100_000;
const LOAD_STEP: u64 = 9_000_000;

/// One row in this many is a marker, which the workload queries.
const MARKER_STEP: usize = 6_250;

pub(crate) fn load_row(row: u64) -> Number {
    999_000_000_000_000 + row * LOAD_STEP
}

/// The numbers of an import that the workload queries, from its first row to its last.
pub(crate) fn markers() -> Vec<Number> {
    (0..LOAD_ROWS).step_by(MARKER_STEP).chain([LOAD_ROWS - 1]).map(load_row).collect()
}

/// These are always ported together, in one transaction.
pub(super) fn group() -> Vec<Number> {
    (0..8).map(|index| 447_700_900_000 + index * 125).collect()
}

/// These are in two layers, and get their routes by changes of rank.
pub(super) fn layered() -> Vec<Number> {
    (0..4).map(|index| 999_500_000_000 + index * 125).collect()
}
