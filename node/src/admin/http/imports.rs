//! The route that takes a whole file.

use axum::Json;
use axum::body::Bytes;
use axum::extract::Query;
use enumd_api::Imported;
use enumd_api::schemas::{Octets, TimeInput};
use enumd_config::{Time, Waivers};
use enumd_feed::{LoadPolicy, Operators, Options};
use serde::Deserialize;
use utoipa::IntoParams;
use xxhash_rust::xxh3::xxh3_128;

use super::error::Failure;
use super::reading::{optional, parsed, time};
use super::{AdminState, ApiResult, numbers};
use crate::provisioning::Caller;
use crate::provisioning::uploads::{self, Upload, Uploaded};

/// But for `name`, `where` and `operators`, each is the flag of `enumd numbers import` with that name.
#[derive(Clone, Debug, Default, Deserialize, IntoParams)]
#[serde(default, deny_unknown_fields)]
pub(super) struct ImportParams {
    /// The file's name, for the journal and the history.
    name: Option<String>,
    dry_run: bool,
    replace: bool,
    force: bool,
    strict: bool,
    /// The codes to waive, with commas between.
    allow: Option<String>,
    #[param(value_type = Option<TimeInput>, inline)]
    at: Option<String>,
    columns: Option<String>,
    /// Conditions as `--where` takes them, one a line.
    #[serde(rename = "where")]
    conditions: Option<String>,
    actions: Option<String>,
    delete: bool,
    separator: Option<String>,
    record: Option<String>,
    country: Option<String>,
    dn_prefix: Option<String>,
    rn_prefix: Option<String>,
    /// The text of a table of operators. With the other parameters it must fit in 60 KiB.
    operators: Option<String>,
    timezone: Option<String>,
    date_format: Option<String>,
    ignore_dates: bool,
    narrowest_wins: bool,
    any_length: bool,
    skip_bad: bool,
}

impl ImportParams {
    /// What decides the file's effect. Its name does not, nor do the checks that it must pass.
    fn meaning(&self, at: Option<Time>, file: &[u8]) -> Vec<u8> {
        let at = at.map(|at| at.to_string());
        let params =
            Self { name: None, force: false, strict: false, allow: None, at, ..self.clone() };
        format!("{params:?} {:032x}", xxh3_128(file)).into_bytes()
    }

    fn waivers(&self) -> ApiResult<Waivers> {
        let codes =
            self.allow.iter().flat_map(|codes| codes.split(',')).map(|code| parsed("allow", code));
        Ok(Waivers::new(codes.collect::<ApiResult<Vec<_>>>()?, self.force))
    }

    fn options(&self) -> ApiResult<Options> {
        let conditions =
            self.conditions.iter().flat_map(|text| text.lines()).map(|line| parsed("where", line));
        let operators = self.operators.as_ref().map(|table| Operators::read(table.as_bytes()));
        Ok(Options {
            columns: optional("columns", &self.columns)?.unwrap_or_default(),
            conditions: conditions.collect::<ApiResult<_>>()?,
            actions: optional("actions", &self.actions)?,
            delete: self.delete,
            separator: optional("separator", &self.separator)?,
            record: self.record.clone(),
            country: optional("country", &self.country)?,
            dn_prefix: optional("dn_prefix", &self.dn_prefix)?,
            rn_prefix: optional("rn_prefix", &self.rn_prefix)?,
            operators: operators
                .transpose()
                .map_err(|error| Failure::invalid(format!("operators: {error}")))?,
            narrowest_wins: self.narrowest_wins,
            any_length: self.any_length,
            waived: self.waivers()?,
            skip_bad: self.skip_bad,
            zone: optional("timezone", &self.timezone)?,
            date_format: optional("date_format", &self.date_format)?,
            ..Options::default()
        })
    }
}

/// Reads a feed of up to 32 MiB and a million rows, and loads it as one transaction. It is checked as
/// `enumd numbers import` checks it, and that takes larger files.
#[utoipa::path(post, operation_id = "import_file", path = "/api/v1/imports",
    params(ImportParams, ("Idempotency-Key" = Option<String>, Header)),
    request_body(content = inline(Octets), content_type = "application/octet-stream"), responses((status = 200, body = Imported)))]
pub(super) async fn import(
    admin: AdminState,
    caller: Caller,
    Query(params): Query<ImportParams>,
    body: Bytes,
) -> ApiResult<Json<Imported>> {
    if params.replace && params.delete {
        return Err(Failure::invalid(
            "a file cannot both replace the database and delete its rows; give one",
        ));
    }
    let options = params.options()?;
    let waived = options.waived;
    let at = time(params.at.clone())?;
    let caller = match params.dry_run {
        true => caller.with_new_request_id(),
        false => caller.asking_for(admin.replica, || params.meaning(at, &body)),
    };
    let upload = Upload {
        options,
        name: params.name.unwrap_or_else(|| "an uploaded file".into()),
        content: body.into(),
        uses_dates: !params.ignore_dates,
        policy: LoadPolicy {
            replace: params.replace,
            waived,
            strict: params.strict,
            national_rns: false,
        },
        dry_run: params.dry_run,
        at,
    };
    let Uploaded { committed, report, sample } =
        uploads::import(admin.replica, caller, upload).await?;
    let Json(mut written) = numbers::written_reply(committed, report.warnings.clone());
    written.warnings.retain(|warning| !warning.code.parse().is_ok_and(|code| waived.has(code)));
    Ok(Json(Imported {
        warnings: written.warnings.clone(),
        written,
        preview: report.preview.to_string(),
        sample: sample.into_iter().map(Into::into).collect(),
        remarks: report.to_string(),
    }))
}
