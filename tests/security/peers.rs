//! Who is let into a system: the cluster key, the system's identity, and certificates.

use std::io::{Read, Write};

use crate::authority::{Authority, DAY};
use crate::support::tls::{self, TlsStream};
use crate::support::{CommandResult, Rig, until};
use crate::{NUMBER_PATH, PORT_BODY, read_until_closed};

const OTHER_KEY: &str = "the cluster key of some other system";
const REFUSAL: &str = "different cluster keys or certificate authorities";

/// An authority that has issued a certificate to each of three cards.
fn authority(rig: &Rig, name: &'static str) -> Authority {
    let authority = Authority::new(rig, name);
    for card in 1..=3 {
        authority.issue(rig, card, enumd_sys::now_ms() / 1000 + 365 * DAY);
    }
    authority
}

/// Connects to card 1's peer port, trusting the authority "ours" and presenting the named certificate.
fn connect_as_peer(rig: &Rig, certificate: Option<&str>) -> TlsStream {
    let certificate = certificate.map(|name| rig.path(&format!("{name}.pem")));
    tls::connect(rig.peer(1), &rig.path("ours.pem"), certificate.as_deref())
}

#[test]
fn another_key_can_neither_join_nor_read() {
    let rig = Rig::with_empty_acl(1);
    rig.api(1).request("PUT", NUMBER_PATH, PORT_BODY).unwrap().ok().unwrap();
    let mut join = rig.serve(2, "outsider-2");
    join.arg(format!("--join={}", rig.peer(1))).env("ENUMD_CLUSTER_KEY", OTHER_KEY);
    CommandResult::of(&mut join).says(1, REFUSAL);
    assert!(!rig.path("outsider-2/snapshot").exists());
    assert_eq!(rig.api(1).status().unwrap()["cards"].as_array().unwrap().len(), 1);
}

#[test]
fn a_card_of_another_system_with_the_same_key_gets_nothing() {
    let mut rig = Rig::with_empty_acl(2);
    rig.api(1).request("PUT", NUMBER_PATH, PORT_BODY).unwrap().ok().unwrap();
    rig.kill(2);
    let mut founder = rig.serve(2, "outsider-2");
    founder.arg("--init");
    let _stranger = rig.start_until(founder, "UIM 1321");
    rig.logs(1, "UIM 1321");
    let is_missing = || rig.api(2).get(NUMBER_PATH).is_ok_and(|reply| reply.status == 404);
    until("the stranger's own, empty data", is_missing);
    assert_eq!(rig.api(1).request("DELETE", NUMBER_PATH, "").unwrap().status, 503);
}

#[test]
fn own_certificates_serve_peers_and_admin_clients_and_admit_no_one_else() {
    let mut rig = Rig::empty();
    let ours = authority(&rig, "ours");
    let theirs = authority(&rig, "theirs");
    ours.add_card(&mut rig, 1);
    ours.add_card(&mut rig, 2);
    let admin = format!("https://{}", rig.admin(2));
    for (trusted, status, words) in [(&ours, 0, "2 of 2 cards"), (&theirs, 1, "give --tls-ca")] {
        let [.., ca_flag] = trusted.flags(&rig, 1);
        CommandResult::of(rig.command(2).args(["status", "--admin", &admin, &ca_flag]))
            .says(status, words);
    }
    let outsider = |flags| {
        let mut command = rig.serve(3, "outsider-3");
        command.arg(format!("--join={}", rig.peer(1))).args(flags);
        command
    };
    CommandResult::of(&mut outsider(theirs.flags(&rig, 3))).says(1, REFUSAL);
    // This certificate names another host.
    CommandResult::of(&mut outsider(ours.flags(&rig, 1))).says(2, "other cards would refuse");
    CommandResult::of(outsider(ours.flags(&rig, 3)).env("ENUMD_CLUSTER_KEY", OTHER_KEY))
        .says(1, REFUSAL);
    assert_eq!(read_until_closed(connect_as_peer(&rig, None)), b"");
    assert_eq!(read_until_closed(connect_as_peer(&rig, Some("theirs-3"))), b"");

    // A caller with a good certificate receives the format header, and is cut off if it announces a frame over 64 MiB.
    let mut caller = connect_as_peer(&rig, Some("ours-3"));
    let mut header = [0; 16];
    caller.read_exact(&mut header).unwrap();
    assert!(header.starts_with(b"ENUMDNET"));
    caller.write_all(&[&header[..], &((64_u32 << 20) + 1).to_le_bytes()].concat()).unwrap();
    assert!(caller.write_all(&vec![0; 64 << 20]).is_err());
    rig.settle().unwrap();
}
