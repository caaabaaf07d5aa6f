//! The admin API: its routes, and the OpenAPI description that is generated from them.

mod bodies;
mod commands;
mod error;
mod feeds;
mod guard;
mod history;
mod imports;
mod layers;
mod loads;
mod moves;
mod numbers;
mod pending;
mod reading;
mod server;
mod streams;
mod takeover;
mod trace;
mod upgrade;
mod users;

use std::sync::Arc;
use std::time::Duration;

use axum::extract::{DefaultBodyLimit, State};
use axum::{Extension, Router, middleware};
use enumd_api::Problem;
use enumd_config::tables::Role;
use enumd_net::tls::TlsContext;
use enumd_replication::Replica;
use tokio::net::TcpListener;
use utoipa::openapi::security::{Http, HttpAuthScheme, SecurityRequirement, SecurityScheme};
use utoipa::openapi::{ContentBuilder, Ref, ResponseBuilder};
use utoipa::{OpenApi, openapi};
use utoipa_axum::router::OpenApiRouter;
use utoipa_axum::routes;

use super::console;
use crate::alarms::Alarms;
use crate::auth::Tokens;
use crate::health::Health;
use crate::provisioning::{
    Feeds, Loads, Moves, NumberHistories, Numbers, PendingChanges, Scripts, Takeovers, Upgrades,
    Users,
};
use crate::reports::Reports;
use crate::reports::prometheus::Exporter;
use crate::served::PublishedData;

/// The parts of the card that the routes call.
pub(crate) struct Admin {
    pub tokens: Arc<Tokens>,
    pub replica: &'static Replica,
    pub served: Arc<PublishedData>,
    pub health: Health,
    pub alarms: Alarms,
    pub numbers: Numbers,
    pub loads: Loads,
    pub moves: Moves,
    pub pending_changes: PendingChanges,
    pub histories: NumberHistories,
    pub scripts: Scripts,
    pub takeovers: Takeovers,
    pub upgrades: Upgrades,
    pub feeds: Feeds,
    pub users: Users,
    pub reports: Reports,
    pub exporter: Exporter,
}

/// The one route that reads its own body.
const UPLOAD_PATH: &str = "/api/v1/imports";

type AdminState = State<Arc<Admin>>;
type ApiResult<T> = Result<T, error::Failure>;

#[derive(OpenApi)]
#[openapi(
    info(
        title = "enumd admin API",
        description = "Every card serves every route; writes are forwarded to the leader. The security of each route names the role that it needs."
    ),
    components(schemas(Problem))
)]
struct ApiDescription;

/// The routes that need no token.
fn open_routes() -> OpenApiRouter<Arc<Admin>> {
    OpenApiRouter::with_openapi(ApiDescription::openapi())
        .routes(routes!(reading::livez))
        .routes(routes!(reading::readyz))
        .routes(routes!(reading::metrics))
        .routes(routes!(reading::description))
        .routes(routes!(console::page))
        .routes(routes!(console::file))
}

