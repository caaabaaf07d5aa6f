//! What a lane counts. Each packet but a health probe has exactly one [`Disposition`], so the registers add up.

mod counts;

use std::net::IpAddr;

use parking_lot::Mutex;

pub(crate) use counts::{
    Counters, Counts, DELAY_BOUNDS_MICROS, Disposition, DispositionCounters, DispositionCounts,
    Note, Tally,
};

/// All of a card's counters, since its process started.
pub(crate) struct CardCounters {
    pub started_ms: u64,
    pub lanes: Box<[Counters]>,
    pub tcp: Counters,
    pub denied: DeniedSources,
}

/// A few of the clients that the ACL has denied since they were last taken.
#[derive(Default)]
pub(crate) struct DeniedSources(Mutex<Vec<IpAddr>>);

impl DeniedSources {
    /// As many as fit on a line of the log.
    pub(crate) const MOST: usize = 4;

    /// A lane never waits for another here. A client that it misses will ask again.
    #[cold]
    pub(crate) fn note(&self, sources: impl Iterator<Item = IpAddr>) {
        let Some(mut noted) = self.0.try_lock() else { return };
        for source in sources.map(|source| source.to_canonical()) {
            if noted.len() == Self::MOST {
                return;
            } else if !noted.contains(&source) {
                noted.push(source);
            }
        }
    }

    pub(crate) fn take(&self) -> Vec<IpAddr> {
        self.0.lock().drain(..).collect()
    }
}

impl CardCounters {
    pub(crate) fn new(lanes: usize) -> Self {
        let lanes = (0..lanes).map(|_| Counters::default()).collect();
        Self {
            started_ms: enumd_sys::now_ms(),
            lanes,
            tcp: Counters::default(),
            denied: DeniedSources::default(),
        }
    }

    pub(crate) fn read(&self) -> Counts {
        self.lanes.iter().chain([&self.tcp]).map(Counters::read).sum()
    }
}
