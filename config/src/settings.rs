//! The settings of one card, from its flags and its settings file.

use std::io;
use std::num::NonZero;
use std::path::{Path, PathBuf};
use std::str::FromStr;

use serde::{Deserialize, Deserializer};

use crate::{Address, Location, NameError, SiteName, text};

/// More lanes than this would only contend.
const MAX_WORKERS: usize = 256;

#[derive(Debug, thiserror::Error)]
pub enum SettingsError {
    #[error("{0} is empty or starts with ~; write the path out, or leave the key out")]
    Path(&'static str),
    #[error("two of admin, peer and pdbi are both {0}; give each a port of its own")]
    SharedPort(Address),
    #[error("cannot read the settings file {}: {cause}", path.display())]
    Unreadable { path: PathBuf, cause: io::Error },
    #[error("in the settings file {}: {cause}", path.display())]
    Malformed { path: PathBuf, cause: Box<toml::de::Error> },
    #[error("no data folder is set; give --data DIR, or the key `data`")]
    NoData,
    #[error("init makes a new system and join enters an existing one; give only one")]
    InitAndJoin,
    #[error("workers is {0}, and must be 1 to {MAX_WORKERS}")]
    Workers(usize),
    #[error("dns has both `none` and an address; give one or the other")]
    NoneAndAddress,
    #[error(
        "other cards cannot call {0}; give --advertise (the key `advertise`) with this host's address"
    )]
    Unreachable(Address),
    #[error("{0} go together; give all of them or none")]
    Incomplete(&'static str),
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum LogFormat {
    #[default]
    Text,
    Json,
}

impl FromStr for LogFormat {
    type Err = &'static str;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        match text {
            "text" => Ok(Self::Text),
            "json" => Ok(Self::Json),
            _ => Err("it must be text or json"),
        }
    }
}

/// An address to answer on, or `none` for a card whose connections are entered by command.
#[derive(Clone, Debug, PartialEq, Eq, Deserialize)]
#[serde(try_from = "String")]
pub struct Listener(pub Option<Address>);

impl FromStr for Listener {
    type Err = NameError;

    fn from_str(text: &str) -> Result<Self, NameError> {
        (text != "none").then(|| text.parse()).transpose().map(Self)
    }
}

impl TryFrom<String> for Listener {
    type Error = NameError;

    fn try_from(text: String) -> Result<Self, NameError> {
        text.parse()
    }
}

