//! What the targets in `tests/fuzz` need of the private formats, with no checksum in the way.

use std::sync::Arc;

use enumd_config::tables::Tables;
use enumd_numbers::{Change, Provenance, Sorter};

use crate::format::codec::{decode, encode};
use crate::format::{
    Entry, Finish, Format, Greeting, Operation, Payload, Position, Proposal, Reply, Request, Vote,
    rows,
};
use crate::state::State;

/// Reads the body of a frame as each kind that a card expects.
pub fn receive_frame(body: &[u8]) {
    decode::<Greeting>(body).ok();
    decode::<Option<(u64, Reply)>>(body).ok();
    if let Ok((_, Request::Append { entries, .. })) = decode::<(u64, _)>(body) {
        let mut state = State::default();
        entries.iter().for_each(|entry| drop(state.apply(entry)));
        assert!(state.verify());
    }
}

/// Reads what the checksummed blocks of a snapshot hold.
pub fn read_snapshot(mut content: &[u8]) {
    if let Ok(state) = State::read_from(&mut content, Provenance::Unknown) {
        assert!(state.verify());
        assert_eq!(
            State::read_from(&mut &content_of(&state)[..], Provenance::Unknown).unwrap().digest(),
            state.digest()
        );
    }
}

/// Valid inputs for [`receive_frame`].
pub fn frames(tables: &Tables, changes: Vec<Change>) -> Vec<Vec<u8>> {
    let vote = Vote { term: 1, candidate: 1, won: true };
    let log = log(tables, changes);
    let append = |entries: &[Entry]| {
        let entries = entries.to_vec();
        encode(&(1_u64, Request::Append { vote, previous: None, entries, committed: None }))
    };
    let greeting = Greeting { cluster: Some(1), to: Some(2), proof: vec![3; 32] };
    let reply = Some((1_u64, Reply::Outvoted(vote)));
    vec![append(&log[..1]), append(&log[1..]), encode(&greeting), encode(&reply)]
}

/// Valid inputs for [`read_snapshot`]: the state after each entry of a log.
pub fn snapshots(tables: &Tables, changes: Vec<Change>) -> Vec<Vec<u8>> {
    let mut state = State::default();
    let after = |entry| {
        state.apply(entry);
        content_of(&state)
    };
    log(tables, changes).iter().map(after).collect()
}

fn content_of(state: &State) -> Vec<u8> {
    let mut content = Vec::new();
    state.write_to(&mut content).unwrap();
    content
}

/// An edit, ports, a load, and what later formats add.
fn log(tables: &Tables, changes: Vec<Change>) -> Vec<Entry> {
    let mut sorter = Sorter::new(&std::env::temp_dir());
    changes.iter().for_each(|change| sorter.push(*change).unwrap());
    let chunk = sorter.finish().unwrap().next().unwrap().unwrap();
    let both_forms = [Format::V2, Format::NEWEST];
    let edits = both_forms.map(|format| rows::diff(&Tables::default(), tables, format)).concat();
    let load = 2;
    let finish =
        Finish { load, chunks: 1, replace: false, force: true, dry_run: false, feed: None };
    let operations = [
        Operation::Edit { tables_version: 0, edits, description: String::new() },
        Operation::Port { changes: changes.clone(), feed: None },
        Operation::BeginLoad { description: String::new() },
        Operation::Chunk { load, sequence: 0, chunk },
        Operation::FinishLoad(finish),
        Operation::RaiseFormat(Format::NEWEST),
        Operation::Schedule {
            at_ms: 1,
            changes: changes.iter().map(|it| Change { record: None, ..*it }).collect(),
        },
        Operation::Fire { until_ms: 1 },
        Operation::Undo(6),
    ];
    let entry = |(index, operation): (u64, _)| {
        let proposal = Proposal { id: index.into(), at_ms: 0, author: String::new(), operation };
        let position = Position { term: 1, leader: 1, index };
        Entry { position, payload: Payload::Proposal(Arc::new(proposal)) }
    };
    (0..).zip(operations).map(entry).collect()
}
