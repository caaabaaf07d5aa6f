//! `enumd numbers`.

mod follow;
mod import;
mod list;
mod load;
mod reading;

use std::io;
use std::path::{Path, PathBuf};

use anyhow::Context;
use enumd_api::{Client, Download, NumberRecord, Written, parse_target};
use enumd_numbers::Target;
use flate2::Compression;
use flate2::write::GzEncoder;

use crate::admin::AdminArgs;
use crate::output;

#[derive(clap::Args)]
pub(crate) struct Args {
    #[command(subcommand)]
    action: Action,
    #[command(flatten)]
    cards: AdminArgs,
}

#[derive(clap::Subcommand)]
enum Action {
    /// Port a number, a block or a prefix. With neither --rn nor --sp, its row has no entity
    Set {
        /// In international form; a block is START..END, and a prefix 'PREFIX*'
        #[arg(value_parser = parse_target)]
        number: Target,
        /// The routing number of the network that serves it
        #[arg(long, value_name = "ID", conflicts_with = "sp")]
        rn: Option<String>,
        /// The signalling point that serves it in this network
        #[arg(long, value_name = "ID")]
        sp: Option<String>,
        /// Its label set
        #[arg(long, value_name = "N")]
        lsblset: Option<u16>,
    },
    /// Show the row that holds a number, or that of a block or a prefix. It needs a majority, and is never stale
    Get {
        /// A number, START..END or 'PREFIX*'
        #[arg(value_parser = parse_target)]
        number: Target,
        /// Print JSON
        #[arg(long)]
        json: bool,
    },
    /// Delete the row of a number or a prefix, or what blocks hold of START..END
    Delete {
        /// A number, START..END or 'PREFIX*'
        #[arg(value_parser = parse_target)]
        number: Target,
    },
    /// List the rows, or those of a prefix or an entity
    List(list::Args),
    /// Load a feed file as one transaction
    Import(Box<import::Args>),
    /// Write the database as a feed, from one level
    Export {
        /// - is standard output; a name that ends in .gz is compressed
        file: PathBuf,
    },
    /// Apply the increment files that arrive in a folder, each once, in name order
    Follow(Box<follow::Args>),
}

pub(crate) fn run(args: Args) -> anyhow::Result<()> {
    let admin = args.cards.connect()?;
    let report = |done: &str, number, written: Written| {
        output::print(format_args!("{done} {number} at level {}.\n", written.level))
    };
    match args.action {
        Action::Set { number, rn, sp, lsblset } => {
            report("Set", number, admin.set(number, &NumberRecord { rn, sp, lsblset })?)
        }
        Action::Delete { number } => report("Deleted", number, admin.delete(number)?),
        Action::Get { number, json } => match admin.find(number)? {
            found if json => output::print_json(&found),
            found if matches!(number, Target::Number(_)) => {
                output::print(format_args!("{number} {}\n", found.row))
            }
            found => output::print(list::line(found.row)?),
        },
        Action::List(args) => list::run(&admin, args),
        Action::Import(args) => import::run(&admin, &args),
        Action::Export { file } => export(&admin, &file),
        Action::Follow(args) => follow::run(&admin, &args),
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
