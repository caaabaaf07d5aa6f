//! Routes that read and change rows of the number database.

use axum::Json;
use axum::body::Bytes;
use axum::extract::{Path, Query};
use enumd_api::schemas::{Deletion, EntityInput, LayerName, PrefixInput, TargetInput, TimeInput};
use enumd_api::{
    Coverage, FeedFile, Found, NumberRecord, Port, Ports, Preview, RowPage, Setting, Warning,
    Written, parse_prefix, parse_target,
};
use enumd_config::{Finding, Time};
use enumd_feed::import::ExpectedImpact;
use enumd_feed::typed::Reader;
use enumd_numbers::{Change, Record, Summary, Target};
use enumd_replication::{FeedStep, Receipt};
use serde::Deserialize;
use utoipa::IntoParams;

use super::error::Failure;
use super::guard::parse_json;
use super::layers::{LayerParams, parse_layer};
use super::reading::{page_size, time};
use super::{Admin, AdminState, ApiResult};
use crate::provisioning::{Caller, Committed, Listing, feed_step};

#[derive(Deserialize, IntoParams)]
pub(super) struct CountryParams {
    /// Numbers without a `+` are national numbers of the country with this code.
    pub(super) country: Option<String>,
}

impl CountryParams {
    /// The reader of a request's numbers. Its body may give the country too.
    pub(super) fn reader(self, in_body: Option<String>) -> ApiResult<Reader> {
        let parse = |text: Option<String>| {
            text.map(|text| text.parse()).transpose().map_err(Failure::invalid)
        };
        Ok(Reader::new(given_once(parse(self.country)?, parse(in_body)?, "countries")?))
    }

    /// The target of a lookup, and what is doubtful about it.
    pub(super) fn lookup(self, admin: &Admin, text: &str) -> ApiResult<(Target, Vec<Finding>)> {
        let mut reader = self.reader(None)?;
        let target = reader.target(text).map_err(Failure::invalid)?;
        Ok((
            target,
            reader.warning.into_iter().chain(admin.numbers.check_plans(&[target])).collect(),
        ))
    }
}

/// The row that holds a number: its own, its block's or its longest prefix's, in the first layer that has one. For `START..END` or `PREFIX*`,
/// the row of exactly that. It is linearizable, so it needs a majority.
#[utoipa::path(get, operation_id = "get_number", path = "/api/v1/numbers/{number}", params(("number" = inline(TargetInput), Path), CountryParams, LayerParams), responses((status = 200, body = Found)))]
pub(super) async fn get(
    admin: AdminState,
    Path(text): Path<String>,
    Query(country): Query<CountryParams>,
    Query(layer): Query<LayerParams>,
) -> ApiResult<Json<Found>> {
    let (target, doubts) = country.lookup(&admin, &text)?;
    let found = admin.numbers.find(parse_layer(layer.layer)?.as_ref(), target).await;
    let mut found = found.map_err(|error| Failure::from(error).with_doubts(doubts.clone()))?;
    found.row.number = matches!(target, Target::Number(_)).then(|| target.to_string());
    found.warnings.extend(Warning::list(doubts));
    Ok(Json(found))
}

/// What a change to a number, `START..END` or `PREFIX*` would bear on: how many numbers, and their present routes.
#[utoipa::path(get, operation_id = "get_coverage", path = "/api/v1/numbers/{number}/coverage", params(("number" = inline(TargetInput), Path), CountryParams, LayerParams), responses((status = 200, body = Coverage)))]
pub(super) async fn coverage(
    admin: AdminState,
    Path(text): Path<String>,
    Query(country): Query<CountryParams>,
    Query(layer): Query<LayerParams>,
) -> ApiResult<Json<Coverage>> {
    let (target, doubts) = country.lookup(&admin, &text)?;
    let coverage = admin.numbers.coverage(&layer.for_change(None)?, target).await?;
    Ok(Json(Coverage { warnings: Warning::list(doubts), ..coverage }))
}

#[derive(Deserialize, IntoParams)]
#[serde(deny_unknown_fields)]
pub(super) struct ListParams {
    /// Only the numbers and prefixes that begin with these digits, and the blocks that hold such a number.
    #[param(value_type = Option<PrefixInput>, inline)]
    prefix: Option<String>,
    /// Only the rows with this routing number.
    #[param(value_type = Option<EntityInput>, inline)]
    rn: Option<String>,
    /// Only the rows with this signalling point.
    #[param(value_type = Option<EntityInput>, inline)]
    sp: Option<String>,
    /// Only the rows of this layer.
    #[param(value_type = Option<LayerName>, inline)]
    layer: Option<String>,
    /// The `next` of the page before.
    #[param(value_type = Option<TargetInput>, inline)]
    after: Option<String>,
    /// 100 if not given. It is held to between 1 and 1000.
    limit: Option<usize>,
}

