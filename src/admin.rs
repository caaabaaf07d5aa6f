//! Calls to the admin API, on whichever of the given cards can serve them.

use std::collections::HashSet;
use std::io::Read;
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};
use std::time::{Duration, Instant};
use std::{env, fs};

use anyhow::Context;
use enumd_config::Address;
use enumd_config::secret::{self, variable};
use enumd_node::api::Problem;
use serde::Serialize;
use serde::de::DeserializeOwned;
use ureq::http::{Request, Response};
use ureq::tls::{PemItem, RootCerts, TlsConfig, parse_pem};
use ureq::{Agent, Body};

use crate::exit::{Unreachable, Usage};

/// A card that does not answer `/livez` in this time is passed over: it may be frozen.
const PROBE_TIMEOUT: Duration = Duration::from_secs(3);
/// A card gives up on a write before this.
const REPLY_TIMEOUT: Duration = Duration::from_secs(130);
/// Each card without a majority takes seconds to say so. After this, the rest are not asked.
const NO_MAJORITY_TIMEOUT: Duration = Duration::from_secs(10);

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

/// A card understood the request, and said no.
#[derive(Debug, thiserror::Error)]
#[error("{}", .0.error)]
pub(crate) struct Refused(pub Problem);

pub(crate) fn is_refusal(error: &anyhow::Error, code: &str) -> bool {
    error.downcast_ref::<Refused>().is_some_and(|refused| refused.0.code == code)
}

#[derive(Clone)]
pub(crate) struct Admin {
    agent: Agent,
    cards: Vec<String>,
    token: Option<String>,
    reply_timeout: Duration,
    /// The card that served the last call.
    preferred: Arc<AtomicUsize>,
}

fn base_url(given: &str) -> Result<String, Usage> {
    let (scheme, rest) =
        given.trim().trim_end_matches('/').split_once("://").unwrap_or(("", given.trim()));
    let address: Address = rest
        .parse()
        .map_err(|error| Usage(format!("--admin or ENUMD_ADMIN has {given:?}, but {error}")))?;
    match (scheme, address.is_loopback()) {
        ("" | "http", true) => Ok(format!("http://{address}")),
        ("" | "https", _) => Ok(format!("https://{address}")),
        _ => Err(Usage(format!(
            "{given}: beyond loopback the token travels by https only; leave out {scheme}://"
        ))),
    }
}

fn read_token(path: &Path) -> anyhow::Result<String> {
    let lines = secret::read_lines(path)
        .with_context(|| format!("cannot read the token file {}", path.display()))?;
    let token = lines.into_iter().next();
    token.with_context(|| format!("the token file {} is empty", path.display()))
}

fn read_authorities(path: &Path) -> anyhow::Result<RootCerts> {
    let pem = fs::read(path)
        .with_context(|| format!("cannot read the authority's certificate {}", path.display()))?;
    let found: Vec<_> = parse_pem(&pem)
        .filter_map(
            |item| if let Ok(PemItem::Certificate(found)) = item { Some(found) } else { None },
        )
        .collect();
    anyhow::ensure!(!found.is_empty(), "{} holds no certificate in PEM", path.display());
    Ok(RootCerts::new_with_certs(&found))
}

impl AdminArgs {
    pub(crate) fn connect(self) -> anyhow::Result<Admin> {
        let token = match (self.token_file, variable("ENUMD_TOKEN")) {
            (None, Some(token)) => Some(token),
            (file, _) => file
                .or_else(|| variable("ENUMD_TOKEN_FILE").map(PathBuf::from))
                .as_deref()
                .map(read_token)
                .transpose()?,
        };
        Admin::new(&self.admin, token, self.tls_ca.as_deref())
    }
}

impl Admin {
    pub(crate) fn new(
        addresses: &[String],
        token: Option<String>,
        authority: Option<&Path>,
    ) -> anyhow::Result<Self> {
        let mut cards: Vec<_> = addresses
            .iter()
            .filter(|given| !given.trim().is_empty())
            .map(|given| base_url(given))
            .collect::<Result<_, _>>()?;
        let mut known = HashSet::new();
        cards.retain(|card| known.insert(card.clone()));
        anyhow::ensure!(
            !cards.is_empty(),
            Usage("--admin or ENUMD_ADMIN is empty; give an address such as 127.0.0.1:8053".into())
        );
        let roots =
            authority.map_or_else(|| Ok(RootCerts::new_with_certs(&[])), read_authorities)?;
        let tls = TlsConfig::builder()
            .unversioned_rustls_crypto_provider(enumd_net::tls::provider())
            .root_certs(roots);
        let config = Agent::config_builder()
            .http_status_as_error(false)
            .proxy(None)
            .max_redirects(0)
            .tls_config(tls.build());
        let agent = config.timeout_connect(Some(PROBE_TIMEOUT)).build().into();
        Ok(Self { agent, cards, token, reply_timeout: REPLY_TIMEOUT, preferred: Arc::default() })
    }

