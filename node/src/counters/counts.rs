//! Counting with no lock, and with few atomic operations for each batch.
//!
//! A lane counts a batch in a [`BatchTally`], and then adds that to atomic *counters*. Reading counters gives *counts*.

use std::ops::{AddAssign, Index, IndexMut};
use std::slice;
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};
use std::time::Duration;

use super::names::{Disposition, Note};

const DISPOSITIONS: usize = Disposition::ALL.len();
const NOTES: usize = Note::ALL.len();

/// The upper bounds of the buckets of the delay histogram. A last bucket takes the rest.
pub(crate) const DELAY_BOUNDS_MICROS: [u64; 11] =
    [10, 25, 50, 100, 250, 500, 1000, 2500, 10_000, 50_000, 250_000];
const DELAY_BUCKETS: usize = DELAY_BOUNDS_MICROS.len() + 1;

/// Adds each of `counts` to its counter, and sets it to zero.
fn drain_into(counters: &[AtomicU64], counts: &mut [u64]) {
    for (counter, count) in counters.iter().zip(counts).filter(|(_, count)| **count > 0) {
        counter.fetch_add(std::mem::take(count), Relaxed);
    }
}

fn read_all<const N: usize>(counters: &[AtomicU64; N]) -> [u64; N] {
    counters.each_ref().map(|counter| counter.load(Relaxed))
}

/// Combines two arrays of counts, element by element.
fn combine(counts: &mut [u64], others: &[u64], operation: fn(u64, u64) -> u64) {
    counts.iter_mut().zip(others).for_each(|(count, other)| *count = operation(*count, *other));
}

#[derive(Default)]
pub(crate) struct DispositionCounters([AtomicU64; DISPOSITIONS]);

#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub(crate) struct DispositionCounts([u64; DISPOSITIONS]);

impl DispositionCounters {
    pub(crate) fn read(&self) -> DispositionCounts {
        DispositionCounts(read_all(&self.0))
    }
}

impl DispositionCounts {
    pub(crate) fn total(&self) -> u64 {
        self.0.iter().sum()
    }

    /// The sum over these dispositions.
    pub(crate) fn of(&self, dispositions: &[Disposition]) -> u64 {
        dispositions.iter().map(|disposition| self[*disposition]).sum()
    }

    pub(crate) fn since(mut self, earlier: &Self) -> Self {
        combine(&mut self.0, &earlier.0, u64::saturating_sub);
        self
    }
}

impl IndexMut<Disposition> for DispositionCounts {
    fn index_mut(&mut self, disposition: Disposition) -> &mut u64 {
        &mut self.0[disposition as usize]
    }
}

impl Index<Disposition> for DispositionCounts {
    type Output = u64;

    fn index(&self, disposition: Disposition) -> &u64 {
        &self.0[disposition as usize]
    }
}

impl AddAssign for DispositionCounts {
    fn add_assign(&mut self, other: Self) {
        combine(&mut self.0, &other.0, u64::wrapping_add);
    }
}

/// One lane's counters, on cache lines of their own.
#[derive(Default)]
#[repr(align(128))]
pub(crate) struct LaneCounters {
    dispositions: DispositionCounters,
    notes: [AtomicU64; NOTES],
    delays: [AtomicU64; DELAY_BUCKETS],
    delay_nanos: AtomicU64,
    probes: AtomicU64,
}

#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub(crate) struct Counts {
    pub dispositions: DispositionCounts,
    notes: [u64; NOTES],
    /// How many replies fell into each bucket of [`DELAY_BOUNDS_MICROS`].
    pub delays: [u64; DELAY_BUCKETS],
    /// The sum of all replies' delays.
    pub delay_nanos: u64,
    /// The balancers' health probes that were answered. They have no disposition, and are not sent to other cards.
    pub probes: u64,
}

impl LaneCounters {
    pub(crate) fn read(&self) -> Counts {
        Counts {
            notes: read_all(&self.notes),
            delays: read_all(&self.delays),
            delay_nanos: self.delay_nanos.load(Relaxed),
            dispositions: self.dispositions.read(),
            probes: self.probes.load(Relaxed),
        }
    }

