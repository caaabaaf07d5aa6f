//! The operator's own certificates, as they near expiry and are renewed.

use std::fs;
use std::io::Write;

use rcgen::KeyPair;
use rustls::pki_types::CertificateDer;

use crate::authority::{Authority, DAY};
use crate::support::{Rig, tls, until};

/// The certificate that card 1's admin port presents.
fn presented(rig: &Rig) -> Option<CertificateDer<'static>> {
    let mut stream = tls::connect(rig.admin(1), &rig.path("ca.pem"), None);
    stream.write_all(b"\r\n").ok()?;
    stream.conn.peer_certificates()?.first().cloned()
}

#[test]
fn a_certificate_is_warned_of_and_renewed_without_a_restart() {
    let mut rig = Rig::empty();
    let authority = Authority::new(&rig, "ca");
    let now = enumd_sys::now_ms() / 1000;
    authority.issue(&rig, 1, now + 365 * DAY);
    authority.add_card(&mut rig, 1);
    let pid = rig.process(1).pid();
    let expiring = authority.issue(&rig, 1, now + 10 * DAY);
    assert!(rig.wait_for_alarm(1, 9016).contains("expires soon (at 2"));
    assert_eq!(presented(&rig).as_ref(), Some(&expiring));
    assert_eq!(rig.metric(1, "enumd_certificate_expiry_time_seconds"), (now + 10 * DAY) as f64);

    // Neither an expired certificate nor one with the wrong key replaces one that works.
    authority.issue(&rig, 1, now - DAY);
    assert!(rig.wait_for_alarm(1, 9018).contains("other cards would refuse"));
    assert_eq!(presented(&rig), Some(expiring));

    authority.issue(&rig, 1, enumd_sys::now_ms() / 1000 + 8);
    rig.wait_for_alarm(1, 9017);
    let renewed = authority.issue(&rig, 1, now + 365 * DAY);
    until("the new certificate", || presented(&rig).as_ref() == Some(&renewed));
    rig.wait_for_events(1, &[9016, 9018, 9017, 9019]);

    // The peer port presents the renewed certificate too, or card 2 could not join.
    authority.issue(&rig, 2, now + 365 * DAY);
    authority.add_card(&mut rig, 2);
    fs::write(rig.path("ca-1.key"), KeyPair::generate().unwrap().serialize_pem()).unwrap();
    rig.wait_for_alarm(2, 9018);
    assert_eq!(presented(&rig), Some(renewed));
    assert_eq!(rig.process(1).pid(), pid);
}