    /// The same cards, for calls that must not wait long for any one.
    pub(crate) fn with_short_timeout(&self) -> Self {
        Self { reply_timeout: PROBE_TIMEOUT, ..self.clone() }
    }

    pub(crate) fn get<T: DeserializeOwned>(&self, path: &str) -> anyhow::Result<T> {
        self.send("GET", path, &[])
    }

    pub(crate) fn send_json<T: DeserializeOwned>(
        &self,
        method: &str,
        path: &str,
        body: &impl Serialize,
    ) -> anyhow::Result<T> {
        self.send(method, path, &serde_json::to_vec(body)?)
    }

    pub(crate) fn send<T: DeserializeOwned>(
        &self,
        method: &str,
        path: &str,
        body: &[u8],
    ) -> anyhow::Result<T> {
        let mut bytes = Vec::new();
        let read = self.call(method, path, body)?.into_body().into_reader().read_to_end(&mut bytes);
        read.map_err(|error| Unreachable(format!("the card's reply was cut off: {error}")))?;
        serde_json::from_slice(&bytes).context("the reply is not what an enumd card sends")
    }

    /// Every card gets the same idempotency key, so a write takes effect once however many are tried.
    pub(crate) fn call(
        &self,
        method: &str,
        path: &str,
        body: &[u8],
    ) -> anyhow::Result<Response<Body>> {
        let key = format!("{:032x}", rand::random::<u128>());
        let (mut causes, mut maybe_made, mut first_refusal) = (Vec::new(), false, None);
        let (first, mut distrusted) = (self.preferred.load(Relaxed), false);
        for nth in (first..self.cards.len()).chain(0..first) {
            let card = &self.cards[nth];
            let probe = self
                .agent
                .get(format!("{card}/livez"))
                .config()
                .timeout_global(Some(PROBE_TIMEOUT))
                .build();
            if let Err(error) = probe.call().and_then(|mut alive| alive.body_mut().read_to_vec()) {
                distrusted |= is_distrust(&error);
                causes.push(format!("{card}: {}", explain(&error)));
                continue;
            }
            let cause = match self.attempt(method, &format!("{card}/api/v1/{path}"), &key, body) {
                Ok(response) if response.status().is_success() => {
                    self.preferred.store(nth, Relaxed);
                    return Ok(response);
                }
                Ok(mut response) => {
                    let status = response.status();
                    let foreign = |_| Problem {
                        error: format!("{card} said {status}; is it a card's admin port?"),
                        code: String::new(),
                    };
                    let problem: Problem = response.body_mut().read_json().unwrap_or_else(foreign);
                    if status != 503 {
                        return Err(Refused(problem).into());
                    }
                    problem.error
                }
                Err(error) => explain(&error),
            };
            causes.push(format!("{card}: {cause}"));
            maybe_made |= method != "GET";
            if first_refusal.get_or_insert_with(Instant::now).elapsed() > NO_MAJORITY_TIMEOUT {
                break;
            }
        }
        // A card that shows a certificate is alive, so this is no outage.
        anyhow::ensure!(
            !distrusted || maybe_made,
            "no card could be trusted\n  {}",
            causes.join("\n  ")
        );
        let outcome = if maybe_made {
            "A change may still take effect: check before you repeat it"
        } else {
            "ENUMD_ADMIN or --admin names the cards to try"
        };
        Err(Unreachable(format!(
            "no card could serve the request\n  {}\n{outcome}.",
            causes.join("\n  ")
        ))
        .into())
    }

    fn attempt(
        &self,
        method: &str,
        url: &str,
        key: &str,
        body: &[u8],
    ) -> Result<Response<Body>, ureq::Error> {
        let mut request = Request::builder().method(method).uri(url).header("idempotency-key", key);
        if let Some(token) = &self.token {
            request = request.header("authorization", format!("Bearer {token}"));
        }
        if let Some(user) = ["SUDO_USER", "USER"].into_iter().find_map(|name| env::var(name).ok()) {
            request =
                request.header("enumd-user", user.replace(|c: char| !c.is_ascii_graphic(), "?"));
        }
        let reply_timeout = Some(self.reply_timeout);
        self.agent.run(
            self.agent
                .configure_request(request.body(body)?)
                .timeout_per_read(reply_timeout)
                .timeout_per_write(reply_timeout)
                .build(),
        )
    }
}

fn is_distrust(error: &ureq::Error) -> bool {
    error.to_string().contains("certificate")
}

fn explain(error: &ureq::Error) -> String {
    match error.to_string() {
        text if is_distrust(error) => {
            format!("{text}; give --tls-ca the ca.pem from a card's data folder")
        }
        _ if matches!(error, ureq::Error::Timeout(_)) => "it does not answer".into(),
        text => text.trim_start_matches("io: ").into(),
    }
}

/// `text` as one segment of a path, or as a value in a query.
pub(crate) fn escape(text: &str) -> String {
    text.bytes()
        .map(|byte| {
            if byte.is_ascii_alphanumeric() {
                char::from(byte).to_string()
            } else {
                format!("%{byte:02X}")
            }
        })
        .collect()
}
