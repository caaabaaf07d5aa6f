//! `enumd trace`.

use std::num::NonZero;
use std::sync::atomic::Ordering::Relaxed;
use std::thread;
use std::time::Duration;

use enumd_api::{Client, TraceGap, TracePage, parse_network, parse_prefix};
use enumd_config::Digits;
use enumd_config::text::printable;
use ipnet::IpNet;

use crate::admin::AdminArgs;
use crate::{output, signals};

const POLL_INTERVAL: Duration = Duration::from_millis(200);

#[derive(clap::Args)]
pub(crate) struct Args {
    /// Only queries from this address or network
    #[arg(long, value_name = "CIDR", value_parser = parse_network)]
    client: Option<IpNet>,
    /// Only queries for numbers that begin so, in international form
    #[arg(long, value_name = "DIGITS", value_parser = parse_prefix)]
    prefix: Option<Digits>,
    /// Stop after this many queries [default: at Ctrl-C]
    #[arg(long, value_name = "N")]
    count: Option<NonZero<usize>>,
    /// Print each query as a line of JSON
    #[arg(long)]
    json: bool,
    #[command(flatten)]
    cards: AdminArgs,
}

struct Trace {
    admin: Client,
    client: Option<IpNet>,
    prefix: Option<Digits>,
    id: Option<String>,
    /// The gaps of the last page, so that each is warned of once.
    gaps: Vec<TraceGap>,
}

pub(crate) fn run(Args { client, prefix, count, json, cards }: Args) -> anyhow::Result<()> {
    let mut trace = Trace { admin: cards.connect()?, client, prefix, id: None, gaps: Vec::new() };
    let interrupted = signals::interrupted()?;
    let mut remaining = count.map_or(usize::MAX, NonZero::get);
    trace.poll()?;
    output::note("Tracing all cards; Ctrl-C stops.");
    while remaining > 0 && !interrupted.load(Relaxed) {
        thread::sleep(POLL_INTERVAL);
        let TracePage { queries, skipped, .. } = trace.poll()?;
        for query in queries.iter().take(remaining) {
            let line =
                if json { serde_json::to_string(query)? } else { printable(&query.to_string()) };
            output::print(line + "\n")?;
        }
        remaining = remaining.saturating_sub(queries.len());
        if skipped > 0 {
            output::note(format_args!(
                "skipped {skipped} queries, as too many came; narrow the trace with --client or --prefix"
            ));
        }
    }
    Ok(())
}

impl Trace {
    fn poll(&mut self) -> anyhow::Result<TracePage> {
        let client = self.client.map(|network| network.to_string());
        let page = self.admin.trace(self.id.as_deref(), client, self.prefix)?;
        for TraceGap { loc, cause } in page.gaps.iter().filter(|gap| !self.gaps.contains(gap)) {
            output::note(format_args!("warning: queries to card {loc} are missing, as {cause}"));
        }
        self.id = Some(page.id.clone());
        self.gaps = page.gaps.clone();
        Ok(page)
    }
}

impl Drop for Trace {
    fn drop(&mut self) {
        // A failure is harmless: the cards end a trace that is no longer polled.
        if let Some(id) = &self.id {
            self.admin.end_trace(id).ok();
        }
    }
}
