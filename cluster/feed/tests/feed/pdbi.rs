use std::sync::Arc;

use enumd_feed::Options;

use crate::{clean, database, refused, rows};

#[test]
fn commands_become_changes_in_order() {
    let file = "# exported at night\n\
                ent_entity(id 0042, type RN, pctype none)\n\
                ent_sub(imsi 001010000000007, sp 7)\n\
                ent_sub(imsi 001010000000008, dn 447700900001, dn 447700900002, sp 7)\n\
                ENT_SUB (dn 447700900003, pt 1)  # not ported yet\n\
                upd_sub(dn 447700900003, rn 0042)\n\
                upd_sub(dn 447700900003, pt 2)\n\
                upd_sub(dn 447700900002, sp none)\n\
                ent_sub(bdn 447700900100, edn 447700900199, rn 0042, lsblset 20)\n\
                dlt_sub(bdn 447700900150, edn 447700900159)\n\
                dlt_sub(dn 447700900001)";
    assert_eq!(
        rows(file, ""),
        [
            "447700900001 sp 7",
            "447700900002 sp 7",
            "447700900003 none",
            "447700900003 rn 0042",
            "447700900100..447700900199 rn 0042 set 20",
            "447700900150..447700900159 deleted",
            "447700900001 deleted",
            "447700900002 none",
        ]
    );
}

#[test]
fn a_command_that_cannot_be_followed_exactly_is_refused() {
    for (command, words) in [
        ("ent_sub(dn 44770090000a)", "line 2, parameter dn, \"44770090000a\""),
        ("ent_sub(dn 447700900002, rn 1, sp 2)", "one entity at most"),
        ("ent_sub(dn 447700900002, rn 1, rn 2)", "given twice"),
        ("ent_sub(bdn 447700900002, rn 1)", "both the start and the end"),
        ("ent_sub(dn 447700900002, rn 1\n", "not a whole PDBI command"),
        ("ent_sub(dn 447700900002, rn 1", "incomplete"),
        ("ent_sub(dn 447700900002, pt 1) ent_sub(dn 447700900003)", "not a whole PDBI command"),
        ("ent_sub(imsi 001010000000007, dn 447700900002)", "IMSI"),
        ("dlt_sub(imsi 001010000000007)", "IMSI"),
        ("rtrv_sub(dn 447700900001)", "remove this command"),
        ("ent_sub(dn 447700900002, grm 4)", "parameter grm, \"4\": PDBI has no such"),
        ("ent_sub(dn 447700900002, force yes rn 4)", "put a comma"),
        ("ent_sub(dn 447700900002 dn 447700900003, rn 4)", "put a comma"),
        ("ent_sub(dn 447700900002, cgbl maybe)", "no value for the parameter"),
        ("ent_sub(dn 447700900002, pt 1, pt 2)", "given twice"),
        ("ent_sub(dn 4477009000e2, rn 4)", "hex digits"),
        ("ent_sub(dn 447700900002, rn)", "not a whole PDBI command"),
        ("begin_txn(type read)\ndlt_sub(dn 447700900001)\nend_txn()", "read transaction"),
        ("begin_txn(type write)\ndlt_sub(dn 447700900001)\n", "line 2 has no end_txn"),
    ] {
        refused(format!("ent_sub(dn 447700900001, rn 1, lsblset 3)\n{command}"), "", words);
    }
}

/// The rows that `commands` leave in a database that was given `before`.
fn after(before: &str, commands: &str) -> Vec<String> {
    let mut numbers = database(before, "");
    let stored = numbers.clone();
    let options = Options {
        stored: Some(Arc::new(move |target| Ok(stored.get(target)))),
        ..Options::default()
    };
    crate::import_into(&mut numbers, commands.as_bytes(), &options).unwrap();
    numbers.iter().map(|row| format!("{} {}", row.target, row.record)).collect()
}

#[test]
fn an_update_changes_only_what_it_names_whether_the_row_is_in_the_file_or_stored() {
    for target in ["dn 33199001201", "bdn 33199001200, edn 33199001299"] {
        for (entered, updates, left) in [
            ("rn 5", &["sp none"][..], "rn 5"),
            ("rn 5", &["rn none"], "no entity"),
            ("sp 5", &["rn none"], "sp 5"),
            ("sp 5, lsblset 2", &["sp none"], "no entity, lsblset 2"),
            ("sp 5", &["sp none, rn 6"], "rn 6"),
            ("rn 5", &["lsblset 3", "rn 6", "sp none"], "rn 6, lsblset 3"),
            ("rn 5", &["rn none", "sp 7"], "sp 7"),
        ] {
            let enter = format!("ent_sub({target}, {entered})\n");
            let update = String::from_iter(
                updates.iter().map(|update| format!("upd_sub({target}, {update})\n")),
            );
            for rows in [after(&enter, &update), after("dn,rn\n", &(enter.clone() + &update))] {
                assert!(
                    matches!(&rows[..], [row] if row.split_once(' ').unwrap().1 == left),
                    "{enter}{update}{rows:?}"
                );
            }
        }
    }
    let removal = "upd_sub(dn 33199001201, sp none)\n";
    assert_eq!(after("dn,rn\n", removal), [""; 0]);
    assert_eq!(
        after("dn,sp\n33199001201,5\n", &format!("{removal}dlt_sub(dn 33199001201)\n{removal}")),
        [""; 0]
    );
}

#[test]
fn only_transactions_that_end_are_loaded() {
    let enter = |last: u8| format!("ent_sub(dn 3319900120{last}, rn 1)\n");
    let begin = "begin_txn(type write)\n";
    let file = [
        begin,
        &enter(1),
        "abort_txn()\n",
        begin,
        &enter(2),
        "end_txn()\n",
        begin,
        &enter(3),
        "disconnect()\n",
        begin,
        &enter(5),
        "connect()\n",
        &enter(4),
    ];
    assert_eq!(clean(file.concat(), ""), ["33199001202 rn 1", "33199001204 rn 1"]);
}

#[test]
fn a_number_prefix_goes_before_each_dn_that_has_no_mark() {
    let file =
        "ent_sub(bdn 199001200, edn 199001209, rn 9)\nent_sub(dn #12025550101, sp 9) # abroad\n";
    assert_eq!(
        clean(file, "--dn-prefix 33 --rn-prefix d"),
        ["33199001200..33199001209 rn d9", "12025550101 sp 9"]
    );
    refused(file, "--delete", "for tables");
    refused("ent_sub(dn 1201, rn 9)\n", "--dn-prefix 33 --country 33", "too short");
}
