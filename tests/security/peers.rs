//! Who is let into a system: the cluster key, the system's identity, and certificates.

use std::fs;
use std::io::{Read, Write};
use std::net::TcpStream;
use std::sync::Arc;

use enumd_chaos::wait_for;
use rcgen::{BasicConstraints, CertificateParams, CertifiedIssuer, DnType, IsCa, KeyPair};
use rustls::pki_types::pem::PemObject;
use rustls::pki_types::{CertificateDer, PrivateKeyDer};
use rustls::{ClientConfig, ClientConnection, RootCertStore, StreamOwned};

use crate::support::{Ran, Rig, WAIT_TIMEOUT};
use crate::{NUMBER_PATH, PORT_BODY, connect, read_until_closed};

const OTHER_KEY: &str = "the cluster key of some other system";
const REFUSAL: &str = "different cluster keys or certificate authorities";

/// Makes an authority and a certificate for each card, and returns the flags that name them.
fn issue_certificates(rig: &Rig, name: &str, cards: usize) -> Vec<[String; 3]> {
    let flag = |flag: &str, file: String, pem: String| {
        fs::write(rig.path(&file), pem).unwrap();
        format!("--{flag}={}", rig.path(&file).display())
    };
    let mut params = CertificateParams::default();
    params.is_ca = IsCa::Ca(BasicConstraints::Unconstrained);
    params.distinguished_name.push(DnType::CommonName, name);
    let authority = CertifiedIssuer::self_signed(params, KeyPair::generate().unwrap()).unwrap();
    let flags_of = |card| {
        let key = KeyPair::generate().unwrap();
        let names = [rig.ip(card).to_string()];
        let signed = CertificateParams::new(names).unwrap().signed_by(&key, &authority).unwrap();
        [
            flag("tls-cert", format!("{name}-{card}.pem"), signed.pem()),
            flag("tls-key", format!("{name}-{card}.key"), key.serialize_pem()),
            flag("tls-ca", format!("{name}.pem"), authority.pem()),
        ]
    };
    (1..=cards).map(flags_of).collect()
}

/// Connects to card 1's peer port, trusting the authority "ours" and presenting the named certificate.
fn connect_as_peer(
    rig: &Rig,
    certificate: Option<&str>,
) -> StreamOwned<ClientConnection, TcpStream> {
    let read = |name| CertificateDer::from_pem_file(rig.path(&format!("{name}.pem"))).unwrap();
    let mut roots = RootCertStore::empty();
    roots.add(read("ours")).unwrap();
    let builder = ClientConfig::builder_with_provider(enumd_net::tls::provider());
    let builder = builder.with_safe_default_protocol_versions().unwrap();
    let builder = builder.with_root_certificates(roots);
    let config = match certificate {
        None => builder.with_no_client_auth(),
        Some(name) => {
            let key = PrivateKeyDer::from_pem_file(rig.path(&format!("{name}.key"))).unwrap();
            builder.with_client_auth_cert(vec![read(name)], key).unwrap()
        }
    };
    let client = ClientConnection::new(Arc::new(config), rig.ip(1).into()).unwrap();
    StreamOwned::new(client, connect(rig.peer(1)))
}

#[test]
fn another_key_can_neither_join_nor_read() {
    let rig = Rig::closed(1);
    rig.api(1).request("PUT", NUMBER_PATH, PORT_BODY).unwrap().ok().unwrap();
    let mut join = rig.serve(2, "outsider-2");
    join.arg(format!("--join={}", rig.peer(1))).env("ENUMD_CLUSTER_KEY", OTHER_KEY);
    Ran::of(&mut join).says(1, REFUSAL);
    assert!(!rig.path("outsider-2/snapshot").exists());
    assert_eq!(rig.api(1).status().unwrap()["cards"].as_array().unwrap().len(), 1);
}

#[test]
fn a_card_of_another_system_with_the_same_key_gets_nothing() {
    let mut rig = Rig::closed(2);
    rig.api(1).request("PUT", NUMBER_PATH, PORT_BODY).unwrap().ok().unwrap();
    rig.kill(2);
    let mut founder = rig.serve(2, "outsider-2");
    founder.arg("--init");
    let _stranger = rig.start_until(founder, "UIM 1321");
    let warned = || rig.process(1).log().contains("UIM 1321").then_some(());
    wait_for("the old system's warning", WAIT_TIMEOUT, warned).unwrap();
    let missing = || (rig.api(2).get(NUMBER_PATH).ok()?.status == 404).then_some(());
    wait_for("the stranger's own, empty data", WAIT_TIMEOUT, missing).unwrap();
    assert_eq!(rig.api(1).request("DELETE", NUMBER_PATH, "").unwrap().status, 503);
}

#[test]
fn own_certificates_serve_peers_and_admin_clients_and_admit_no_one_else() {
    let mut rig = Rig::empty();
    let ours = issue_certificates(&rig, "ours", 3);
    let theirs = issue_certificates(&rig, "theirs", 3);
    for flags in &ours[..2] {
        rig.add_with(&flags.each_ref().map(String::as_str)).unwrap();
        rig.settle().unwrap();
    }
    let admin = format!("https://{}", rig.admin(2));
    let join = format!("--join={}", rig.peer(1));
    for (flags, status, words) in [(&ours, 0, "2 of 2 cards"), (&theirs, 1, "give --tls-ca")] {
        let mut command = rig.command(2);
        Ran::of(command.args(["status", "--admin", &admin, &flags[0][2]])).says(status, words);
    }
    Ran::of(rig.serve(3, "outsider-3").arg(&join).args(&theirs[2])).says(1, REFUSAL);
    // This certificate names another host.
    Ran::of(rig.serve(3, "outsider-3").arg(&join).args(&ours[0]))
        .says(2, "other cards would refuse");
    let mut keyless = rig.serve(3, "outsider-3");
    Ran::of(keyless.arg(&join).args(&ours[2]).env("ENUMD_CLUSTER_KEY", OTHER_KEY)).says(1, REFUSAL);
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
