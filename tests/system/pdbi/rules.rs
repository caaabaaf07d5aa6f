//! The rules of one session.

use super::*;

#[test]
fn nothing_works_before_connect_and_data_commands_need_a_transaction() {
    let rig = start_cards(1);
    let mut client = Client::open(&rig, 1);
    client.expect(
        "status() -> 1002
         connect(version 2.0) -> 1023
         connect(rspsize 33) -> 1012, data (param rspsize)
         connect(version 1.0, rspsize 8, switchactn close, endchar null, idletimeout 5, txnmode normal) -> 0, data (connectId 1, side active)
         connect() -> 1003
         ent_sub(dn 12025550101, rn 1) -> 1009
         rtrv_sub(dn 12025550101) -> 1009
         end_txn() -> 1009
         abort_txn() -> 1009
         begin_txn(type read) -> 0
         begin_txn(type write) -> 1010
         dlt_sub(dn 12025550101) -> 1011
         rtrv_sub(dn 12025550101) -> 1013
         end_txn() -> 0
         begin_txn(type write) -> 0
         ent_sub(dn 12025550101, rn 1, timeout 5) -> 1019, …
         dlt_sub(dn 12025550101) -> 1013
         end_txn() -> 1017
         switchover() -> 1007, …",
    );
    let level = level(&rig);
    client.expect(&format!("status() -> 0, data (version 1.0, side active, mate absent, dblevel {level}, birthdate 0, counts (dn 0, dnblock 0))"));
}

