//! The `--server` list that `lookup`, `route` and `balance` share.

use std::fmt::Display;
use std::net::SocketAddr;
use std::str::FromStr;

use anyhow::Context;
use enumd_client::{ResolveError, Resolver, StartError};
use enumd_config::Address;

use crate::exit::{Unreachable, Usage};

#[derive(clap::Args)]
pub(crate) struct Servers {
    /// The cards' DNS addresses, as host:port. A host name stands for all of its addresses
    #[arg(long = "server", value_name = "ADDR", required = true, num_args = 1.., value_delimiter = ',')]
    pub servers: Vec<String>,
}

impl Servers {
    /// Parses the command's one positional argument. If that was written after `--server`, clap has
    /// put it at the end of that list, and it is taken from there.
    pub(crate) fn take_argument<T>(&mut self, given: Option<String>, what: &str) -> Result<T, Usage>
    where
        T: FromStr<Err: Display>,
    {
        let several = self.servers.len() > 1;
        let text = given.or_else(|| self.servers.pop_if(|_| several));
        let text = text.ok_or_else(|| Usage(format!("give {what} as well as --server")))?;
        text.parse().map_err(|fault| Usage(format!("{text:?} is not {what}: {fault}")))
    }

    /// Resolves the servers. A name that does not resolve is skipped, as a card that is down would
    /// be.
    pub(crate) fn addresses(&self) -> anyhow::Result<Vec<SocketAddr>> {
        let mut addresses = Vec::new();
        for server in &self.servers {
            match parse_address("--server", server)?.resolve_all() {
                Ok(found) => addresses.extend(found),
                Err(error) => tracing::warn!("--server has no address: {error}"),
            }
        }
        if addresses.is_empty() {
            return Err(Unreachable("no name in --server has an address".into()).into());
        }
        Ok(addresses)
    }

    /// Runs `lookup` with a resolver over these servers.
    pub(crate) fn with_resolver<T>(
        &self,
        lookup: impl AsyncFnOnce(&Resolver) -> Result<T, ResolveError>,
    ) -> anyhow::Result<T> {
        let addresses = self.addresses()?;
        tokio::runtime::Builder::new_current_thread().enable_all().build()?.block_on(async {
            let resolver = Resolver::start(&addresses).map_err(start_error)?;
            lookup(&resolver).await.map_err(|error| match error {
                ResolveError::Rejected(_) => error.into(),
                _ => Unreachable(format!("{error} (asked {})", self.servers.join(", "))).into(),
            })
        })
    }
}

fn parse_address(flag: &str, address: &str) -> Result<Address, Usage> {
    let form = "host:port, such as 127.0.0.1:5300 or [::1]:5300";
    Address::with_any_port(address)
        .map_err(|_| Usage(format!("{flag} takes {form}, and not {address:?}")))
}

/// The one address to use for the `host:port` that was given to `flag`.
pub(crate) fn preferred_address(flag: &str, address: &str) -> anyhow::Result<SocketAddr> {
    parse_address(flag, address)?.resolve().with_context(|| format!("{flag} has no address"))
}

/// Marks the errors that come from wrong flags as wrong usage.
pub(crate) fn start_error(error: StartError) -> anyhow::Error {
    match error {
        StartError::CardCount(_) | StartError::Loop(_) => Usage(error.to_string()).into(),
        _ => error.into(),
    }
}
