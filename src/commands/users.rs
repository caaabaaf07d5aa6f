//! `enumd users`.

use std::fmt::Display;

use enumd_api::NewUser;
use enumd_config::commands::Listing;
use enumd_config::tables::Role;
use enumd_config::{LayerName, UserName};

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
    /// Add a user, and print its token. The token cannot be shown again
    Add {
        name: UserName,
        /// Every role may read; port also changes numbers, backup takes backups and exports, and admin does all
        #[arg(long, value_name = "read|port|backup|admin")]
        role: Role,
        /// With the role port: it may change only this layer; it may be repeated
        #[arg(long = "layer", value_name = "NAME")]
        layers: Vec<LayerName>,
    },
    /// List the users and their roles
    List {
        /// Print JSON
        #[arg(long)]
        json: bool,
    },
    /// Remove a user. Every card refuses its token at once
    Remove { name: UserName },
}

pub(crate) fn run(args: Args) -> anyhow::Result<()> {
    let admin = args.cards.connect()?;
    match args.action {
        Action::Add { name, role, layers } => {
            let layers = layers.iter().map(ToString::to_string).collect();
            let added = admin.add_user(&NewUser {
                name: name.to_string(),
                role: role.to_string(),
                layers,
            })?;
            let level = added.level;
            output::note(format_args!(
                "Added {name} with the role {role} at level {level}. Keep the token: it cannot be shown again."
            ));
            output::print(added.token + "\n")
        }
        Action::List { json: true } => output::print_json(&admin.users()?),
        Action::List { json: false } => {
            let users = admin.users()?.items;
            let columns = if users.iter().all(|user| user.layers.is_empty()) { 2 } else { 3 };
            let mut listing = Listing::new(&["NAME", "ROLE", "ONLY LAYERS"][..columns]);
            for user in users {
                let layers = Listing::cell(Some(user.layers.join(",")).filter(|it| !it.is_empty()));
                let cells: [&dyn Display; _] = [&Listing::cell(user.name), &user.role, &layers];
                listing.row(&cells[..columns]);
            }
            output::print(listing)
        }
        Action::Remove { name } => {
            let level = admin.remove_user(name.as_str())?.level;
            output::print(format_args!("Removed {name} at level {level}.\n"))
        }
    }
}
