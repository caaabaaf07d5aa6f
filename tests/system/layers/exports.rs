//! Layers in exports, lists, backups, snapshots and reports.

use std::fs::{self, File};

use super::{NUMBER, rn_of, with_layers};
use crate::support::{CommandResult, Rig, squeezed};

/// It has a layer with no rows too, and `main` with a rank of its own.
fn filled(cards: usize) -> Rig {
    let rig = with_layers(cards);
    rig.cmd(1, "chg-enum-layer:layer=main:rank=30\nent-enum-layer:layer=spare:rank=100");
    let rows = String::from_iter((0..1500).map(|nth| format!("{},2\n", 12_025_550_000_u64 + nth)));
    rig.import("ports.csv", format!("number,rn\n{rows}"), &["--layer", "ports"]).ok();
    rig.line(&format!("numbers set {NUMBER} --rn 3 --lsblset 7 --layer crm")).ok();
    rig.line("numbers set 12025550000..12025559999 --sp 0d25").ok();
    rig.line("numbers set 44* --layer crm").ok();
    rig
}

fn export(rig: &Rig) -> String {
    rig.line("numbers export -").ok()
}

#[test]
fn an_export_of_all_layers_imports_as_the_same_database() {
    let source = filled(1);
    let all = export(&source);
    source.line("numbers export all.csv.gz").ok();
    let rig = Rig::of(1);
    for flags in [&["--dry-run"][..], &[]] {
        rig.import("bad.csv", all.replace(",3,,7,", ",3x,,7,"), flags)
            .fails(1, "the layer crm of bad.csv");
    }
    rig.import("all.csv", &all, &["--dry-run"]).says(0, "Dry run: 1503 added");
    assert!(!rig.cmd(1, "rtrv-enum-layer").contains("crm"));
    let packed = File::open(source.path("all.csv.gz")).unwrap();
    CommandResult::of(rig.enumd("numbers import - --strict").stdin(packed)).says(0, "1503 added");
    assert_eq!(export(&rig), all);
    assert_eq!(rig.card_status(1, 1)["digest"], source.card_status(1, 1)["digest"]);

    // One layer's guard refuses all of it.
    rig.line("numbers set 12025550102 --rn 9 --layer ports").ok();
    rig.line("numbers set 12025550103 --rn 9 --layer spare").ok();
    rig.import("all.csv", &all, &["--replace"]).fails(1, "[drops-rows]");
    assert_eq!(rn_of(&rig, "12025550102"), "9");
    let as_on_windows = format!("\u{feff}{}", all.replace('\n', "\r\n"));
    rig.import("all.csv", as_on_windows, &["--replace", "--force"]).ok();
    assert_eq!(export(&rig), all);

    let uncounted = all.lines().map(|line| format!("{}\n", line.rsplit_once(',').unwrap().0));
    let edited = String::from_iter(uncounted) + "12025550102,,,8,,,,crm,10\n";
    rig.import("edited.csv", &edited, &[]).says(0, "1 added, 0 changed");
    assert_eq!([NUMBER, "12025550102"].map(|number| rn_of(&rig, number)), ["3", "8"]);
    for saved_otherwise in [edited.replace(',', ";"), edited.to_uppercase()] {
        rig.import("other.csv", saved_otherwise, &[]).fails(1, "an export of several layers");
    }

    rig.import("cut.csv", &all[..all.len() / 2], &["--replace", "--force"]).fails(1, "export");
    rig.import("all.csv", &all, &["--layer", "crm"]).says(0, "2 unchanged");
    let upload = rig.api(1).request("POST", "/api/v1/imports?layer=crm", &all).unwrap();
    assert!(upload.body.contains("an export of several layers"), "{upload:?}");
    rig.cmd(1, "chg-enum-layer:layer=ports:rank=1");
    rig.import("all.csv", &all, &[]).fails(1, "[other-ranks]");
}

#[test]
fn a_list_goes_on_from_layer_to_layer_and_an_export_of_one_is_a_plain_feed() {
    let rig = filled(1);
    let listed = rig.line("numbers list").ok();
    assert_eq!(listed.lines().count(), 1503);
    assert!(listed.starts_with(&format!("{NUMBER} rn 3, lsblset 7, in layer crm\n44* no entity")));
    assert!(listed.ends_with("12025550000..12025559999 sp 0d25, in layer main\n"));
    assert_eq!(rig.line("numbers list --layer ports").ok().lines().count(), 1500);
    let crm = rig.line("numbers export - --layer crm").ok();
    rig.import("crm.csv", crm, &["--layer", "spare", "--strict"]).says(0, "2 added");
}

#[test]
fn layers_outlast_a_restart_a_wipe_and_a_restore_and_the_reports_show_them() {
    let mut rig = filled(2);
    let all = export(&rig);
    rig.add_settled();
    rig.restart(1);
    assert_eq!(rig.run(3, &["numbers", "export", "-"]).ok(), all);
    assert_eq!(export(&rig), all);
    assert!(rig.cmd(1, "aud-data").contains("3 of 3 cards were compared, and they agree"));
    let status = squeezed(&rig.line("status").ok());
    assert!(
        status.contains("PENDING crm 10 1 0 1 0 ports 20 1500 0 0 0 main 30 0 1 0 0"),
        "{status}"
    );
    assert_eq!(rig.metric(3, r#"enumd_layer_rows{layer="ports",kind="number"}"#), 1500.0);
    assert_eq!(rig.metric(3, "enumd_database_numbers"), 1501.0);

    rig.line("backup saved").says(0, "in 4 layers");
    let mut restored = Rig::empty();
    fs::copy(rig.path("saved"), restored.path("saved")).unwrap();
    let tables = rig.line("cmd rtrv-tables").ok();
    drop(rig);
    restored.line(&format!("restore saved --data {}", restored.data(1).display())).ok();
    restored.add_settled();
    assert_eq!(export(&restored), all);
    assert_eq!(restored.changes(1, NUMBER).len(), 2);

    let fresh = Rig::with_empty_acl(1);
    fresh.cmd(1, &tables);
    assert_eq!(fresh.cmd(1, "rtrv-enum-layer"), "LAYER RANK crm 10 ports 20 main 30 spare 100");
}
