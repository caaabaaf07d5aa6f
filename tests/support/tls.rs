//! The tests' own TLS client.

use std::net::{SocketAddr, TcpStream};
use std::path::Path;
use std::sync::Arc;

use rustls::pki_types::pem::PemObject;
use rustls::pki_types::{CertificateDer, PrivateKeyDer};
use rustls::{ClientConfig, ClientConnection, RootCertStore, StreamOwned};

pub(crate) type TlsStream = StreamOwned<ClientConnection, TcpStream>;

/// Connects to `server`, and trusts the authority in a PEM file. If it is given the PEM file of a
/// `certificate`, it presents that, with the key in the `.key` file beside it.
pub(crate) fn connect(
    server: SocketAddr,
    authority: &Path,
    certificate: Option<&Path>,
) -> TlsStream {
    let read = |path| CertificateDer::from_pem_file(path).unwrap();
    let mut roots = RootCertStore::empty();
    roots.add(read(authority)).unwrap();
    let builder = ClientConfig::builder_with_provider(enumd_net::tls::provider());
    let builder = builder.with_safe_default_protocol_versions().unwrap();
    let builder = builder.with_root_certificates(roots);
    let config = match certificate {
        None => builder.with_no_client_auth(),
        Some(path) => {
            let key = PrivateKeyDer::from_pem_file(path.with_extension("key")).unwrap();
            builder.with_client_auth_cert(vec![read(path)], key).unwrap()
        }
    };
    let client = ClientConnection::new(Arc::new(config), server.ip().into()).unwrap();
    StreamOwned::new(client, super::connect(server))
}
