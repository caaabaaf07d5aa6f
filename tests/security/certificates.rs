//! The operator's own certificates, as they near expiry and are renewed.

use std::fs;
use std::io::Write;
use std::sync::Arc;
use std::time::Duration;

use rcgen::{BasicConstraints, CertificateParams, CertifiedIssuer, IsCa, KeyPair};
use rustls::pki_types::CertificateDer;
use rustls::{ClientConfig, ClientConnection, RootCertStore, StreamOwned};

use crate::connect;
use crate::support::{Rig, until};

const DAY: u64 = 86_400;

struct Authority(CertifiedIssuer<'static, KeyPair>);

impl Authority {
    fn new(rig: &Rig) -> Self {
        let mut params = CertificateParams::default();
        params.is_ca = IsCa::Ca(BasicConstraints::Unconstrained);
        params.distinguished_name.push(rcgen::DnType::CommonName, "authority");
        let issuer = CertifiedIssuer::self_signed(params, KeyPair::generate().unwrap()).unwrap();
        rig.file("ca.pem", issuer.pem());
        Self(issuer)
    }

    /// Writes a key and a certificate for `card`, which expires at this Unix time.
    fn issue(&self, rig: &Rig, card: usize, expires: u64) -> CertificateDer<'static> {
        let key = KeyPair::generate().unwrap();
        let mut params = CertificateParams::new([rig.ip(card).to_string()]).unwrap();
        params.not_after = rcgen::date_time_ymd(1970, 1, 1) + Duration::from_secs(expires);
        let signed = params.signed_by(&key, &self.0).unwrap();
        rig.file(&format!("{card}.pem"), signed.pem());
        rig.file(&format!("{card}.key"), key.serialize_pem());
        signed.into()
    }

    /// The certificate that the card's admin port presents.
    fn presented(&self, rig: &Rig, card: usize) -> Option<CertificateDer<'static>> {
        let mut roots = RootCertStore::empty();
        roots.add(self.0.der().clone()).unwrap();
        let builder = ClientConfig::builder_with_provider(enumd_net::tls::provider());
        let config = builder
            .with_safe_default_protocol_versions()
            .unwrap()
            .with_root_certificates(roots)
            .with_no_client_auth();
        let connection = ClientConnection::new(Arc::new(config), rig.ip(card).into()).unwrap();
        let mut stream = StreamOwned::new(connection, connect(rig.admin(card)));
        stream.write_all(b"\r\n").ok()?;
        stream.conn.peer_certificates()?.first().cloned()
    }
}

fn add_card(rig: &mut Rig, card: usize) {
    let files =
        [("cert", format!("{card}.pem")), ("key", format!("{card}.key")), ("ca", "ca.pem".into())];
    let flags = files.map(|(flag, file)| format!("--tls-{flag}={}", rig.path(&file).display()));
    rig.add_with(&flags.each_ref().map(String::as_str)).unwrap();
    rig.settle().unwrap();
}

#[test]
fn a_certificate_is_warned_of_and_renewed_without_a_restart() {
    let mut rig = Rig::empty();
    let authority = Authority::new(&rig);
    let now = enumd_sys::now_ms() / 1000;
    authority.issue(&rig, 1, now + 365 * DAY);
    add_card(&mut rig, 1);
    let pid = rig.process(1).pid();
    let expiring = authority.issue(&rig, 1, now + 10 * DAY);
    assert!(rig.raises(1, 9016).contains("expires soon (at 2"));
    assert_eq!(authority.presented(&rig, 1).as_ref(), Some(&expiring));
    assert_eq!(rig.metric(1, "enumd_certificate_expiry_time_seconds"), (now + 10 * DAY) as f64);

    // Neither an expired certificate nor one with the wrong key replaces one that works.
    authority.issue(&rig, 1, now - DAY);
    assert!(rig.raises(1, 9018).contains("other cards would refuse"));
    assert_eq!(authority.presented(&rig, 1), Some(expiring));

    authority.issue(&rig, 1, enumd_sys::now_ms() / 1000 + 8);
    rig.raises(1, 9017);
    let renewed = authority.issue(&rig, 1, now + 365 * DAY);
    until("the new certificate", || authority.presented(&rig, 1).as_ref() == Some(&renewed));
    rig.records(1, &[9016, 9018, 9017, 9019]);

    // The peer port presents the renewed certificate too, or card 2 could not join.
    authority.issue(&rig, 2, now + 365 * DAY);
    add_card(&mut rig, 2);
    fs::write(rig.path("1.key"), KeyPair::generate().unwrap().serialize_pem()).unwrap();
    rig.raises(2, 9018);
    assert_eq!(authority.presented(&rig, 1), Some(renewed));
    assert_eq!(rig.process(1).pid(), pid);
}
