//! Files that a card reads itself.

use std::io::Write;

use enumd_chaos::Reply;
use flate2::Compression;
use flate2::write::GzEncoder;

use crate::support::Rig;

fn upload(rig: &Rig, query: &str, file: &str) -> Reply {
    rig.api(1).request("POST", &format!("/api/v1/imports?{query}"), file).unwrap()
}

#[test]
fn an_upload_is_previewed_checked_and_loaded_as_an_import_is() {
    let rig = Rig::of(1);
    rig.port(1, "447700900001", "447700900801");
    let file = "Tel;Op;From\n07700 900001;Harbour;\n07700 900002;Harbour;2099-01-01T00:00:00Z\n";
    let flags = "name=monday.csv&columns=number%3DTel,operator%3DOp,effective%3DFrom&operators=operator,rn%0AHarbour,447700900802";
    let refused = upload(&rig, flags, file);
    assert!(refused.status == 400 && refused.body.contains("--country"), "{refused:?}");

    let dry_run =
        upload(&rig, &format!("{flags}&country=44&dry_run=true"), file).ok().unwrap().json();
    let change = serde_json::json!([{"target": "447700900001", "old": {"rn": "447700900801"}, "new": {"rn": "447700900802"}}]);
    assert_eq!(dry_run["sample"], change);
    assert!(dry_run["preview"].as_str().unwrap().contains("07700 900001"), "{dry_run}");
    assert!(rig.route(1, "447700900001").ends_with("801"));

    let idempotent = rig.api(1).with_header("idempotency-key", "monday");
    let load = || {
        idempotent
            .request("POST", &format!("/api/v1/imports?{flags}&country=44"), file)
            .unwrap()
            .json()["written"]
            .take()
    };
    let written = load();
    assert_eq!(written["changed"], 1);
    assert_eq!(load(), written);
    assert!(rig.route(1, "447700900001").ends_with("802"));
    assert_eq!(rig.changes(1, "447700900001")[1]["source"], "monday.csv");
    assert!(rig.line("numbers pending").ok().contains("447700900002"));

    // A refusal by a guard leaves no load open.
    let erasing = upload(&rig, "replace=true", "number,rn\n447700900009,447700900802\n");
    assert_eq!(erasing.json()["code"], "needs_force", "{erasing:?}");
    assert_eq!(upload(&rig, "", "number\n447700900001\n").status, 400);
    assert_eq!(
        upload(&rig, "delete=true", "number\n447700900001\n").json()["written"]["deleted"],
        1
    );
}

#[test]
fn an_upload_of_over_a_million_rows_is_refused_with_the_command_to_use() {
    let rig = Rig::with_empty_acl(1);
    let mut packed = GzEncoder::new(Vec::new(), Compression::fast());
    let rows =
        String::from_iter((0..1_000_001).map(|row| format!("{},42\n", 12_022_000_000_u64 + row)));
    packed.write_all(format!("number,rn\n{rows}").as_bytes()).unwrap();
    let request = ureq::Agent::config_builder()
        .http_status_as_error(false)
        .proxy(None)
        .build()
        .new_agent()
        .post(format!("http://{}/api/v1/imports", rig.admin(1)));
    let mut reply = request
        .header("authorization", format!("Bearer {}", rig.token()))
        .send(packed.finish().unwrap())
        .unwrap();
    let refusal = reply.body_mut().read_to_string().unwrap();
    assert!(refusal.contains("over 1000000 rows; use `enumd numbers import`"));
    assert_eq!(rig.status(1)["cards"][0]["numbers"], 0);
}