/// The single numbers in order, then the blocks, then the prefixes, layer by layer. It needs a majority.
#[utoipa::path(get, operation_id = "list_numbers", path = "/api/v1/numbers", params(ListParams), responses((status = 200, body = RowPage)))]
pub(super) async fn list(
    admin: AdminState,
    Query(params): Query<ListParams>,
) -> ApiResult<Json<RowPage>> {
    let ListParams { prefix, rn, sp, layer, after, limit } = params;
    let record = Record::try_from(NumberRecord { rn, sp, lsblset: None });
    let listing = Listing {
        layer: parse_layer(layer)?,
        prefix: prefix.as_deref().map(parse_prefix).transpose().map_err(Failure::invalid)?,
        entity: record.map_err(Failure::invalid)?.entity,
        after: after.as_deref().map(parse_cursor).transpose()?,
        limit: page_size(limit),
    };
    Ok(Json(admin.numbers.list(listing).await?))
}

/// Reads the `next` of a page. A number may be written with a slash too, so only a whole target
/// after the first one makes what is before it a layer.
fn parse_cursor(text: &str) -> ApiResult<(Option<enumd_config::LayerName>, Target)> {
    if let Some((layer, rest)) = text.split_once('/')
        && let (Ok(layer), Ok(target)) = (layer.parse(), parse_target(rest))
    {
        return Ok((Some(layer), target));
    }
    Ok((None, parse_target(text).map_err(Failure::invalid)?))
}

#[derive(Deserialize, IntoParams)]
pub(super) struct TimeParams {
    /// When it takes effect: RFC 3339, or a local time with a zone's name. At once if not given.
    #[param(value_type = Option<TimeInput>, inline)]
    at: Option<String>,
}

/// Sets a number, the block `START..END`, or the prefix `PREFIX*`.
#[utoipa::path(put, operation_id = "set_number", path = "/api/v1/numbers/{number}",
    params(("number" = inline(TargetInput), Path), ("Idempotency-Key" = Option<String>, Header), TimeParams, CountryParams, LayerParams),
    request_body = Setting, responses((status = 200, body = Written)))]
pub(super) async fn set(
    admin: AdminState,
    caller: Caller,
    Path(text): Path<String>,
    Query(when): Query<TimeParams>,
    Query(country): Query<CountryParams>,
    Query(layer): Query<LayerParams>,
    body: Bytes,
) -> ApiResult<Json<Written>> {
    let Setting { rn, sp, lsblset, at, country: country_in_body, layer: layer_in_body } =
        parse_json(&body)?;
    let layer = layer.for_change(layer_in_body)?;
    let mut reader = country.reader(country_in_body)?;
    let target = reader.target(&text).map_err(Failure::invalid)?;
    let record = Some(NumberRecord { rn, sp, lsblset }.try_into().map_err(Failure::invalid)?);
    let at = scheduled_time(when, at)?;
    let committed =
        admin.numbers.port(&caller, &layer, vec![Change { target, record }], None, at).await?;
    Ok(written_reply(committed, reader.warning))
}

/// Deletes the row of a number or of `PREFIX*`, or what blocks hold of `START..END`. With `at`, the row need not
/// be there yet.
#[utoipa::path(delete, operation_id = "delete_number", path = "/api/v1/numbers/{number}",
    params(("number" = inline(TargetInput), Path), ("Idempotency-Key" = Option<String>, Header), TimeParams, CountryParams, LayerParams),
    request_body = Option<Deletion>, responses((status = 200, body = Written)))]
pub(super) async fn delete(
    admin: AdminState,
    caller: Caller,
    Path(text): Path<String>,
    Query(when): Query<TimeParams>,
    Query(country): Query<CountryParams>,
    Query(layer): Query<LayerParams>,
    body: Bytes,
) -> ApiResult<Json<Written>> {
    let DeletionBody { at, country: country_in_body, layer: layer_in_body } =
        DeletionBody::read(&body)?;
    let layer = layer.for_change(layer_in_body)?;
    let mut reader = country.reader(country_in_body)?;
    let target = reader.target(&text).map_err(Failure::invalid)?;
    let result = match scheduled_time(when, at)? {
        None => admin.numbers.delete(&caller, &layer, target).await,
        at => {
            admin
                .numbers
                .port(&caller, &layer, vec![Change { target, record: None }], None, at)
                .await
        }
    };
    let with_doubts =
        |error| Failure::from(error).with_doubts(admin.numbers.check_plans(&[target]));
    Ok(written_reply(result.map_err(with_doubts)?, reader.warning))
}

#[derive(Default, Deserialize)]
struct DeletionBody {
    at: Option<String>,
    country: Option<String>,
    layer: Option<String>,
}

