//! Cuts the power after every single file operation of a member's life, and alters every byte.

use std::collections::BTreeMap;
use std::io;
use std::sync::Arc;

use openraft::storage::RaftLogStorageExt;

use super::simulated::{Cut, SimulatedDisk};
use super::table_store::Stored;
use super::{Damage, Log, LogStore, Snapshots, recover};
use crate::format::{Entry, Position, Vote};
use crate::state::State;
use crate::state::tests::{System, port};

const CUTS: [Cut; 5] =
    [Cut::LosesAll, Cut::LosesNone, Cut::TearsLast, Cut::KeepsOnlyMarks, Cut::LeavesHole];

/// The committed history: each entry with the state after it. Terms rise at indexes 10 and 20.
fn history() -> Vec<(Entry, State)> {
    let mut system = System::default();
    let step = |index: u64| {
        system.term = 1 + index / 10;
        let entry = match index % 4 {
            0 => system.entry(system.edit(&format!("chg-enumopts:ttl={index}"))),
            _ => system.entry(port(12025550100 + index, Some("1234"))),
        };
        system.state.apply(&entry);
        (entry, system.state.clone())
    };
    (0..30).map(step).collect()
}

/// What a member has told others, which must therefore outlive a power cut.
#[derive(Default, Debug)]
struct Promised {
    vote: Option<Vote>,
    entries: Option<Position>,
    /// What it has answered from. This need only outlive the process.
    served: Option<Position>,
}

/// Appends, votes, truncates, snapshots, purges and installs, until the disk fails.
fn live(
    disk: Arc<SimulatedDisk>,
    mut log: Log,
    history: &[(Entry, State)],
    promised: &mut Promised,
) -> io::Result<()> {
    let snapshots = Snapshots::new(disk);
    let position = |index: usize| history[index].0.position;
    let vote = |log: &mut Log, promised: &mut Promised, term| {
        let vote = Vote { term, candidate: 1, won: true };
        log.save_vote(vote).map(|()| promised.vote = Some(vote))
    };
    let follow = |log: &mut Log, promised: &mut Promised, indexes: std::ops::Range<usize>| {
        for index in indexes.step_by(2) {
            log.append(vec![history[index].0.clone()])?;
            log.append(vec![history[index + 1].0.clone()])?;
            // A follower hears of a commit before its own sync is done.
            log.save_committed(Some(position(index)))?;
            promised.served = Some(position(index));
            log.sync()?;
            promised.entries = Some(position(index + 1));
        }
        io::Result::Ok(())
    };
    let stray = |index, term| Entry {
        position: Position { term, leader: 1, index },
        ..history[1].0.clone()
    };

    vote(&mut log, promised, 1)?;
    follow(&mut log, promised, 0..10)?;
    log.append(vec![stray(10, 1), stray(11, 1)])?;
    log.sync()?;
    vote(&mut log, promised, 2)?;
    log.truncate_from(10)?;
    follow(&mut log, promised, 10..16)?;
    snapshots.save(&history[12].1)?;
    log.purge(position(11))?;
    follow(&mut log, promised, 16..20)?;
    log.append((20..27).map(|index| stray(index, 2)).collect())?;
    vote(&mut log, promised, 3)?;
    snapshots.save(&history[25].1)?;
    promised.entries = Some(position(25));
    promised.served = Some(position(25));
    log.truncate_from(20)?;
    log.purge(position(25))?;
    follow(&mut log, promised, 26..30)
}

fn reopen(
    files: BTreeMap<String, Vec<u8>>,
    stored: Option<Stored>,
) -> Result<(Arc<SimulatedDisk>, State, Log), Damage> {
    let disk = SimulatedDisk::holding(files);
    let (state, log) =
        recover(disk.clone(), &Snapshots::new(disk.clone()), stored)?.prepare().unwrap();
    Ok((disk, state, log))
}

fn lived(changes: usize, history: &[(Entry, State)]) -> (Arc<SimulatedDisk>, Promised, bool) {
    let disk = SimulatedDisk::holding([]);
    let log = Log::create(disk.clone()).unwrap();
    disk.fail_after(changes);
    let mut promised = Promised::default();
    let finished = live(disk.clone(), log, history, &mut promised).is_ok();
    (disk, promised, finished)
}

