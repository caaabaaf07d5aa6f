//! The database and its loads, checked against a simple model.

use std::collections::BTreeMap;
use std::io::ErrorKind;

use enumd_config::{Block, Digits, Entity, EntityKind, Number};
use enumd_numbers::{
    Change, Chunk, ChunkError, Database, Hit, Provenance, Record, Sorter, Staged, Summary, Target,
};
use proptest::collection::vec;
use proptest::prelude::*;
use proptest::test_runner::RngSeed;

const BASE: u64 = 12_025_550_000;

fn number(value: u64) -> Number {
    value.to_string().parse().unwrap()
}

fn block(start: u64, end: u64) -> Target {
    Target::Block(Block::new(number(start), number(end)).unwrap())
}

fn prefix(digits: &str) -> Target {
    Target::Prefix(digits.parse().unwrap())
}

fn rn(id: u64) -> Record {
    let entity = Entity { kind: EntityKind::Rn, id: id.to_string().parse().unwrap() };
    Record { entity: Some(entity), label_set: None }
}

fn port(value: u64, id: u64) -> Change {
    Change { target: Target::Number(number(value)), record: Some(rn(id)) }
}

fn chunks(changes: &[Change]) -> Vec<Chunk> {
    let mut sorter = Sorter::new(&std::env::temp_dir());
    changes.iter().for_each(|&change| sorter.push(change).unwrap());
    sorter.finish().unwrap().map(Result::unwrap).collect()
}

fn stage(changes: &[Change]) -> Staged {
    let mut staged = Staged::default();
    chunks(changes).iter().for_each(|chunk| staged.push(chunk).unwrap());
    staged
}

fn load(changes: &[Change]) -> Database {
    stage(changes).replace(&Database::default()).0
}

fn encoded(database: &Database) -> Vec<u8> {
    let mut bytes = Vec::new();
    database.write_to(&mut bytes).unwrap();
    bytes
}

/// Stores every number separately. A number in a block also has the serial of the change that put
/// it there, which tells adjacent blocks apart.
#[derive(Clone, Default)]
struct Model {
    singles: BTreeMap<u64, Record>,
    in_blocks: BTreeMap<u64, (usize, Record)>,
    /// Keyed by their digits, in dictionary order.
    prefixes: BTreeMap<String, Record>,
    serial: usize,
}

impl Model {
    fn with(mut self, changes: &[Change]) -> Self {
        for change in changes {
            self.serial += 1;
            match (change.target, change.record) {
                (Target::Number(number), Some(record)) => {
                    self.singles.insert(number.value(), record);
                }
                (Target::Number(number), None) => {
                    self.singles.remove(&number.value());
                }
                (Target::Prefix(prefix), record) => {
                    self.prefixes.remove(&prefix.to_string());
                    self.prefixes.extend(record.map(|record| (prefix.to_string(), record)));
                }
                (Target::Block(block), record) => {
                    for value in block.start().value()..=block.end().value() {
                        self.in_blocks.remove(&value);
                        self.in_blocks.extend(record.map(|record| (value, (self.serial, record))));
                    }
                }
            }
        }
        self
    }

    fn rows(&self) -> Vec<Hit> {
        let singles = self
            .singles
            .iter()
            .map(|(&value, &record)| Hit { target: Target::Number(number(value)), record });
        let cells = Vec::from_iter(&self.in_blocks);
        let runs = cells.chunk_by(|a, b| a.0 + 1 == *b.0 && a.1 == b.1);
        let blocks = runs
            .map(|run| Hit { target: block(*run[0].0, *run[run.len() - 1].0), record: run[0].1.1 });
        let prefixes =
            self.prefixes.iter().map(|(digits, &record)| Hit { target: prefix(digits), record });
        singles.chain(blocks).chain(prefixes).collect()
    }

    /// The record of a number, and its prefix if it comes from one.
    fn record(&self, value: u64) -> Option<(Record, Option<Target>)> {
        let digits = value.to_string();
        let mut starts = (1..=digits.len()).rev().map(|count| &digits[..count]);
        let longest =
            starts.find_map(|start| Some((*self.prefixes.get(start)?, Some(prefix(start)))));
        let own = self.singles.get(&value).or(self.in_blocks.get(&value).map(|(_, record)| record));
        own.map(|record| (*record, None)).or(longest)
    }

