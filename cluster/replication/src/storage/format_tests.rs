//! Format 1 is written as release 1.0 wrote it, and a later format is told by its headers.

use std::fs;
use std::path::Path;

use super::simulated::{Cut, SimulatedDisk};
use super::{Log, snapshot};
use crate::format::{Format, Identity, LogRecord, Operation, codec};
use crate::state::tests::{System, port};

fn fixture(name: &str) -> Vec<u8> {
    let folder = Path::new(env!("CARGO_MANIFEST_DIR")).join("../../tests/fixtures/format-1");
    fs::read(folder.join(name)).unwrap()
}

#[test]
fn what_release_1_0_stored_is_written_again_to_the_byte() {
    for name in ["backup", "data/snapshot"] {
        let (stored, mut again) = (fixture(name), Vec::new());
        snapshot::write(&snapshot::read(&stored[..]).unwrap(), &mut again).unwrap();
        assert!(stored == again, "{name}");
    }
    let disk = SimulatedDisk::holding([("identity".into(), fixture("data/identity"))]);
    Identity::read(&*disk).unwrap().unwrap().write(&*disk).unwrap();
    assert_eq!(disk.after(Cut::LosesNone)["identity"], fixture("data/identity"));

    let stored = fixture("data/log-0000000001");
    let mut again = stored[..codec::HEADER_BYTES].to_vec();
    while again.len() < stored.len() {
        let (record, _) = codec::unframe::<LogRecord>(&stored[again.len()..]).unwrap();
        codec::frame(&record, &mut again);
    }
    assert!(stored == again);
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
                        assert!(entry.format() <= format, "{name}, after {changes} changes");
                        holders += usize::from(entry.format() == Format::V2);
                    }
                    rest = &rest[size..];
                }
            }
        }
    }
    assert!(holders > 0);
}
