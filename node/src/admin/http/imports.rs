//! The route that takes a whole file.

use axum::Json;
use axum::extract::{Query, RawQuery};
use axum::http::Uri;
use enumd_api::Imported;
use enumd_api::schemas::{LayerName, Octets, TimeInput};
use enumd_config::Time;
use enumd_feed::Operators;
use enumd_feed::import::ImportOptions;
use serde::Deserialize;
use serde::de::DeserializeOwned;
use utoipa::IntoParams;
use xxhash_rust::xxh3::xxh3_128;

use super::error::Failure;
use super::guard::UnreadRequest;
use super::layers::LayerParams;
use super::reading::time;
use super::{AdminState, ApiResult, UPLOAD_PATH, numbers};
use crate::provisioning::uploads::{self, Upload, Uploaded};

/// The parameters that `ImportOptions` lacks.
#[derive(Default, Deserialize, IntoParams)]
#[serde(default)]
#[into_params(parameter_in = Query)]
pub(super) struct UploadParams {
    /// The file's name, for the journal and the history.
    name: Option<String>,
    /// `main` if not given.
    #[param(value_type = Option<LayerName>, inline)]
    layer: Option<String>,
    dry_run: bool,
    replace: bool,
    #[param(value_type = Option<TimeInput>, inline)]
    at: Option<String>,
    /// The text of a table of operators. With the other parameters it must fit in 60 KiB.
    operators: Option<String>,
}

const UPLOAD_PARAMS: [&str; 6] = ["name", "layer", "dry_run", "replace", "at", "operators"];

fn parse_query<T: DeserializeOwned>(query: &str) -> ApiResult<T> {
    let uri = Uri::try_from(format!("/?{query}")).map_err(Failure::invalid)?;
    let parsed = Query::try_from_uri(&uri).map_err(|error| {
        Failure::invalid(
            error.body_text().trim_start_matches("Failed to deserialize query string: "),
        )
    });
    Ok(parsed?.0)
}

/// Parses the parameters of `query` whose names are `wanted`.
fn parse_part<T: DeserializeOwned>(query: &str, wanted: impl Fn(&str) -> bool) -> ApiResult<T> {
    let is_wanted = |pair: &&str| {
        let decoded: Vec<(String, String)> = parse_query(pair).unwrap_or_default();
        decoded.iter().all(|(name, _)| wanted(name))
    };
    parse_query(&Vec::from_iter(query.split('&').filter(is_wanted)).join("&"))
}

/// What decides the file's effect, beside its content. Its name does not, nor do the checks that it must pass.
fn meaning(query: &str, at: Option<Time>) -> ApiResult<String> {
    let is_effective = |name: &str| !["name", "force", "strict", "allow", "at"].contains(&name);
    let mut pairs: Vec<(String, String)> = parse_part(query, is_effective)?;
    pairs.retain(|(_, value)| value != "false");
    pairs.sort();
    Ok(format!("{pairs:?} {:?}", at.map(Time::ms)))
}

/// Reads a feed of up to 32 MiB and a million rows, and loads it as one transaction. The options and the
/// checks are those of `enumd numbers import`, which takes larger files. Give `where` one condition a line,
/// and `allow` its codes with commas between.
#[utoipa::path(post, operation_id = "import_file", path = UPLOAD_PATH,
    params(UploadParams, ImportOptions, ("Idempotency-Key" = Option<String>, Header)),
    request_body(content = inline(Octets), content_type = "application/octet-stream"), responses((status = 200, body = Imported)))]
pub(super) async fn import(
    admin: AdminState,
    RawQuery(query): RawQuery,
    request: UnreadRequest,
) -> ApiResult<Json<Imported>> {
    let query = query.unwrap_or_default();
    let UploadParams { name, layer, dry_run, replace, at, operators } =
        parse_part(&query, |name| UPLOAD_PARAMS.contains(&name))?;
    let options: ImportOptions = parse_part(&query, |name| !UPLOAD_PARAMS.contains(&name))?;
    if replace && options.delete {
        return Err(Failure::invalid(
            "a file cannot both replace the database and delete its rows; give one",
        ));
    }
    let operators = operators.map(|table| Operators::read(table.as_bytes())).transpose();
    let operators = operators.map_err(|error| Failure::invalid(format!("operators: {error}")))?;
    let waived = options.waivers();
    let at = time(at)?;
    let meaning = meaning(&query, at)?;
    let name = name.unwrap_or_else(|| "an uploaded file".into());
    let layer = LayerParams { layer }.for_change(None)?;
    let upload = Upload { name, layer, options, operators, replace, dry_run, at };
    let replica = admin.replica;
    let caller = request.caller.clone();
    let receive = async move {
        let (file, caller) = request.read().await?;
        let meaning = || format!("{meaning} {:032x}", xxh3_128(&file)).into_bytes();
        let caller = match dry_run {
            true => caller.with_new_request_id(),
            false => caller.asking_for(replica, meaning),
        };
        Ok::<_, Failure>((file, caller))
    };
    let Uploaded { committed, report } = uploads::import(replica, caller, upload, receive).await?;
    let Json(mut written) = numbers::written_reply(committed, report.warnings.clone());
    written.warnings.retain(|warning| !warning.code.parse().is_ok_and(|code| waived.has(code)));
    Ok(Json(Imported {
        warnings: written.warnings.clone(),
        written,
        preview: report.preview.to_string(),
        sample: report.preview.sample.iter().flatten().copied().map(Into::into).collect(),
        remarks: report.to_string(),
    }))
}
