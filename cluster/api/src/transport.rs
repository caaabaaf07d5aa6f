//! Calls to the admin API, on whichever of the given cards can serve them.

use std::env;
use std::path::Path;
use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};
use std::time::{Duration, Instant};

use enumd_config::Address;
use enumd_net::tls;
use ureq::http::{Method, Request, Response};
use ureq::tls::{PemItem, RootCerts, TlsConfig, parse_pem};
use ureq::{Agent, Body};

use crate::{ErrorCode, Problem};

/// A card that does not answer `/livez` in this time is passed over: it may be frozen.
const PROBE_TIMEOUT: Duration = Duration::from_secs(3);
/// A card gives up on a write before this.
const REPLY_TIMEOUT: Duration = Duration::from_secs(130);
/// Each card without a majority takes seconds to say so. After this, the rest are not asked.
const NO_MAJORITY_TIMEOUT: Duration = Duration::from_secs(10);

#[derive(Debug, thiserror::Error)]
pub enum ClientError {
    /// The addresses were given wrongly.
    #[error("{0}")]
    BadAddress(String),
    /// The card's certificate is not trusted, or the authority's cannot be read.
    #[error("{0}")]
    Trust(String),
    /// A card understood the request, and said no.
    #[error("{}", .0.error)]
    Refused(Problem),
    #[error("{0}")]
    Unreachable(String),
    #[error("the reply is not what an enumd card sends")]
    Foreign(#[from] serde_json::Error),
}

impl ClientError {
    pub fn code(&self) -> Option<ErrorCode> {
        if let Self::Refused(problem) = self { Some(problem.code) } else { None }
    }
}

#[derive(Clone)]
pub(crate) struct Transport {
    agent: Agent,
    cards: Vec<String>,
    token: Option<String>,
    reply_timeout: Duration,
    /// The card that served the last call.
    preferred: Arc<AtomicUsize>,
}

fn base_url(given: &str) -> Result<String, String> {
    let (scheme, rest) =
        given.trim().trim_end_matches('/').split_once("://").unwrap_or(("", given.trim()));
    let address: Address = rest
        .parse()
        .map_err(|error| format!("--admin or ENUMD_ADMIN has {given:?}, but {error}"))?;
    match (scheme, address.is_loopback()) {
        ("" | "http", true) => Ok(format!("http://{address}")),
        ("" | "https", _) => Ok(format!("https://{address}")),
        _ => Err(format!(
            "{given}: beyond loopback the token travels by https only; leave out {scheme}://"
        )),
    }
}

fn read_authorities(path: &Path) -> Result<Vec<ureq::tls::Certificate<'static>>, ClientError> {
    let file = path.display();
    let pem = enumd_config::text::read_small(path).map_err(|error| {
        ClientError::Trust(format!("cannot read the authority's certificate {file}: {error}"))
    })?;
    let certificate =
        |item| if let Ok(PemItem::Certificate(found)) = item { Some(found) } else { None };
    let found: Vec<_> = parse_pem(&pem).filter_map(certificate).collect();
    if found.is_empty() {
        return Err(ClientError::Trust(format!("{file} holds no certificate in PEM")));
    }
    Ok(found)
}

impl Transport {
    pub(crate) fn new(
        addresses: &[String],
        token: Option<String>,
        authority: Option<&Path>,
    ) -> Result<Self, ClientError> {
        let mut cards = Vec::new();
        for given in addresses.iter().filter(|given| !given.trim().is_empty()) {
            let card = base_url(given).map_err(ClientError::BadAddress)?;
            if !cards.contains(&card) {
                cards.push(card);
            }
        }
        if cards.is_empty() {
            let cause = "--admin or ENUMD_ADMIN is empty; give an address such as 127.0.0.1:8053";
            return Err(ClientError::BadAddress(cause.into()));
        }
        let roots = authority.map(read_authorities).transpose()?.unwrap_or_default();
        let tls = TlsConfig::builder()
            .unversioned_rustls_crypto_provider(tls::provider())
            .root_certs(RootCerts::new_with_certs(&roots));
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

    /// Every card gets the same idempotency key, so a write takes effect once however many are tried.
    pub(crate) fn call(
        &self,
        method: Method,
        path: &str,
        body: &[u8],
    ) -> Result<Response<Body>, ClientError> {
        let key = format!("{:032x}", rand::random::<u128>());
        let (mut causes, mut maybe_made, mut first_refusal) = (Vec::new(), false, None);
        let (first, mut distrusted) = (self.preferred.load(Relaxed), false);
        let mut unknown_route = None;
        for nth in (first..self.cards.len()).chain(0..first) {
            let card = &self.cards[nth];
            let probe = self.agent.get(format!("{card}/livez")).config();
            let probe = probe.timeout_global(Some(PROBE_TIMEOUT)).build();
            if let Err(error) = probe.call().and_then(|mut alive| alive.body_mut().read_to_vec()) {
                distrusted |= is_distrust(&error);
                causes.push(format!("{card}: {}", explain(&error)));
                continue;
            }
            let cause = match self.attempt(&method, &format!("{card}/api/v1/{path}"), &key, body) {
                Ok(response) if response.status().is_success() => {
                    self.preferred.store(nth, Relaxed);
                    return Ok(response);
                }
                Ok(mut response) => {
                    let status = response.status();
                    let foreign = |_| Problem {
                        error: format!("{card} said {status}; is it a card's admin port?"),
                        code: ErrorCode::Unknown,
                    };
                    let problem: Problem = response.body_mut().read_json().unwrap_or_else(foreign);
                    if problem.code == ErrorCode::NoRoute {
                        // During an upgrade, another card may be of a later release.
                        unknown_route = Some(problem);
                        continue;
                    }
                    if status != 503 {
                        return Err(ClientError::Refused(problem));
                    }
                    problem.error
                }
                Err(error) => explain(&error),
            };
            causes.push(format!("{card}: {cause}"));
            maybe_made |= method != Method::GET;
            if first_refusal.get_or_insert_with(Instant::now).elapsed() > NO_MAJORITY_TIMEOUT {
                break;
            }
        }
        if let Some(problem) = unknown_route.filter(|_| first_refusal.is_none()) {
            return Err(ClientError::Refused(problem));
        }
        let causes = causes.join("\n  ");
        // A card that shows a certificate is alive, so this is no outage.
        if distrusted && !maybe_made {
            return Err(ClientError::Trust(format!("no card could be trusted\n  {causes}")));
        }
        let outcome = if maybe_made {
            "A change may still take effect: check before you repeat it"
        } else {
            "ENUMD_ADMIN or --admin names the cards to try"
        };
        Err(ClientError::Unreachable(format!(
            "no card could serve the request\n  {causes}\n{outcome}."
        )))
    }

    fn attempt(
        &self,
        method: &Method,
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
        let (request, limit) =
            (self.agent.configure_request(request.body(body)?), Some(self.reply_timeout));
        self.agent.run(request.timeout_per_read(limit).timeout_per_write(limit).build())
    }
}

fn is_distrust(error: &ureq::Error) -> bool {
    match error {
        ureq::Error::Io(error) => tls::certificate_error(error).is_some(),
        other => matches!(other, ureq::Error::Rustls(rustls::Error::InvalidCertificate(_))),
    }
}

fn explain(error: &ureq::Error) -> String {
    match error {
        _ if is_distrust(error) => {
            format!("{error}; give --tls-ca the ca.pem from a card's data folder")
        }
        ureq::Error::Timeout(_) => "it does not answer".into(),
        ureq::Error::Io(cause) => cause.to_string(),
        other => other.to_string(),
    }
}
