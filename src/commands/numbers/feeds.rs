//! `enumd numbers feeds`.

use enumd_api::Client;

use crate::output;

#[derive(clap::Args)]
pub(super) struct Args {
    /// End the alarms of a feed that is no longer followed. Its position is kept
    #[arg(long, value_name = "NAME", conflicts_with = "json")]
    retire: Option<String>,
    /// Print JSON
    #[arg(long)]
    json: bool,
}

pub(super) fn run(admin: &Client, Args { retire, json }: Args) -> anyhow::Result<()> {
    if let Some(feed) = retire {
        let level = admin.retire_feed(&feed)?.level;
        return output::print(format_args!("Retired {feed} at level {level}.\n"));
    }
    let mut feeds = admin.feeds()?;
    if let Some(layer) = admin.layer() {
        feeds.items.retain(|feed| feed.layer.as_deref() == Some(layer.as_str()));
    }
    if json {
        return output::print_json(&feeds);
    } else if feeds.items.is_empty() {
        output::note("No feed is followed.");
        return Ok(());
    }
    output::print(feeds)
}