    #[track_caller]
    fn check(&self, database: &Database) {
        assert!(database.verify());
        assert_eq!(Vec::from_iter(database.iter()), self.rows());
        assert_eq!(database.numbers(), self.singles.len() as u64);
        assert_eq!(database.rows(), self.rows().len() as u64);
        let prefixes = self.prefixes.keys().map(|digits| digits.parse::<u64>().unwrap());
        let around = prefixes.flat_map(|value| {
            [value.div_ceil(10), value, value * 10, value * 10 + 9, value * 1000 + 999]
        });
        let edges = self.singles.keys().chain(self.in_blocks.keys()).copied().chain(around);
        let keys: Vec<Option<Digits>> = edges
            .flat_map(|value| [value - 1, value, value + 1])
            .map(|value| value.to_string().parse().ok())
            .chain([None])
            .collect();
        for keys in keys.chunks(61).chain(keys.chunks(1).take(9)) {
            let mut hits = vec![database.iter().next(); keys.len()];
            database.find_many(keys, &mut hits);
            for (key, hit) in keys.iter().zip(hits) {
                assert_eq!(hit, key.and_then(|key| database.find(key)));
                let prefix = |target| matches!(target, Target::Prefix(_)).then_some(target);
                assert_eq!(
                    hit.map(|hit| (hit.record, prefix(hit.target))),
                    key.and_then(|key| self.record(key.value()))
                );
            }
        }
    }
}

fn changes(max_count: usize) -> impl Strategy<Value = Vec<Change>> {
    let scattered = (5..=15u32, any::<u64>())
        .prop_map(|(digits, bits)| 10u64.pow(digits - 1) + bits % (9 * 10u64.pow(digits - 1)));
    // Few distinct digits, so that prefixes often nest, end in zeros and repeat.
    let nested = (0..3_usize, vec(0..4_usize, 0..7)).prop_map(|(first, rest)| {
        let rest = String::from_iter(rest.iter().map(|&digit| ['0', '0', '2', '9'][digit]));
        prefix(&format!("{}{rest}", ["1", "9", "120255500"][first]))
    });
    let target = prop_oneof![
        150 => nested,
        200 => (BASE..BASE + 2000).prop_map(|value| Target::Number(number(value))),
        50 => scattered.prop_map(|value| Target::Number(number(value))),
        200 => (BASE..BASE + 5000, 0..8u64).prop_map(|(start, span)| block(start, start + span)),
        1 => (BASE..BASE + 5000, 0..2000u64).prop_map(|(start, span)| block(start, start + span)),
    ];
    let record = prop_oneof![
        3 => Just(None),
        1 => any::<Option<u16>>().prop_map(|label_set| Some(Record { entity: None, label_set })),
        3 => (0..3u64).prop_map(|id| Some(rn(id))),
        5 => (0..100_000u64).prop_map(|id| Some(rn(id))),
    ];
    vec((target, record).prop_map(|(target, record)| Change { target, record }), 0..max_count)
}

fn seeded(cases: u32) -> ProptestConfig {
    ProptestConfig {
        cases,
        rng_seed: RngSeed::Fixed(1),
        failure_persistence: None,
        ..Default::default()
    }
}

