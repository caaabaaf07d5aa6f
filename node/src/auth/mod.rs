//! The cluster key, the admin tokens and the certificates: where each is found, or how it is made.

mod renewal;
mod tokens;
mod users;

use std::os::unix::fs::PermissionsExt;
use std::path::{Path, PathBuf};
use std::{fs, io};

use data_encoding::HEXLOWER;
use enumd_config::secret::{read_lines, variable};
use enumd_config::settings::Settings;
use enumd_net::tls::{Certificates, ClusterKey, Security, SecurityError};
use enumd_replication::{Folder, FolderError};
pub(crate) use renewal::watch_certificates;
use tokens::MIN_TOKEN_CHARACTERS;
pub(crate) use tokens::Tokens;
pub(crate) use users::{TokenHash, is_user_token, new_user_token};

const KEY_FILE: &str = "cluster.key";
const AUTHORITY_FILE: &str = "ca.pem";

#[derive(Debug, thiserror::Error)]
pub enum SecretError {
    #[error("cannot read {}: {}", .0.display(), .1)]
    Unreadable(PathBuf, io::Error),
    #[error("{} is empty; it must hold a secret of 32 characters or more", .0.display())]
    Empty(PathBuf),
    #[error("a token in {0} is too short; it needs {MIN_TOKEN_CHARACTERS} characters or more")]
    ShortToken(String),
    #[error(
        "a read-only token is also given as an admin token; check token_file, and ENUMD_TOKEN and ENUMD_TOKEN_FILE, which a card reads too"
    )]
    TokenInBoth,
    #[error("in {0}, {1}")]
    Key(String, SecurityError),
    #[error(
        "this card needs the system's cluster key: set ENUMD_CLUSTER_KEY, or give --cluster-key-file. \
         If the first card made the key, it is {KEY_FILE} in that card's data folder"
    )]
    NoKey,
    #[error(transparent)]
    Security(#[from] SecurityError),
    #[error(transparent)]
    Folder(#[from] FolderError),
}

/// 256 random bits, as text.
pub fn new_secret() -> String {
    HEXLOWER.encode(&rand::random::<[u8; 32]>())
}

fn read_checked(path: &Path) -> Result<Vec<String>, SecretError> {
    let lines = read_lines(path).map_err(|cause| SecretError::Unreadable(path.into(), cause))?;
    if fs::metadata(path).is_ok_and(|file| file.permissions().mode() & 0o007 != 0) {
        let path = path.display();
        tracing::warn!(
            "every user of this host can read {path}; make it private with `chmod 600 {path}`"
        );
    }
    if lines.is_empty() { Err(SecretError::Empty(path.into())) } else { Ok(lines) }
}

/// The file that holds a secret, and else the secret itself: by the settings, or else by the
/// variable `name` with `_FILE` or without.
fn locate(given: &Option<PathBuf>, name: &str) -> (Option<PathBuf>, Option<String>) {
    let file = given.clone().or_else(|| variable(&format!("{name}_FILE")).map(PathBuf::from));
    (file, variable(name).filter(|_| given.is_none()))
}

fn find_key(settings: &Settings, data: &Path) -> Result<Option<ClusterKey>, SecretError> {
    let (place, text) = match locate(&settings.cluster_key_file, "ENUMD_CLUSTER_KEY") {
        (None, Some(text)) => ("ENUMD_CLUSTER_KEY".into(), text),
        (None, None) if !data.join(KEY_FILE).exists() => return Ok(None),
        (named, _) => {
            let path = named.unwrap_or_else(|| data.join(KEY_FILE));
            (path.display().to_string(), read_checked(&path)?.swap_remove(0))
        }
    };
    ClusterKey::new(&text).map(Some).map_err(|error| SecretError::Key(place, error))
}

fn own_certificates(settings: &Settings) -> Result<Option<Certificates>, SecurityError> {
    let (Some(certificate), Some(key), Some(authority)) =
        (&settings.tls_cert, &settings.tls_key, &settings.tls_ca)
    else {
        return Ok(None);
    };
    Certificates::read(certificate, key, authority).map(Some)
}

/// Every name and address by which a client might reach this host.
fn host_names(settings: &Settings) -> Vec<String> {
    let interfaces =
        nix::ifaddrs::getifaddrs().into_iter().flatten().filter_map(|interface| interface.address);
    let addresses = interfaces.filter_map(|address| {
        let v4 = address.as_sockaddr_in().map(|v4| v4.ip().to_string());
        v4.or_else(|| address.as_sockaddr_in6().map(|v6| v6.ip().to_string()))
    });
    let host = nix::unistd::gethostname().ok().and_then(|name| name.into_string().ok());
    let host = host.filter(|name| name.parse::<enumd_config::Domain>().is_ok());
    let given =
        [settings.admin_address(), settings.advertised()].into_iter().chain(settings.pdbi.clone());
    given
        .map(|address| address.host().to_owned())
        .chain(["localhost".into()])
        .chain(host)
        .chain(addresses)
        .collect()
}

/// Reads the secrets that the settings name, and writes nothing.
pub fn check_secrets(settings: &Settings, data: &Path) -> Result<(), SecretError> {
    Tokens::find(settings, data)?.check_apart()?;
    let key = find_key(settings, data)?.map_or_else(|| ClusterKey::new(&new_secret()), Ok)?;
    if let Some(own) = own_certificates(settings)? {
        Security::new(key, &own)?;
        own.check(settings.advertised().host())?;
    }
    Ok(())
}

pub(crate) struct Secrets {
    pub security: Security,
    pub tokens: Tokens,
    /// Those from the operator's files.
    pub own_certificates: Option<Certificates>,
}

/// `founding` is set for the first card of a new system, the only one that may make up a key.
pub(crate) fn load(
    settings: &Settings,
    folder: &Folder,
    founding: bool,
) -> Result<Secrets, SecretError> {
    let (mut tokens, own) = (Tokens::find(settings, folder.path())?, own_certificates(settings)?);
    if let Some(Err(fault)) = own.as_ref().map(|own| own.check(settings.advertised().host())) {
        if folder.is_first_start() {
            return Err(fault.into());
        }
        // A bad certificate cuts a card off, but must not stop its answers.
        tracing::error!("{fault}");
    }
    let key = match find_key(settings, folder.path())? {
        Some(key) => key,
        None if founding => {
            let text = new_secret();
            let path = folder.write_private(KEY_FILE, format!("{text}\n").as_bytes())?;
            let path = path.display();
            tracing::info!("the cluster key is in {path}; every card that joins needs it");
            ClusterKey::new(&text)?
        }
        None => return Err(SecretError::NoKey),
    };
    let is_own = own.is_some();
    let certificates = own.map_or_else(|| Certificates::derive(&key, host_names(settings)), Ok)?;
    let security = Security::new(key.clone(), &certificates)?;
    tokens.ensure(&key, folder)?;
    // Starting needs no write: a disk that is full or hangs must not keep a card from answering.
    if let Some(pem) = certificates.authority_pem()
        && !certificates.is_authority_in(&folder.path().join(AUTHORITY_FILE))
    {
        folder.write_private(AUTHORITY_FILE, pem.as_bytes()).ok();
    }
    Ok(Secrets { security, tokens, own_certificates: is_own.then_some(certificates) })
}
