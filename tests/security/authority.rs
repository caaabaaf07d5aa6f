//! An operator's own certificate authority, with its files in a rig's folder.

use std::time::Duration;

use rcgen::{BasicConstraints, CertificateParams, CertifiedIssuer, DnType, IsCa, KeyPair};
use rustls::pki_types::CertificateDer;

use crate::support::Rig;

pub(crate) const DAY: u64 = 86_400;

pub(crate) struct Authority {
    name: &'static str,
    issuer: CertifiedIssuer<'static, KeyPair>,
}

impl Authority {
    /// Writes its certificate as `NAME.pem`.
    pub(crate) fn new(rig: &Rig, name: &'static str) -> Self {
        let mut params = CertificateParams::default();
        params.is_ca = IsCa::Ca(BasicConstraints::Unconstrained);
        params.distinguished_name.push(DnType::CommonName, name);
        let issuer = CertifiedIssuer::self_signed(params, KeyPair::generate().unwrap()).unwrap();
        rig.file(&format!("{name}.pem"), issuer.pem());
        Self { name, issuer }
    }

    /// Writes `NAME-CARD.key`, and as `NAME-CARD.pem` a certificate that expires at this Unix time.
    pub(crate) fn issue(&self, rig: &Rig, card: usize, expires: u64) -> CertificateDer<'static> {
        let key = KeyPair::generate().unwrap();
        let mut params = CertificateParams::new([rig.ip(card).to_string()]).unwrap();
        params.not_after = rcgen::date_time_ymd(1970, 1, 1) + Duration::from_secs(expires);
        let signed = params.signed_by(&key, &self.issuer).unwrap();
        rig.file(&format!("{}-{card}.pem", self.name), signed.pem());
        rig.file(&format!("{}-{card}.key", self.name), key.serialize_pem());
        signed.into()
    }

    /// The flags that name the certificate and the key of `card`, and this authority.
    pub(crate) fn flags(&self, rig: &Rig, card: usize) -> [String; 3] {
        let stem = rig.path(self.name).display().to_string();
        [
            format!("--tls-cert={stem}-{card}.pem"),
            format!("--tls-key={stem}-{card}.key"),
            format!("--tls-ca={stem}.pem"),
        ]
    }

    /// Adds `card` with the files that were issued to it, and waits until the cluster has settled.
    pub(crate) fn add_card(&self, rig: &mut Rig, card: usize) {
        let flags = self.flags(rig, card);
        rig.add_with(&flags.each_ref().map(String::as_str)).unwrap();
        rig.settle().unwrap();
    }
}
