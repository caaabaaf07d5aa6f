//! One function for each route that the command line calls.

use std::io::Read;
use std::path::Path;

use enumd_config::{Digits, LayerName, Time};
use enumd_numbers::Target;
use percent_encoding::{NON_ALPHANUMERIC, PercentEncode, utf8_percent_encode};
use serde::de::DeserializeOwned;
use serde_json::to_vec;
use ureq::http::Method;

use crate::transport::{ClientError, Transport};
use crate::types::*;

type Result<T> = std::result::Result<T, ClientError>;

/// A blocking client of the admin API. Each request goes to the first of its cards that can serve
/// it.
#[derive(Clone)]
pub struct Client {
    transport: Transport,
    /// The layer that its requests about numbers name.
    layer: Option<LayerName>,
}

/// An export or a backup.
pub struct Download {
    pub level: Option<u64>,
    /// Set if the card's data may be old. It says why.
    pub warning: Option<String>,
    pub content: Box<dyn Read>,
}

fn escape(text: &str) -> PercentEncode<'_> {
    utf8_percent_encode(text, NON_ALPHANUMERIC)
}

/// The parameters that have a value, as a URL's query.
fn query(parameters: &[(&str, Option<String>)]) -> String {
    let given = parameters
        .iter()
        .filter_map(|(name, value)| Some(format!("{name}={}", escape(value.as_ref()?))));
    Vec::from_iter(given).join("&")
}

fn as_text(value: Option<impl ToString>) -> Option<String> {
    value.map(|value| value.to_string())
}

impl Client {
    /// `authority` is the PEM file of the certificate authority to trust. Cards beyond loopback are
    /// called by TLS.
    pub fn new(
        addresses: &[String],
        token: Option<String>,
        authority: Option<&Path>,
    ) -> Result<Self> {
        Ok(Self { transport: Transport::new(addresses, token, authority)?, layer: None })
    }

    /// A card of an earlier release may pass over the name, so check first that [`Self::layers`] has it.
    pub fn in_layer(&self, layer: LayerName) -> Self {
        Self { layer: Some(layer), ..self.clone() }
    }

    pub fn layer(&self) -> Option<&LayerName> {
        self.layer.as_ref()
    }

    /// `path`, with the layer among its parameters.
    fn with_layer(&self, path: &str) -> String {
        let Some(layer) = &self.layer else { return path.into() };
        format!("{path}{}layer={layer}", if path.contains('?') { '&' } else { '?' })
    }

    fn call<T: DeserializeOwned>(&self, method: Method, path: &str, body: &[u8]) -> Result<T> {
        let mut reply = self.transport.call(method, path, body)?.into_body().into_reader();
        let mut bytes = Vec::new();
        reply.read_to_end(&mut bytes).map_err(|error| {
            ClientError::Unreachable(format!("the card's reply was cut off: {error}"))
        })?;
        Ok(serde_json::from_slice(&bytes)?)
    }

    fn get<T: DeserializeOwned>(&self, path: &str) -> Result<T> {
        self.call(Method::GET, path, &[])
    }

    fn download(&self, path: &str) -> Result<Download> {
        let response = self.transport.call(Method::GET, path, &[])?;
        let header = |name| response.headers().get(name)?.to_str().ok();
        let level = header("enumd-level").and_then(|level| level.parse().ok());
        let warning = header("enumd-warning").map(String::from);
        Ok(Download { level, warning, content: Box::new(response.into_body().into_reader()) })
    }

    pub fn status(&self) -> Result<Status> {
        self.get("status")
    }

    pub fn explain(&self, number: &str, kind: &str, at: Option<Time>) -> Result<Explanation> {
        let query = query(&[("type", Some(kind.into())), ("at", as_text(at))]);
        self.get(&format!("explain/{}?{query}", escape(number)))
    }

    pub fn run_script(&self, script: &str, dry_run: bool) -> Result<ScriptResult> {
        self.call(Method::POST, &format!("commands?dry_run={dry_run}"), script.as_bytes())
    }

    pub fn find(&self, target: Target) -> Result<Found> {
        self.get(&self.with_layer(&format!("numbers/{target}")))
    }