/// Each key is a flag of `enumd serve`, with `_` for `-`. `enumd.toml` describes them.
#[derive(Clone, Debug, Default, PartialEq, Deserialize, clap::Args)]
#[serde(default, deny_unknown_fields)]
pub struct Settings {
    /// The card's own folder
    #[arg(long, value_name = "DIR")]
    pub data: Option<PathBuf>,
    /// Make a NEW system, if the folder is unused
    #[arg(long, conflicts_with = "join")]
    pub init: bool,
    /// Enter the system of the cards at these peer addresses, if the folder is unused
    #[arg(long, value_name = "PEER", value_delimiter = ',')]
    #[serde(deserialize_with = "one_or_many")]
    pub join: Vec<Address>,
    /// The card's location [default: its old one, else a reserved or free one]
    #[arg(long)]
    #[serde(deserialize_with = "location")]
    pub loc: Option<Location>,
    /// The card's site. Votes are spread so that a majority outlasts the loss of any one
    #[arg(long, value_name = "NAME")]
    pub site: Option<SiteName>,
    /// Where to answer, or none; entered at the first start [default: 127.0.0.1:5300]
    #[arg(long, value_name = "ADDR", value_delimiter = ',')]
    #[serde(deserialize_with = "one_or_many")]
    pub dns: Vec<Listener>,
    /// Where to serve the admin API, the console and /metrics [default: 127.0.0.1:8053]
    #[arg(long, value_name = "ADDR")]
    pub admin: Option<Address>,
    /// Where to take changes by PDBI, from the addresses in ent-pdbi-acl [default: nowhere]
    #[arg(long, value_name = "ADDR")]
    pub pdbi: Option<Address>,
    /// Where to listen for other cards [default: 127.0.0.1:7053]
    #[arg(long, value_name = "ADDR")]
    pub peer: Option<Address>,
    /// Where other cards call this one [default: its --peer]
    #[arg(long, value_name = "ADDR")]
    pub advertise: Option<Address>,
    /// Vouch that a card at a new peer address is no clone, so that a bare majority of voters will do
    #[arg(long)]
    // The settings file cannot set this, because a clone would have a copy of that file.
    #[serde(skip)]
    pub moved: bool,
    /// Threads that answer queries [default: one a core, up to 8]
    #[arg(long, value_name = "N")]
    pub workers: Option<usize>,
    /// Rows against which the capacity alarms are reckoned [default: 160000000]
    #[arg(long, value_name = "ROWS")]
    pub capacity: Option<NonZero<u64>>,
    /// A file that holds the temperature
    #[arg(long, value_name = "FILE")]
    pub sensor_file: Option<PathBuf>,
    /// Where hourly and daily reports go [default: reports, in the data folder]
    #[arg(long, value_name = "DIR")]
    pub reports_dir: Option<PathBuf>,
    /// text or json [default: text]
    #[arg(long, value_name = "FORMAT")]
    pub log_format: Option<LogFormat>,
    /// The secret that admits a card [default: cluster.key, in the data folder]
    #[arg(long, value_name = "FILE")]
    pub cluster_key_file: Option<PathBuf>,
    /// Admin tokens, one a line [default: admin.token, in the data folder]
    #[arg(long, value_name = "FILE")]
    pub token_file: Option<PathBuf>,
    /// Read-only tokens, one a line [default: read.token, in the data folder]
    #[arg(long, value_name = "FILE")]
    pub read_token_file: Option<PathBuf>,
    /// Your own certificate, in place of one made from the cluster key
    #[arg(long, value_name = "FILE")]
    pub tls_cert: Option<PathBuf>,
    /// Its private key
    #[arg(long, value_name = "FILE")]
    pub tls_key: Option<PathBuf>,
    /// The authority that signs the cards' certificates
    #[arg(long, value_name = "FILE")]
    pub tls_ca: Option<PathBuf>,
}

impl Settings {
    /// Reads a settings file. Paths in it are taken from the file's own folder.
    pub fn read(path: &Path) -> Result<Self, SettingsError> {
        let bytes = text::read_small(path)
            .map_err(|cause| SettingsError::Unreadable { path: path.into(), cause })?;
        let mut settings: Self = toml::from_str(&text::decode(&bytes)).map_err(|cause| {
            SettingsError::Malformed { path: path.into(), cause: Box::new(cause) }
        })?;
        let folder = path.parent().unwrap_or(Path::new(""));
        for (key, path) in settings.paths() {
            let Some(path) = path else { continue };
            if path.as_os_str().is_empty() || path.starts_with("~") {
                return Err(SettingsError::Path(key));
            }
            *path = folder.join(&path);
        }
        Ok(settings)
    }