proptest! {
    #![proptest_config(seeded(12))]

    #[test]
    fn ports_match_the_model_and_do_not_affect_clones(first in changes(3000), second in changes(1500)) {
        let model = Model::default().with(&first);
        let before = load(&first);
        let mut after = before.clone();
        for change in &second {
            after.apply(change);
        }
        model.check(&before);
        model.with(&second).check(&after);
    }

    #[test]
    fn a_merge_matches_the_model_and_one_load_of_both(first in changes(3000), second in changes(3000)) {
        let staged = stage(&second);
        let (merged, summary) = staged.merge(&load(&first));
        Model::default().with(&first).with(&second).check(&merged);
        assert_eq!(merged.digest(), load(&[first, second].concat()).digest());
        assert_eq!(summary.added + summary.changed + summary.deleted + summary.unchanged, staged.rows());
    }

    #[test]
    fn a_list_has_the_rows_of_its_prefix_at_any_page_size(rows in changes(3000), page in 1..400_usize) {
        let database = load(&rows);
        for digits in ["1", "10", "120255501", "12025550123", "9", "5"] {
            let begins = |value: u64| value.to_string().starts_with(digits);
            let expected = database.iter().filter(|row| match row.target {
                Target::Block(block) => (block.start().value()..=block.end().value()).any(begins),
                other => begins(other.start().value()),
            });
            let mut listed: Vec<Hit> = Vec::new();
            loop {
                let before = listed.len();
                let after = listed.last().map(|row| row.target);
                listed.extend(database.list(digits.parse().ok(), after).take(page));
                if listed.len() == before {
                    break;
                }
            }
            assert_eq!(listed, Vec::from_iter(expected), "{digits}");
        }
    }

    #[test]
    fn a_replacement_counts_how_it_differs(first in changes(3000), second in changes(3000)) {
        let old = load(&first);
        let (new, summary) = stage(&second).replace(&old);
        let mut gone = BTreeMap::from_iter(old.iter().map(|hit| (hit.target, hit.record)));
        let mut expected = Summary::default();
        for hit in Model::default().with(&second).rows() {
            match gone.remove(&hit.target) {
                None => expected.added += 1,
                Some(record) if record == hit.record => expected.unchanged += 1,
                Some(_) => expected.changed += 1,
            }
        }
        assert_eq!(summary, Summary { deleted: gone.len() as u64, ..expected });
        let bytes = [encoded(&new), b"next".to_vec()].concat();
        let mut unread = bytes.as_slice();
        Model::default().with(&second).check(&Database::read_from(&mut unread, Provenance::Unknown).unwrap());
        assert_eq!(unread, b"next");
        let trusted = Database::read_from(&mut bytes.as_slice(), Provenance::Verified).unwrap();
        assert!(trusted.verify() && trusted.digest() == new.digest() && trusted.iter().eq(new.iter()));
    }
}

fn damage() -> impl Strategy<Value = Vec<(prop::sample::Index, u8)>> {
    vec(any::<(prop::sample::Index, u8)>(), 1..4)
}

fn corrupt(mut bytes: Vec<u8>, damage: &[(prop::sample::Index, u8)]) -> Vec<u8> {
    for (position, byte) in damage {
        *position.get_mut(&mut bytes) = *byte;
    }
    bytes
}

proptest! {
    #![proptest_config(seeded(2000))]

    #[test]
    fn a_damaged_file_is_refused_or_reads_the_same(rows in changes(8), damage in damage()) {
        let database = load(&rows);
        match Database::read_from(&mut corrupt(encoded(&database), &damage).as_slice(), Provenance::Unknown) {
            Ok(read) => assert!(read.verify() && read.iter().eq(database.iter())),
            Err(error) => assert_eq!(error.kind(), ErrorKind::InvalidData),
        }
    }

    #[test]
    fn a_damaged_chunk_is_refused_or_leaves_a_sound_load(rows in changes(8), damage in damage()) {
        let wire = bincode::config::standard().with_limit::<4096>();
        let chunk = chunks(&rows).pop().unwrap_or_default();
        let bytes = corrupt(bincode::serde::encode_to_vec(chunk, wire).unwrap(), &damage);
        if let Ok((chunk, _)) = bincode::serde::decode_from_slice(&bytes, wire) {
            let mut staged = Staged::default();
            assert!(staged.push(&chunk).is_ok() || staged.rows() == 0);
            assert!(staged.merge(&load(&rows)).0.verify() && staged.replace(&load(&rows)).0.verify());
        }
    }
}

#[test]
fn a_file_cut_off_anywhere_is_refused() {
    let bytes = encoded(&load(&[
        port(BASE, 1),
        Change { target: block(BASE, BASE + 9), record: Some(rn(2)) },
    ]));
    for length in 0..bytes.len() {
        let error = Database::read_from(&mut &bytes[..length], Provenance::Unknown).unwrap_err();
        assert_eq!(error.kind(), ErrorKind::InvalidData);
    }
}

#[test]
fn each_change_is_counted_once() {
    let none = Summary::default();
    let mut database = Database::default();
    for target in [Target::Number(number(BASE)), block(BASE, BASE + 99), prefix("1")] {
        let mut apply = |record| database.apply(&Change { target, record });
        assert_eq!(apply(Some(rn(1))), Summary { added: 1, ..none });
        assert_eq!(apply(Some(rn(1))), Summary { unchanged: 1, ..none });
        assert_eq!(apply(Some(rn(2))), Summary { changed: 1, ..none });
        assert_eq!(apply(None), Summary { deleted: 1, ..none });
        assert_eq!(apply(None), Summary { unchanged: 1, ..none });
    }
    assert_eq!(database.digest(), Database::default().digest());
}