/// The routes that need this role. Every token has `Read`.
fn routes_for(role: Role) -> OpenApiRouter<Arc<Admin>> {
    match role {
        Role::Read => OpenApiRouter::new()
            .routes(routes!(reading::status))
            .routes(routes!(reading::explain))
            .routes(routes!(reading::alarms))
            .routes(routes!(reading::journal))
            .routes(routes!(commands::run))
            .routes(routes!(numbers::get))
            .routes(routes!(numbers::coverage))
            .routes(routes!(numbers::list))
            .routes(routes!(layers::list))
            .routes(routes!(feeds::list))
            .routes(routes!(feeds::position))
            .routes(routes!(loads::list))
            .routes(routes!(pending::now))
            .routes(routes!(pending::list))
            .routes(routes!(history::changes))
            .routes(routes!(trace::poll))
            .routes(routes!(trace::end))
            .routes(routes!(upgrade::status))
            .routes(routes!(users::own)),
        Role::Port => OpenApiRouter::new()
            .routes(routes!(numbers::set, numbers::delete))
            .routes(routes!(numbers::port))
            .routes(routes!(numbers::preview))
            .routes(routes!(moves::run))
            .routes(routes!(feeds::report, feeds::retire))
            .routes(routes!(pending::cancel))
            .routes(routes!(history::undo))
            .routes(routes!(imports::import))
            .routes(routes!(loads::begin))
            .routes(routes!(loads::keep, loads::abandon))
            .routes(routes!(loads::stage))
            .routes(routes!(loads::stage_timed))
            .routes(routes!(loads::preview))
            .routes(routes!(loads::review))
            .routes(routes!(loads::finish)),
        Role::Backup => {
            OpenApiRouter::new().routes(routes!(streams::export)).routes(routes!(streams::backup))
        }
        Role::Admin => OpenApiRouter::new()
            .routes(routes!(upgrade::finish))
            .routes(routes!(takeover::plan, takeover::run))
            .routes(routes!(users::list, users::add))
            .routes(routes!(users::remove)),
    }
}

/// Adds to the description what all guarded routes have in common: the role that they need, and their errors.
fn describe_guard(guarded: &mut openapi::OpenApi, role: Role) {
    const ERRORS: [(&str, &str); 8] = [
        ("400", "The request is malformed, or a script or a file is refused."),
        ("401", "The token is missing or wrong."),
        ("403", "The token's role, or its layers, do not allow this."),
        ("404", "There is no such row, change, feed or user."),
        ("408", "The body came too slowly."),
        ("409", "The system's state does not allow this now."),
        ("413", "The request is over a limit."),
        (
            "503",
            "This card cannot serve it now. A write may or may not have been made: repeat it with the same Idempotency-Key.",
        ),
    ];
    let problem = ContentBuilder::new().schema(Some(Ref::from_schema_name("Problem"))).build();
    let paths = guarded.paths.paths.values_mut();
    let methods =
        paths.flat_map(|path| [&mut path.get, &mut path.put, &mut path.post, &mut path.delete]);
    for operation in methods.flatten() {
        operation.security = Some(vec![SecurityRequirement::new("token", [role.to_string()])]);
        for (status, description) in ERRORS {
            let error = ResponseBuilder::new()
                .description(description)
                .content("application/json", problem.clone());
            operation.responses.responses.insert(status.into(), error.build().into());
        }
    }
}

fn router(admin: Arc<Admin>) -> Router {
    let mut all = open_routes();
    for role in Role::ALL {
        let mut guarded = routes_for(role);
        describe_guard(guarded.get_openapi_mut(), role);
        all = all.merge(
            guarded
                .route_layer(middleware::from_fn_with_state((admin.clone(), role), guard::admit)),
        );
    }
    let (router, mut description) = all.split_for_parts();
    description.info.license = None;
    let token = SecurityScheme::Http(Http::new(HttpAuthScheme::Bearer));
    description.components.get_or_insert_default().add_security_scheme("token", token);
    let description = description.to_pretty_json().expect("a description is plain data");
    router
        .layer(Extension(reading::OpenApiJson(description.into())))
        .layer(DefaultBodyLimit::disable())
        .layer(middleware::from_fn(error::normalize_errors))
        .with_state(admin)
}

pub(crate) async fn serve(listener: TcpListener, security: Arc<TlsContext>, admin: Admin) {
    /// Histogram samples pile up in the metrics recorder until its upkeep, or a scrape, sorts them into buckets.
    const UPKEEP_EVERY: Duration = Duration::from_secs(5);
    let recorder = admin.exporter.recorder.clone();
    let router = router(Arc::new(admin));
    let upkeep = async {
        loop {
            enumd_sys::next_tick(UPKEEP_EVERY).await;
            recorder.run_upkeep();
        }
    };
    tokio::select! { () = server::run(listener, router, security) => {}, () = upkeep => {} }
}
