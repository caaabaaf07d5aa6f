//! What a lane counts. Each packet has exactly one [`Disposition`], so the registers add up.

mod counts;

pub(crate) use counts::{
    Counters, Counts, DELAY_BOUNDS_MICROS, Disposition, DispositionCounters, DispositionCounts,
    Note, Tally,
};

/// All of a card's counters, since its process started.
pub(crate) struct CardCounters {
    pub started_ms: u64,
    pub lanes: Box<[Counters]>,
    pub tcp: Counters,
}

impl CardCounters {
    pub(crate) fn new(lanes: usize) -> Self {
        let lanes = (0..lanes).map(|_| Counters::default()).collect();
        Self { started_ms: enumd_sys::now_ms(), lanes, tcp: Counters::default() }
    }

    pub(crate) fn read(&self) -> Counts {
        self.lanes.iter().chain([&self.tcp]).map(Counters::read).sum()
    }
}
