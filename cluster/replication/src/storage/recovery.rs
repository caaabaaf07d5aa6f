//! Brings the snapshot, the tables in sled and the log to one index, as a card starts.

use std::io;
use std::sync::Arc;

use super::disk::Disk;
use super::table_store::Stored;
use super::{Log, Snapshots};
use crate::format::codec::damaged;
use crate::format::{Entry, Membership, Payload, Position, Vote};
use crate::state::State;

/// Entries are replayed in batches of about this size.
const REPLAY_BYTES: u64 = 4 << 20;

#[derive(Debug, thiserror::Error)]
pub(crate) enum Damage {
    /// The log and the vote are intact, so a peer's state can replace the snapshot. It must reach
    /// this index, at which the log begins.
    #[error("the snapshot file cannot be used: {0}")]
    Snapshot(io::Error, u64),
    /// The member may have lost votes or entries that it acknowledged, and must not vote again under its id.
    #[error("the log cannot be used: {0}")]
    Log(io::Error),
}

pub(crate) struct Recovered {
    /// Everything that this card knew to be committed.
    pub state: State,
    /// The latest in the log. A power cut can make a card forget that it was committed.
    pub membership: Arc<Membership>,
    log: Log,
}

/// Writes nothing. The tables from sled are used if their index lies between the snapshot and what was committed.
pub(crate) fn recover(
    disk: Arc<dyn Disk>,
    snapshots: &Snapshots,
    stored: Option<Stored>,
) -> Result<Recovered, Damage> {
    let log = Log::open(disk).map_err(Damage::Log)?;
    if !log.is_contiguous() {
        return Err(Damage::Log(damaged("entries are missing from it")));
    }
    let unusable = |cause| Damage::Snapshot(cause, log.purged().map_or(0, |last| last.index));
    let mut state = snapshots.load().map_err(unusable)?.unwrap_or_default();
    if state.applied.last < log.purged() {
        let cause = "it is missing, or older than the log";
        return Err(unusable(io::Error::new(io::ErrorKind::NotFound, cause)));
    }
    // A snapshot that was pulled from a peer may be of another branch, which this log does not continue.
    let is_continued = log
        .position_at(state.index())
        .is_none_or(|it| state.applied.last.is_none_or(|last| last == it));
    let Some(committed) = log.committed().filter(|_| is_continued).map(|it| it.index) else {
        return Recovered::new(state, log).map_err(Damage::Log);
    };
    let mut stored = stored.filter(|stored| (state.index()..=committed).contains(&stored.index));
    let stored_index = stored.as_ref().map_or(0, |stored| stored.index);
    // The edits before that index are replayed all the same, for the history has what each replaced.
    let mut take_stored = |state: &mut State| {
        if let Some(stored) = stored.take_if(|stored| stored.index == state.index()) {
            state.set_tables(stored.tables);
        }
    };
    take_stored(&mut state);
    loop {
        let next = state.applied.last.map_or(0, |position| position.index + 1);
        let batch = log.read(next..committed + 1, REPLAY_BYTES).map_err(Damage::Log)?;
        if batch.is_empty() {
            return Recovered::new(state, log).map_err(Damage::Log);
        }
        let (until_stored, rest) =
            batch.split_at(batch.partition_point(|it| it.position.index <= stored_index));
        state.replay(until_stored);
        take_stored(&mut state);
        state.replay(rest);
    }
}

/// Reads the entries after `applied` in batches, if the log continues from it.
fn visit_uncommitted(
    log: &Log,
    applied: Option<Position>,
    mut visit: impl FnMut(&[Entry]),
) -> io::Result<()> {
    let mut last = applied.filter(|applied| log.position_at(applied.index) == Some(*applied));
    while let Some(Position { index, .. }) = last {
        let batch = log.read(index + 1.., REPLAY_BYTES)?;
        visit(&batch);
        last = batch.last().map(|entry| entry.position);
    }
    Ok(())
}

/// Applies the entries of the log that follow `state`, committed or not. Returns the highest term that
/// the card has seen. No Raft node may be running.
pub(crate) fn apply_uncommitted(disk: Arc<dyn Disk>, state: &mut State) -> io::Result<u64> {
    let log = Log::open(disk)?;
    visit_uncommitted(&log, state.applied.last, |entries| state.replay(entries))?;
    let terms =
        [log.vote().map(|it| it.term), log.last().max(state.applied.last).map(|it| it.term)];
    Ok(terms.into_iter().flatten().max().unwrap_or(0))
}

impl Recovered {
    fn new(state: State, log: Log) -> io::Result<Self> {
        let mut membership = state.applied.membership.clone();
        visit_uncommitted(&log, state.applied.last, |entries| {
            for entry in entries {
                if let Payload::Membership(later) = &entry.payload {
                    membership = Arc::new(later.clone());
                }
            }
        })?;
        Ok(Self { state, membership, log })
    }

    /// Makes the log fit for writing, and brings it up to a snapshot that is ahead of it.
    pub(crate) fn prepare(self) -> io::Result<(State, Log)> {
        let Self { state, mut log, .. } = self;
        log.repair()?;
        log.raise_format(state.format)?;
        if let Some(applied) = state.applied.last {
            if log
                .vote()
                .is_none_or(|vote| (vote.term, vote.candidate) < (applied.term, applied.leader))
            {
                log.save_vote(Vote { term: applied.term, candidate: applied.leader, won: false })?;
            }
            if !log.holds(applied) {
                // Whatever stands at or after its index conflicts with it, so was never committed.
                log.truncate_from(applied.index)?;
                log.purge(applied)?;
            }
        }
        Ok((state, log))
    }
}
