//! The admin API: its routes, and the OpenAPI description that is generated from them.

mod commands;
mod console;
mod error;
mod guard;
mod loads;
mod numbers;
mod reading;
mod server;
mod streams;

use std::sync::Arc;
use std::time::Duration;

use axum::extract::{DefaultBodyLimit, State};
use axum::{Router, middleware};
use enumd_api::Problem;
use enumd_net::tls::Security;
use metrics_exporter_prometheus::PrometheusHandle;
use tokio::net::TcpListener;
use tokio::sync::Semaphore;
use utoipa::openapi::security::{Http, HttpAuthScheme, SecurityRequirement, SecurityScheme};
use utoipa::openapi::{ContentBuilder, Ref, ResponseBuilder};
use utoipa::{OpenApi, openapi};
use utoipa_axum::router::OpenApiRouter;
use utoipa_axum::routes;

use crate::card::Card;
use crate::secrets::Tokens;

struct Admin {
    card: Arc<Card>,
    tokens: Arc<Tokens>,
    metrics: PrometheusHandle,
    description: String,
    streams: Arc<Semaphore>,
}

type Shared = State<Arc<Admin>>;

#[derive(OpenApi)]
#[openapi(
    info(
        title = "enumd admin API",
        description = "Every card serves every route; writes are forwarded to the leader."
    ),
    components(schemas(Problem))
)]
struct Description;

fn open_routes() -> OpenApiRouter<Arc<Admin>> {
    OpenApiRouter::with_openapi(Description::openapi())
        .routes(routes!(reading::livez))
        .routes(routes!(reading::readyz))
        .routes(routes!(reading::metrics))
        .routes(routes!(reading::description))
        .routes(routes!(console::page))
        .routes(routes!(console::file))
}

fn guarded_routes() -> OpenApiRouter<Arc<Admin>> {
    OpenApiRouter::new()
        .routes(routes!(reading::status))
        .routes(routes!(reading::explain))
        .routes(routes!(reading::alarms))
        .routes(routes!(reading::journal))
        .routes(routes!(commands::run))
        .routes(routes!(numbers::get, numbers::set, numbers::delete))
        .routes(routes!(numbers::port))
        .routes(routes!(numbers::feed))
        .routes(routes!(loads::begin))
        .routes(routes!(loads::keep, loads::abandon))
        .routes(routes!(loads::stage))
        .routes(routes!(loads::finish))
        .routes(routes!(streams::export))
        .routes(routes!(streams::backup))
}

/// Adds what every guarded route has in common: the token, and the shape of its errors.
fn describe(mut open: openapi::OpenApi, mut guarded: openapi::OpenApi) -> openapi::OpenApi {
    let problem = ContentBuilder::new().schema(Some(Ref::from_schema_name("Problem"))).build();
    let description = "Any error. After a 503, a write may or may not have been made: repeat it with the same Idempotency-Key.";
    let error = ResponseBuilder::new()
        .description(description)
        .content("application/json", problem)
        .build();
    let items = guarded.paths.paths.values_mut();
    for operation in items
        .flat_map(|item| [&mut item.get, &mut item.put, &mut item.post, &mut item.delete])
        .flatten()
    {
        operation.security = Some(vec![SecurityRequirement::new("token", [""; 0])]);
        operation.responses.responses.insert("default".into(), error.clone().into());
    }
    open.merge(guarded);
    open.info.license = None;
    open.components
        .get_or_insert_default()
        .add_security_scheme("token", SecurityScheme::Http(Http::new(HttpAuthScheme::Bearer)));
    open
}

pub(crate) async fn serve(
    listener: TcpListener,
    card: Arc<Card>,
    security: Arc<Security>,
    tokens: Arc<Tokens>,
    metrics: PrometheusHandle,
) {
    /// Samples wait in the recorder until this, or a scrape, sorts them into buckets.
    const UPKEEP_EVERY: Duration = Duration::from_secs(5);
    let ((open, open_description), (guarded, guarded_description)) =
        (open_routes().split_for_parts(), guarded_routes().split_for_parts());
    let description = describe(open_description, guarded_description)
        .to_pretty_json()
        .expect("a description is plain data");
    let streams = Arc::new(Semaphore::new(streams::MAX_STREAMS));
    let admin = Arc::new(Admin { card, tokens, metrics: metrics.clone(), description, streams });
    let router: Router = open
        .merge(guarded.route_layer(middleware::from_fn_with_state(admin.clone(), guard::admit)))
        .layer(DefaultBodyLimit::disable())
        .layer(middleware::from_fn(error::one_shape))
        .with_state(admin);
    let upkeep = async {
        loop {
            tokio::time::sleep(UPKEEP_EVERY).await;
            metrics.run_upkeep();
        }
    };
    tokio::select! { () = server::run(listener, router, security.admin.clone()) => {}, () = upkeep => {} }
}