    /// Counts a batch's replies, which all have the same delay, and those that the kernel would not take.
    #[inline]
    pub(crate) fn count_replies(&self, sent: usize, unsent: usize, delay: Duration) {
        let nanos = delay.as_nanos() as u64;
        let bucket = DELAY_BOUNDS_MICROS.partition_point(|bound| bound * 1000 < nanos);
        self.delays[bucket].fetch_add(sent as u64, Relaxed);
        self.delay_nanos.fetch_add(nanos * sent as u64, Relaxed);
        if unsent > 0 {
            self.notes[Note::Unsent as usize].fetch_add(unsent as u64, Relaxed);
        }
    }
}

impl Counts {
    /// Subtracts the dispositions and notes of `earlier`. No report of a period shows the rest.
    pub(crate) fn since(mut self, earlier: &Self) -> Self {
        self.dispositions = self.dispositions.since(&earlier.dispositions);
        combine(&mut self.notes, &earlier.notes, u64::saturating_sub);
        self
    }
}

impl Index<Note> for Counts {
    type Output = u64;

    fn index(&self, note: Note) -> &u64 {
        &self.notes[note as usize]
    }
}

impl IndexMut<Note> for Counts {
    fn index_mut(&mut self, note: Note) -> &mut u64 {
        &mut self.notes[note as usize]
    }
}

impl std::iter::Sum for Counts {
    fn sum<I: Iterator<Item = Self>>(all: I) -> Self {
        all.fold(Self::default(), |mut sum, counts| {
            sum.dispositions += counts.dispositions;
            combine(&mut sum.notes, &counts.notes, u64::wrapping_add);
            combine(&mut sum.delays, &counts.delays, u64::wrapping_add);
            sum.delay_nanos = sum.delay_nanos.wrapping_add(counts.delay_nanos);
            sum.probes += counts.probes;
            sum
        })
    }
}

/// The counts of one batch.
#[derive(Default)]
pub(crate) struct BatchTally {
    dispositions: [u64; DISPOSITIONS],
    notes: [u64; NOTES],
    pub probes: u64,
    run: Option<PacketRun>,
}

/// Consecutive packets with the same ACL entry and disposition. They take one atomic addition together.
struct PacketRun {
    acl_entry: usize,
    disposition: Disposition,
    length: u64,
}

impl BatchTally {
    #[inline]
    pub(crate) fn note(&mut self, note: Note) {
        self.notes[note as usize] += 1;
    }

    /// Counts one packet. `acl_entry` is an index into `acl`.
    #[inline]
    pub(crate) fn count(
        &mut self,
        acl: &[Arc<DispositionCounters>],
        acl_entry: Option<usize>,
        disposition: Disposition,
    ) {
        self.dispositions[disposition as usize] += 1;
        let Some(acl_entry) = acl_entry else { return };
        match &mut self.run {
            Some(run) if run.acl_entry == acl_entry && run.disposition == disposition => {
                run.length += 1
            }
            _ => {
                self.end_run(acl);
                self.run = Some(PacketRun { acl_entry, disposition, length: 1 });
            }
        }
    }

    #[inline]
    pub(crate) fn has(&self, disposition: Disposition) -> bool {
        self.dispositions[disposition as usize] > 0
    }

    fn end_run(&mut self, acl: &[Arc<DispositionCounters>]) {
        if let Some(PacketRun { acl_entry, disposition, length }) = self.run.take() {
            acl[acl_entry].0[disposition as usize].fetch_add(length, Relaxed);
        }
    }

    /// Moves the counts to the lane's counters and to those of `acl`, which must be what `count` was given.
    #[inline]
    pub(crate) fn flush(&mut self, acl: &[Arc<DispositionCounters>], counters: &LaneCounters) {
        self.end_run(acl);
        drain_into(&counters.dispositions.0, &mut self.dispositions);
        drain_into(&counters.notes, &mut self.notes);
        drain_into(slice::from_ref(&counters.probes), slice::from_mut(&mut self.probes));
    }
}