#[test]
fn a_power_cut_at_any_step_breaks_no_promise() {
    let history = history();
    for changes in 0.. {
        let (disk, promised, finished) = lived(changes, &history);
        for cut in CUTS {
            let at = format!("{cut:?} after {changes} changes, having promised {promised:?}");
            let (disk, state, mut log) =
                reopen(disk.after(cut), None).unwrap_or_else(|damage| panic!("{at}: {damage}"));
            assert!(log.vote() >= promised.vote, "{at}: the vote is {:?}", log.vote());
            assert!(
                promised.entries.is_none_or(|last| log.holds(last)),
                "{at}: the log ends at {:?}",
                log.last()
            );
            if let Some(applied) = state.applied.last {
                let (entry, committed) = &history[applied.index as usize];
                assert_eq!(
                    (applied, state.digest(), state.level()),
                    (entry.position, committed.digest(), committed.level()),
                    "{at}"
                );
            }
            assert!(
                !matches!(cut, Cut::LosesNone) || state.applied.last >= promised.served,
                "{at}: it went back"
            );

            // The repaired log takes a write, and has it after a second cut.
            let later = Vote { term: 9, candidate: 1, won: false };
            log.save_vote(later).unwrap();
            assert_eq!(
                reopen(disk.after(Cut::LosesAll), None).unwrap().2.vote(),
                Some(later),
                "{at}"
            );
        }
        if finished {
            assert!(changes > 100, "the life had only {changes} steps");
            return;
        }
    }
}

#[test]
fn an_altered_cut_or_missing_file_is_found_or_harmless() {
    let history = history();
    let files = lived(usize::MAX, &history).0.after(Cut::LosesNone);
    let (_, state, log) = reopen(files.clone(), None).unwrap();
    let whole = (state.digest(), state.applied.last, log.last(), log.vote());
    let mut found = 0;
    for (name, bytes) in &files {
        let mut check = |damaged: Option<Vec<u8>>, what: String| {
            let mut files = files.clone();
            files.remove(name);
            files.extend(damaged.map(|bytes| (name.clone(), bytes)));
            match reopen(files, None) {
                Ok((_, state, log)) => assert_eq!(
                    (state.digest(), state.applied.last, log.last(), log.vote()),
                    whole,
                    "{name} {what}"
                ),
                Err(damage) => {
                    assert_eq!(
                        matches!(damage, Damage::Snapshot(..)),
                        name == "snapshot",
                        "{name} {what}: {damage}"
                    );
                    found += 1;
                }
            }
        };
        check(None, "removed".into());
        for at in 0..bytes.len() {
            let mut altered = bytes.clone();
            altered[at] ^= 0x10;
            check(Some(altered), format!("altered at {at}"));
            check(Some(bytes[..at].to_vec()), format!("cut at {at}"));
        }
    }
    assert!(found > 1000, "only {found} kinds of damage were found");
}

#[test]
fn a_card_starts_from_the_stored_tables_unless_they_are_ahead_of_its_log() {
    let history = history();
    let files = lived(usize::MAX, &history).0.after(Cut::LosesNone);
    let mut marked = history[28].1.tables().clone();
    marked.options.ttl = 999;
    let start = |index| {
        reopen(
            files.clone(),
            Some(Stored { tables: marked.clone(), index, format: Default::default() }),
        )
        .unwrap()
        .1
    };
    assert_eq!((start(28).tables().options.ttl, start(28).level()), (999, history[28].1.level()));
    for index in [24, 27, 29] {
        assert_eq!(start(index).digest(), history[28].1.digest(), "tables of index {index}");
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn openraft_is_told_of_an_append_only_when_it_would_outlive_a_power_cut() {
    let disk = SimulatedDisk::holding([]);
    let mut store = LogStore::new(Log::create(disk.clone()).unwrap()).unwrap();
    for (entry, _) in history() {
        let position = entry.position;
        store.blocking_append([entry.into()]).await.unwrap();
        let (_, _, log) = reopen(disk.after(Cut::LosesAll), None).unwrap();
        assert!(log.holds(position), "{position:?} is lost");
    }
}