#[test]
fn the_digest_depends_on_every_part_of_a_row() {
    let sp = Entity { kind: EntityKind::Sp, id: "1".parse().unwrap() };
    let records = [
        rn(1),
        rn(2),
        Record::default(),
        Record { label_set: Some(0), ..rn(1) },
        Record { entity: Some(sp), label_set: None },
    ];
    let targets = [
        port(BASE, 1).target,
        port(BASE + 1, 1).target,
        block(BASE, BASE),
        block(BASE, BASE + 1),
        prefix("12025550000"),
        prefix("1202555"),
    ];
    let rows = targets
        .iter()
        .flat_map(|&target| records.map(|record| Change { target, record: Some(record) }));
    let digests = std::collections::BTreeSet::from_iter(rows.map(|row| load(&[row]).digest()));
    assert_eq!(digests.len(), records.len() * targets.len());
}

#[test]
fn a_large_load_comes_in_bounded_chunks_each_taken_once_and_survives_a_snapshot() {
    let rows =
        Vec::from_iter((0..200_000).map(|row| port(BASE + row * 7919 % 1_000_003, row % 50_000)));
    let chunks = chunks(&rows);
    assert!(chunks.len() > 2 && chunks.iter().all(|chunk| chunk.len() <= 512 << 10));
    let mut staged = Staged::default();
    assert!(matches!(staged.push(&chunks[1]), Err(ChunkError::Position { .. })));
    for chunk in &chunks {
        staged.push(chunk).unwrap();
        assert!(matches!(staged.push(chunk), Err(ChunkError::Position { .. })));
        let mut snapshot = Vec::new();
        staged.write_to(&mut snapshot).unwrap();
        staged = Staged::read_from(&mut snapshot.as_slice()).unwrap();
    }
    let (database, summary) = staged.merge(&Database::default());
    assert_eq!(summary, Summary { added: 200_000, ..Summary::default() });
    assert!(database.verify());
    for row in rows {
        let Target::Number(number) = row.target else { unreachable!() };
        assert_eq!(database.find(number).map(|hit| hit.record), row.record);
    }
}

#[test]
fn the_digest_and_the_file_stay_as_the_first_release_made_them() {
    let range = Change { target: block(BASE, BASE + 9), record: Some(rn(2)) };
    let database = load(&[port(BASE, 1), range]);
    let digest: u64 = 0x581f_f4a6_06db_06a2;
    let start = (11 << 50 | BASE).to_le_bytes();
    let file: [&[u8]; 10] = [
        // Two records.
        &[2, 0, 0, 0],
        &[1, 0, 0, 0, 0, 0, 0, 0x10, 0, 0, 0, 0],
        &[2, 0, 0, 0, 0, 0, 0, 0x10, 0, 0, 0, 0],
        // One page of single numbers: its start, then its length, widths and entry.
        &[1, 0, 0, 0],
        &start,
        &[1, 0, 0, 0, 1, 1],
        // One page of blocks.
        &[1, 0, 0, 0],
        &start,
        &[1, 0, 0, 1, 1, 9, 2],
        &digest.to_le_bytes(),
    ];
    assert_eq!(database.digest(), digest);
    assert_eq!(encoded(&database), file.concat());
}

#[test]
fn an_impact_counts_the_routes_that_change_and_those_that_are_erased() {
    let set = |target, record| Change { target, record: Some(record) };
    let own = |nth| port(BASE + nth, 0).target;
    let stored_block = block(BASE + 10, BASE + 19);
    let none = Record::default();
    let old = load(&[
        port(BASE, 1),
        port(BASE + 1, 1),
        port(BASE + 2, 1),
        port(BASE + 3, 1),
        set(stored_block, rn(2)),
        set(prefix("1202555002"), rn(3)),
    ]);
    let new = [
        port(BASE, 1),
        port(BASE + 1, 2),
        set(own(2), none),
        set(own(11), none),
        set(own(21), none),
        set(own(31), none),
    ];
    let impact = Staged::of(&new).impact(&old, true);
    assert_eq!((impact.routed, impact.rerouted, impact.erased, impact.lost_zeros), (3, 2, 3, None));
    let dropped = impact.sample.iter().filter(|row| row.new.is_none()).map(|row| row.target);
    assert_eq!(Vec::from_iter(dropped), [own(3), stored_block, prefix("1202555002")]);
}
