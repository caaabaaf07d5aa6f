//! Has a release write the fixtures of its format: a data folder and a backup with every kind of
//! row, operation and snapshot section, and what its commands print of them.

use std::io::{BufRead, BufReader, Write};
use std::net::TcpStream;
use std::path::{Path, PathBuf};
use std::{env, fs};

use enumd_chaos::wait_for;
use enumd_numbers::{Change, Record, Sorter, Target};
use enumd_replication::codec;
use serde_json::Value;

use super::{FIXTURES, copy, import, printed_contents, take};
use crate::support::{Rig, WAIT_TIMEOUT, in_ms, level_in, until};

const FUTURE: &str = "2099-01-05T01:00:00Z";

/// Run this once, when a format is released, with that release's binary in `ENUMD_RELEASE`.
#[test]
#[ignore = "writes into the checkout"]
fn write_the_fixtures_of_a_release() {
    let program = PathBuf::from(env::var_os("ENUMD_RELEASE").expect("ENUMD_RELEASE must be set"));
    let mut rig = Rig::empty();
    rig.set_program(&program);
    rig.open_pdbi();
    // Starting from format 1 puts the entry that raises the format in the log.
    take(&rig, "format-1/data", "card-1");
    // The card has no connection, for its address would be another's when the fixture is opened.
    rig.add_with(&["--dns", "none", "--site", "east"]).unwrap();
    until("the upgrade is finished", || rig.line("upgrade --finish").status == 0);
    let format = call(&rig, "GET", "upgrade", "")["active_format"].take();
    let fixtures = Path::new(FIXTURES).join(format!("format-{format}"));
    assert!(!fixtures.exists(), "{} is there already", fixtures.display());

    fill_every_table_and_section(&rig);
    let load = take_a_snapshot_during_a_load(&mut rig);
    let snapshot = read_snapshot(&rig);
    commit_every_operation(&rig, &load);
    rig.line("backup saved").ok();
    let printed = printed_contents(&rig);
    let digest = rig.card_status(1, 1)["digest"].as_str().unwrap().to_owned();
    rig.kill(1);
    assert!(read_snapshot(&rig) == snapshot, "a later snapshot has replaced the log; run it again");

    fs::create_dir(&fixtures).unwrap();
    for derived_from_the_key in ["card-1/ca.pem", "card-1/read.token"] {
        fs::remove_file(rig.path(derived_from_the_key)).unwrap();
    }
    copy(&rig.path("card-1"), &fixtures.join("data"));
    copy(&rig.path("saved"), &fixtures.join("backup"));
    fs::write(fixtures.join("digest"), digest + "\n").unwrap();
    fs::write(fixtures.join("printed"), printed).unwrap();
}

#[track_caller]
fn call(rig: &Rig, method: &str, path: &str, body: &str) -> Value {
    let reply = rig.api(1).request(method, &format!("/api/v1/{path}"), body).unwrap();
    assert!(reply.status < 300, "{reply:?}");
    reply.json()
}

fn read_snapshot(rig: &Rig) -> Vec<u8> {
    fs::read(rig.path("card-1/snapshot")).unwrap()
}

fn fill_every_table_and_section(rig: &Rig) {
    rig.api(1).script(include_str!("../../fixtures/every-row.cmd")).unwrap();
    for role in ["read", "port", "backup", "admin"] {
        rig.add_user(&format!("{role}-user"), role);
    }
    // Beside this many rows, the small loads that come later cause no snapshot.
    let before = read_snapshot(rig);
    let rows = (0..400).map(|nth| format!("1303555{nth:04},{}\n", 70 + nth % 9));
    import(rig, &format!("number,rn\n{}", String::from_iter(rows)));
    until("a snapshot follows the load", || read_snapshot(rig) != before);

    rig.line("numbers set 3319* --rn 77").ok();
    rig.line("numbers set 13035550001 --sp 0d25 --lsblset 3").ok();
    rig.line("numbers delete 447700900100..447700900109").ok();
    rig.line(&format!("numbers set 13035550002 --rn 5 --at {FUTURE}")).ok();
    rig.line(&format!("numbers delete 3319* --at {FUTURE}")).ok();
    rig.file("later.csv", "number,rn\n13035550003,6\n");
    rig.line(&format!("numbers import later.csv --at {FUTURE}")).ok();
    let failure = r#"{"quiet_after_seconds": 60, "error": "a file is cut off"}"#;
    call(rig, "PUT", "feeds/default/watch", failure);
    rig.line("numbers delete 13035559999").fails(1, "no row");
}

