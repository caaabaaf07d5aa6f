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

use crate::{NUMBER, PORTED, System, WAIT_TIMEOUT, assert_ends, connect, last_words};

const OTHER_KEY: &str = "the cluster key of some other system";
const REFUSAL: &str = "different cluster keys or certificate authorities";

/// Makes an authority and a certificate for each card, and gives the flags that name them.
fn issue(system: &System, name: &str, cards: usize) -> Vec<[String; 3]> {
    let flag = |flag: &str, file: String, pem: String| {
        fs::write(system.file(&file), pem).unwrap();
        format!("--{flag}={}", system.file(&file).display())
    };
    let mut params = CertificateParams::default();
    params.is_ca = IsCa::Ca(BasicConstraints::Unconstrained);
    params.distinguished_name.push(DnType::CommonName, name);
    let authority = CertifiedIssuer::self_signed(params, KeyPair::generate().unwrap()).unwrap();
    let card = |k| {
        let (key, names) = (KeyPair::generate().unwrap(), [system.ip(k).to_string()]);
        let signed = CertificateParams::new(names).unwrap().signed_by(&key, &authority).unwrap();
        [
            flag("tls-cert", format!("{name}-{k}.pem"), signed.pem()),
            flag("tls-key", format!("{name}-{k}.key"), key.serialize_pem()),
            flag("tls-ca", format!("{name}.pem"), authority.pem()),
        ]
    };
    (1..=cards).map(card).collect()
}

/// Calls card 1's peer port, trusting the authority "ours", with the certificate of this name.
fn call(system: &System, shown: Option<&str>) -> StreamOwned<ClientConnection, TcpStream> {
    let read = |name| CertificateDer::from_pem_file(system.file(&format!("{name}.pem"))).unwrap();
    let mut roots = RootCertStore::empty();
    roots.add(read("ours")).unwrap();
    let builder = ClientConfig::builder_with_provider(enumd_net::tls::provider());
    let builder = builder.with_safe_default_protocol_versions().unwrap();
    let builder = builder.with_root_certificates(roots);
    let config = match shown {
        None => builder.with_no_client_auth(),
        Some(name) => {
            let key = PrivateKeyDer::from_pem_file(system.file(&format!("{name}.key"))).unwrap();
            builder.with_client_auth_cert(vec![read(name)], key).unwrap()
        }
    };
    let client = ClientConnection::new(Arc::new(config), system.ip(1).into()).unwrap();
    StreamOwned::new(client, connect(system.peer(1)))
}

#[test]
fn another_key_can_neither_join_nor_read() {
    let system = System::of(1);
    system.api(1).request("PUT", NUMBER, PORTED).unwrap().ok().unwrap();
    let mut join = system.outsider(2);
    join.arg(format!("--join={}", system.peer(1))).env("ENUMD_CLUSTER_KEY", OTHER_KEY);
    assert_ends(&mut join, 1, REFUSAL);
    assert!(!system.file("outsider-2/snapshot").exists());
    assert_eq!(system.api(1).status().unwrap()["cards"].as_array().unwrap().len(), 1);
}

#[test]
fn a_card_of_another_system_with_the_same_key_gets_nothing() {
    let mut system = System::of(2);
    system.api(1).request("PUT", NUMBER, PORTED).unwrap().ok().unwrap();
    system.kill(2);
    let mut found = system.outsider(2);
    found.arg("--init");
    let _stranger = system.start_until(found, "UIM 1321");
    let warned = || system.process(1).log().contains("UIM 1321").then_some(());
    wait_for("the old system's warning", WAIT_TIMEOUT, warned).unwrap();
    let missing = || (system.api(2).get(NUMBER).ok()?.status == 404).then_some(());
    wait_for("the stranger's own, empty data", WAIT_TIMEOUT, missing).unwrap();
    assert_eq!(system.api(1).request("DELETE", NUMBER, "").unwrap().status, 503);
}

#[test]
fn own_certificates_serve_peers_and_admin_clients_and_admit_no_one_else() {
    let mut system = System::of(0);
    let (ours, theirs) = (issue(&system, "ours", 3), issue(&system, "theirs", 3));
    for flags in &ours[..2] {
        system.add_with(&flags.each_ref().map(String::as_str)).unwrap();
        system.settle().unwrap();
    }
    let (admin, join) =
        (format!("https://{}", system.admin(2)), format!("--join={}", system.peer(1)));
    for (flags, status, words) in [(&ours, 0, "2 of 2 cards"), (&theirs, 1, "give --tls-ca")] {
        let mut command = system.command(2);
        assert_ends(command.args(["status", "--admin", &admin, &flags[0][2]]), status, words);
    }
    assert_ends(system.outsider(3).arg(&join).args(&theirs[2]), 1, REFUSAL);
    // This certificate names another host.
    assert_ends(system.outsider(3).arg(&join).args(&ours[0]), 2, "other cards would refuse");
    let mut keyless = system.outsider(3);
    assert_ends(keyless.arg(&join).args(&ours[2]).env("ENUMD_CLUSTER_KEY", OTHER_KEY), 1, REFUSAL);
    assert_eq!(last_words(call(&system, None)), b"");
    assert_eq!(last_words(call(&system, Some("theirs-3"))), b"");

    // A caller with a good certificate hears the format version, and may not announce just any size.
    let (mut caller, mut header) = (call(&system, Some("ours-3")), [0; 16]);
    caller.read_exact(&mut header).unwrap();
    assert!(header.starts_with(b"ENUMDNET"));
    caller.write_all(&[&header[..], &((64_u32 << 20) + 1).to_le_bytes()].concat()).unwrap();
    assert!(caller.write_all(&vec![0; 64 << 20]).is_err());
    system.settle().unwrap();
}
