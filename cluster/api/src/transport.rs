//! Calls to the admin API, on whichever of the given cards can serve them.

use std::env;
use std::path::Path;
use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};
use std::time::{Duration, Instant};

use enumd_config::Address;
use enumd_net::tls;
use ureq::http::{Method, Request, Response, StatusCode};
use ureq::tls::{PemItem, RootCerts, TlsConfig, parse_pem};
use ureq::{Agent, Body};

use crate::types::{ErrorCode, Problem};

/// A card that does not answer `/livez` in this time is skipped: it may be frozen.
const PROBE_TIMEOUT: Duration = Duration::from_secs(3);
/// Longer than a card itself waits for a write to commit.
const REPLY_TIMEOUT: Duration = Duration::from_secs(130);
/// Each card without a majority takes seconds to say so. This long after the first failure, the
/// remaining cards are not tried.
const NO_MAJORITY_TIMEOUT: Duration = Duration::from_secs(10);

#[derive(Debug, thiserror::Error)]
pub enum ClientError {
    /// The addresses were given wrongly.
    #[error("{0}")]
    BadAddress(String),
    /// The card's certificate is not trusted, or the authority's cannot be read.
    #[error("{0}")]
    Trust(String),
    /// A card understood the request, and refused it.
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
    /// Their base URLs.
    cards: Vec<String>,
    token: Option<String>,
    reply_timeout: Duration,
    /// The index of the card that served the last call. It is tried first.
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

    /// Tries the cards in turn. Each gets the same idempotency key, so a write takes effect once
    /// however many are tried.
    pub(crate) fn call(
        &self,
        method: Method,
        path: &str,
        body: &[u8],
    ) -> Result<Response<Body>, ClientError> {
        let key = format!("{:032x}", rand::random::<u128>());
        let first = self.preferred.load(Relaxed);
        let mut causes = Vec::new();
        let mut may_have_committed = false;
        let mut saw_untrusted = false;
        let mut first_failure_at = None;
        let mut unknown_route = None;
        for index in (first..self.cards.len()).chain(0..first) {
            let card = &self.cards[index];
            if let Err(error) = self.probe(card) {
                saw_untrusted |= is_certificate_error(&error);
                causes.push(format!("{card}: {}", describe_error(&error)));
                continue;
            }
            let cause = match self.send(&method, &format!("{card}/api/v1/{path}"), &key, body) {
                Ok(response) if response.status().is_success() => {
                    self.preferred.store(index, Relaxed);
                    return Ok(response);
                }
                Ok(mut response) => {
                    let status = response.status();
                    let not_a_card = |_| Problem {
                        error: format!("{card} said {status}; is it a card's admin port?"),
                        code: ErrorCode::Unknown,
                        findings: Vec::new(),
                    };
                    let problem: Problem =
                        response.body_mut().read_json().unwrap_or_else(not_a_card);
                    if problem.code == ErrorCode::NoRoute {
                        // During an upgrade, another card may be of a later release.
                        unknown_route = Some(problem);
                        continue;
                    }
                    if status != StatusCode::SERVICE_UNAVAILABLE {
                        return Err(ClientError::Refused(problem));
                    }
                    problem.error
                }
                Err(error) => describe_error(&error),
            };
            causes.push(format!("{card}: {cause}"));
            may_have_committed |= method != Method::GET;
            if first_failure_at.get_or_insert_with(Instant::now).elapsed() > NO_MAJORITY_TIMEOUT {
                break;
            }
        }
        if let Some(problem) = unknown_route.filter(|_| first_failure_at.is_none()) {
            return Err(ClientError::Refused(problem));
        }
        let causes = causes.join("\n  ");
        // A card that shows a certificate is alive, so this is no outage.
        if saw_untrusted && !may_have_committed {
            return Err(ClientError::Trust(format!("no card could be trusted\n  {causes}")));
        }
        let outcome = if may_have_committed {
            "A change may still take effect: check before you repeat it"
        } else {
            "ENUMD_ADMIN or --admin names the cards to try"
        };
        Err(ClientError::Unreachable(format!(
            "no card could serve the request\n  {causes}\n{outcome}."
        )))
    }

    /// Checks that the card is alive, before a request that may wait for minutes.
    fn probe(&self, card: &str) -> Result<(), ureq::Error> {
        let request = self.agent.get(format!("{card}/livez")).config();
        let mut response = request.timeout_global(Some(PROBE_TIMEOUT)).build().call()?;
        response.body_mut().read_to_vec().map(drop)
    }

    fn send(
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
        let request = self.agent.configure_request(request.body(body)?);
        let limit = Some(self.reply_timeout);
        self.agent.run(request.timeout_per_read(limit).timeout_per_write(limit).build())
    }
}

fn is_certificate_error(error: &ureq::Error) -> bool {
    match error {
        ureq::Error::Io(error) => tls::certificate_error(error).is_some(),
        other => matches!(other, ureq::Error::Rustls(rustls::Error::InvalidCertificate(_))),
    }
}

fn describe_error(error: &ureq::Error) -> String {
    match error {
        _ if is_certificate_error(error) => {
            format!("{error}; give --tls-ca the ca.pem from a card's data folder")
        }
        ureq::Error::Timeout(_) => "it does not answer".into(),
        ureq::Error::Io(cause) => cause.to_string(),
        other => other.to_string(),
    }
}