/// Leaves a load open, with a chunk and dated rows, and gives its path. A reload from a second
/// card is what makes the first write its snapshot just then.
fn take_a_snapshot_during_a_load(rig: &mut Rig) -> String {
    rig.add().unwrap();
    until("a second voter", || rig.card_status(1, 2)["voter"] == true);
    let begun = call(rig, "POST", "loads", r#"{"description": "dated.csv"}"#);
    let load = format!("loads/{}", begun["load"].as_str().unwrap());

    let mut sorter = Sorter::new(rig.dir.path());
    let target = Target::Number("13035550400".parse().unwrap());
    sorter.push(Change { target, record: Some(Record::default()) }).unwrap();
    let chunk = sorter.finish().unwrap().next().unwrap().unwrap();
    ureq::put(format!("http://{}/api/v1/{load}/chunks/0", rig.admin(1)))
        .header("authorization", format!("Bearer {}", rig.token()))
        .send(&codec::encode_chunk(&chunk))
        .unwrap();
    let dated = serde_json::json!([
        {"at": FUTURE, "target": "13035550004", "action": "set", "record": {"rn": "8"}},
        {"at": FUTURE, "target": "13035550005", "action": "expire", "record": {"rn": "75"}},
    ]);
    call(rig, "PUT", &format!("{load}/timed/0"), &dated.to_string());

    let before = read_snapshot(rig);
    rig.api(1).script("init-card:loc=1101").unwrap();
    until("the reload writes a snapshot", || read_snapshot(rig) != before);
    until("the card is back", || {
        let kept = rig.api(1).request("POST", &format!("/api/v1/{load}"), "");
        kept.is_ok_and(|reply| reply.status == 204)
    });
    load
}

fn commit_every_operation(rig: &Rig, open_load: &str) {
    call(rig, "POST", &format!("{open_load}/finish"), r#"{"chunks": 1, "timed": 2}"#);
    rig.api(1).script("inh-card:loc=1102:force=yes\ndlt-card:loc=1102").unwrap();
    wait_for("its removal", WAIT_TIMEOUT, || rig.process(2).exited()).unwrap();
    // Rows move between the shapes of format 1 and of later formats, in both directions.
    let edits = "chg-enumopts:ttl=31:pdbihold=30:maxstale=90
        chg-enum-prof:prn=gateway:order=20\nchg-enum-prof:prn=rule:regexp=none
        ent-enum-prof:prn=rule2:regexp='!^(.*)$!sip:\\1@rule.example!'
        chg-enum-profsel:entityid=12025550191:prn6=rule2\ndlt-enum-suffix:domain=e164.example
        ent-pdbi-acl:ipaddr=192.0.2.1\ndlt-enum-acl:ipaddr=198.51.100.0/25";
    rig.api(1).script(edits).unwrap();
    rig.add_user("leaver", "read");
    rig.line("users remove leaver").ok();

    let ports = r#"{"changes": [{"number": "13035550006", "rn": "0044"}],
        "feed": {"feed": "second", "file": "tuesday.csv", "checksum": "0000000000000002"}}"#;
    call(rig, "POST", "ports", ports);
    call(rig, "PUT", "feeds/second/watch", r#"{"quiet_after_seconds": null, "caught_up": true}"#);
    rig.line("numbers feeds --retire second").ok();
    rig.line("numbers delete 13035550007").ok();
    import(rig, "prefix,rn\n3318,77\n");
    rig.file("dated.csv", format!("number,rn,effective\n13035550008,5,{FUTURE}\n"));
    rig.line("numbers import dated.csv").ok();
    let begun = call(rig, "POST", "loads", r#"{"description": "given up"}"#);
    call(rig, "DELETE", &format!("loads/{}", begun["load"].as_str().unwrap()), "");

    let wrong = level_in(&rig.line("numbers set 13035550009 --rn 9").ok());
    rig.line(&format!("numbers undo {wrong}")).ok();
    let later = format!("numbers set 13035550010 --rn 9 --at {FUTURE}");
    rig.line(&later).ok();
    rig.line("numbers cancel 13035550010").ok();
    let scheduled = level_in(&rig.line(&later).ok());
    rig.line(&format!("numbers cancel --level {scheduled}")).ok();
    rig.line(&format!("numbers set 13035550011 --rn 77 --at {}", in_ms(1500))).ok();
    until("the change takes effect", || rig.changes(1, "13035550011").len() == 2);
    port_by_pdbi(rig);
}

/// PDBI's changes are the conditional ones.
fn port_by_pdbi(rig: &Rig) {
    let mut session = BufReader::new(TcpStream::connect(rig.pdbi(1).unwrap()).unwrap());
    for request in [
        "connect(txnmode single)",
        "ent_sub(dn 3035550500, rn 12)",
        "upd_sub(dn 3035550012, rn 13)",
    ] {
        write!(session.get_mut(), "{request}\0").unwrap();
        let mut response = Vec::new();
        session.read_until(0, &mut response).unwrap();
        assert!(response.starts_with(b"rsp (rc 0"), "{}", String::from_utf8_lossy(&response));
    }
}
