//! Several clients, on several cards.

use std::net::Shutdown;
use std::thread;

use super::*;
use crate::support::until;

#[test]
fn one_client_in_the_system_has_the_write_lock_and_the_others_are_told_or_wait() {
    let rig = start_cards(3);
    let [mut holder, mut other, mut waiter] =
        [1, 2, 3].map(|card| Client::connected(&rig, card, "txnmode single"));
    holder.expect("begin_txn(type write) -> 0\nent_sub(dn 12025550101, rn 1) -> 0");
    let lock_is_held = format!(
        "1005, data (id 1, ip 127.0.0.1, port {})",
        holder.stream.get_ref().local_addr().unwrap().port()
    );
    other.expect(&format!(
        "begin_txn(type write) -> {lock_is_held}
         ent_sub(dn 12025550102, rn 2, timeout 3) -> {lock_is_held}
         rtrv_sub(dn 12025550101) -> 1013"
    ));
    waiter.send("ent_sub(dn 12025550101, rn 3, timeout 60)\0");
    holder.expect("end_txn() -> 0, …");
    assert_eq!(waiter.receive(), "rsp (rc 1014)");
    other.expect("begin_txn(type write) -> 0");
}

#[test]
fn a_client_that_hangs_up_or_is_shut_out_stops_waiting_for_the_lock() {
    let rig = start_cards(1);
    let [mut holder, mut gone, mut barred] =
        [(); 3].map(|()| Client::connected(&rig, 1, "txnmode single"));
    holder.expect("begin_txn(type write) -> 0");
    let update = "ent_sub(dn 12025550101, rn 1, force yes, timeout 3600)\0";
    barred.send(update);
    gone.send(&update.repeat(2));
    gone.stream.get_ref().shutdown(Shutdown::Write).unwrap();
    assert!(
        [gone.receive(), gone.receive()]
            .iter()
            .all(|response| response.starts_with("rsp (rc 1005,"))
    );
    rig.cmd(1, "dlt-pdbi-acl:ipaddr=127.*.*.*");
    assert!(!barred.receive().starts_with("rsp (rc 0"));
    assert!(rig.route(1, NUMBER).ends_with(";npdi"));
}

#[test]
fn an_update_that_changed_nothing_is_applied_over_a_change_from_elsewhere() {
    let rig = start_cards(1);
    rig.port(1, NUMBER, "1");
    let mut client = Client::connected(&rig, 1, "");
    let needless_update = "begin_txn(type write) -> 0\nupd_sub(dn 12025550101, rn 1) -> 1017\n";
    client.expect(&format!("{needless_update}end_txn() -> 1017\n{needless_update}"));
    rig.port(1, NUMBER, "2");
    client.expect("end_txn() -> 0, …");
    assert!(rig.route(1, NUMBER).ends_with("rn=+1"));
}

#[test]
fn of_clients_on_different_cards_exactly_one_wins_each_number() {
    let rig = start_cards(3);
    let race = |card| {
        let mut client = Client::connected(&rig, card, "txnmode single");
        move || {
            Vec::from_iter(
                (0..40).map(|nth| client.ask(&format!("ent_sub(dn 1303555{nth:04}, rn {card})"))),
            )
        }
    };
    let responses = [1, 2, 3].map(race).map(thread::spawn).map(|racer| racer.join().unwrap());
    rig.settle().unwrap();
    for nth in 0..40 {
        let winners =
            Vec::from_iter((1..=3).filter(|card| responses[card - 1][nth] != "rsp (rc 1014)"));
        assert!(
            winners.len() == 1 && responses[winners[0] - 1][nth].starts_with("rsp (rc 0,"),
            "{responses:?}"
        );
        assert!(
            rig.route(1, &format!("1303555{nth:04}")).ends_with(&format!("rn=+{}", winners[0]))
        );
    }
}

#[test]
fn a_change_from_elsewhere_is_built_on_or_else_fails_the_whole_transaction() {
    let rig = start_cards(1);
    let mut client = Client::connected(&rig, 1, "");
    client.expect("begin_txn(type write) -> 0\nent_sub(dn 12025550102, rn 1) -> 0\nent_sub(dn 12025550101, rn 1) -> 0");
    rig.port(1, NUMBER, "2");
    client.expect("end_txn() -> 1014\nbegin_txn(type write) -> 0\nrtrv_sub(dn 12025550102) -> 1013\nupd_sub(dn 12025550101, lsblset 4) -> 0");
    rig.port(1, NUMBER, "3");
    client.expect("end_txn() -> 0, …\nbegin_txn(type read) -> 0\nrtrv_sub(dn 12025550101) -> 0, data (dns ( (dn 12025550101, rn 3, lsblset 4) ) )");
}

#[test]
fn a_dead_cards_lock_expires_and_a_card_with_no_majority_acknowledges_nothing() {
    let mut rig = start_cards(3);
    let leader = rig.leader().unwrap();
    let doomed = leader % 3 + 1;
    let survivor = (leader + 1) % 3 + 1;
    let [mut holder, mut client] =
        [doomed, survivor].map(|card| Client::connected(&rig, card, "txnmode single"));
    holder.expect("begin_txn(type write) -> 0");
    rig.kill(doomed);
    client.expect("begin_txn(type write, timeout 60) -> 0\nent_sub(dn 12025550101, rn 1) -> 0");
    rig.kill(leader);
    client.expect("end_txn() -> 1001, …");
    until("the card is the standby side", || {
        client.ask("status()").contains("side standby, mate absent")
    });
    client.expect("ent_sub(dn 12025550102, rn 1) -> 1006, …\nrtrv_sub(dn 12025550101) -> 1013");
}
