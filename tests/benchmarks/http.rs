//! An HTTP client that keeps its connection, as a provisioning system would.

use std::net::SocketAddr;

use anyhow::Result;
use ureq::{Agent, http};

pub(crate) struct Client {
    agent: Agent,
    address: SocketAddr,
    authorization: Option<String>,
}

impl Client {
    pub(crate) fn new(address: SocketAddr, token: Option<&str>) -> Self {
        let agent = Agent::config_builder().proxy(None).build().into();
        Self { agent, address, authorization: token.map(|token| format!("Bearer {token}")) }
    }

    /// Sends a request, and fails on any status but success.
    pub(crate) fn send(&self, method: &str, path: &str, json: &str) -> Result<()> {
        let mut request =
            http::Request::builder().method(method).uri(format!("http://{}{path}", self.address));
        if let Some(authorization) = &self.authorization {
            request = request.header("authorization", authorization);
        }
        self.agent.run(request.body(json)?)?.body_mut().read_to_vec()?;
        Ok(())
    }
}
