//! The cluster key, the admin tokens and the certificates: where each is found, or how it is made.

mod certificates;
mod secret;
mod tokens;
mod users;

use std::path::Path;

use enumd_config::settings::Settings;
use enumd_net::tls::{Certificates, ClusterKey, TlsContext};
use enumd_replication::Folder;

pub(crate) use certificates::watch_certificates;
use certificates::{host_names, read_own_certificates};
use secret::{GivenSecret, KEY_FILE, read_secret_file};
pub use secret::{SecretError, new_secret};
pub(crate) use tokens::Tokens;
pub(crate) use users::{TokenHash, is_user_token, new_user_token};

const AUTHORITY_FILE: &str = "ca.pem";

fn find_cluster_key(settings: &Settings, data: &Path) -> Result<Option<ClusterKey>, SecretError> {
    let given = GivenSecret::find(&settings.cluster_key_file, "ENUMD_CLUSTER_KEY");
    let (origin, text) = match (given.file, given.value) {
        (None, Some(text)) => ("ENUMD_CLUSTER_KEY".into(), text),
        (None, None) if !data.join(KEY_FILE).exists() => return Ok(None),
        (file, _) => {
            let path = file.unwrap_or_else(|| data.join(KEY_FILE));
            (path.display().to_string(), read_secret_file(&path)?.swap_remove(0))
        }
    };
    ClusterKey::new(&text).map(Some).map_err(|error| SecretError::Key(origin, error))
}

/// Checks the secrets that the settings name, as `enumd check` does. It writes nothing.
pub fn check_secrets(settings: &Settings, data: &Path) -> Result<(), SecretError> {
    Tokens::find(settings, data)?.check_distinct()?;
    let key =
        find_cluster_key(settings, data)?.map_or_else(|| ClusterKey::new(&new_secret()), Ok)?;
    if let Some(own) = read_own_certificates(settings)? {
        TlsContext::new(key, &own)?;
        own.check(settings.advertised().host())?;
    }
    Ok(())
}

pub(crate) struct Secrets {
    pub security: TlsContext,
    pub tokens: Tokens,
    /// The certificates from the operator's files. `None` if they are derived from the cluster key.
    pub own_certificates: Option<Certificates>,
}

/// Reads the card's secrets, and makes those that are missing. `founding` is set for the first card
/// of a new system, the only one that may generate a cluster key.
pub(crate) fn load(
    settings: &Settings,
    folder: &Folder,
    founding: bool,
) -> Result<Secrets, SecretError> {
    let mut tokens = Tokens::find(settings, folder.path())?;
    let own = read_own_certificates(settings)?;
    if let Some(Err(fault)) = own.as_ref().map(|own| own.check(settings.advertised().host())) {
        if folder.is_first_start() {
            return Err(fault.into());
        }
        // A bad certificate cuts a card off, but must not stop its answers.
        tracing::error!("{fault}");
    }
    let key = match find_cluster_key(settings, folder.path())? {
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
    let security = TlsContext::new(key.clone(), &certificates)?;
    tokens.create_missing(&key, folder)?;
    // A failed write is ignored, and none is made if the file is current: a disk that is full or
    // hangs must not keep a card from starting.
    if let Some(pem) = certificates.authority_pem()
        && !certificates.is_authority_in(&folder.path().join(AUTHORITY_FILE))
    {
        folder.write_private(AUTHORITY_FILE, pem.as_bytes()).ok();
    }
    Ok(Secrets { security, tokens, own_certificates: is_own.then_some(certificates) })
}
