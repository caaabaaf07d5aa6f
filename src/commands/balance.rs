//! `enumd balance`: a DNS proxy that fails over between cards, with its metrics and health routes.

use std::net::SocketAddr;

use anyhow::Context;
use axum::extract::State;
use axum::http::{StatusCode, header};
use axum::response::IntoResponse;
use axum::routing::get;
use enumd_client::{Balancer, Counters, Health};
use ipnet::IpNet;
use metrics::{counter, describe_counter, describe_gauge, gauge};
use metrics_exporter_prometheus::PrometheusBuilder;
use tokio::net::TcpListener;

use crate::servers::{self, Servers};
use crate::signals;

#[derive(clap::Args)]
pub(crate) struct Args {
    /// Where to take queries, by UDP and TCP
    #[arg(long, value_name = "ADDR")]
    listen: String,
    #[command(flatten)]
    servers: Servers,
    /// A network or an address to admit. Without any, only loopback is admitted
    #[arg(long, value_name = "CIDR", value_delimiter = ',', value_parser = enumd_api::parse_network)]
    allow: Vec<IpNet>,
    /// Where to serve /metrics, /livez and /readyz
    #[arg(long, value_name = "ADDR")]
    admin: Option<String>,
}

pub(crate) fn run(args: Args) -> anyhow::Result<()> {
    let listen = servers::preferred_address("--listen", &args.listen)?;
    let admin =
        args.admin.map(|admin| servers::preferred_address("--admin", &admin)).transpose()?;
    let cards = args.servers.addresses()?;
    let runtime = tokio::runtime::Builder::new_current_thread().enable_all().build()?;
    runtime.block_on(serve(listen, &cards, &args.servers.servers, &args.allow, admin))
}

async fn serve(
    listen: SocketAddr,
    cards: &[SocketAddr],
    names: &[String],
    allow: &[IpNet],
    admin: Option<SocketAddr>,
) -> anyhow::Result<()> {
    signals::ignore_hang_up()?;
    let stop = signals::first_of(signals::STOP)?;
    let balancer = Balancer::start(listen, cards, allow).await.map_err(servers::start_error)?;
    balancer.follow_names(names);
    if let Some(admin) = admin {
        let listener =
            TcpListener::bind(admin).await.with_context(|| format!("cannot listen on {admin}"))?;
        tracing::info!("metrics are at http://{}/metrics", listener.local_addr()?);
        let routes = axum::Router::new()
            .route("/livez", get(async || "ok\n"))
            .route("/readyz", get(readiness))
            .route("/metrics", get(scrape))
            .with_state(balancer.clone());
        tokio::spawn(axum::serve(listener, routes).into_future());
    }
    if allow.is_empty() && !listen.ip().is_loopback() {
        tracing::warn!("only loopback clients are admitted: name the others with --allow");
    }
    tracing::info!("balancing on {}", balancer.local_addr());
    tokio::select! {
        _ = stop => {}
        () = balancer.stopped() => anyhow::bail!("the balancer has failed: see its log"),
    }
    balancer.shutdown().await;
    Ok(())
}

async fn readiness(State(balancer): State<Balancer>) -> impl IntoResponse {
    if balancer.counters().is_ready() {
        (StatusCode::OK, "ok\n")
    } else {
        (StatusCode::SERVICE_UNAVAILABLE, "no card answers\n")
    }
}

/// Each scrape renders one snapshot through a recorder of its own, so its figures add up.
async fn scrape(State(balancer): State<Balancer>) -> impl IntoResponse {
    let recorder = PrometheusBuilder::new().build_recorder();
    metrics::with_local_recorder(&recorder, || record_metrics(&balancer.counters()));
    ([(header::CONTENT_TYPE, "text/plain; version=0.0.4")], recorder.handle().render())
}

fn record_metrics(counters: &Counters) {
    let set_counter =
        |name: &str, labels: &[(&'static str, String)], value: u64, help: &'static str| {
            let name = format!("enumd_balancer_{name}_total");
            describe_counter!(name.clone(), help);
            counter!(name, labels).absolute(value);
        };
    let set_gauge =
        |name: &str, labels: &[(&'static str, String)], value: f64, help: &'static str| {
            let name = format!("enumd_balancer_{name}");
            describe_gauge!(name.clone(), help);
            gauge!(name, labels).set(value);
        };
    for (name, value, help) in [
        ("queries", counters.queries, "Queries taken."),
        ("answered", counters.answered, "Queries that a card answered."),
        ("failed", counters.failed, "Queries that got SERVFAIL because no card answered."),
        ("shed", counters.shed, "Queries that got SERVFAIL because too many were pending."),
        (
            "failovers",
            counters.failovers,
            "Copies sent because a card refused, closed or fell silent.",
        ),
        ("hedges", counters.hedges, "Copies of late queries, paid for from the retry budget."),
        (
            "hedges_withheld",
            counters.hedges_withheld,
            "Copies not sent because the budget was spent.",
        ),
        (
            "tcp_retries",
            counters.tcp_retries,
            "Truncated replies that were asked for again by TCP.",
        ),
        (
            "ignored_replies",
            counters.ignored_replies,
            "Replies that were malformed, late or unasked.",
        ),
        (
            "denied",
            counters.denied,
            "Datagrams and connections from sources that are not admitted.",
        ),
        ("malformed", counters.malformed, "Messages that were not a query with one question."),
        ("unsent_replies", counters.unsent_replies, "Replies that the kernel would not take."),
    ] {
        set_counter(name, &[], value, help);
    }
    set_gauge("pending", &[], counters.pending as f64, "Queries that wait for a card.");
    let alarm = u8::from(counters.no_card_is_left()).into();
    set_gauge("alarm", &[("uam", "120".into())], alarm, "1 while no card is left.");
    for card in &counters.cards {
        let labels = [("card", card.address.to_string())];
        let up = u8::from(card.health == Health::Up).into();
        set_gauge("card_up", &labels, up, "1 while the card is known to answer.");
        set_counter("card_sent", &labels, card.sent, "Copies of queries sent to the card.");
        set_counter("card_answered", &labels, card.answered, "Queries that ended with its answer.");
        set_counter(
            "card_refused",
            &labels,
            card.refused,
            "Its SERVFAIL, REFUSED and 11 to 15 replies.",
        );
    }
}
