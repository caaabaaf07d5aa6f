//! `enumd serve` and `enumd check`.

use std::num::NonZero;
use std::path::PathBuf;

use enumd_config::settings::{Listener, LogFormat, Settings, SettingsError};
use enumd_config::{Address, Location};
use enumd_node::ServeError;
use signal_hook::consts::{SIGHUP, SIGXFSZ};

use crate::exit::{Unreachable, Usage};
use crate::{logging, output, signals};

#[derive(clap::Args)]
#[command(
    after_help = "ENUMD_CLUSTER_KEY, ENUMD_TOKEN and ENUMD_READ_TOKEN give the secrets; with _FILE, they name files."
)]
pub(crate) struct Args {
    /// The card's own folder
    #[arg(long, value_name = "DIR")]
    data: Option<PathBuf>,
    /// Make a NEW system, if the folder is unused
    #[arg(long, conflicts_with = "join")]
    init: bool,
    /// Enter the system of the cards at these peer addresses, if the folder is unused
    #[arg(long, value_name = "PEER", value_delimiter = ',')]
    join: Vec<Address>,
    /// The card's location [default: its old one, else a reserved or free one]
    #[arg(long)]
    loc: Option<Location>,
    /// Where to answer, or none; entered at the first start [default: 127.0.0.1:5300]
    #[arg(long, value_name = "ADDR", value_delimiter = ',')]
    dns: Vec<Listener>,
    /// Where to serve the admin API, the console and /metrics [default: 127.0.0.1:8053]
    #[arg(long, value_name = "ADDR")]
    admin: Option<Address>,
    /// Where to listen for other cards [default: 127.0.0.1:7053]
    #[arg(long, value_name = "ADDR")]
    peer: Option<Address>,
    /// Where other cards call this one [default: its --peer]
    #[arg(long, value_name = "ADDR")]
    advertise: Option<Address>,
    /// Threads that answer queries [default: one a core, up to 8]
    #[arg(long, value_name = "N")]
    workers: Option<usize>,
    /// A settings file. Each flag has a key there, and overrides it
    #[arg(long, value_name = "FILE")]
    config: Option<PathBuf>,
    /// Rows against which the capacity alarms are reckoned [default: 160000000]
    #[arg(long, value_name = "ROWS")]
    capacity: Option<NonZero<u64>>,
    /// A file that holds the temperature
    #[arg(long, value_name = "FILE")]
    sensor_file: Option<PathBuf>,
    /// Where hourly and daily reports go [default: reports, in the data folder]
    #[arg(long, value_name = "DIR")]
    reports_dir: Option<PathBuf>,
    /// text or json [default: text]
    #[arg(long, value_name = "FORMAT")]
    log_format: Option<LogFormat>,
    /// The secret that admits a card [default: cluster.key, in the data folder]
    #[arg(long, value_name = "FILE")]
    cluster_key_file: Option<PathBuf>,
    /// Admin tokens, one a line [default: admin.token, in the data folder]
    #[arg(long, value_name = "FILE")]
    token_file: Option<PathBuf>,
    /// Read-only tokens, one a line [default: read.token, in the data folder]
    #[arg(long, value_name = "FILE")]
    read_token_file: Option<PathBuf>,
    /// Your own certificate, in place of one made from the cluster key
    #[arg(long, value_name = "FILE")]
    tls_cert: Option<PathBuf>,
    /// Its private key
    #[arg(long, value_name = "FILE")]
    tls_key: Option<PathBuf>,
    /// The authority that signs the cards' certificates
    #[arg(long, value_name = "FILE")]
    tls_ca: Option<PathBuf>,
}

#[derive(clap::Args)]
pub(crate) struct CheckArgs {
    file: PathBuf,
}

impl Args {
    fn settings(self) -> Result<Settings, SettingsError> {
        let file = self.config.as_deref().map(Settings::read).transpose()?.unwrap_or_default();
        let flags = Settings {
            data: self.data,
            init: self.init,
            join: self.join,
            loc: self.loc,
            dns: self.dns,
            admin: self.admin,
            peer: self.peer,
            advertise: self.advertise,
            workers: self.workers,
            capacity: self.capacity,
            sensor_file: self.sensor_file,
            reports_dir: self.reports_dir,
            log_format: self.log_format,
            cluster_key_file: self.cluster_key_file,
            token_file: self.token_file,
            read_token_file: self.read_token_file,
            tls_cert: self.tls_cert,
            tls_key: self.tls_key,
            tls_ca: self.tls_ca,
        };
        Ok(flags.over(file))
    }
}

pub(crate) fn run(args: Args) -> anyhow::Result<()> {
    let settings = args.settings().map_err(|error| Usage(error.to_string()))?;
    logging::start(settings.log_format.unwrap_or_default());
    // Once caught, a file size limit is an error from `write`, like a full disk, and not the end.
    signals::catch(&[SIGXFSZ, SIGHUP], |_| {})?;
    enumd_node::serve(&settings, signals::first_of(signals::STOP)?).map_err(|error| match error {
        ServeError::Usage(cause) => Usage(cause).into(),
        ServeError::Unreachable(cause) => Unreachable(cause).into(),
        refused => refused.into(),
    })
}

pub(crate) fn check(args: &CheckArgs) -> anyhow::Result<()> {
    let settings = Settings::read(&args.file)?;
    let data = settings.check()?;
    enumd_node::check_secrets(&settings, data)?;
    if settings.init {
        output::note(
            "warning: with `init` in the file, a card that loses its disk comes back as a new, empty system",
        );
    }
    let (admin, peer) = (settings.admin_address(), settings.advertised());
    output::print(format_args!(
        "The settings are valid: data in {}, admin {admin}, peer {peer}\n",
        data.display()
    ))
}

#[cfg(test)]
mod tests {
    use clap::Args as _;

    #[test]
    fn every_flag_has_its_key_in_the_example_file() {
        let example = include_str!("../../config/enumd.toml");
        for flag in super::Args::augment_args(clap::Command::new("serve"))
            .get_arguments()
            .map(|flag| flag.get_id().as_str())
        {
            let shown = example.contains(&format!("{flag} = "))
                || example.contains(&format!("the key `{flag}`"));
            assert!(shown || flag == "config", "{flag}");
        }
    }
}
