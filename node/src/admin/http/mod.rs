//! The admin API: its routes, and the OpenAPI description that is generated from them.

mod commands;
mod error;
mod guard;
mod history;
mod loads;
mod numbers;
mod pending;
mod reading;
mod server;
mod streams;
mod upgrade;

use std::sync::Arc;
use std::time::Duration;

use axum::extract::{DefaultBodyLimit, State};
use axum::{Extension, Router, middleware};
use enumd_api::Problem;
use enumd_replication::Replica;
use tokio::net::TcpListener;
use tokio_rustls::TlsAcceptor;
use utoipa::openapi::security::{Http, HttpAuthScheme, SecurityRequirement, SecurityScheme};
use utoipa::openapi::{ContentBuilder, Ref, ResponseBuilder};
use utoipa::{OpenApi, openapi};
use utoipa_axum::router::OpenApiRouter;
use utoipa_axum::routes;

use super::console;
use crate::alarms::Alarms;
use crate::auth::Tokens;
use crate::dns::CurrentView;
use crate::health::Health;
use crate::provisioning::{Histories, Loads, Numbers, Schedules, Scripts, Upgrades};
use crate::reports::Reports;
use crate::reports::prometheus::Exporter;

/// The parts of the card that the routes call.
pub(crate) struct Admin {
    pub tokens: Arc<Tokens>,
    pub replica: &'static Replica,
    pub view: Arc<CurrentView>,
    pub health: Health,
    pub alarms: Alarms,
    pub numbers: Numbers,
    pub loads: Loads,
    pub schedules: Schedules,
    pub histories: Histories,
    pub scripts: Scripts,
    pub upgrades: Upgrades,
    pub reports: Reports,
    pub exporter: Exporter,
}

type Shared = State<Arc<Admin>>;
type Reply<T> = Result<T, error::Failure>;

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
        .routes(routes!(numbers::list))
        .routes(routes!(numbers::port))
        .routes(routes!(numbers::preview))
        .routes(routes!(numbers::feed))
        .routes(routes!(pending::now))
        .routes(routes!(pending::list, pending::cancel))
        .routes(routes!(history::changes))
        .routes(routes!(history::undo))
        .routes(routes!(loads::begin))
        .routes(routes!(loads::keep, loads::abandon))
        .routes(routes!(loads::stage))
        .routes(routes!(loads::stage_timed))
        .routes(routes!(loads::preview))
        .routes(routes!(loads::finish))
        .routes(routes!(streams::export))
        .routes(routes!(streams::backup))
        .routes(routes!(upgrade::status))
        .routes(routes!(upgrade::finish))
}

/// Adds what every guarded route has in common: the token, and the shape of its errors.
fn describe(mut open: openapi::OpenApi, mut guarded: openapi::OpenApi) -> openapi::OpenApi {
    let problem = ContentBuilder::new().schema(Some(Ref::from_schema_name("Problem"))).build();
    let description = "Any error. After a 503, a write may or may not have been made: repeat it with the same Idempotency-Key.";
    let error = ResponseBuilder::new().description(description);
    let error = error.content("application/json", problem).build();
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

pub(crate) async fn serve(listener: TcpListener, tls: TlsAcceptor, admin: Admin) {
    /// Samples wait in the recorder until this, or a scrape, sorts them into buckets.
    const UPKEEP_EVERY: Duration = Duration::from_secs(5);
    let ((open, open_description), (guarded, guarded_description)) =
        (open_routes().split_for_parts(), guarded_routes().split_for_parts());
    let description = describe(open_description, guarded_description)
        .to_pretty_json()
        .expect("a description is plain data");
    let (metrics, admin) = (admin.exporter.standing.clone(), Arc::new(admin));
    let router: Router = open
        .merge(guarded.route_layer(middleware::from_fn_with_state(admin.clone(), guard::admit)))
        .layer(Extension(reading::OpenApiJson(description.into())))
        .layer(DefaultBodyLimit::disable())
        .layer(middleware::from_fn(error::one_shape))
        .with_state(admin);
    let upkeep = async {
        loop {
            tokio::time::sleep(UPKEEP_EVERY).await;
            metrics.run_upkeep();
        }
    };
    tokio::select! { () = server::run(listener, router, tls) => {}, () = upkeep => {} }
}
