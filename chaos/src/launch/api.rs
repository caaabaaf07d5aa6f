//! A small blocking client of a card's admin API.

use std::io;
use std::net::SocketAddr;
use std::time::Duration;

use serde_json::Value;
use ureq::{Agent, http};

/// A card gives up on a write after 4 seconds without a majority. This leaves room for a busy machine.
const DEFAULT_TIMEOUT: Duration = Duration::from_secs(30);

/// The address and token of one card's admin API.
#[derive(Clone)]
pub struct Api {
    agent: Agent,
    address: SocketAddr,
    token: String,
    timeout: Duration,
    headers: Vec<(String, String)>,
}

#[derive(Clone, Debug)]
pub struct Reply {
    pub status: u16,
    pub body: String,
}

impl Reply {
    /// The body, or null if it is not JSON.
    pub fn json(&self) -> Value {
        serde_json::from_str(&self.body).unwrap_or_default()
    }

    /// Turns any status but 200 into an error that quotes the body.
    pub fn ok(self) -> io::Result<Self> {
        match self.status {
            200 => Ok(self),
            status => Err(io::Error::other(format!("HTTP {status}: {}", self.body))),
        }
    }
}

impl Api {
    /// With an empty `token`, requests carry no Authorization header.
    pub fn new(address: SocketAddr, token: &str) -> Self {
        // Connections are not reused, because one could lead to a process that has since been
        // killed.
        let config =
            Agent::config_builder().http_status_as_error(false).proxy(None).max_idle_connections(0);
        let agent = config.build().into();
        Self {
            agent,
            address,
            token: token.to_owned(),
            timeout: DEFAULT_TIMEOUT,
            headers: Vec::new(),
        }
    }

    /// Gives up on each request after `timeout`.
    pub fn within(self, timeout: Duration) -> Self {
        Self { timeout, ..self }
    }

    /// Adds a header to each request.
    pub fn with_header(mut self, name: &str, value: &str) -> Self {
        self.headers.push((name.to_owned(), value.to_owned()));
        self
    }

    pub fn get(&self, path: &str) -> io::Result<Reply> {
        self.request("GET", path, "")
    }

    /// An HTTP error status is returned as a reply. A body that starts with `{` is sent as JSON,
    /// and any other as text.
    pub fn request(&self, method: &str, path: &str, body: &str) -> io::Result<Reply> {
        let content_type = if body.starts_with('{') { "application/json" } else { "text/plain" };
        let mut request = http::Request::builder()
            .method(method)
            .uri(format!("http://{}{path}", self.address))
            .header("content-type", content_type);
        if !self.token.is_empty() {
            request = request.header("authorization", format!("Bearer {}", self.token));
        }
        for (name, value) in &self.headers {
            request = request.header(name, value);
        }
        let request = request.body(body).map_err(io::Error::other)?;
        let request = self.agent.configure_request(request).timeout_global(Some(self.timeout));
        let mut response = self.agent.run(request.build()).map_err(ureq::Error::into_io)?;
        let body = response.body_mut().read_to_vec().map_err(ureq::Error::into_io)?;
        Ok(Reply {
            status: response.status().as_u16(),
            body: String::from_utf8_lossy(&body).into(),
        })
    }

    pub fn status(&self) -> io::Result<Value> {
        Ok(self.get("/api/v1/status")?.ok()?.json())
    }

    /// Runs commands as one transaction, and returns their output. A refusal is an error.
    pub fn script(&self, text: &str) -> io::Result<String> {
        let reply = self.request("POST", "/api/v1/commands", text)?.ok()?.json();
        Ok(reply["output"].as_str().unwrap_or_default().to_owned())
    }
}