#[test]
fn a_request_may_end_and_be_spaced_in_any_way_and_a_bad_one_gets_its_reason() {
    let rig = start_cards(1);
    let mut client = Client::connected(&rig, 1, "txnmode single");
    client.send("Ent_sub (iid 1,dn 12025550101,  RN A1)\r\nabort_txn(iid 4294967295)\rabort_txn( iid 3 )\nabort_");
    client.send("txn(iid 4)\0");
    assert!(client.receive().starts_with("rsp (iid 1, rc 0, data (dblevel "));
    for iid in [4294967295_u32, 3, 4] {
        assert_eq!(client.receive(), format!("rsp (iid {iid}, rc 1009)"));
    }
    assert_eq!(
        client.ask("ent_sub(iid 9, dn 12025550102, foo 1)"),
        r#"rsp (iid 9, rc 1004, data (reason "Unknown parameter", location "foo 1"))"#
    );
    client.expect(
        r#"ent_sub(dn 12025550102 rn 1) -> 1004, data (reason "Missing comma"…
           ent_sub(dn 12025550102, rn) -> 1004, data (reason "Value expected"…
           ent_sub(dn 12025550102, rn 1, rn 2) -> 1004, data (reason "Duplicate parameter"…
           ent_sub(dn 12025550102, force maybe) -> 1004, data (reason "Invalid value"…
           ent_sub(rn 1) -> 1004, data (reason "dn parameter expected"…
           dlt_sub(dn 12025550101, dn 12025550102) -> 1004, data (reason "Multiple dn found"…
           dlt_sub(dn 12025550101, rn 1) -> 1004, data (reason "Unknown parameter"…
           status(iid 4294967296) -> 1004, data (reason "Numeric value too large"…
           begin_txn() -> 1004, data (reason "type parameter expected"…
           ent_sub(dn 12025550102, rn 1 -> 1004, …
           hello() -> 1004, …
           ent_sub(dn 1234, rn 1) -> 1012, data (param dn)
           ent_sub(dn 1202555010a, rn 1) -> 1012, data (param dn)
           ent_sub(dn 12025550102, rn xyz) -> 1012, data (param rn)
           ent_sub(dn 12025550102, pt 37) -> 1012, data (param pt)
           ent_sub(bdn 12025550199, edn 12025550100) -> 1012, data (param edn)
           rtrv_sub(dn 12025550101) -> 0, data (dns ( (dn 12025550101, rn a1) ) )
           rtrv_sub(dn 12025550102) -> 1013"#,
    );
}

#[test]
fn numbers_and_blocks_keep_epaps_rules() {
    let rig = start_cards(1);
    Client::connected(&rig, 1, "txnmode single").expect(
        "ent_sub(dn 12025550101, dn 12025550102, sp 9090, lsblset 3) -> 0, …
         ent_sub(dn 12025550103, dn 12025550102, rn 1) -> 1014
         rtrv_sub(dn 12025550103) -> 1013
         ent_sub(dn 12025550102, rn 1, force yes) -> 0, …
         ent_sub(dn 12025550102, rn 1, force yes) -> 1017
         upd_sub(dn 12025550102, rn 1) -> 1017
         upd_sub(dn 12025550102, sp none) -> 1017
         upd_sub(dn 12025550102, pt 2) -> 0, …
         upd_sub(dn 12025550103, pt 2) -> 1013
         ent_sub(dn 12025550103, sp 1, rn 2) -> 1019, …
         ent_sub(dn 12025550103, rn 1, vms 2, grn 3) -> 1044
         upd_sub(dn 12025550101, rn 5) -> 1044
         upd_sub(dn 12025550101, sp none, rn 5) -> 0, …
         rtrv_sub(dn 12025550101) -> 0, data (dns ( (dn 12025550101, rn 5, lsblset 3) ) )
         rtrv_sub(dn 12025550101, data neonly) -> 0, data (dns ( (dn 12025550101, rn 5) ) )
         upd_sub(dn 12025550101, rn none, lsblset none) -> 0, …
         ent_sub(bdn 12025550100, edn 12025550199, rn 7) -> 0, …
         ent_sub(bdn 12025550190, edn 12025550299, rn 8) -> 1014
         upd_sub(bdn 12025550100, edn 12025550150, rn 8) -> 1013
         dlt_sub(bdn 12025550100, edn 12025550150) -> 1013
         dlt_sub(dn 12025550150) -> 1013
         upd_sub(bdn 12025550100, edn 12025550199, rn 8) -> 0, …
         rtrv_sub(dn 12025550150) -> 0, data (dnblocks ( (bdn 12025550100, edn 12025550199, rn 8) ) )
         rtrv_sub(bdn 12025550000, edn 12025559999) -> 0, data (dns ( (dn 12025550101), (dn 12025550102, rn 1) ) )
         rtrv_sub(bdn 12025550000, edn 12025559999, rn 1, data count) -> 0, data (counts (dn 1))
         rtrv_sub(bdn 12025550000, edn 12025559999, num 1) -> 0, data (dns ( (dn 12025550101) ) )
         rtrv_sub(bdn 12025550150, edn 12025559999, type block, data count) -> 0, data (counts (dnblock 1))
         dlt_sub(dn 12025550102) -> 0, …",
    );
    assert!(
        rig.route(1, NUMBER).ends_with(";npdi") && rig.route(1, "12025550102").ends_with("rn=+8")
    );
}

#[test]
fn what_is_not_stored_is_acknowledged_unless_it_could_change_a_route() {
    let rig = start_cards(1);
    let before = level(&rig);
    Client::connected(&rig, 1, "").expect(&format!(
        "begin_txn(type write) -> 0
         rtrv_entity(id 9090, type SP) -> 1021
         ent_entity(id 9090, type SP, pctype ansi, pc 1-2-3, ri GT) -> 0
         ent_eir(imei 00101000000000, black yes) -> 0
         ent_sub(imsi 001010000000001, sp 9090) -> 0
         end_txn() -> 0, data (dblevel {})
         begin_txn(type write) -> 0
         ent_sub(imsi 001010000000002, dn 12025550101, sp 9090) -> 0
         ent_sub(imsi 001010000000002, dn 12025550102, sp 9090, force yes) -> 1019, …
         upd_sub(imsi 001010000000002, sp 9091) -> 1019, …
         upd_sub(dn 12025550101, imsi 001010000000001) -> 1019, …
         dlt_sub(imsi 001010000000002) -> 1019, …
         rtrv_sub(imsi 001010000000002) -> 1013
         end_txn() -> 0, …",
        before + 1
    ));
    assert!(rig.route(1, NUMBER).ends_with("rn=+9090"));
}

#[test]
fn a_transaction_sees_itself_outlives_a_failure_and_is_one_level_of_200_updates_at_most() {
    let rig = start_cards(1);
    let mut client = Client::connected(&rig, 1, "rspsize 1");
    let before = level(&rig);
    client.expect(
        "begin_txn(type write) -> 0
         ent_sub(dn 12025550101, rn 1) -> 0
         ent_sub(dn 12025550101, rn 2) -> 1014
         upd_sub(dn 12025550101, rn 3) -> 0
         rtrv_sub(dn 12025550101) -> 0, data (dns ( (dn 12025550101, rn 3) ) )",
    );
    (0..198).for_each(|nth| client.expect(&format!("ent_sub(dn 1303555{nth:04}, rn 4) -> 0")));
    assert!(rig.route(1, NUMBER).ends_with(";npdi"));
    client.expect(&format!(
        "dlt_sub(dn 12025550101) -> 1029\nend_txn() -> 0, data (dblevel {})",
        before + 1
    ));
    assert!(rig.route(1, NUMBER).ends_with("rn=+3"));

    client.expect("begin_txn(type read) -> 0");
    let mut segments = vec![client.ask("rtrv_sub(iid 8, bdn 13035550000, edn 13035559999)")];
    while segments.last().unwrap().contains("rc 1016") {
        segments.push(client.receive());
    }
    for (number, segment) in (1..).zip(&segments) {
        let code = if number == segments.len() { 0 } else { 1016 };
        let start = format!("rsp (iid 8, rc {code}, data (segment {number}, dns ( (dn ");
        assert!(segment.starts_with(&start) && segment.len() <= 1024, "{segment}");
    }
    assert_eq!(segments.concat().matches("rn 4").count(), 198);
}

#[test]
fn a_transaction_leaves_nothing_and_frees_the_lock_however_it_is_given_up() {
    let rig = start_cards(1);
    rig.cmd(1, "chg-enumopts:pdbihold=2");
    let before = level(&rig);
    let endings: [fn(Client); 4] = [
        |mut client| client.expect("abort_txn() -> 0\nend_txn() -> 1009"),
        |mut client| client.expect("disconnect() -> 1010"),
        drop,
        |mut silent| assert_eq!(silent.receive(), "closed"),
    ];
    for end in endings.into_iter().chain([endings[0]]) {
        let mut client = Client::connected(&rig, 1, "");
        client.expect("begin_txn(type write, timeout 30) -> 0\nent_sub(dn 12025550101, rn 1) -> 0");
        end(client);
    }
    assert!(level(&rig) == before && rig.route(1, NUMBER).ends_with(";npdi"));
}

#[test]
fn the_number_prefix_goes_before_each_number_unless_it_has_a_hash() {
    let rig = start_cards(1);
    rig.cmd(1, "chg-enumopts:dnprefix=1202");
    let mut client = Client::connected(&rig, 1, "txnmode single");
    client.expect(
        "ent_sub(dn 5550101, dn #13035550101, rn 1) -> 0, …
         rtrv_sub(bdn #10000000000, edn #19999999999) -> 0, data (dns ( (dn 5550101, rn 1), (dn #13035550101, rn 1) ) )",
    );
    assert!(
        client.ask("status()").contains(", dnprefix 1202, ")
            && rig.route(1, NUMBER).ends_with("rn=+1")
    );
}
