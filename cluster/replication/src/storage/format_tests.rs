//! Formats 1 and 2 are read, written and applied as their releases did it, and a later format is
//! told by its headers.

use std::collections::BTreeSet;
use std::fs;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use enumd_config::tables::Edit;
use xxhash_rust::xxh3::xxh3_64;

use super::simulated::{Cut, SimulatedDisk};
use super::{Log, Snapshots, TableStore, recover, snapshot};
use crate::format::{
    Entry, Format, Identity, LogRecord, Operation, Payload, StoredRow, codec, rows,
};
use crate::state::State;
use crate::state::tests::{System, port};

/// Each format's fixtures, and their log segment.
const RELEASED: [(Format, &str); 2] =
    [(Format::V1, "data/log-0000000001"), (Format::V2, "data/log-0000000002")];

fn fixtures(format: Format) -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR")).join(format!("../../tests/fixtures/format-{format}"))
}

fn fixture(format: Format, name: &str) -> Vec<u8> {
    fs::read(fixtures(format).join(name)).unwrap()
}

fn log_records(segment: &[u8]) -> Vec<LogRecord> {
    let mut rest = &segment[codec::HEADER_BYTES..];
    let mut records = Vec::new();
    while !rest.is_empty() {
        let (record, size) = codec::unframe(rest).unwrap();
        records.push(record);
        rest = &rest[size..];
    }
    records
}

/// The state of the fixture's folder: its snapshot, with its log applied.
fn recovered(format: Format, segment: &str) -> State {
    let file = |name: &str| (name.replace("data/", ""), fixture(format, name));
    let disk = SimulatedDisk::holding(["data/snapshot", "data/mark", segment].map(file));
    recover(disk.clone(), &Snapshots::new(disk), None).unwrap().state
}

fn backup_of(state: &State, reads: Format) -> Vec<u8> {
    let mut bytes = Vec::new();
    snapshot::write(&state.backup_for(reads), &mut bytes).unwrap();
    bytes
}

#[test]
fn the_fixtures_are_as_their_releases_wrote_them() {
    let pinned = RELEASED.map(|(format, segment)| {
        let files =
            ["backup", "digest", "data/identity", "data/mark", "data/snapshot", "data/tables/db"];
        let bytes =
            Vec::from_iter(files.into_iter().chain([segment]).map(|name| fixture(format, name)));
        (xxh3_64(&bytes.concat()), recovered(format, segment).digest())
    });
    assert_eq!(
        pinned,
        [(0x5658c8d4f9f0a18a, 0x5628615f8ed1c707), (0x3eee9d8d17b3abbf, 0xf2ab204eea991921)]
    );
}

#[test]
fn what_a_release_stored_is_written_again_to_the_byte() {
    for (format, segment) in RELEASED {
        for name in ["backup", "data/snapshot"] {
            let stored = fixture(format, name);
            let mut again = Vec::new();
            snapshot::write(&snapshot::read(&stored[..]).unwrap(), &mut again).unwrap();
            assert!(stored == again, "format {format}: {name}");
        }
        let identity = fixture(format, "data/identity");
        let disk = SimulatedDisk::holding([("identity".into(), identity.clone())]);
        Identity::read(&*disk).unwrap().unwrap().write(&*disk).unwrap();
        assert_eq!(disk.after(Cut::LosesNone)["identity"], identity);

        let stored = fixture(format, segment);
        let mut again = stored[..codec::HEADER_BYTES].to_vec();
        log_records(&stored).iter().for_each(|record| codec::frame(record, &mut again));
        assert!(stored == again, "format {format}: {segment}");
    }
}

/// The backup was taken last, so it shows what the release itself made of each entry.
#[test]
fn a_releases_log_is_applied_with_the_same_result_to_the_byte() {
    for (format, segment) in RELEASED {
        let state = recovered(format, segment);
        assert!(backup_of(&state, format) == fixture(format, "backup"), "format {format}");
    }
}

#[test]
fn a_releases_tables_are_read_from_sled() {
    for (format, segment) in RELEASED {
        let copy = tempfile::tempdir().unwrap();
        let mut cp = std::process::Command::new("cp");
        cp.arg("-r").arg(fixtures(format).join("data/tables")).arg(copy.path());
        assert!(cp.status().unwrap().success());
        let disk = SimulatedDisk::holding([("identity".into(), fixture(format, "data/identity"))]);
        let cluster = Identity::read(&*disk).unwrap().unwrap().cluster.unwrap();
        let stored = TableStore::read_now(copy.path(), cluster).unwrap().unwrap();
        assert_eq!(stored.tables, *recovered(format, segment).tables(), "format {format}");
    }
}

