//! TLS between cards and on the admin port, from the cluster key or from the operator's files.
//!
//! Every card derives the same certificate authority from the key, and signs itself a fresh
//! certificate at each start.

use std::io;
use std::ops::Range;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use p256::pkcs8::EncodePrivateKey;
use parking_lot::RwLock;
use rcgen::{
    BasicConstraints, CertificateParams, CertifiedIssuer, DnType, ExtendedKeyUsagePurpose, IsCa,
    KeyPair,
};
use ring::hmac;
use rustls::client::WebPkiServerVerifier;
use rustls::client::danger::ServerCertVerifier;
use rustls::pki_types::pem::PemObject;
use rustls::pki_types::{CertificateDer, PrivateKeyDer, PrivatePkcs8KeyDer, ServerName, UnixTime};
use rustls::server::WebPkiClientVerifier;
use rustls::{ClientConfig, NamedGroup, RootCertStore, ServerConfig};
use tokio_rustls::{TlsAcceptor, TlsConnector};
use x509_cert::Certificate;
use x509_cert::der::Decode;

/// The name in every derived certificate, by which cards know each other whatever their address.
const CARD_NAME: &str = "enumd";
const MIN_KEY_CHARACTERS: usize = 32;

#[derive(Debug, thiserror::Error)]
pub enum SecurityError {
    #[error("the cluster key has {0} characters, and needs {MIN_KEY_CHARACTERS} or more")]
    ShortKey(usize),
    #[error("cannot read {} as PEM: {cause}", path.display())]
    Pem { path: PathBuf, cause: rustls::pki_types::pem::Error },
    #[error("the certificates cannot be used: {0}")]
    Unusable(String),
    #[error(
        "other cards would refuse this card's certificate: {0}. It must be signed by tls_ca, be in date, be good for both server and client use, and name {1}"
    )]
    Refusable(rustls::Error, String),
}

fn unusable(cause: impl ToString) -> SecurityError {
    SecurityError::Unusable(cause.to_string())
}

#[expect(
    deprecated,
    reason = "ring lacks post-quantum key exchange, but builds with a C compiler alone"
)]
/// The cryptography for every TLS connection.
pub fn provider() -> Arc<rustls::crypto::CryptoProvider> {
    let mut provider = rustls::crypto::ring::default_provider();
    // ring's P-384 is many times slower than its other curves, and sixteen cards that start together make
    // hundreds of handshakes. On a busy host those would all time out, and be tried again without end.
    provider.kx_groups.sort_by_key(|group| group.name() == NamedGroup::secp384r1);
    Arc::new(provider)
}

/// The secret that admits a card. It has no `Debug`, so that it cannot reach a log.
#[derive(Clone)]
pub struct ClusterKey(hmac::Key);

impl ClusterKey {
    pub fn new(text: &str) -> Result<Self, SecurityError> {
        match text.chars().count() {
            ..MIN_KEY_CHARACTERS => Err(SecurityError::ShortKey(text.chars().count())),
            _ => Ok(Self(hmac::Key::new(hmac::HMAC_SHA256, text.as_bytes()))),
        }
    }

    /// Derives a secret for one `purpose`. The key cannot be recovered from it.
    pub fn derive(&self, purpose: &[u8]) -> Vec<u8> {
        hmac::sign(&self.0, purpose).as_ref().to_vec()
    }

    /// Whether `secret` is what [`Self::derive`] gives for `purpose`, compared in constant time.
    pub fn verify(&self, purpose: &[u8], secret: &[u8]) -> bool {
        hmac::verify(&self.0, purpose, secret).is_ok()
    }
}

/// A card's certificate chain and private key, and the authorities that it trusts.
#[derive(PartialEq)]
pub struct Certificates {
    chain: Vec<CertificateDer<'static>>,
    key: PrivateKeyDer<'static>,
    authorities: Vec<CertificateDer<'static>>,
    /// Set only if the authority is derived from the cluster key.
    authority_pem: Option<String>,
}