impl DeletionBody {
    /// Release 1.0 ignored this body, so any is accepted that mentions none of the fields. One that does
    /// and is malformed is refused, so that the deletion is not made early, or of another row.
    fn read(body: &Bytes) -> ApiResult<Self> {
        let text = String::from_utf8_lossy(body);
        let words = text.split(|c: char| !c.is_alphanumeric());
        let is_field = |word: &&str| {
            ["at", "country", "layer"].iter().any(|field| field.eq_ignore_ascii_case(word))
        };
        let mut fields = words.filter(is_field).peekable();
        match parse_json(body) {
            _ if fields.peek().is_none() => Ok(Self::default()),
            Ok(read) if fields.all(|field| !field.contains(char::is_uppercase)) => Ok(read),
            _ => Err(Failure::invalid(
                r#"give the time as {"at": "2027-01-05T01:00:00Z"}, a country as {"country": "44"}, and a layer as {"layer": "crm"}; nothing changed"#,
            )),
        }
    }
}

/// Makes up to 100,000 changes as one transaction.
#[utoipa::path(post, operation_id = "port_numbers", path = "/api/v1/ports",
    params(("Idempotency-Key" = Option<String>, Header), TimeParams, CountryParams, LayerParams),
    request_body = Ports, responses((status = 200, body = Written)))]
pub(super) async fn port(
    admin: AdminState,
    caller: Caller,
    Query(when): Query<TimeParams>,
    Query(country): Query<CountryParams>,
    Query(layer): Query<LayerParams>,
    body: Bytes,
) -> ApiResult<Json<Written>> {
    let Ports { changes, feed, at, country: country_in_body, layer: layer_in_body } =
        parse_json(&body)?;
    let layer = layer.for_change(layer_in_body)?;
    let mut reader = country.reader(country_in_body)?;
    let changes = checked_changes(changes, &mut reader)?;
    let feed = checked_feed_file(feed)?;
    let at = scheduled_time(when, at)?;
    Ok(written_reply(admin.numbers.port(&caller, &layer, changes, feed, at).await?, reader.warning))
}

/// The time at which a change is to take effect. It may be in the query or in the body.
pub(super) fn scheduled_time(
    in_query: TimeParams,
    in_body: Option<String>,
) -> ApiResult<Option<Time>> {
    given_once(time(in_query.at)?, time(in_body)?, "times")
}

fn given_once<T: PartialEq>(
    in_query: Option<T>,
    in_body: Option<T>,
    what: &str,
) -> ApiResult<Option<T>> {
    match (in_query, in_body) {
        (Some(one), Some(other)) if one != other => {
            Err(Failure::invalid(format!("the query and the body give different {what}; give one")))
        }
        (one, other) => Ok(one.or(other)),
    }
}

/// What a batch would do to the stored routes. It changes nothing.
#[utoipa::path(post, operation_id = "preview_ports", path = "/api/v1/ports/preview", params(CountryParams, LayerParams), request_body = Ports, responses((status = 200, body = Preview)))]
pub(super) async fn preview(
    admin: AdminState,
    Query(country): Query<CountryParams>,
    Query(layer): Query<LayerParams>,
    body: Bytes,
) -> ApiResult<Json<Preview>> {
    let Ports { changes, feed, at, country: country_in_body, layer: layer_in_body } =
        parse_json(&body)?;
    let changes = checked_changes(changes, &mut country.reader(country_in_body)?)?;
    // A preview is refused for whatever the change itself would be.
    checked_feed_file(feed)?;
    time(at)?;
    Ok(preview_reply(admin.numbers.preview(&layer.for_change(layer_in_body)?, &changes).await?))
}

pub(super) fn checked_changes(ports: Vec<Port>, reader: &mut Reader) -> ApiResult<Vec<Change>> {
    let check = |(index, port): (usize, Port)| {
        port.read(reader).map_err(|cause| {
            Failure::invalid(format!("changes[{index}]: {cause}; nothing changed"))
        })
    };
    ports.into_iter().enumerate().map(check).collect()
}

pub(super) fn preview_reply(
    ExpectedImpact { impact, national_rns, pending, hidden }: ExpectedImpact,
) -> Json<Preview> {
    Json(Preview { rncontext: national_rns, pending, hidden, ..impact.into() })
}

/// `of_reading` has the warnings that came up while the request was read.
pub(super) fn written_reply(
    Committed { receipt, at, pending, beyond_history, warnings }: Committed,
    of_reading: impl IntoIterator<Item = Finding>,
) -> Json<Written> {
    let Receipt { level, summary: Summary { added, changed, deleted, unchanged } } = receipt;
    let at = at.map(|at| at.to_string());
    let warnings = Warning::list(of_reading.into_iter().chain(warnings));
    Json(Written {
        level,
        added,
        changed,
        deleted,
        unchanged,
        at,
        pending,
        beyond_history,
        warnings,
    })
}

pub(super) fn checked_feed_file(file: Option<FeedFile>) -> ApiResult<Option<FeedStep>> {
    Ok(file.map(|file| feed_step(file.feed, file.file, &file.checksum)).transpose()?)
}
