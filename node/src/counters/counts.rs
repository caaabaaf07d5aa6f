//! What is counted as queries pass, with no lock and few atomic operations for a batch.

use std::ops::{AddAssign, Index};
use std::slice;
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};
use std::time::Duration;

use serde::{Deserialize, Serialize};

/// What became of a packet. Cards send each other these counts by position: see `docs/formats.md`.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Disposition {
    NoError,
    FormErr,
    ServFail,
    NxDomain,
    NotImp,
    Refused,
    BadVers,
    /// Too short, or itself a reply.
    Ignored,
    /// From outside the ACL.
    AclDenied,
    /// Over the rate: in silence, with a notice of code 5, or with one of 11 to 15.
    Discarded,
    NoticeRefused,
    NoticeOther,
}

const DISPOSITIONS: usize = Disposition::NoticeOther as usize + 1;

/// What else was true of it.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Note {
    Naptr,
    Ns,
    Cname,
    DefaultProfile,
    DefaultLacksType,
    Undecodable,
    Unsupported,
    RowLacksType,
    /// The kernel would not take its reply.
    Unsent,
}

const NOTES: usize = Note::Unsent as usize + 1;

pub(crate) const DELAY_BOUNDS_MICROS: [u64; 11] =
    [10, 25, 50, 100, 250, 500, 1000, 2500, 10_000, 50_000, 250_000];
const DELAY_BUCKETS: usize = DELAY_BOUNDS_MICROS.len() + 1;

fn add_all(counters: &[AtomicU64], counts: &mut [u64]) {
    for (counter, count) in counters.iter().zip(counts).filter(|(_, count)| **count > 0) {
        counter.fetch_add(std::mem::take(count), Relaxed);
    }
}

fn read_all<const N: usize>(counters: &[AtomicU64; N]) -> [u64; N] {
    counters.each_ref().map(|counter| counter.load(Relaxed))
}

/// Combines two arrays of counts, place by place.
fn merge(counts: &mut [u64], others: &[u64], by: fn(u64, u64) -> u64) {
    counts.iter_mut().zip(others).for_each(|(count, other)| *count = by(*count, *other));
}

#[derive(Default)]
pub(crate) struct DispositionCounters([AtomicU64; DISPOSITIONS]);

#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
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

    pub(crate) fn of(&self, dispositions: &[Disposition]) -> u64 {
        dispositions.iter().map(|disposition| self.0[*disposition as usize]).sum()
    }

    pub(crate) fn since(mut self, earlier: &Self) -> Self {
        merge(&mut self.0, &earlier.0, u64::saturating_sub);
        self
    }
}

impl AddAssign for DispositionCounts {
    fn add_assign(&mut self, other: Self) {
        merge(&mut self.0, &other.0, u64::wrapping_add);
    }
}

/// One lane's counters, on cache lines of their own.
#[derive(Default)]
#[repr(align(128))]
pub(crate) struct Counters {
    dispositions: DispositionCounters,
    notes: [AtomicU64; NOTES],
    delays: [AtomicU64; DELAY_BUCKETS],
    delay_nanos: AtomicU64,
    probes: AtomicU64,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
pub(crate) struct Counts {
    pub dispositions: DispositionCounts,
    notes: [u64; NOTES],
    /// Replies by the first of `DELAY_BOUNDS_MICROS` that their delay did not pass.
    pub delays: [u64; DELAY_BUCKETS],
    pub delay_nanos: u64,
    /// The balancers' health probes that were answered. They have no disposition, and are not sent to other cards.
    #[serde(skip)]
    pub probes: u64,
}

impl Counters {
    pub(crate) fn read(&self) -> Counts {
        let (notes, delays) = (read_all(&self.notes), read_all(&self.delays));
        let delay_nanos = self.delay_nanos.load(Relaxed);
        Counts {
            dispositions: self.dispositions.read(),
            notes,
            delays,
            delay_nanos,
            probes: self.probes.load(Relaxed),
        }
    }

    #[inline]
    pub(crate) fn sent(&self, replies: usize, unsent: usize, delay: Duration) {
        let nanos = delay.as_nanos() as u64;
        self.delays[DELAY_BOUNDS_MICROS.partition_point(|bound| bound * 1000 < nanos)]
            .fetch_add(replies as u64, Relaxed);
        self.delay_nanos.fetch_add(nanos * replies as u64, Relaxed);
        if unsent > 0 {
            self.notes[Note::Unsent as usize].fetch_add(unsent as u64, Relaxed);
        }
    }
}

impl Counts {
    pub(crate) fn since(mut self, earlier: &Self) -> Self {
        self.dispositions = self.dispositions.since(&earlier.dispositions);
        merge(&mut self.notes, &earlier.notes, u64::saturating_sub);
        self
    }
}

impl Index<Note> for Counts {
    type Output = u64;

    fn index(&self, note: Note) -> &u64 {
        &self.notes[note as usize]
    }
}

impl std::iter::Sum for Counts {
    fn sum<I: Iterator<Item = Self>>(all: I) -> Self {
        all.fold(Self::default(), |mut sum, counts| {
            sum.dispositions += counts.dispositions;
            merge(&mut sum.notes, &counts.notes, u64::wrapping_add);
            merge(&mut sum.delays, &counts.delays, u64::wrapping_add);
            sum.probes += counts.probes;
            Self { delay_nanos: sum.delay_nanos.wrapping_add(counts.delay_nanos), ..sum }
        })
    }
}

/// The counts of one batch.
#[derive(Default)]
pub(crate) struct Tally {
    dispositions: [u64; DISPOSITIONS],
    notes: [u64; NOTES],
    pub probes: u64,
    /// The latest run of packets with one ACL entry and one disposition, and its length.
    run: Option<((usize, Disposition), u64)>,
}

impl Tally {
    #[inline]
    pub(crate) fn note(&mut self, note: Note) {
        self.notes[note as usize] += 1;
    }

    #[inline]
    pub(crate) fn count(
        &mut self,
        acl: &[Arc<DispositionCounters>],
        client: Option<usize>,
        disposition: Disposition,
    ) {
        self.dispositions[disposition as usize] += 1;
        match (client, &mut self.run) {
            (None, _) => {}
            (Some(client), Some((of, length))) if *of == (client, disposition) => *length += 1,
            (Some(client), _) => {
                self.end_run(acl);
                self.run = Some(((client, disposition), 1));
            }
        }
    }

    #[inline]
    pub(crate) fn has(&self, disposition: Disposition) -> bool {
        self.dispositions[disposition as usize] > 0
    }

    fn end_run(&mut self, acl: &[Arc<DispositionCounters>]) {
        if let Some(((client, disposition), length)) = self.run.take() {
            acl[client].0[disposition as usize].fetch_add(length, Relaxed);
        }
    }

    /// Moves the counts to the lane's counters and to those of `acl`, which must be the one counted with.
    #[inline]
    pub(crate) fn flush(&mut self, acl: &[Arc<DispositionCounters>], counters: &Counters) {
        self.end_run(acl);
        add_all(&counters.dispositions.0, &mut self.dispositions);
        add_all(&counters.notes, &mut self.notes);
        add_all(slice::from_ref(&counters.probes), slice::from_mut(&mut self.probes));
    }
}
