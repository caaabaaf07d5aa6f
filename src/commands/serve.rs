//! `enumd serve` and `enumd check`.

use std::path::PathBuf;

use enumd_config::settings::{Settings, SettingsError};
use enumd_node::{SecretError, ServeError};
use enumd_replication::StopReason;
use signal_hook::consts::SIGXFSZ;

use crate::exit::{Unreachable, Usage};
use crate::{logging, output, signals};

#[derive(clap::Args)]
#[command(
    after_help = "ENUMD_CLUSTER_KEY, ENUMD_TOKEN and ENUMD_READ_TOKEN give the secrets; with _FILE, they name files. A token that is plainly a client's, such as a user's or one in a card's data folder, is passed over."
)]
pub(crate) struct Args {
    #[command(flatten)]
    flags: Settings,
    /// A settings file. Each flag has a key there, and overrides it
    #[arg(long, value_name = "FILE")]
    config: Option<PathBuf>,
}

#[derive(clap::Args)]
pub(crate) struct CheckArgs {
    file: PathBuf,
}

impl Args {
    fn settings(self) -> Result<Settings, SettingsError> {
        let file = self.config.as_deref().map(Settings::read).transpose()?.unwrap_or_default();
        Ok(self.flags.over(file))
    }
}

pub(crate) fn run(args: Args) -> anyhow::Result<()> {
    let settings = args.settings().map_err(|error| Usage(error.to_string()))?;
    logging::start(settings.log_format.unwrap_or_default());
    enumd_sys::limit_freed_memory();
    // With SIGXFSZ caught, a file size limit makes `write` fail, like a full disk, and does not
    // kill the card.
    signals::catch(&[SIGXFSZ], |_| {})?;
    signals::ignore_hang_up()?;
    enumd_node::serve(&settings, signals::first_of(signals::STOP)?).map_err(|error| match error {
        ServeError::Secret(SecretError::Folder(error)) => error.into(),
        ServeError::NeedsInitOrJoin(_) | ServeError::Settings(_) | ServeError::Secret(_) => {
            Usage(error.to_string()).into()
        }
        ServeError::Stopped(StopReason::Unreachable(cause)) => Unreachable(cause).into(),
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
    let admin = settings.admin_address();
    let peer = settings.advertised();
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
            let is_explained = example.contains(&format!("The flag --{flag} has no key"));
            assert!(shown || is_explained || flag == "config", "{flag}");
        }
    }
}
