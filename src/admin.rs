//! The flags by which a command finds the cards.

use std::path::{Path, PathBuf};

use anyhow::Context;
use enumd_api::Client;
use enumd_config::secret::{self, variable};

#[derive(clap::Args)]
#[command(next_help_heading = "Reaching the cards")]
pub(crate) struct AdminArgs {
    /// Admin addresses to try in turn. Beyond loopback they are called by TLS
    #[arg(
        long,
        global = true,
        env = "ENUMD_ADMIN",
        value_name = "ADDR",
        value_delimiter = ',',
        default_value = "127.0.0.1:8053"
    )]
    admin: Vec<String>,
    /// A file that holds the token [env: ENUMD_TOKEN_FILE; or ENUMD_TOKEN, the token itself]
    #[arg(long, global = true, value_name = "FILE")]
    token_file: Option<PathBuf>,
    /// The authority to trust for TLS: ca.pem from a card's data folder, or your own
    #[arg(long, global = true, env = "ENUMD_TLS_CA", value_name = "FILE")]
    tls_ca: Option<PathBuf>,
}

fn read_token(path: &Path) -> anyhow::Result<String> {
    let lines = secret::read_lines(path)
        .with_context(|| format!("cannot read the token file {}", path.display()))?;
    let token = lines.into_iter().next();
    token.with_context(|| format!("the token file {} is empty", path.display()))
}

impl AdminArgs {
    pub(crate) fn connect(self) -> anyhow::Result<Client> {
        let token = if let Some(file) = &self.token_file {
            Some(read_token(file)?)
        } else if let Some(token) = variable("ENUMD_TOKEN") {
            Some(token)
        } else {
            variable("ENUMD_TOKEN_FILE").map(|file| read_token(Path::new(&file))).transpose()?
        };
        Ok(Client::new(&self.admin, token, self.tls_ca.as_deref())?)
    }
}
