//! `enumd numbers`.

mod feeds;
mod follow;
mod history;
mod import;
mod importer;
mod layered;
mod list;
mod moves;
mod pending;
mod port;
mod remote;
mod reporter;

use std::io;
use std::path::{Path, PathBuf};

use anyhow::Context;
use enumd_api::{Client, Download, NumberRecord};
use enumd_config::{LayerName, Time};
use enumd_numbers::Target;
use flate2::Compression;
use flate2::write::GzEncoder;

use crate::admin::AdminArgs;
use crate::output;
use crate::typed::TypedNumber;

#[derive(clap::Args)]
pub(crate) struct Args {
    #[command(subcommand)]
    action: Action,
    /// The layer to change or to read. Without it, a change goes to main, and a read is of all layers
    #[arg(long, value_name = "NAME", global = true)]
    layer: Option<LayerName>,
    #[command(flatten)]
    cards: AdminArgs,
}

#[derive(clap::Subcommand)]
enum Action {
    /// Port a number, a block or a prefix. With neither --rn nor --sp, its row has no entity
    Set {
        #[command(flatten)]
        number: TypedNumber,
        /// The routing number of the network that serves it
        #[arg(long, value_name = "ID", conflicts_with = "sp")]
        rn: Option<String>,
        /// The signalling point that serves it in this network
        #[arg(long, value_name = "ID")]
        sp: Option<String>,
        /// Its label set
        #[arg(long, value_name = "N")]
        lsblset: Option<u16>,
        /// Take effect at this time, such as 2027-01-05T01:00:00Z or '2027-01-05 02:00 Europe/Paris'
        #[arg(long, value_name = "TIME")]
        at: Option<Time>,
    },
    /// Show the row that holds a number, or that of a block or a prefix. It needs a majority, and is never stale
    Get {
        #[command(flatten)]
        number: TypedNumber,
        /// Print JSON
        #[arg(long)]
        json: bool,
    },
    /// Delete the row of a number or a prefix, or what blocks hold of START..END
    Delete {
        #[command(flatten)]
        number: TypedNumber,
        /// Take effect at this time, such as 2027-01-05T01:00:00Z or '2027-01-05 02:00 Europe/Paris'
        #[arg(long, value_name = "TIME")]
        at: Option<Time>,
    },
    /// Give all rows of one routing number another, as one transaction
    Move(moves::Args),
    /// List the changes that wait for their time
    Pending(pending::ListArgs),
    /// Cancel pending changes
    Cancel(pending::CancelArgs),
    /// List each change to a number's route
    History(history::Args),
    /// Revert a port, a batch or a file, as a new transaction. Numbers that have changed since are left unchanged
    Undo(history::UndoArgs),
    /// List the rows, or those of a prefix or an entity
    List(list::Args),
    /// Load a feed file as one transaction
    Import(Box<import::Args>),
    /// Write the database, or one layer, as a feed, from one level
    Export {
        /// - is standard output; a name that ends in .gz is compressed
        file: PathBuf,
    },
    /// Apply the increment files that arrive in a folder, each once, in order
    Follow(Box<follow::Args>),
    /// Show each followed feed's state, age and last error
    Feeds(feeds::Args),
}

pub(crate) fn run(args: Args) -> anyhow::Result<()> {
    let mut admin = args.cards.connect()?;
    // A follower checks its layer itself, as it waits for cards that are down.
    if !matches!(args.action, Action::Follow(_)) {
        admin = remote::in_layer(&admin, args.layer.as_ref())?;
    }
    match args.action {
        Action::Set { number, rn, sp, lsblset, at } => {
            port::set(&admin, number.to_change()?, NumberRecord { rn, sp, lsblset }, at)
        }
        Action::Delete { number, at } => port::delete(&admin, number.to_change()?, at),
        Action::Move(args) => moves::run(&admin, args),
        Action::Pending(args) => pending::list(&admin, &args),
        Action::Cancel(args) => pending::cancel(&admin, &args),
        Action::History(args) => history::run(&admin, &args),
        Action::Undo(args) => history::undo(&admin, &args),
        Action::Get { number, json } => get(&admin, number.to_look_up()?, json),
        Action::List(args) => list::run(&admin, args),
        Action::Import(args) => import::run(&admin, &args),
        Action::Export { file } => export(&admin, &file),
        Action::Feeds(args) => feeds::run(&admin, args),
        Action::Follow(flags) => follow::run(&admin, args.layer.as_ref(), &flags),
    }
}

fn get(admin: &Client, target: Target, json: bool) -> anyhow::Result<()> {
    let mut found = admin.find(target)?;
    output::warn(found.warnings.drain(..));
    match target {
        _ if json => output::print_json(&found),
        Target::Number(number) => output::print(format_args!("{number} {}\n", found.row)),
        _ => output::print(list::line(found.row)?),
    }
}

fn export(admin: &Client, file: &Path) -> anyhow::Result<()> {
    let Download { level, warning, content: mut download } = admin.export()?;
    output::warn_of_old_data(warning);
    let level = level.map_or("?".into(), |level| level.to_string());
    output::save(file, |out| {
        if file.extension().is_some_and(|extension| extension == "gz") {
            let mut packed = GzEncoder::new(out, Compression::fast());
            io::copy(&mut download, &mut packed).and_then(|_| packed.try_finish())
        } else {
            io::copy(&mut download, out).map(drop)
        }
        .context("the export was not saved")
    })?;
    output::note(format_args!("Exported level {level}."));
    Ok(())
}