impl Certificates {
    /// Derives the authority from the cluster key, and issues this card a new certificate. `names`
    /// are the host names and addresses by which clients reach the admin port.
    pub fn derive(key: &ClusterKey, mut names: Vec<String>) -> Result<Self, SecurityError> {
        let secret =
            p256::SecretKey::from_slice(&key.derive(b"certificate authority")).map_err(unusable)?;
        let secret = KeyPair::try_from(secret.to_pkcs8_der().map_err(unusable)?.as_bytes())
            .map_err(unusable)?;
        // A host that has lost its clock starts in 1970, and must still be able to join.
        let not_before = rcgen::date_time_ymd(1970, 1, 1);
        let mut authority = CertificateParams::default();
        authority.not_before = not_before;
        authority.distinguished_name.push(DnType::CommonName, "enumd system");
        authority.is_ca = IsCa::Ca(BasicConstraints::Constrained(0));
        authority.key_usages = vec![rcgen::KeyUsagePurpose::KeyCertSign];
        let authority = CertifiedIssuer::self_signed(authority, secret).map_err(unusable)?;

        names.push(CARD_NAME.into());
        let mut card = CertificateParams::new(names).map_err(unusable)?;
        card.distinguished_name.push(DnType::CommonName, "enumd card");
        card.extended_key_usages =
            vec![ExtendedKeyUsagePurpose::ServerAuth, ExtendedKeyUsagePurpose::ClientAuth];
        card.not_before = not_before;
        card.use_authority_key_identifier_extension = true;
        // The authority's curve. The default, P-384, would only make each handshake slow.
        let secret = KeyPair::generate_for(&rcgen::PKCS_ECDSA_P256_SHA256).map_err(unusable)?;
        Ok(Self {
            chain: vec![card.signed_by(&secret, &authority).map_err(unusable)?.into()],
            key: PrivatePkcs8KeyDer::from(secret.serialize_der()).into(),
            authorities: vec![authority.der().clone()],
            authority_pem: Some(authority.pem()),
        })
    }

    /// Reads the operator's PEM files.
    pub fn read(certificate: &Path, key: &Path, authority: &Path) -> Result<Self, SecurityError> {
        let failed = |path: &Path, cause| SecurityError::Pem { path: path.into(), cause };
        let certificates = |path| match CertificateDer::pem_file_iter(path)
            .and_then(Iterator::collect::<Result<Vec<_>, _>>)
        {
            Ok(found) if found.is_empty() => {
                Err(failed(path, rustls::pki_types::pem::Error::NoItemsFound))
            }
            found => found.map_err(|cause| failed(path, cause)),
        };
        Ok(Self {
            chain: certificates(certificate)?,
            key: PrivateKeyDer::from_pem_file(key).map_err(|cause| failed(key, cause))?,
            authorities: certificates(authority)?,
            authority_pem: None,
        })
    }

    fn roots(&self) -> Result<Arc<RootCertStore>, SecurityError> {
        let mut roots = RootCertStore::empty();
        for authority in &self.authorities {
            roots.add(authority.clone()).map_err(unusable)?;
        }
        Ok(roots.into())
    }

    /// Verifies the card's own certificate as other cards will: as a server's at `host`, and as a
    /// client's.
    pub fn check(&self, host: &str) -> Result<(), SecurityError> {
        self.check_against(self.roots()?, host, UnixTime::now())
    }

    /// Whether the file at `path` holds an authority by which a client trusts a derived certificate.
    pub fn is_authority_in(&self, path: &Path) -> bool {
        let mut roots = RootCertStore::empty();
        roots.add_parsable_certificates(CertificateDer::from_pem_file(path));
        self.check_against(roots.into(), CARD_NAME, UnixTime::now()).is_ok()
    }

    fn check_against(
        &self,
        roots: Arc<RootCertStore>,
        host: &str,
        now: UnixTime,
    ) -> Result<(), SecurityError> {
        let provider = provider();
        let (own, issuers) = self.chain.split_first().expect("a chain is not empty");
        let name = ServerName::try_from(host).map_err(unusable)?;
        let server_verifier =
            WebPkiServerVerifier::builder_with_provider(roots.clone(), provider.clone());
        let client_verifier = WebPkiClientVerifier::builder_with_provider(roots, provider);
        let as_server = server_verifier.build().map_err(unusable)?.verify_server_cert(
            own,
            issuers,
            &name,
            &[],
            now,
        );
        let as_client =
            client_verifier.build().map_err(unusable)?.verify_client_cert(own, issuers, now);
        let verified = as_server.and(as_client).map(drop);
        verified.map_err(|cause| SecurityError::Refusable(cause, host.into()))
    }

    /// The validity period, in Unix seconds, of whichever certificate expires first: the card's
    /// own, an issuer's, or the authority's. If the authority is listed twice, as during its
    /// renewal, the one that expires later counts.
    pub fn validity(&self) -> Option<Range<u64>> {
        let parse = |all: &[CertificateDer<'_>]| -> Vec<_> {
            let parsed = all.iter().filter_map(|der| Certificate::from_der(der).ok());
            parsed.map(|certificate| certificate.tbs_certificate).collect()
        };
        let chain = parse(&self.chain);
        let authorities = parse(&self.authorities);
        let issuer = &chain.last()?.issuer;
        let authority = authorities
            .iter()
            .filter(|authority| authority.subject == *issuer)
            .max_by_key(|authority| authority.validity.not_after.to_unix_duration());
        let periods = chain.iter().chain(authority).map(|certificate| {
            let start = certificate.validity.not_before.to_unix_duration().as_secs();
            let end = certificate.validity.not_after.to_unix_duration().as_secs();
            start..end
        });
        periods.min_by_key(|period| period.end)
    }

    /// The derived authority, for admin clients to trust.
    pub fn authority_pem(&self) -> Option<&str> {
        self.authority_pem.as_deref()
    }
}