    /// As [`Self::find`], in the layer that a change would go to.
    pub fn find_in_own_layer(&self, target: Target) -> Result<Found> {
        self.in_layer(self.layer.clone().unwrap_or_else(LayerName::main)).find(target)
    }

    pub fn layers(&self) -> Result<LayerList> {
        self.get("layers")
    }

    pub fn move_rows(&self, moves: &RoutingMove, at: Option<Time>, dry_run: bool) -> Result<Moved> {
        let query = query(&[("dry_run", as_text(Some(dry_run))), ("at", as_text(at))]);
        self.call(Method::POST, &self.with_layer(&format!("moves?{query}")), &to_vec(moves)?)
    }

    /// The page after `after` of the rows that begin with `prefix` and have the entity of `record`.
    pub fn list(
        &self,
        prefix: Option<Digits>,
        record: &NumberRecord,
        after: Option<&str>,
    ) -> Result<RowPage> {
        let NumberRecord { rn, sp, .. } = record.clone();
        let query = query(&[
            ("prefix", as_text(prefix)),
            ("rn", rn),
            ("sp", sp),
            ("after", as_text(after)),
        ]);
        self.get(&self.with_layer(&format!("numbers?limit=1000&{query}")))
    }

    pub fn set(&self, target: Target, record: &NumberRecord) -> Result<Written> {
        self.call(Method::PUT, &self.with_layer(&format!("numbers/{target}")), &to_vec(record)?)
    }

    pub fn delete(&self, target: Target) -> Result<Written> {
        self.call(Method::DELETE, &self.with_layer(&format!("numbers/{target}")), &[])
    }

    pub fn port(&self, ports: &Ports) -> Result<Written> {
        self.call(Method::POST, &self.with_layer("ports"), &to_vec(ports)?)
    }

    pub fn preview_ports(&self, ports: &Ports) -> Result<Preview> {
        self.call(Method::POST, &self.with_layer("ports/preview"), &to_vec(ports)?)
    }

    pub fn now(&self) -> Result<Now> {
        self.get("time")
    }

    /// The page that follows `after`.
    pub fn pending(&self, target: Option<Target>, after: Option<&str>) -> Result<PendingPage> {
        let query = query(&[("target", as_text(target)), ("after", as_text(after))]);
        self.get(&self.with_layer(&format!("pending?limit=1000&{query}")))
    }

    /// Cancels the pending changes of a target, or those that a level scheduled. Give exactly one.
    pub fn cancel(&self, target: Option<Target>, level: Option<u64>) -> Result<Cancelled> {
        let query = query(&[("target", as_text(target)), ("level", as_text(level))]);
        self.call(Method::DELETE, &self.with_layer(&format!("pending?{query}")), &[])
    }

    /// The page that follows the level `after`.
    pub fn history(&self, target: Target, after: u64) -> Result<NumberHistory> {
        self.get(&self.with_layer(&format!("numbers/{target}/history?limit=1000&after={after}")))
    }

    pub fn undo(&self, level: u64, dry_run: bool) -> Result<Undone> {
        self.call(Method::POST, &self.with_layer(&format!("undo/{level}?dry_run={dry_run}")), &[])
    }

    /// The page that follows the file `after`.
    pub fn feed_position(&self, feed: &str, after: Option<&str>) -> Result<FeedPosition> {
        let query = after.map(|after| format!("?after={}", escape(after))).unwrap_or_default();
        self.get(&format!("feeds/{}{query}", escape(feed)))
    }

    pub fn coverage(&self, target: Target) -> Result<Coverage> {
        self.get(&self.with_layer(&format!("numbers/{target}/coverage")))
    }

    pub fn feeds(&self) -> Result<Feeds> {
        self.get("feeds")
    }

    pub fn report_follower(&self, feed: &str, news: &FollowerNews) -> Result<()> {
        let path = format!("feeds/{}/watch", escape(feed));
        self.transport.with_short_timeout().call(Method::PUT, &path, &to_vec(news)?).map(drop)
    }