    fn paths(&mut self) -> [(&'static str, &mut Option<PathBuf>); 9] {
        [
            ("data", &mut self.data),
            ("sensor_file", &mut self.sensor_file),
            ("reports_dir", &mut self.reports_dir),
            ("cluster_key_file", &mut self.cluster_key_file),
            ("token_file", &mut self.token_file),
            ("read_token_file", &mut self.read_token_file),
            ("tls_cert", &mut self.tls_cert),
            ("tls_key", &mut self.tls_key),
            ("tls_ca", &mut self.tls_ca),
        ]
    }

    /// These settings, with `file`'s where they have none.
    pub fn over(self, file: Self) -> Self {
        let start_given = self.init || !self.join.is_empty();
        Self {
            data: self.data.or(file.data),
            init: if start_given { self.init } else { file.init },
            join: if start_given { self.join } else { file.join },
            loc: self.loc.or(file.loc),
            site: self.site.or(file.site),
            dns: if self.dns.is_empty() { file.dns } else { self.dns },
            admin: self.admin.or(file.admin),
            pdbi: self.pdbi.or(file.pdbi),
            peer: self.peer.or(file.peer),
            advertise: self.advertise.or(file.advertise),
            moved: self.moved,
            workers: self.workers.or(file.workers),
            capacity: self.capacity.or(file.capacity),
            sensor_file: self.sensor_file.or(file.sensor_file),
            reports_dir: self.reports_dir.or(file.reports_dir),
            log_format: self.log_format.or(file.log_format),
            cluster_key_file: self.cluster_key_file.or(file.cluster_key_file),
            token_file: self.token_file.or(file.token_file),
            read_token_file: self.read_token_file.or(file.read_token_file),
            tls_cert: self.tls_cert.or(file.tls_cert),
            tls_key: self.tls_key.or(file.tls_key),
            tls_ca: self.tls_ca.or(file.tls_ca),
        }
    }

    /// Checks the rules that span keys, and gives the data folder.
    pub fn check(&self) -> Result<&Path, SettingsError> {
        let tls = [&self.tls_cert, &self.tls_key, &self.tls_ca].map(Option::is_some);
        let advertised = self.advertised();
        if self.init && !self.join.is_empty() {
            Err(SettingsError::InitAndJoin)
        } else if let Some(workers) =
            self.workers.filter(|workers| !(1..=MAX_WORKERS).contains(workers))
        {
            Err(SettingsError::Workers(workers))
        } else if self.dns.len() > 1 && self.dns.contains(&Listener(None)) {
            Err(SettingsError::NoneAndAddress)
        } else if matches!(advertised.host(), "0.0.0.0" | "::") {
            Err(SettingsError::Unreachable(advertised))
        } else if self.admin_address() == self.peer_address() {
            Err(SettingsError::SharedPort(self.peer_address()))
        } else if let Some(pdbi) = self
            .pdbi
            .clone()
            .filter(|pdbi| [self.admin_address(), self.peer_address()].contains(pdbi))
        {
            Err(SettingsError::SharedPort(pdbi))
        } else if tls.contains(&true) && tls.contains(&false) {
            Err(SettingsError::Incomplete("tls_cert, tls_key and tls_ca"))
        } else {
            self.data.as_deref().ok_or(SettingsError::NoData)
        }
    }

    pub fn reports_folder(&self) -> PathBuf {
        let in_data = || self.data.clone().unwrap_or_default().join("reports");
        self.reports_dir.clone().unwrap_or_else(in_data)
    }

    pub fn admin_address(&self) -> Address {
        self.admin.clone().unwrap_or_else(|| loopback(8053))
    }

    pub fn peer_address(&self) -> Address {
        self.peer.clone().unwrap_or_else(|| loopback(7053))
    }

    /// The address at which other cards call this one.
    pub fn advertised(&self) -> Address {
        self.advertise.clone().unwrap_or_else(|| self.peer_address())
    }

    /// Where a card answers if it is given no `dns` and has no connection.
    pub fn default_listener() -> Address {
        loopback(5300)
    }

    /// The rows that the database is expected to hold at most. By default EAGLE's 120 million raise no alarm.
    pub fn capacity(&self) -> u64 {
        self.capacity.map_or(160_000_000, NonZero::get)
    }
}

fn loopback(port: u16) -> Address {
    std::net::SocketAddr::from(([127, 0, 0, 1], port)).into()
}

/// A list, or one string with commas between its items.
fn one_or_many<'de, D: Deserializer<'de>, T: FromStr<Err = NameError>>(
    input: D,
) -> Result<Vec<T>, D::Error> {
    #[derive(Deserialize)]
    #[serde(untagged, expecting = "an address in quotes, or a list of them")]
    enum Given {
        One(String),
        Many(Vec<String>),
    }
    let text = match Given::deserialize(input)? {
        Given::One(text) => text,
        Given::Many(items) => items.join(","),
    };
    let items = text.split(',').map(str::trim).filter(|item| !item.is_empty());
    let bad = |item, error| serde::de::Error::custom(format!("{item}: {error}"));
    items.map(|item| item.parse().map_err(|error| bad(item, error))).collect()
}

/// A location is written with or without quotes.
fn location<'de, D: Deserializer<'de>>(input: D) -> Result<Option<Location>, D::Error> {
    #[derive(Deserialize)]
    #[serde(untagged, expecting = "a location such as 1101")]
    enum Given {
        Number(i64),
        Text(String),
    }
    let text = match Given::deserialize(input)? {
        Given::Number(number) => number.to_string(),
        Given::Text(text) => text,
    };
    text.parse().map(Some).map_err(serde::de::Error::custom)
}
