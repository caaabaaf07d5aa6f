//! What a lane counts. Each packet but a health probe has exactly one [`Disposition`], so the registers add up.

mod counts;
mod names;

use std::net::IpAddr;

use parking_lot::Mutex;

pub(crate) use counts::{
    BatchTally, Counts, DELAY_BOUNDS_MICROS, DispositionCounters, DispositionCounts, LaneCounters,
};
pub(crate) use names::{Disposition, Note};

/// All of a card's counters, since its process started.
pub(crate) struct CardCounters {
    pub started_ms: u64,
    pub lanes: Box<[LaneCounters]>,
    pub tcp: LaneCounters,
    pub denied: DeniedSources,
}

/// A sample of the sources that the ACL has denied since the last [`take`](Self::take).
#[derive(Default)]
pub(crate) struct DeniedSources(Mutex<Vec<IpAddr>>);

impl DeniedSources {
    /// As many as fit on a line of the log.
    pub(crate) const CAPACITY: usize = 4;

    /// Skips `sources` if the lock is held, so that no lane waits for another. A client that is missed will ask again.
    #[cold]
    pub(crate) fn add(&self, sources: impl IntoIterator<Item = IpAddr>) {
        let Some(mut sample) = self.0.try_lock() else { return };
        for source in sources.into_iter().map(|source| source.to_canonical()) {
            if sample.len() == Self::CAPACITY {
                return;
            }
            if !sample.contains(&source) {
                sample.push(source);
            }
        }
    }

    pub(crate) fn take(&self) -> Vec<IpAddr> {
        self.0.lock().drain(..).collect()
    }
}

impl CardCounters {
    pub(crate) fn new(lanes: usize) -> Self {
        let lanes = (0..lanes).map(|_| LaneCounters::default()).collect();
        Self {
            started_ms: enumd_sys::now_ms(),
            lanes,
            tcp: LaneCounters::default(),
            denied: DeniedSources::default(),
        }
    }

    pub(crate) fn read(&self) -> Counts {
        self.lanes.iter().chain([&self.tcp]).map(LaneCounters::read).sum()
    }
}