    pub fn retire_feed(&self, feed: &str) -> Result<Done> {
        self.call(Method::DELETE, &format!("feeds/{}/watch", escape(feed)), &[])
    }

    pub fn users(&self) -> Result<Users> {
        self.get("users")
    }

    pub fn add_user(&self, user: &NewUser) -> Result<AddedUser> {
        self.call(Method::POST, "users", &to_vec(user)?)
    }

    pub fn remove_user(&self, name: &str) -> Result<Done> {
        self.call(Method::DELETE, &format!("users/{}", escape(name)), &[])
    }

    /// The queries seen since the last call for the trace `id`. Without `id`, it begins a trace.
    pub fn trace(
        &self,
        id: Option<&str>,
        client: Option<String>,
        prefix: Option<Digits>,
    ) -> Result<TracePage> {
        let query = query(&[("id", as_text(id)), ("client", client), ("prefix", as_text(prefix))]);
        Self { transport: self.transport.with_short_timeout(), layer: None }
            .get(&format!("trace?{query}"))
    }

    pub fn end_trace(&self, id: &str) -> Result<()> {
        self.transport
            .with_short_timeout()
            .call(Method::DELETE, &format!("trace/{id}"), &[])
            .map(drop)
    }

    pub fn loads(&self) -> Result<OpenLoads> {
        self.get("loads")
    }

    pub fn begin_load(&self, description: &str) -> Result<LoadBegun> {
        let beginning = LoadBeginning { description: description.into(), layer: None };
        self.call(Method::POST, &self.with_layer("loads"), &to_vec(&beginning)?)
    }

    pub fn keep_load(&self, load: u128, has_advanced: bool) -> Result<()> {
        let path = format!("loads/{load:032x}?advanced={has_advanced}");
        self.transport.with_short_timeout().call(Method::POST, &path, &[]).map(drop)
    }

    pub fn abandon_load(&self, load: u128) -> Result<()> {
        self.transport
            .with_short_timeout()
            .call(Method::DELETE, &format!("loads/{load:032x}"), &[])
            .map(drop)
    }

    pub fn stage_chunk(&self, load: u128, sequence: u64, chunk: &[u8]) -> Result<()> {
        self.transport
            .call(Method::PUT, &format!("loads/{load:032x}/chunks/{sequence}"), chunk)
            .map(drop)
    }

    /// Stages rows that have a time of their own. `first` is how many such rows were sent before.
    pub fn stage_timed(&self, load: u128, first: u64, rows: &[TimedPort]) -> Result<()> {
        self.transport
            .call(Method::PUT, &format!("loads/{load:032x}/timed/{first}"), &to_vec(rows)?)
            .map(drop)
    }

    pub fn preview_load(&self, load: u128, replace: bool) -> Result<Preview> {
        self.get(&format!("loads/{load:032x}/preview?replace={replace}"))
    }

    pub fn review_load(&self, load: u128, facts: &LoadFacts) -> Result<LoadReview> {
        self.call(Method::POST, &format!("loads/{load:032x}/review"), &to_vec(facts)?)
    }

    pub fn finish_load(&self, load: u128, ending: &LoadEnding) -> Result<Written> {
        self.call(Method::POST, &format!("loads/{load:032x}/finish"), &to_vec(ending)?)
    }

    pub fn export(&self) -> Result<Download> {
        self.download(&self.with_layer("export"))
    }

    /// `reads` is the newest format that the caller can read.
    pub fn backup(&self, reads: u32) -> Result<Download> {
        self.download(&format!("backup?reads={reads}"))
    }

    pub fn plan_takeover(&self) -> Result<Takeover> {
        self.get("takeover")
    }

    pub fn take_over(&self, kept: Vec<String>) -> Result<Takeover> {
        self.call(Method::POST, "takeover", &serde_json::to_vec(&TakeoverRequest { kept })?)
    }

    pub fn upgrade_status(&self) -> Result<UpgradeStatus> {
        self.get("upgrade")
    }

    pub fn finish_upgrade(&self) -> Result<UpgradeStatus> {
        self.call(Method::POST, "upgrade/finish", &[])
    }
}
