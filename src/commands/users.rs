//! `enumd users`.

use enumd_api::NewUser;
use enumd_config::UserName;
use enumd_config::commands::Listing;
use enumd_config::tables::Role;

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
        Action::Add { name, role } => {
            let added =
                admin.add_user(&NewUser { name: name.to_string(), role: role.to_string() })?;
            let level = added.level;
            output::note(format_args!(
                "Added {name} with the role {role} at level {level}. Keep the token: it cannot be shown again."
            ));
            output::print(added.token + "\n")
        }
        Action::List { json: true } => output::print_json(&admin.users()?),
        Action::List { json: false } => {
            let mut listing = Listing::new(&["NAME", "ROLE"]);
            for user in admin.users()?.items {
                listing.row(&[&Listing::cell(user.name), &user.role]);
            }
            output::print(listing)
        }
        Action::Remove { name } => {
            let level = admin.remove_user(name.as_str())?.level;
            output::print(format_args!("Removed {name} at level {level}.\n"))
        }
    }
}