/// The server and client sides of TLS, built from one set of certificates.
struct Endpoints {
    acceptor: TlsAcceptor,
    connector: TlsConnector,
    admin: TlsAcceptor,
}

impl Endpoints {
    fn new(certificates: &Certificates) -> Result<Self, SecurityError> {
        let Certificates { chain, key: secret, .. } = certificates;
        let provider = provider();
        let roots = certificates.roots()?;
        let client_verifier =
            WebPkiClientVerifier::builder_with_provider(roots.clone(), provider.clone())
                .build()
                .map_err(unusable)?;
        let server = |client_verifier| {
            let builder = ServerConfig::builder_with_provider(provider.clone())
                .with_safe_default_protocol_versions()?;
            let config = builder
                .with_client_cert_verifier(client_verifier)
                .with_single_cert(chain.clone(), secret.clone_key())?;
            Ok::<_, rustls::Error>(TlsAcceptor::from(Arc::new(config)))
        };
        let client = ClientConfig::builder_with_provider(provider.clone());
        let client = client.with_safe_default_protocol_versions().map_err(unusable)?;
        let client = client.with_root_certificates(roots);
        let client = client.with_client_auth_cert(chain.clone(), secret.clone_key());
        Ok(Self {
            acceptor: server(client_verifier).map_err(unusable)?,
            connector: Arc::new(client.map_err(unusable)?).into(),
            admin: server(WebPkiClientVerifier::no_client_auth()).map_err(unusable)?,
        })
    }
}

/// A card's cluster key and its TLS configuration, which can be renewed while it runs.
pub struct TlsContext {
    pub key: ClusterKey,
    endpoints: RwLock<Endpoints>,
    /// Whether the certificates come from the cluster key, and not from the operator's files.
    is_derived: bool,
}

impl TlsContext {
    pub fn new(key: ClusterKey, certificates: &Certificates) -> Result<Self, SecurityError> {
        let is_derived = certificates.authority_pem.is_some();
        Ok(Self { key, endpoints: Endpoints::new(certificates)?.into(), is_derived })
    }

    /// Makes new connections use these certificates. Open connections are not affected.
    pub fn renew(&self, certificates: &Certificates) -> Result<(), SecurityError> {
        *self.endpoints.write() = Endpoints::new(certificates)?;
        Ok(())
    }

    /// The server side of connections between cards, on which both present a certificate.
    pub fn acceptor(&self) -> TlsAcceptor {
        self.endpoints.read().acceptor.clone()
    }

    /// The client side of connections between cards.
    pub fn connector(&self) -> TlsConnector {
        self.endpoints.read().connector.clone()
    }

    /// The server side of the admin port, which asks for no client certificate.
    pub fn admin(&self) -> TlsAcceptor {
        self.endpoints.read().admin.clone()
    }

    /// The name that the certificate of the card at `host` must hold.
    pub fn name_of(&self, host: &str) -> io::Result<ServerName<'static>> {
        let name = if self.is_derived { CARD_NAME } else { host };
        ServerName::try_from(name.to_owned()).map_err(io::Error::other)
    }
}

/// The bytes that a connecting card signs with the cluster key. They are unique to the connection,
/// so a signature cannot be replayed.
pub fn challenge<Side>(connection: &rustls::ConnectionCommon<Side>) -> io::Result<[u8; 32]> {
    connection
        .export_keying_material([0; 32], b"EXPERIMENTAL enumd peer", None)
        .map_err(io::Error::other)
}

/// Why the other end's certificate was refused, if that is what `error` is.
pub fn certificate_error(error: &io::Error) -> Option<&rustls::CertificateError> {
    match error.get_ref()?.downcast_ref()? {
        rustls::Error::InvalidCertificate(cause) => Some(cause),
        _ => None,
    }
}

#[cfg(test)]
mod tests {
    use std::time::Duration;

    use super::*;

    #[test]
    fn a_handshake_between_cards_uses_no_slow_curve() {
        let key = ClusterKey::new(&"k".repeat(32)).unwrap();
        let own = Certificates::derive(&key, Vec::new()).unwrap();
        assert_eq!(
            KeyPair::try_from(&own.key).unwrap().algorithm(),
            &rcgen::PKCS_ECDSA_P256_SHA256
        );
        let groups = Vec::from_iter(provider().kx_groups.iter().map(|group| group.name()));
        assert_eq!(groups, [NamedGroup::X25519, NamedGroup::secp256r1, NamedGroup::secp384r1]);
    }

    #[test]
    fn a_derived_certificate_is_good_on_a_host_whose_clock_reads_1970() {
        let key = ClusterKey::new(&"k".repeat(32)).unwrap();
        let own = Certificates::derive(&key, Vec::new()).unwrap();
        let at_boot = UnixTime::since_unix_epoch(Duration::from_secs(5));
        own.check_against(own.roots().unwrap(), CARD_NAME, at_boot).unwrap();
    }
}