#[test]
fn the_fixtures_of_format_2_have_every_kind_of_row_operation_and_section() {
    let (format, segment) = RELEASED[1];
    let kind = |bytes: Vec<u8>| bytes[0];
    let mut operations = BTreeSet::new();
    for record in log_records(&fixture(format, segment)) {
        if let LogRecord::Entry(Entry { payload: Payload::Proposal(proposal), .. }) = record {
            operations.insert(kind(codec::encode(&proposal.operation)));
        }
    }
    assert!(operations.into_iter().eq(0..18));

    let state = snapshot::read(&fixture(format, "data/snapshot")[..]).unwrap();
    let rows = rows::all(state.tables(), format);
    assert!(BTreeSet::from_iter(rows.iter().map(codec::encode).map(kind)).into_iter().eq(0..18));
    assert!(state.history_horizon().is_ok() && !state.watches().is_empty());
    assert!(state.main().schedule.files() > 0 && state.main().schedule.rows() > 0);
    let load = state.main().load.as_ref().unwrap();
    assert!(load.staged.rows() > 0 && !load.timed.is_empty());
}

#[test]
fn format_3_tags_every_row_and_keeps_the_digest_and_the_way_back() {
    let (format, segment) = RELEASED[1];
    let before = recovered(format, segment);
    let mut system = System { state: before.clone(), term: 0 };
    let mut raise = system.entry(Operation::RaiseFormat(Format::V3));
    if let Payload::Proposal(proposal) = &mut raise.payload {
        Arc::make_mut(proposal).at_ms = before.changed_at_ms();
    }
    system.state.apply(&raise);
    let rows = rows::all(system.state.tables(), Format::V3);
    assert!(rows.iter().all(|row| matches!(row, StoredRow::Tagged(_))));
    let mut bytes = Vec::new();
    snapshot::write(&system.state, &mut bytes).unwrap();
    let after = snapshot::read(&bytes[..]).unwrap();
    assert_eq!((after.format(), after.digest()), (Format::V3, before.digest()));
    assert_eq!(after.tables(), before.tables());

    // An edit of format 3 does not keep the history from a client of release 1.1.
    let edit = system.entry(system.edit(
        "chg-enumopts:histrows=999999
ent-enum-prof:prn=new",
    ));
    system.state.apply(&edit).unwrap().unwrap();
    let older = snapshot::read(&backup_of(&system.state, Format::V2)[..]).unwrap();
    assert_eq!((older.format(), older.digest()), (Format::V2, system.state.digest()));
    assert_eq!(older.history_horizon().unwrap().at_ms, before.history_horizon().unwrap().at_ms);
}

/// A value's text is what format 3 stores, so a change to a `Display` must not pass unseen.
#[test]
fn the_tagged_rows_of_the_released_tables_keep_their_text() {
    let state = snapshot::read(&fixture(Format::V2, "data/snapshot")[..]).unwrap();
    let rows = Vec::from_iter(state.tables().rows().iter().map(Edit::to_tagged));
    assert_eq!(xxh3_64(&codec::encode(&rows)), 0xe134b8fb981176eb, "{rows:?}");
}

#[test]
fn no_power_cut_leaves_an_entry_of_format_2_in_a_segment_of_format_1() {
    let mut system = System::default();
    let ported = system.entry(port(12025550101, Some("1")));
    system.state.apply(&ported);
    let raised = system.entry(Operation::RaiseFormat(Format::V2));
    let mut holders = 0;
    for changes in 0..12 {
        let disk = SimulatedDisk::holding([]);
        let mut log = Log::create(disk.clone()).unwrap();
        disk.fail_after(changes);
        log.append(vec![ported.clone(), raised.clone()]).and_then(|()| log.sync()).ok();
        for cut in [Cut::LosesAll, Cut::LosesNone, Cut::TearsLast] {
            for (name, bytes) in disk.after(cut) {
                let Ok((format, mut rest)) = codec::check_header(b"ENUMDLOG", &bytes) else {
                    continue;
                };
                while let Ok((record, size)) = codec::unframe(rest) {
                    if let LogRecord::Entry(entry) = record {
                        assert!(entry.first_format() <= format, "{name}, after {changes} changes");
                        holders += usize::from(entry.first_format() == Format::V2);
                    }
                    rest = &rest[size..];
                }
            }
        }
    }
    assert!(holders > 0);
}
