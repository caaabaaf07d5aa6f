//! Prefix rows in each command that takes a number or a block, and `numbers list`.

use crate::feeds::feed;
use crate::support::Rig;

#[test]
fn a_number_takes_its_own_row_then_its_block_then_its_longest_prefix() {
    let rig = Rig::of(2);
    for (target, rn) in [
        ("4*", "1"),
        ("44207*", "2"),
        ("442079460000..442079460099", "3"),
        ("442079460001", "4"),
        ("442079460002*", "5"),
    ] {
        rig.port(1, target, rn);
    }
    for (number, rn) in [
        ("442079460001", "4"),
        ("442079460002", "3"),
        ("4420794600020", "5"),
        ("442079460100", "2"),
        ("44207", "2"),
        ("4420", "1"),
    ] {
        rig.wait_for_route(2, number, rn);
    }
    assert_eq!(
        rig.line("numbers get 442079460100").ok(),
        "442079460100 rn 2, from prefix 44207*\n"
    );
    assert_eq!(rig.line("numbers get 44207*").ok(), "44207* rn 2\n");
    assert_eq!(rig.api(2).get("/api/v1/numbers/442079460100").unwrap().json()["prefix"], "44207");
    assert!(rig.line("explain 442079460100").ok().contains("rn 2, from prefix 44207*"));
    assert!(rig.line("explain 44207*").ok().contains("rn 2, from prefix 44207*"));
    rig.line("numbers get 4420").fails(2, "a prefix is written '4420*'");
    rig.line("numbers delete 442079460100").fails(1, "from the prefix 44207*");
    assert!(rig.line("numbers delete 44207*").ok().starts_with("Deleted 44207* at level"));
    rig.line("numbers get 44207*").fails(1, "no row for 44207*");
    rig.line("numbers set 1234567890123456* --rn 1").fails(2, "1 to 15 digits");
    rig.wait_for_route(2, "442079460100", "1");
}

#[test]
fn prefixes_outlive_a_restart_an_export_and_a_backup() {
    let mut rig = Rig::of(2);
    rig.import("list.txt", "44|1\n4420|2\n", &["--columns", "prefix=1,rn=2"]).ok();
    let digest = rig.card_status(1, 1)["digest"].take();
    assert!(rig.line("backup all").ok().contains("0 blocks, 2 prefixes"));
    assert!(rig.line("restore all --data again").ok().contains(digest.as_str().unwrap()));
    rig.line("numbers export all.csv").ok();
    rig.line("numbers delete 4420*").ok();
    assert_ne!(rig.card_status(1, 1)["digest"], digest);
    rig.line("numbers import all.csv --replace --strict").ok();
    assert_eq!(rig.card_status(1, 1)["digest"], digest);
    rig.restart(2);
    rig.wait_for_route(2, "442079460000", "2");
    assert!(rig.cmd(1, "aud-data").contains("2 of 2 cards were compared, and they agree"));
}

#[test]
fn a_list_has_the_rows_of_a_prefix_or_an_entity_over_all_its_pages() {
    let rig = Rig::of(1);
    rig.import("many.csv", feed(2500, "1"), &[]).ok();
    for target in ["442079461234", "442079461230..442079461249", "4420794612*", "33*"] {
        rig.port(1, target, "2");
    }
    assert_eq!(rig.line("numbers list").ok().lines().count(), 2503);
    assert_eq!(rig.line("numbers list --prefix 44207946124").ok().lines().count(), 11);
    assert_eq!(
        rig.line("numbers list --prefix 44 --rn 2").ok(),
        "442079461234 rn 2\n442079461230..442079461249 rn 2\n4420794612* rn 2\n"
    );
    assert_eq!(rig.line("numbers list --sp 2").ok(), "");
    let page = rig.api(1).get("/api/v1/numbers?rn=2&limit=2").unwrap().json();
    assert_eq!(page["next"], "442079461230..442079461249");
}
